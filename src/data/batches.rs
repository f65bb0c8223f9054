//! The rows of any source, a batch at a time.

use super::read::LogStream;
use super::source::{Origin, Source};
use super::span::Span;
use super::{DataConfig, Log, Want};
use crate::error::{Result, Warning};

/// A log that need not fit in memory, or ever end.
pub(crate) struct Batches {
    rows: Rows,
    span: Span,
}

enum Rows {
    Files {
        stream: LogStream,
        is_live: bool,
    },
    /// A log that was already read is one batch.
    Read {
        log: Option<Box<Log>>,
        warnings: Vec<Warning>,
    },
}

impl Batches {
    pub fn open(source: Source, config: &DataConfig, want: Want) -> Result<Self> {
        let span = config.span()?;
        match source.0 {
            Origin::Files(files) => {
                let stream = LogStream::open(files, config, want)?;
                Ok(Self { rows: Rows::Files { stream, is_live: files.is_live() }, span })
            }
            Origin::Log(_) => {
                let mut log = source.read(config, want)?;
                let warnings = std::mem::take(&mut log.warnings);
                Ok(Self { rows: Rows::Read { log: Some(Box::new(log)), warnings }, span: Span::new(None, None)? })
            }
        }
    }

    /// The next rows, of which there may be none yet. A gap at 0 lies before them.
    pub fn next(&mut self) -> Result<Option<Log>> {
        match &mut self.rows {
            Rows::Files { stream, .. } => stream.next(),
            Rows::Read { log, .. } => Ok(log.take().map(|log| *log)),
        }
    }

    /// Whether the rows come from a pipe, one by one.
    pub fn is_live(&self) -> bool {
        matches!(self.rows, Rows::Files { is_live: true, .. })
    }

    /// The part that the caller is to use, in seconds since the first sample. `first` starts with that sample.
    ///
    /// A file's batches are not cut to it, since the current before it still counts. A log that was already read is,
    /// and has that current as its `lead_in`.
    pub fn span_s(&self, first: &Log) -> Result<[f64; 2]> {
        first.span_s(&self.span)
    }

    /// What has been repaired or assumed so far.
    pub fn warnings(&self) -> Vec<Warning> {
        match &self.rows {
            Rows::Files { stream, .. } => stream.warnings(),
            Rows::Read { warnings, .. } => warnings.clone(),
        }
    }
}
