//! What is known of a cell between one pass over the log and the next.

use std::sync::Arc;

use ecmfit_solver::Counts;

use super::ocv_segments::first_finest;
use super::weights::Reweighting;
use crate::error::{Code, FitError};
use crate::estimate::prepare::{CellVoltage, Freshness, PreparedLog, VoltageLogger, late_rows};
use crate::estimate::problem::Request;
use crate::estimate::terms::{CircuitColumns, OcvSegments};
use crate::model::logger::{Filter, place};

/// So many rows each way get taps in a wide search.
const WIDE_TAPS: usize = 10;
/// Its columns go a little further, to hold the start of the circuit's response to the last tap.
const WIDE_COLUMNS: usize = 12;

/// How far the logger is still looked for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Search {
    /// Within a row each way. That costs a clean log almost nothing, and shows whether there is more to find.
    Near,
    /// With all taps, after so many attempts with them.
    Wide(usize),
    Done,
}

#[derive(Clone)]
pub struct Plan<'a> {
    pub voltage: Arc<CellVoltage<'a>>,
    pub finest: OcvSegments,
    pub rows: Option<Reweighting>,
    pub logger: VoltageLogger,
    pub search: Search,
    /// As the last fit had them.
    pub ocv_elastance: f64,
    pub unevenness: f64,
    pub is_real_cell: bool,
    /// Whether the filter that was found last could be the cell's own doing.
    pub may_be_the_cell: bool,
    /// The work so far.
    pub attempts: usize,
    pub counts: Counts,
}

impl<'a> Plan<'a> {
    /// `known` is the cell's logger, if that was settled on other data.
    pub fn new(log: &'a PreparedLog<'a>, cell: usize, known: Option<&VoltageLogger>) -> Result<Self, FitError> {
        let known = known.filter(|known| known.suits(log.sampling.median_s));
        let logger = known.map_or_else(|| VoltageLogger::at_first_sight(log, cell), |known| Ok(known.clone()))?;
        let voltage = Arc::new(CellVoltage::new(log, cell, &logger)?);
        let is_open = known.is_none() && log.settings.finds_logger() && CircuitColumns::compresses(log);
        let is_stated = logger.filter.strength() > 0.0 || logger.late_rows != 0;
        let plan = Self {
            finest: first_finest(&voltage),
            voltage,
            rows: None,
            logger,
            search: Search::Done,
            ocv_elastance: 0.0,
            unevenness: 1.0,
            is_real_cell: false,
            may_be_the_cell: false,
            attempts: 0,
            counts: Counts::default(),
        };
        Ok(match (is_open, is_stated) {
            (false, _) => plan,
            (true, false) => plan.searching(Search::Near, 1),
            (true, true) => plan.searching(Search::Wide(0), WIDE_TAPS),
        })
    }

    fn searching(mut self, search: Search, taps: usize) -> Self {
        self.logger.filter = self.logger.filter.reaching(taps);
        Self { search, ..self }
    }

    /// Goes on to the wide search, with the voltages moved by the whole rows that they are late.
    pub fn widened(mut self) -> Result<Self, FitError> {
        let log = self.voltage.log;
        let cell = self.voltage.cell;
        if log.settings.logger.delay_s.is_none() {
            let mut voltage_v = self.logger.aligned(log, cell).into_owned();
            if let Some(Reweighting { factors, voltage_v: None, .. }) = &self.rows {
                voltage_v
                    .iter_mut()
                    .zip(&**factors)
                    .filter(|&(_, &factor)| factor <= 0.0)
                    .for_each(|(spike, _)| *spike = f64::NAN);
            }
            let runs: Vec<_> =
                log.stretches.iter().map(|stretch| (stretch.current_a, &voltage_v[stretch.rows.clone()])).collect();
            self.logger.late_rows = late_rows(&runs);
        }
        if self.logger.late_rows != 0 {
            self.voltage = Arc::new(CellVoltage::new(log, cell, &self.logger)?);
            self.rows = None;
            self.logger.filter.values[place::TAPS..].fill(0.0);
        }
        Ok(self.searching(Search::Wide(0), WIDE_TAPS))
    }

    /// Ends the search. A filter that came to nothing gives its wide columns back.
    pub fn with_logger_settled(self) -> Self {
        let taps = if self.logger.filter.strength() > 0.0 { self.logger.filter.reach() } else { 1 };
        self.searching(Search::Done, taps)
    }

    /// How many rows each way the logger needs columns for.
    pub fn reach(&self) -> usize {
        let filter = &self.logger.filter;
        let late = self.logger.late_rows.unsigned_abs();
        let is_given = filter.reach() == 0 && filter.strength() > 0.0;
        if !CircuitColumns::compresses(self.voltage.log) {
            0
        } else if filter.reach() > 1 || is_given {
            WIDE_COLUMNS
        } else if late > 0 {
            // Then the rows that lost their voltage are at the edges, which count for no cell.
            late.clamp(2, WIDE_COLUMNS)
        } else {
            filter.reach()
        }
    }

    /// Whether the log shows a real logger by anything but its filter.
    pub fn has_other_faults(&self) -> bool {
        let is_stale = !matches!(self.logger.freshness, Freshness::EveryRow);
        let is_late = self.logger.late_rows != 0 || self.logger.filter.delay_rows.abs() > 0.0;
        is_stale || is_late || self.voltage.log.current.has_faults()
    }

    /// Whether, with this filter, nothing at all shows a logger or a real cell.
    pub fn is_ideal_with(&self, filter: &Filter) -> bool {
        let log = self.voltage.log;
        filter.is_plain(log.current.rule)
            && !self.has_other_faults()
            && !self.is_real_cell
            && !log.sampling.is_irregular
            && !log.whole.warnings.iter().any(|warning| warning.is(Code::FrozenReadings))
    }

    pub fn request(&self) -> Request<'a> {
        let factors = self.rows.as_ref().map(|rows| rows.factors.clone());
        Request { voltage: self.voltage.clone(), finest: self.finest, reach: self.reach(), factors }
    }

    /// Whether it is worth trying in one pass with other cells.
    pub fn may_share(&self) -> bool {
        self.rows.is_none() && !matches!(self.logger.freshness, Freshness::Every { .. })
    }
}
