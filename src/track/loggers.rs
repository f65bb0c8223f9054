//! Settling each cell's logger once, from more rows than a window has.
//!
//! Three hours can barely tell one logger from the next, and a choice made anew in each window would
//! show as jumps of the parameters. A file is read ahead for it. A live feed cannot wait, and settles
//! again each time the rows so far have doubled, until they are enough. So does a file after its logger has changed.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use crate::estimate::{FoundLogger, Logger, Settings, VoltageLogger};

/// A day at 1 s tells a held current from a linear one.
const ENOUGH_ROWS: usize = 86_400;
/// Of a large pack fewer rows must do, so that no more than 64 MB of voltages wait.
const MOST_VOLTAGES: usize = 1 << 23;

pub(super) struct Loggers {
    /// Whether they are settled on the rows before a window, and not on those after its start.
    looks_back: bool,
    enough_rows: usize,
    found: Vec<Option<FoundLogger>>,
    /// For each cell, whether it has had enough rows.
    is_final: Vec<bool>,
    /// Rows are counted from the log's first. Nothing is due before this one.
    due_row: usize,
    first_row: Option<usize>,
    /// What the windows get.
    pub for_fits: Arc<[Option<VoltageLogger>]>,
}

impl Loggers {
    pub fn new(settings: &Settings, cells: usize, is_live: bool) -> Self {
        Self {
            looks_back: is_live,
            enough_rows: if settings.finds_logger() { ENOUGH_ROWS.min(MOST_VOLTAGES / cells.max(1)) } else { 0 },
            found: vec![None; cells],
            is_final: vec![false; cells],
            due_row: 0,
            first_row: None,
            for_fits: Arc::default(),
        }
    }

    /// The cells whose loggers are not final.
    pub fn open_cells(&self) -> Vec<usize> {
        (0..self.found.len()).filter(|&cell| !self.is_final[cell]).collect()
    }

    pub fn has_final(&self) -> bool {
        self.is_final.contains(&true)
    }

    /// The rows to settle on before a window with these rows is fitted, if that is due. A file's may go past its end.
    pub fn due(&self, window: &Range<usize>) -> Option<Range<usize>> {
        let rows = self.enough_rows.max(window.len());
        match self.looks_back {
            _ if !self.is_final.contains(&false) => None,
            true => (window.end >= self.due_row)
                .then(|| window.end.saturating_sub(rows).max(self.first_row.unwrap_or(window.start))..window.end),
            false => (window.start >= self.due_row).then(|| window.start..window.start + rows),
        }
    }

    /// How many rows before a window must be kept.
    pub fn rows_to_keep(&self) -> usize {
        if self.looks_back && self.is_final.contains(&false) { self.enough_rows } else { 0 }
    }

    /// Takes what some rows showed of some cells.
    pub fn learn(&mut self, rows: Range<usize>, found: impl Iterator<Item = (usize, Option<FoundLogger>)>) {
        self.first_row.get_or_insert(rows.start);
        self.due_row = rows.end + if self.looks_back { rows.len() } else { 0 };
        for (cell, found) in found.filter(|(_, found)| found.is_some()) {
            (self.found[cell], self.is_final[cell]) = (found, !self.looks_back || rows.len() >= self.enough_rows);
        }
        self.for_fits = self.found.iter().map(|found| Some(found.as_ref()?.for_fits.clone())).collect();
    }

    /// Takes what the rows of one window showed, in place of all that was settled before them.
    pub fn start_again(&mut self, rows: Range<usize>, found: Vec<Option<FoundLogger>>) {
        self.looks_back = true;
        self.first_row = None;
        self.is_final.fill(false);
        self.learn(rows, found.into_iter().enumerate());
    }

    /// By the cells' names.
    pub fn summaries(self, cells: &[String]) -> BTreeMap<String, Logger> {
        cells.iter().zip(self.found).filter_map(|(cell, found)| Some((cell.clone(), found?.summary))).collect()
    }
}
