//! What the current so far has left in the branches, carried from window to window.

use std::ops::Range;
use std::sync::Arc;

use crate::data::{Log, Sampling};
use crate::error::FitError;
use crate::estimate::{CurrentLogger, History, PreparedLog, Screened, Settings, grid_for};
use crate::model::Grid;

/// Thirty years. A longer window means "all of the log", and needs no slower branches.
const LONGEST_WINDOW_S: f64 = 1e9;
/// The current is screened with so many more rows on each side.
const CONTEXT_ROWS: usize = 256;

/// A history on a grid that reaches as far as any window may ask. It gains fast branches when the
/// log's steps shorten, since a stream does not say in advance how fast it will be.
#[derive(Clone)]
pub(super) struct Past<'a> {
    settings: &'a Settings,
    reach_s: f64,
    grid: Arc<Grid>,
    history: History,
    /// How the current is recorded, as far as that is known.
    pub current: CurrentLogger,
}

impl<'a> Past<'a> {
    /// At the first sample of `log`, after its `lead_in`.
    pub fn new(settings: &'a Settings, window_s: f64, log: &Log, lead_in: Option<&Log>) -> Self {
        let reach_s = window_s.min(LONGEST_WINDOW_S);
        let sampling = lead_in.map(Log::sampling).filter(|sampling| sampling.duration_s > 0.0);
        let grid = grid_for(settings, &Sampling { duration_s: reach_s, ..sampling.unwrap_or_else(|| log.sampling()) });
        let current = CurrentLogger::faithful(settings.rule());
        Self { settings, reach_s, history: History::at_start(settings, lead_in, &grid, current.rule), grid, current }
    }

    /// Goes on with this logger. If the current so far was taken for another's, it is as good as unknown.
    pub fn adopt(&mut self, current: CurrentLogger) {
        if current.differs_from(&self.current) && self.history.known_for_s > 0.0 {
            self.history = History::after_gap();
        }
        self.current = current;
    }

    /// From the first of `rows` to their last.
    pub fn advance(&mut self, log: &Log, rows: Range<usize>) {
        // A few rows are too few to tell a false current by.
        let with_context = rows.start.saturating_sub(CONTEXT_ROWS)..log.len().min(rows.end + CONTEXT_ROWS);
        let screened = Screened::current_of(self.settings, log, with_context.clone());
        let repaired = self.current.repair(&screened);
        self.advance_through(&repaired, rows.start - with_context.start..rows.end - with_context.start);
    }

    fn advance_through(&mut self, log: &Log, rows: Range<usize>) {
        let sampling = log.sampling_of(rows.clone());
        if sampling.duration_s > 0.0 {
            let wanted = grid_for(self.settings, &Sampling { duration_s: self.reach_s, ..sampling });
            if !self.grid.resolves(&wanted) {
                self.history = self.history.moved(&self.grid, &wanted);
                self.grid = wanted;
            }
        }
        self.history = self.history.advance(log, rows, &self.grid, self.current.rule);
    }

    /// Makes it that of the opposite current.
    pub fn negate(&mut self) {
        self.history.negate();
    }

    /// The repaired window that starts here, on a grid that suits its own steps and the current that it knows.
    pub fn prepare<'w>(&'w self, window: &'w Log, current: CurrentLogger) -> Result<PreparedLog<'w>, FitError> {
        let sampling = PreparedLog::sampling_of(window)?;
        let known_s = self.history.known_for_s + window.time_s[window.len() - 1] - window.time_s[0];
        let grid = grid_for(self.settings, &Sampling { duration_s: known_s.min(self.reach_s), ..sampling });
        let history = self.history.moved(&self.grid, &grid);
        PreparedLog::continuing(self.settings, window, current, sampling, grid, history)
    }
}
