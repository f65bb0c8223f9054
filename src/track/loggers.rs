//! Settles each cell's logger: estimates it from more rows than a window has, and then holds it fixed in the windows.
//!
//! Three hours can barely tell one logger from the next, and a choice made anew in each window would show as jumps of
//! the parameters. A file is read ahead for those rows. A live feed cannot wait, so it settles on past rows, again each
//! time that they have doubled, until they are enough. A file does the same after its logger has changed.
//!
//! Rows are counted from the log's first.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use crate::estimate::{EstimatedLogger, Logger, Settings, VoltageLogger};

/// The number of rows to settle on. A day at 1 s tells a held current from a linear one.
const ENOUGH_ROWS: usize = 86_400;
/// A large pack is settled on fewer rows, so that no more than this many voltages (64 MB) are buffered.
const MAX_BUFFERED_VOLTAGES: usize = 1 << 23;

/// Which rows the loggers are settled on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Look {
    /// The rows from a window's start on.
    Ahead,
    /// The rows up to a window's end.
    Back,
}

pub(super) struct Loggers {
    look: Look,
    enough_rows: usize,
    /// Each cell's latest estimate.
    estimates: Vec<Option<EstimatedLogger>>,
    /// For each cell, whether its estimate is from enough rows to be kept.
    is_final: Vec<bool>,
    /// The loggers are not settled again before this row.
    due_row: usize,
    /// The first row that they were settled on, since the last change of the logger.
    first_row: Option<usize>,
    /// Each cell's estimate, in the form that a window's fit takes.
    pub for_fits: Arc<[Option<VoltageLogger>]>,
}

/// Each cell's logger, in the form that a fit takes.
pub(super) fn voltage_loggers(estimates: &[Option<EstimatedLogger>]) -> Arc<[Option<VoltageLogger>]> {
    estimates.iter().map(|estimate| estimate.as_ref().map(|estimate| estimate.for_fits.clone())).collect()
}

impl Loggers {
    pub fn new(settings: &Settings, cells: usize, look: Look) -> Self {
        Self {
            look,
            enough_rows: if settings.finds_logger() {
                ENOUGH_ROWS.min(MAX_BUFFERED_VOLTAGES / cells.max(1))
            } else {
                0
            },
            estimates: vec![None; cells],
            is_final: vec![false; cells],
            due_row: 0,
            first_row: None,
            for_fits: Arc::default(),
        }
    }

    /// The cells whose loggers are not final.
    pub fn unsettled_cells(&self) -> Vec<usize> {
        (0..self.estimates.len()).filter(|&cell| !self.is_final[cell]).collect()
    }

    pub fn any_is_final(&self) -> bool {
        self.is_final.contains(&true)
    }

    fn all_are_final(&self) -> bool {
        !self.is_final.contains(&false)
    }

    /// The rows to settle on before a window with these rows is fitted, or `None` if no settling is due. When looking
    /// ahead, they may go past the log's end.
    pub fn rows_due(&self, window: &Range<usize>) -> Option<Range<usize>> {
        if self.all_are_final() {
            return None;
        }
        let row_count = self.enough_rows.max(window.len());
        match self.look {
            Look::Back if window.end >= self.due_row => {
                let earliest_row = self.first_row.unwrap_or(window.start);
                Some(window.end.saturating_sub(row_count).max(earliest_row)..window.end)
            }
            Look::Ahead if window.start >= self.due_row => Some(window.start..window.start + row_count),
            Look::Back | Look::Ahead => None,
        }
    }

    /// How many rows before a window must be kept.
    pub fn rows_to_keep(&self) -> usize {
        if self.look == Look::Back && !self.all_are_final() { self.enough_rows } else { 0 }
    }

    /// Records the loggers that were estimated from `rows`. Each comes with the index of its cell.
    pub fn update(&mut self, rows: Range<usize>, estimates: impl Iterator<Item = (usize, Option<EstimatedLogger>)>) {
        self.first_row.get_or_insert(rows.start);
        self.due_row = match self.look {
            Look::Back => rows.end + rows.len(),
            Look::Ahead => rows.end,
        };
        for (cell, estimate) in estimates {
            if estimate.is_some() {
                self.estimates[cell] = estimate;
                self.is_final[cell] = self.look == Look::Ahead || rows.len() >= self.enough_rows;
            }
        }
        self.for_fits = voltage_loggers(&self.estimates);
    }

    /// Starts again after a change of the logger, from the loggers that were estimated from one window's `rows`.
    pub fn restart(&mut self, rows: Range<usize>, estimates: Vec<Option<EstimatedLogger>>) {
        self.look = Look::Back;
        self.first_row = None;
        self.is_final.fill(false);
        self.update(rows, estimates.into_iter().enumerate());
    }

    /// The description of each logger, by its cell's name.
    pub fn summaries(self, cells: &[String]) -> BTreeMap<String, Logger> {
        let named_estimates = cells.iter().zip(self.estimates);
        named_estimates.filter_map(|(cell, estimate)| Some((cell.clone(), estimate?.summary))).collect()
    }
}
