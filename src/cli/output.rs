//! Prints results to stdout, as text or JSON, and warnings, timings and errors to stderr.

use std::io::{ErrorKind, IsTerminal, Write};
use std::time::Instant;

use ecmfit::{Error, Level, Report, Result, Warning};
use serde_json::{Value, json};

use super::flags::Common;
use super::{escape, progress};

pub struct Output {
    pub json: bool,
    timing: bool,
    read_s: f64,
    estimate_s: f64,
    printed: bool,
}

fn timed<T>(seconds: &mut f64, work: impl FnOnce() -> T) -> T {
    let start = Instant::now();
    let result = work();
    *seconds += start.elapsed().as_secs_f64();
    result
}

/// Writes to stdout and flushes it. Returns [`Error::Interrupted`] if the reader has closed the pipe.
///
/// A file or a program gets the text as it is, and a terminal gets no control characters.
pub fn stream(text: &str) -> Result<()> {
    let mut out = std::io::stdout().lock();
    let text = if out.is_terminal() { &escape::lines(text) } else { text };
    progress::around(|| out.write_all(text.as_bytes()).and_then(|()| out.flush())).map_err(|error| match error.kind() {
        ErrorKind::BrokenPipe => Error::Interrupted,
        _ => Error::Input(format!("cannot write to standard output: {error}")),
    })
}

/// Writes to stdout and ignores a closed pipe, so that the exit code does not depend on whether anyone reads the
/// result.
pub fn print(text: &str) -> Result<()> {
    match stream(text) {
        Err(Error::Interrupted) => Ok(()),
        outcome => outcome,
    }
}

/// As [`print`], but always escapes control characters, even if the text goes to a pager or a file.
pub fn print_for_people(text: &str) -> Result<()> {
    print(&escape::lines(text))
}

/// Writes a line to stderr, which may be closed.
pub fn note(line: &str) {
    let _ = writeln!(std::io::stderr(), "{}", escape::line(line));
}

impl Output {
    pub fn new(common: &Common) -> Self {
        Self { json: common.json, timing: common.timing, read_s: 0.0, estimate_s: 0.0, printed: false }
    }

    pub fn reading<T>(&mut self, work: impl FnOnce() -> T) -> T {
        timed(&mut self.read_s, work)
    }

    pub fn estimating<T>(&mut self, work: impl FnOnce() -> T) -> T {
        timed(&mut self.estimate_s, work)
    }

    /// Moves seconds from the time of estimating to the time of reading, for a job that reads as it goes.
    pub fn count_as_reading(&mut self, seconds: f64) {
        self.read_s += seconds;
        self.estimate_s -= seconds;
    }

    pub fn report(&mut self, report: &impl Report) -> Result<()> {
        let document =
            if self.json { serde_json::from_str(&report.to_json()).unwrap_or_default() } else { Value::Null };
        self.show(&report.to_string(), document, report.warnings())
    }

    /// Says what was done, for a command whose result is a file.
    pub fn done(&mut self, text: &str, facts: Value, warnings: &[Warning]) -> Result<()> {
        let mut document = json!({ "format": 1 });
        if let Some(facts) = facts.as_object() {
            for (key, value) in facts {
                document[key] = value.clone();
            }
        }
        document["warnings"] = json!(warnings);
        self.show(text, document, warnings)
    }

    fn show(&mut self, text: &str, mut document: Value, warnings: &[Warning]) -> Result<()> {
        self.printed = true;
        progress::clear();
        if self.json {
            if self.timing {
                document["timing"] = json!({ "read_s": self.read_s, "estimate_s": self.estimate_s });
            }
            return print(&escape::json(&format!("{document:#}\n")));
        }
        print_for_people(text)?;
        for (level, label) in [(Level::Warning, "warning"), (Level::Note, "note")] {
            for warning in warnings.iter().filter(|warning| warning.level == level) {
                note(&format!("{label}: {}", warning.message));
            }
        }
        if self.timing {
            note(&format!("timing: read {:.3} ms, estimate {:.3} ms", 1e3 * self.read_s, 1e3 * self.estimate_s));
        }
        Ok(())
    }

    /// Reports a failure. A program that asked for JSON gets a document even when there is no result.
    pub fn fail(&mut self, error: &Error) {
        progress::clear();
        if self.json && !self.printed && matches!(error, Error::NoResult(_)) {
            let warnings = json!([{ "code": "no_result", "message": error.to_string(), "level": Level::Warning }]);
            let _ = self.show("", json!({ "format": 1, "error": error.to_string(), "warnings": warnings }), &[]);
        }
        note(&format!("error: {error}"));
    }
}
