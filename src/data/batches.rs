//! The rows of any source, a batch at a time.

use super::alarms::{Alarm, Episodes, Limits, Monitor, Sensor, SensorKind};
use super::read::LogStream;
use super::source::{Origin, Source};
use super::span::Span;
use super::{DataConfig, Log, Want};
use crate::error::{Result, Warning};
use crate::numeric::median;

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
        episodes: Episodes,
    },
}

/// Finds the episodes of alarm in a log that no reader has checked: one from arrays, or a simulated one.
fn find_episodes(log: &Log, limits: &Limits) -> Episodes {
    /// A voltage's typical value is the median of this many first readings.
    const FIRST_ROWS: usize = 1001;
    let kind = if log.channels.len() > 1 { SensorKind::Cell } else { SensorKind::Voltage };
    let mut sensors = Vec::new();
    let mut columns: Vec<&[f64]> = Vec::new();
    for (name, voltage_v) in log.cells() {
        let mut first_v: Vec<f64> =
            voltage_v.iter().copied().filter(|volts| !volts.is_nan()).take(FIRST_ROWS).collect();
        sensors.push(Sensor { name: name.to_owned(), kind, is_unit_stated: true, typical_value: median(&mut first_v) });
        columns.push(voltage_v);
    }
    if let Some(temperature_c) = log.temperature_c() {
        let name = "temperature_c".to_owned();
        sensors.push(Sensor { name, kind: SensorKind::Probe, is_unit_stated: true, typical_value: f64::NAN });
        columns.push(temperature_c);
    }
    let mut monitor = Monitor::new(limits, &sensors);
    monitor.add(0, &log.time_s, &columns);
    monitor.episodes(|_| 0.0)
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
                let mut warnings = std::mem::take(&mut log.warnings);
                warnings.retain(|warning| !Alarm::is_reported_by(warning));
                let limits = Limits::new(config)?;
                let episodes = log.episodes.take().unwrap_or_else(|| find_episodes(&log, &limits));
                Ok(Self {
                    rows: Rows::Read { log: Some(Box::new(log)), warnings, episodes },
                    span: Span::new(None, None)?,
                })
            }
        }
    }

    /// Returns the next batch, which may be empty, or `None` at the end. A gap at index 0 lies before the batch.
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
    /// A file's batches are not cut to this span, since the current before it still counts. A log that was already read
    /// has been cut, and has that current as its `lead_in`.
    pub fn span_s(&self, first: &Log) -> Result<[f64; 2]> {
        first.span_s(&self.span)
    }

    /// The episodes of alarm so far, on the clock of the batches. They are not cut to the span.
    pub fn episodes(&self) -> Episodes {
        match &self.rows {
            Rows::Files { stream, .. } => stream.episodes(),
            Rows::Read { episodes, .. } => episodes.clone(),
        }
    }

    /// What has been repaired or assumed so far.
    pub fn warnings(&self) -> Vec<Warning> {
        match &self.rows {
            Rows::Files { stream, .. } => stream.warnings(),
            Rows::Read { warnings, .. } => warnings.clone(),
        }
    }
}
