//! A state's file. A kill at any moment leaves the old one or the new, and only one process works on it at a time.

use std::fs::{File, OpenOptions, TryLockError};
use std::io::{self, BufReader, BufWriter};
use std::path::{Path, PathBuf};

use same_file::Handle;

use super::format;
use super::history::History;
use super::record::CachedFit;
use crate::error::{Result, input};

pub(in crate::health) struct StateFile {
    /// As the user gave it.
    shown: PathBuf,
    /// Canonical, so that a link keeps pointing at its file.
    pub path: PathBuf,
    /// The file that is at the path, with its lock. It is empty until the first save.
    locked: File,
    is_new: bool,
}

/// The file at a path, made if need be. Another process may put a new one there until the lock is ours.
fn open_locked(path: &Path) -> io::Result<File> {
    loop {
        let file = OpenOptions::new().read(true).write(true).create(true).truncate(false).open(path)?;
        if !file.metadata()?.is_file() {
            return Err(io::Error::other("it is no regular file"));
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
    /// A file that is missing or empty is a state with nothing in it.
    pub fn open(path: &Path) -> Result<(Self, History, Option<CachedFit>)> {
        let refusal = |error: io::Error| input!("cannot use {} as a state: {error}", path.display());
        let is_new = !path.exists();
        let locked = open_locked(path).map_err(refusal)?;
        let file = Self { shown: path.to_owned(), path: path.canonicalize().map_err(refusal)?, locked, is_new };
        // A run that was killed may have left this, and it may as well not be there.
        let _ = std::fs::remove_file(file.partial_path());
        if file.locked.metadata().map_err(refusal)?.len() == 0 {
            return Ok((file, History::default(), None));
        }
        let (history, record) = format::read(BufReader::new(&file.locked)).map_err(refusal)?;
        Ok((file, history, record))
    }

    /// The battery is known by it.
    pub fn name(&self) -> String {
        self.shown.file_stem().unwrap_or_default().to_string_lossy().into_owned()
    }

    /// It is hidden, so that a folder of logs is read without it.
    fn partial_path(&self) -> PathBuf {
        let mut name = std::ffi::OsString::from(".");
        name.push(self.path.file_name().unwrap_or_default());
        name.push(".partial");
        self.path.with_file_name(name)
    }

    pub fn save(&mut self, history: &History, record: Option<&CachedFit>) -> Result<()> {
        self.replace(history, record).map_err(|error| {
            let _ = std::fs::remove_file(self.partial_path());
            input!("cannot write {}: {error}", self.shown.display())
        })
    }

    /// The new file is on the disk, and locked, before it takes the old one's name.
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
