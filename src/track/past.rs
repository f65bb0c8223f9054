//! The state of the grid's RC branches under the current so far, carried from window to window.
//!
//! It spares each window's fit from estimating the branches' initial voltages, as far as the earlier current is known.

use std::ops::Range;
use std::sync::Arc;

use crate::data::{Log, Sampling};
use crate::error::FitError;
use crate::estimate::{CurrentLogger, History, PreparedLog, Screened, Settings, grid_for};
use crate::model::Grid;

/// Thirty years. A longer window means "all of the log", and needs no slower branches.
const LONGEST_WINDOW_S: f64 = 1e9;
/// The current is screened with this many extra rows on each side, since a few rows are too few to show a false value.
const CONTEXT_ROWS: usize = 256;

/// A history on a grid whose slowest branch suits the longest window. The grid gains fast branches when the
/// log's steps shorten, since a stream does not say in advance how fast it will be.
#[derive(Clone)]
pub(super) struct Past<'a> {
    settings: &'a Settings,
    /// The longest duration that a window's grid must cover.
    max_duration_s: f64,
    grid: Arc<Grid>,
    history: History,
    /// How the current is recorded, as far as that is known.
    pub current: CurrentLogger,
}

impl<'a> Past<'a> {
    /// The state at the first sample of `log`, after its `lead_in`.
    pub fn new(settings: &'a Settings, window_s: f64, log: &Log, lead_in: Option<&Log>) -> Self {
        let max_duration_s = window_s.min(LONGEST_WINDOW_S);
        let lead_in_sampling = lead_in.map(Log::sampling).filter(|sampling| sampling.duration_s > 0.0);
        let sampling = lead_in_sampling.unwrap_or_else(|| log.sampling());
        let grid = grid_for(settings, &Sampling { duration_s: max_duration_s, ..sampling });
        let current = CurrentLogger::ideal(settings.discretisation());
        let history = History::at_start(settings, lead_in, &grid, current.discretisation);
        Self { settings, max_duration_s, history, grid, current }
    }

    /// Continues with this logger of the current. A history that was computed with a different logger is discarded.
    pub fn set_current_logger(&mut self, current: CurrentLogger) {
        if current.differs_from(&self.current) && self.history.known_for_s > 0.0 {
            self.history = History::after_gap();
        }
        self.current = current;
    }

    /// Advances the state from the first of `rows` to the last.
    pub fn advance(&mut self, log: &Log, rows: Range<usize>) {
        let with_context = rows.start.saturating_sub(CONTEXT_ROWS)..log.len().min(rows.end + CONTEXT_ROWS);
        let screened = Screened::screened_current(self.settings, log, with_context.clone());
        let repaired = self.current.repair(&screened);
        self.advance_repaired(&repaired, rows.start - with_context.start..rows.end - with_context.start);
    }

    fn advance_repaired(&mut self, log: &Log, rows: Range<usize>) {
        let sampling = log.sampling_of(rows.clone());
        if sampling.duration_s > 0.0 {
            let required_grid = grid_for(self.settings, &Sampling { duration_s: self.max_duration_s, ..sampling });
            if !self.grid.has_fast_nodes_of(&required_grid) {
                self.history = self.history.regridded(&self.grid, &required_grid);
                self.grid = required_grid;
            }
        }
        self.history = self.history.advance(log, rows, &self.grid, self.current.discretisation);
    }

    /// Changes the state to that under a current of the opposite sign.
    pub fn negate(&mut self) {
        self.history.negate();
    }

    /// Prepares a repaired window that starts at this state. Its grid suits the window's steps, and the time for which
    /// the current is known.
    pub fn prepare<'w>(&'w self, window: &'w Log, current: CurrentLogger) -> Result<PreparedLog<'w>, FitError> {
        let sampling = PreparedLog::checked_sampling(window)?;
        let known_s = self.history.known_for_s + window.time_s[window.len() - 1] - window.time_s[0];
        let grid = grid_for(self.settings, &Sampling { duration_s: known_s.min(self.max_duration_s), ..sampling });
        let history = self.history.regridded(&self.grid, &grid);
        PreparedLog::continuing(self.settings, window, current, sampling, grid, history)
    }
}
