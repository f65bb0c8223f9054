//! Checking where a command will write, before it does its work.

use std::path::{Path, PathBuf};

use ecmfit::{Error, Result};

/// The file that a path means, whether or not it exists yet.
fn resolved(path: &Path) -> std::io::Result<PathBuf> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    path.canonicalize().or_else(|_| Ok(folder.canonicalize()?.join(path.file_name().unwrap_or_default())))
}

/// Refuses an output that has no folder, or that would replace an input or another output.
pub fn check<'a>(inputs: impl IntoIterator<Item = &'a Path>, outputs: &[Option<&PathBuf>]) -> Result<()> {
    let mut taken: Vec<PathBuf> = inputs.into_iter().filter_map(|path| path.canonicalize().ok()).collect();
    for output in outputs.iter().flatten() {
        let refusal = |why: &str| Error::Input(format!("cannot write {}: {why}", output.display()));
        let path = resolved(output).map_err(|_| refusal("its folder does not exist"))?;
        if path.is_dir() {
            return Err(refusal("it is a folder"));
        } else if taken.contains(&path) && (path.is_file() || !path.exists()) {
            return Err(refusal("this command also reads or writes that file; choose another name"));
        }
        taken.push(path);
    }
    Ok(())
}
