//! A state's file. It is replaced atomically, so a kill at any moment leaves either the old state or the new one. A
//! lock lets only one process use it at a time.

use std::fs::{File, OpenOptions, TryLockError};
use std::io::{self, BufReader, BufWriter};
use std::path::{Path, PathBuf};

use same_file::Handle;

use super::format;
use super::history::History;
use super::record::CachedFit;
use crate::error::{Result, input};

pub(in crate::health) struct StateFile {
    /// The path as the user gave it, for messages.
    display_path: PathBuf,
    /// The canonical path, so that a symbolic link keeps pointing at the file.
    pub path: PathBuf,
    /// The open file, which holds the lock. A new one is empty until the first save.
    locked: File,
    /// Whether this run created the file and has not yet saved to it.
    is_new: bool,
}

/// Opens or creates the file, and locks it. Another process may replace the file before the lock is taken, so this
/// repeats until the locked file is the one at the path.
fn open_locked(path: &Path) -> io::Result<File> {
    loop {
        let file = OpenOptions::new().read(true).write(true).create(true).truncate(false).open(path)?;
        if !file.metadata()?.is_file() {
            return Err(io::Error::other("it is not a regular file"));
        }
        match file.try_lock() {
            Err(TryLockError::WouldBlock) => return Err(io::Error::other("another run is using it")),
            // Some network file systems have no locks.
            Ok(()) | Err(TryLockError::Error(_)) => {}
        }
        if Handle::from_file(file.try_clone()?)? == Handle::from_path(path)? {
            return Ok(file);
        }
    }
}

impl StateFile {
    /// A file that is missing or empty gives an empty state.
    pub fn open(path: &Path) -> Result<(Self, History, Option<CachedFit>)> {
        let refusal = |error: io::Error| input!("cannot use {} as a state: {error}", path.display());
        let is_new = !path.exists();
        let locked = open_locked(path).map_err(refusal)?;
        let file = Self { display_path: path.to_owned(), path: path.canonicalize().map_err(refusal)?, locked, is_new };
        // A run that was killed may have left a partial file. Usually there is none, so an error is ignored.
        let _ = std::fs::remove_file(file.partial_path());
        if file.locked.metadata().map_err(refusal)?.len() == 0 {
            return Ok((file, History::default(), None));
        }
        let (history, record) = format::read(BufReader::new(&file.locked)).map_err(refusal)?;
        Ok((file, history, record))
    }

    /// The battery's name, which is the file's stem.
    pub fn name(&self) -> String {
        self.display_path.file_stem().unwrap_or_default().to_string_lossy().into_owned()
    }

    /// Where a new state is written before it is renamed. The file is hidden, so that it is skipped when a folder of
    /// logs is read.
    fn partial_path(&self) -> PathBuf {
        let mut name = std::ffi::OsString::from(".");
        name.push(self.path.file_name().unwrap_or_default());
        name.push(".partial");
        self.path.with_file_name(name)
    }

    pub fn save(&mut self, history: &History, record: Option<&CachedFit>) -> Result<()> {
        self.replace(history, record).map_err(|error| {
            let _ = std::fs::remove_file(self.partial_path());
            input!("cannot write {}: {error}", self.display_path.display())
        })
    }

    /// The new file is locked and flushed to the disk before it takes the old file's name.
    fn replace(&mut self, history: &History, record: Option<&CachedFit>) -> io::Result<()> {
        let file = open_locked(&self.partial_path())?;
        file.set_len(0)?;
        file.set_permissions(self.locked.metadata()?.permissions())?;
        format::write(BufWriter::new(&file), history, record)?;
        file.sync_all()?;
        std::fs::rename(self.partial_path(), &self.path)?;
        self.locked = file;
        self.is_new = false;
        Ok(())
    }
}

impl Drop for StateFile {
    /// A run that fails before it has anything to save leaves no file.
    fn drop(&mut self) {
        if self.is_new {
            let _ = std::fs::remove_file(&self.path);
        }
    }
}
