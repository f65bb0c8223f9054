//! Support for a live feed: ending it on a signal, and reporting findings and rows as they arrive.

use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use ecmfit::{Error, Feed, Finding, FindingKind, HealthStatus, Result, Source};
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

/// Returns a feed if the log is a pipe. SIGINT and SIGTERM end the feed as if it were complete, and a second signal
/// ends the process.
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

/// The findings that have already been reported to the user.
#[derive(Default)]
pub struct ReportedFindings(Vec<ReportedFinding>);

struct ReportedFinding {
    kind: FindingKind,
    cell: Option<String>,
    status: HealthStatus,
}

impl ReportedFindings {
    /// Records the current findings, and returns those that are new or more urgent than before. A finding that has gone
    /// counts as new if it comes back.
    pub fn update<'a>(&mut self, findings: &'a [Finding]) -> Vec<&'a Finding> {
        let is_reported = |finding: &Finding| {
            self.0.iter().any(|earlier| {
                earlier.kind == finding.kind && earlier.cell == finding.cell && earlier.status >= finding.status
            })
        };
        let new_findings = findings.iter().filter(|finding| !is_reported(finding)).collect();
        self.0 = findings
            .iter()
            .map(|finding| ReportedFinding { kind: finding.kind, cell: finding.cell.clone(), status: finding.status })
            .collect();
        new_findings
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

    /// Appends the text that `lines` returns. Its argument is true for the first lines, which need a header. The text
    /// is written in one call, so that a reader never sees half of a line.
    pub fn add(&mut self, lines: impl Fn(bool) -> String) -> Result<()> {
        let mut write = || match &mut self.file {
            Some(file) => file.write_all(lines(false).as_bytes()),
            None => self.file.insert(File::create(self.path)?).write_all(lines(true).as_bytes()),
        };
        write().map_err(|error| Error::Input(format!("cannot write {}: {error}", self.path.display())))
    }
}
