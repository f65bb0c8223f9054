//! Writes a file atomically, so that a reader sees either the old content or all of the new.

use std::io::{self, BufWriter, Write};
use std::path::Path;

use crate::error::{Result, input};

/// Writes a temporary file in the folder of `path`, and renames it once it is complete.
pub(crate) fn write_file(path: &Path, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    replace(path, write).map_err(|error| input!("cannot write {}: {error}", path.display()))
}

fn replace(path: &Path, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> io::Result<()> {
    let write_to = |file: &std::fs::File| {
        let mut out = BufWriter::with_capacity(1 << 16, file);
        write(&mut out)?;
        out.flush()
    };
    let existing = std::fs::metadata(path).ok();
    if existing.as_ref().is_some_and(|existing| !existing.is_file()) {
        // A pipe or a device, such as /dev/stdout, must not be replaced by a file.
        return write_to(&std::fs::OpenOptions::new().write(true).open(path)?);
    }
    // Symbolic links are resolved, so that the target is replaced and the link stays.
    let path = path.canonicalize().unwrap_or_else(|_| path.to_owned());
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    // A plain `create_new` gives the user's usual permissions, not those of a temporary file.
    let file = tempfile::Builder::new().prefix(".ecmfit").make_in(folder, |path| std::fs::File::create_new(path))?;
    write_to(file.as_file())?;
    if let Some(existing) = existing {
        file.as_file().set_permissions(existing.permissions())?;
    }
    file.persist(&path).map(drop).map_err(|error| error.error)
}
