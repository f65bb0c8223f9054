//! One window of a track, and its two kinds of fit: with the settled loggers held fixed, or *standalone*, with the
//! loggers estimated from the window's rows alone.

use std::ops::Range;
use std::sync::Arc;

use super::loggers::voltage_loggers;
use super::past::Past;
use super::slice::Slice;
use crate::data::Log;
use crate::error::Result;
use crate::estimate::{
    EstimatedLogger, Screened, Settings, VoltageLogger, adopt_assumed_discretisation, find_loggers,
    mean_cell_from_pack, screen_and_repair,
};

/// A window whose rows have all been read.
#[derive(Clone)]
pub(super) struct Window<'a> {
    /// The window's index in the sequence of windows.
    pub number: f64,
    /// The start and the end, in seconds since `origin_s`.
    pub span_s: [f64; 2],
    /// The time of the log's first row.
    pub origin_s: f64,
    /// The window's rows in the buffer.
    pub rows: Range<usize>,
    /// The branches' state at the window's first row.
    pub past: Past<'a>,
    /// Each cell's settled logger.
    pub loggers: Arc<[Option<VoltageLogger>]>,
}

/// A window's fit, with the loggers that were estimated from its rows alone.
pub(super) struct StandaloneFit<'a> {
    pub slice: Slice,
    pub loggers: Vec<Option<EstimatedLogger>>,
    /// The window's initial state, with the current's logger that goes with `loggers`.
    pub past: Past<'a>,
}

impl<'a> Window<'a> {
    /// Fits every cell with the settled loggers.
    pub fn fit(&self, settings: &Settings, buffer: &Log) -> Result<Slice> {
        let part = buffer.part(self.rows.clone());
        let Screened { log, warnings, .. } = Screened::new(settings, &part, self.origin_s);
        let mut current = self.past.current;
        let log = current.repair(&log);
        let mut prepared = self.past.prepare(&log, current);
        if let Ok(prepared) = &mut prepared {
            prepared.warnings.extend(warnings);
        }
        Slice::fit(self.span_s, &log, None, &self.loggers, prepared)
    }

    /// The standalone fit of the pack's voltage only, which costs a fraction of that of all cells.
    /// `None` if the log has no such voltage.
    pub fn fit_pack_standalone(&self, settings: &Settings, buffer: &Log) -> Result<Option<StandaloneFit<'a>>> {
        let Some((channel, _)) = mean_cell_from_pack(&buffer.part(self.rows.clone())) else { return Ok(None) };
        let pack_log = Log { channels: vec![channel], ..buffer.current_only(self.rows.clone()) };
        let window = Self { rows: 0..pack_log.len(), ..self.clone() };
        window.fit_standalone(settings, &pack_log).map(Some)
    }

    /// The standalone fit of every cell.
    pub fn fit_standalone(&self, settings: &Settings, buffer: &Log) -> Result<StandaloneFit<'a>> {
        let part = buffer.part(self.rows.clone());
        let (mut current, repaired) = screen_and_repair(settings, &part);
        // A linear circuit finds its loggers as it is fitted. Any other needs them beforehand.
        let finds_loggers_first = settings.finds_logger() && !settings.circuit.is_linear();
        let mut loggers =
            if finds_loggers_first { find_loggers(settings, &repaired, &mut current) } else { Vec::new() };
        let mut window = self.clone();
        window.past.set_current_logger(current);
        window.loggers = voltage_loggers(&loggers);
        let slice = window.fit(settings, buffer)?;
        if !finds_loggers_first {
            loggers = slice.fits.cells.iter().map(EstimatedLogger::from_fit).collect();
            adopt_assumed_discretisation(&loggers, &mut current);
            window.past.set_current_logger(current);
        }
        Ok(StandaloneFit { slice, loggers, past: window.past })
    }
}
