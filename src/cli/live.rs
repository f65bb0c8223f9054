//! A live feed: ending it on a signal, and telling what it shows as it goes.

use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use ecmfit::{Error, Feed, Finding, FindingKind, HealthStatus, Result, Source};
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

/// If the log is a pipe: a feed that SIGINT and SIGTERM end as if it were complete. A second signal ends the process.
pub fn feed(log: &[PathBuf]) -> Result<Option<Feed>> {
    if !Source::paths(log).is_live() {
        return Ok(None);
    }
    let stop = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM] {
        let registered =
            flag::register_conditional_default(signal, stop.clone()).and_then(|_| flag::register(signal, stop.clone()));
        registered.map_err(|error| Error::Input(format!("cannot handle signals: {error}")))?;
    }
    Ok(Some(Feed::new(&log[0], stop)))
}

/// The findings that have been told.
#[derive(Default)]
pub struct Told(Vec<(FindingKind, Option<String>, HealthStatus)>);

impl Told {
    /// Those that are new, or more urgent than they were. One that has gone is new if it comes back.
    pub fn news<'a>(&mut self, findings: &'a [Finding]) -> Vec<&'a Finding> {
        let is_told = |finding: &Finding| {
            self.0
                .iter()
                .any(|(kind, cell, status)| *kind == finding.kind && *cell == finding.cell && *status >= finding.status)
        };
        let news = findings.iter().filter(|finding| !is_told(finding)).collect();
        self.0 = findings.iter().map(|finding| (finding.kind, finding.cell.clone(), finding.status)).collect();
        news
    }
}

/// A table that grows row by row. An older file stays until there is a first row.
pub struct GrowingTable<'a> {
    path: &'a Path,
    file: Option<File>,
}

impl<'a> GrowingTable<'a> {
    pub fn new(path: &'a Path) -> Self {
        Self { path, file: None }
    }

    /// `lines` is told whether they are the first. They are one write, so that a reader never sees half of one.
    pub fn add(&mut self, lines: impl Fn(bool) -> String) -> Result<()> {
        let mut write = || match &mut self.file {
            Some(file) => file.write_all(lines(false).as_bytes()),
            None => self.file.insert(File::create(self.path)?).write_all(lines(true).as_bytes()),
        };
        write().map_err(|error| Error::Input(format!("cannot write {}: {error}", self.path.display())))
    }
}
