//! The health record of a log whose rows are being read for something else.

use std::sync::Arc;

use crate::data::{Channel, Episodes, Log};
use crate::error::{Error, Result};
use crate::estimate::{Settings, from_pack};
use crate::health::{self, Digester, Health};
use crate::progress::{Counter, Observer, Progress};

/// Digests the rows of one battery as they come. A pack counts as its mean cell, which is what an OCV curve is of.
pub(super) struct HealthPass<'a> {
    settings: &'a Settings,
    digester: Digester<'a>,
    /// The part of the log to use, in seconds since its first row.
    span_s: [f64; 2],
    /// What the pack's own voltage is divided by, if the log has one.
    cells_in_series: Option<f64>,
}

impl<'a> HealthPass<'a> {
    /// `screening` says how readings are repaired, and `first` are the log's first rows, which are taken too.
    pub fn new(settings: &'a Settings, screening: &'a Settings, first: &Log, span_s: [f64; 2]) -> Self {
        let cells_in_series = from_pack(first).map(|(_, count)| count);
        let mut pass = Self { settings, digester: Digester::new(screening), span_s, cells_in_series };
        pass.add(first);
        pass
    }

    fn mean_cell_v(&self, rows: &Log) -> Vec<f64> {
        if let Some((pack, count)) = rows.pack.as_ref().zip(self.cells_in_series) {
            return pack.voltage_v.iter().map(|volts| volts / count).collect();
        }
        let of_row = |row: usize| {
            let present = rows.channels.iter().map(|cell| cell.voltage_v[row]).filter(|volts| !volts.is_nan());
            present.clone().sum::<f64>() / present.count() as f64
        };
        (0..rows.len()).map(of_row).collect()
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

    /// `None` if the log gives no record. The observer can interrupt the fit, and is told that `done` windows are.
    pub fn finish(self, episodes: Episodes, observer: &Observer, done: usize) -> Result<Option<Health>> {
        let progress = Progress { done: done as u64, total: None };
        let observer: Observer = observer.clone().map(|observer| Arc::new(move |_| observer(progress)) as _);
        let job = health::Job {
            solver: &*self.settings.solver,
            curve: self.settings.cell.ocv.as_ref(),
            rated_capacity_ah: None,
            toml: self.settings.toml.clone(),
            counter: &Counter::new(&observer, None),
        };
        let digest = self.digester.finish(Vec::new(), episodes)?;
        match health::health(&digest, &job) {
            Ok(health) => Ok(Some(health::with_findings(health, &digest, true))),
            Err(Error::Interrupted) => Err(Error::Interrupted),
            Err(_) => Ok(None),
        }
    }
}
