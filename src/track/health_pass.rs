//! Builds the log's health record from the rows that a track reads, so that the log is read only once.

use std::sync::Arc;

use crate::data::{Channel, Episodes, Log};
use crate::error::{Error, Result};
use crate::estimate::{Settings, mean_cell_from_pack};
use crate::health::{self, Digester, Health};
use crate::progress::{Counter, Observer, Progress};

/// Digests the rows of one battery as they come. A pack counts as its mean cell, since an OCV curve describes one cell.
pub(super) struct HealthPass<'a> {
    settings: &'a Settings,
    digester: Digester<'a>,
    /// The part of the log to use, in seconds since its first row.
    span_s: [f64; 2],
    /// What the pack's voltage is divided by, if the log has that column.
    cells_in_series: Option<f64>,
}

impl<'a> HealthPass<'a> {
    /// `screening` says how readings are repaired, and `first_rows` are the log's first rows, which are digested too.
    pub fn new(settings: &'a Settings, screening: &'a Settings, first_rows: &Log, span_s: [f64; 2]) -> Self {
        let cells_in_series = mean_cell_from_pack(first_rows).map(|(_, count)| count);
        let mut pass = Self { settings, digester: Digester::new(screening), span_s, cells_in_series };
        pass.add(first_rows);
        pass
    }

    /// The pack's voltage over the number of cells, or else the mean of the cells that have a voltage.
    fn mean_cell_v(&self, rows: &Log) -> Vec<f64> {
        if let (Some(pack), Some(count)) = (&rows.pack, self.cells_in_series) {
            return pack.voltage_v.iter().map(|volts| volts / count).collect();
        }
        let row_mean_v = |row: usize| {
            let present = rows.channels.iter().map(|cell| cell.voltage_v[row]).filter(|volts| !volts.is_nan());
            present.clone().sum::<f64>() / present.count() as f64
        };
        (0..rows.len()).map(row_mean_v).collect()
    }

    pub fn add(&mut self, rows: &Log) {
        if rows.channels.len() == 1 {
            self.digester.add(rows, self.span_s);
        } else if rows.len() > 0 {
            let mean_cell = Log {
                channels: vec![Channel { name: String::new(), voltage_v: self.mean_cell_v(rows) }],
                gaps: rows.gaps.clone(),
                lead_in: rows.lead_in.clone(),
                ..rows.current_only(0..rows.len())
            };
            self.digester.add_with_cells(&mean_cell, &rows.channels, self.span_s);
        }
    }

    /// Fits the record, or returns `None` if the log gives none. The observer can interrupt the fit, and sees the
    /// progress stay at `windows_done`.
    pub fn finish(self, episodes: Episodes, observer: &Observer, windows_done: usize) -> Result<Option<Health>> {
        let progress = Progress { done: windows_done as u64, total: None };
        let observer: Observer = observer.clone().map(|observer| Arc::new(move |_| observer(progress)) as _);
        let job = health::Job {
            solver: &*self.settings.solver,
            curve: self.settings.cell.ocv.as_ref(),
            rated_capacity_ah: None,
            toml: self.settings.toml.clone(),
            counter: &Counter::new(&observer, None),
        };
        let digest = self.digester.finish(Vec::new(), episodes)?;
        match health::estimate_health(&digest, &job) {
            Ok(health) => Ok(Some(health::with_findings(health, &digest, true))),
            Err(Error::Interrupted) => Err(Error::Interrupted),
            Err(_) => Ok(None),
        }
    }
}
