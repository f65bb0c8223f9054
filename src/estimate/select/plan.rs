//! The plan of a cell's fit: the state that is carried from one pass over the log to the next.

use std::sync::Arc;

use ecmfit_solver::Counts;

use super::ocv_segments::initial_max_segments;
use super::row_weights::Reweighting;
use crate::error::{Code, FitError};
use crate::estimate::prepare::{CellVoltage, Freshness, PreparedLog, VoltageLogger, find_delay_rows};
use crate::estimate::problem::Request;
use crate::estimate::terms::{CircuitColumns, OcvSegments};
use crate::model::logger::{Filter, place};

/// The filter's taps each way in a near search.
const NEAR_TAPS: usize = 1;
/// The filter's taps each way in a wide search.
const WIDE_TAPS: usize = 10;
/// The neighbouring rows each way whose currents are columns in a wide search. They go a little further than the taps,
/// to hold the start of the circuit's response to the last tap.
const WIDE_NEIGHBOUR_ROWS: usize = 12;

/// The stage of the search for the logger.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum LoggerSearch {
    /// One tap each way. That costs a clean log almost nothing, and shows whether there is more to find.
    Near,
    /// All taps. `completed` counts the earlier attempts that had them.
    Wide { completed: usize },
    /// The filter is known, or is not looked for.
    Done,
}

impl LoggerSearch {
    pub const FIRST_WIDE: Self = Self::Wide { completed: 0 };
}

#[derive(Clone)]
pub struct Plan<'a> {
    pub voltage: Arc<CellVoltage<'a>>,
    /// The most segments of the OCV correction that the next pass has columns for.
    pub max_segments: OcvSegments,
    /// The rows' weights under a robust loss or a deadband.
    pub row_weights: Option<Reweighting>,
    pub logger: VoltageLogger,
    pub search: LoggerSearch,
    /// The OCV's slope in the last fit, in volts for each ampere-second.
    pub ocv_elastance: f64,
    /// The factor by which the last fit's residuals had more variance where the current moves.
    pub heteroscedasticity: f64,
    /// Whether the cell leaves slow residuals that no linear model explains, as a real one does.
    pub is_real_cell: bool,
    /// Whether the filter that was selected last could be imitating the cell's misfit.
    pub filter_may_be_misfit: bool,
    /// The number of earlier attempts.
    pub attempts: usize,
    /// The solver's work in those attempts.
    pub counts: Counts,
}

impl<'a> Plan<'a> {
    /// The plan for a cell's first pass. `known_logger` is the cell's logger, if that was settled on other data.
    pub fn new(log: &'a PreparedLog<'a>, cell: usize, known_logger: Option<&VoltageLogger>) -> Result<Self, FitError> {
        let known_logger = known_logger.filter(|logger| logger.matches_step(log.sampling.median_s));
        let logger = match known_logger {
            Some(logger) => logger.clone(),
            None => VoltageLogger::before_fit(log, cell)?,
        };
        let voltage = Arc::new(CellVoltage::new(log, cell, &logger)?);
        let needs_search = known_logger.is_none() && log.settings.finds_logger() && CircuitColumns::can_compress(log);
        let has_stated_timing = logger.filter.strength() > 0.0 || logger.whole_delay_rows != 0;
        let plan = Self {
            max_segments: initial_max_segments(&voltage),
            voltage,
            row_weights: None,
            logger,
            search: LoggerSearch::Done,
            ocv_elastance: 0.0,
            heteroscedasticity: 1.0,
            is_real_cell: false,
            filter_may_be_misfit: false,
            attempts: 0,
            counts: Counts::default(),
        };
        if !needs_search {
            Ok(plan)
        } else if has_stated_timing {
            Ok(plan.with_search(LoggerSearch::FIRST_WIDE, WIDE_TAPS))
        } else {
            Ok(plan.with_search(LoggerSearch::Near, NEAR_TAPS))
        }
    }

    fn with_search(mut self, search: LoggerSearch, taps_each_way: usize) -> Self {
        self.logger.filter = self.logger.filter.with_taps_each_way(taps_each_way);
        Self { search, ..self }
    }

    /// Goes on to the wide search, with the voltages moved back by the whole rows that they are late.
    pub fn with_wide_search(mut self) -> Result<Self, FitError> {
        let log = self.voltage.log;
        if log.settings.logger.delay_s.is_none() {
            self.logger.whole_delay_rows = self.estimate_late_rows();
        }
        if self.logger.whole_delay_rows != 0 {
            self.voltage = Arc::new(CellVoltage::new(log, self.voltage.cell, &self.logger)?);
            self.row_weights = None;
            self.logger.filter.values[place::TAPS..].fill(0.0);
        }
        Ok(self.with_search(LoggerSearch::FIRST_WIDE, WIDE_TAPS))
    }

    /// The voltage's delay in whole rows, from its cross-correlation with the current. Spikes are left out.
    fn estimate_late_rows(&self) -> isize {
        let log = self.voltage.log;
        let mut voltage_v = self.logger.aligned_voltages(log, self.voltage.cell).into_owned();
        if let Some(Reweighting { factors, imputed_v: None, .. }) = &self.row_weights {
            for (row_v, &factor) in voltage_v.iter_mut().zip(factors.iter()) {
                if factor <= 0.0 {
                    *row_v = f64::NAN;
                }
            }
        }
        let runs: Vec<_> =
            log.stretches.iter().map(|stretch| (stretch.current_a, &voltage_v[stretch.rows.clone()])).collect();
        find_delay_rows(&runs)
    }

    /// Ends the search. A filter that changes nothing goes back to one tap each way, and so needs no wide columns.
    pub fn with_logger_settled(self) -> Self {
        let filter = &self.logger.filter;
        let taps_each_way = if filter.strength() > 0.0 { filter.taps_each_way() } else { NEAR_TAPS };
        self.with_search(LoggerSearch::Done, taps_each_way)
    }

    /// The number of neighbouring rows each way whose currents the logger needs as columns.
    pub fn neighbour_rows(&self) -> usize {
        let filter = &self.logger.filter;
        let shifted_rows = self.logger.whole_delay_rows.unsigned_abs();
        let is_filter_stated = filter.taps_each_way() == 0 && filter.strength() > 0.0;
        if !CircuitColumns::can_compress(self.voltage.log) {
            0
        } else if filter.taps_each_way() > NEAR_TAPS || is_filter_stated {
            WIDE_NEIGHBOUR_ROWS
        } else if shifted_rows > 0 {
            // The rows that lost their voltage in the shift then lie in a stretch's edges, which no cell uses.
            shifted_rows.clamp(2, WIDE_NEIGHBOUR_ROWS)
        } else {
            filter.taps_each_way()
        }
    }

    /// Whether the log shows a real logger apart from the fitted filter: stale voltages, a delay, or faults in the
    /// current.
    pub fn has_other_faults(&self) -> bool {
        let is_stale = !matches!(self.logger.freshness, Freshness::EveryRow);
        let is_late = self.logger.whole_delay_rows != 0 || self.logger.filter.delay_rows.abs() > 0.0;
        is_stale || is_late || self.voltage.log.current.has_faults()
    }

    /// Whether, with this filter, nothing at all shows a logger or a real cell.
    pub fn is_ideal_with(&self, filter: &Filter) -> bool {
        let log = self.voltage.log;
        filter.is_ideal(log.current.discretisation)
            && !self.has_other_faults()
            && !self.is_real_cell
            && !log.sampling.is_irregular
            && !log.whole.warnings.iter().any(|warning| warning.is(Code::FrozenReadings))
    }

    /// What this plan needs of a first pass.
    pub fn request(&self) -> Request<'a> {
        let factors = self.row_weights.as_ref().map(|rows| rows.factors.clone());
        Request {
            voltage: self.voltage.clone(),
            max_segments: self.max_segments,
            half_width: self.neighbour_rows(),
            weight_factors: factors,
        }
    }

    /// Whether the cell may use the same rows and weights as other cells, so that one pass with them is worth trying.
    pub fn may_share_pass(&self) -> bool {
        self.row_weights.is_none() && !matches!(self.logger.freshness, Freshness::Periodic { .. })
    }
}
