//! Checking where a command will write, before it does its work.

use std::path::{Path, PathBuf};

use ecmfit::{Error, Result, Source};
use same_file::Handle;

/// The canonical path of a file, whether or not the file exists yet.
fn resolved(path: &Path) -> std::io::Result<PathBuf> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    path.canonicalize().or_else(|_| Ok(folder.canonicalize()?.join(path.file_name().unwrap_or_default())))
}

/// A handle that identifies a regular file under any of its names. A pipe or a device gets none, because writing to it
/// overwrites nothing and opening it may block.
fn identity(path: &Path) -> Option<Handle> {
    path.is_file().then(|| Handle::from_path(path).ok())?
}

fn if_regular(handle: std::io::Result<Handle>) -> Option<Handle> {
    handle.ok().filter(|handle| handle.as_file().metadata().is_ok_and(|file| file.is_file()))
}

/// What a command reads.
struct Inputs<'a>(Vec<&'a Path>);

impl Inputs<'_> {
    fn include(&self, file: &Handle) -> bool {
        let is_file = |path: &PathBuf| {
            let handle = if path == Path::new("-") { if_regular(Handle::stdin()) } else { identity(path) };
            handle.as_ref() == Some(file)
        };
        self.0.iter().any(|&input| Source::from(input).files().iter().any(is_file))
    }

    /// Whether the canonical `path` lies in one of the input folders.
    fn have_folder_of(&self, path: &Path) -> bool {
        let folders = self.0.iter().filter(|input| input.is_dir());
        folders.filter_map(|folder| folder.canonicalize().ok()).any(|folder| path.starts_with(folder))
    }
}

/// Refuses an output that would overwrite the state file, even if that file does not exist yet.
pub fn check_state_is_kept(state: Option<&Path>, outputs: &[Option<&PathBuf>]) -> Result<()> {
    let Some(state) = state.and_then(|path| resolved(path).ok()) else { return Ok(()) };
    match outputs.iter().flatten().find(|output| resolved(output).is_ok_and(|path| path == state)) {
        Some(output) => {
            Err(Error::Input(format!("cannot write {}: it is the --state file; choose another name", output.display())))
        }
        None => Ok(()),
    }
}

/// Refuses an output that has no folder, or that would replace an input or another output.
pub fn check<'a>(inputs: impl IntoIterator<Item = &'a Path>, outputs: &[Option<&PathBuf>]) -> Result<()> {
    let inputs = Inputs(inputs.into_iter().collect());
    let mut written: Vec<PathBuf> = Vec::new();
    for output in outputs.iter().flatten() {
        let refusal = |why: &str| Error::Input(format!("cannot write {}: {why}", output.display()));
        let path = resolved(output).map_err(|_| refusal("its folder does not exist"))?;
        if path.is_dir() {
            return Err(refusal("it is a folder"));
        }
        let is_written = written.contains(&path) && (path.is_file() || !path.exists());
        if is_written || identity(output).is_some_and(|file| inputs.include(&file)) {
            return Err(refusal("this command also reads or writes that file; choose another name"));
        }
        if path.is_file() && inputs.have_folder_of(&path) {
            return Err(refusal("it is in a folder that this command reads; choose another name"));
        }
        written.push(path);
    }
    // An empty file is allowed: the shell has just created it for `> logs/table.csv`, so nothing is lost.
    let has_content = |file: &Handle| file.as_file().metadata().is_ok_and(|file| file.len() > 0);
    if if_regular(Handle::stdout()).is_some_and(|file| has_content(&file) && inputs.include(&file)) {
        return Err(Error::Input("standard output goes to a file that this command reads; choose another name".into()));
    }
    Ok(())
}
