//! Feeding a bank of filters row by row.
//!
//! The model's errors are slow, so one measurement for each block of rows loses nothing. The leading filter's model is run through
//! every row, and the mean of its residuals is that measurement. Within a block, the SOC goes on by counting.

use super::bank::{Bank, Start, starting_filters};
use super::kalman::{Extra, Measurement};
use super::mixture::Component;
use super::prior::Prior;
use crate::calibrate::Interval;
use crate::error::{Error, Result};
use crate::model::open::{Row, Stepper, Voltages};
use crate::numeric::median;
use crate::saved::ErrorLevels;

/// A block is about as long as the model's fast errors last.
const BLOCK_S: f64 = 30.0;
/// At first it is this share of the time so far, while the fast states are still unknown.
const EARLY_BLOCK: f64 = 0.15;
/// The parameters are those of a block's last row, so it moves the SOC by no more than this.
const MOST_SOC_CHANGE: f64 = 0.01;
const MOST_ROWS: usize = 1000;
/// A residual is a spike if it is so many times the fast errors from its block's median, beyond what a late voltage explains.
const SPIKE: f64 = 8.0;
/// A gap over which the usual current would move less SOC is bridged. After a longer one, filters start afresh.
const LONGEST_BRIDGED: f64 = 0.02;
/// If the current is 0 on both sides of such a gap, the battery was off with this probability.
const PROBABLY_OFF: f64 = 0.9;
/// The model's errors on this log are followed with this memory, and count from so many times their expected variance.
const MISFIT_MEMORY_S: f64 = 3600.0;
const TOLERATED_MISFIT: f64 = 3.0;
/// Beyond that, it may be the SOC that is wrong. Twice the tolerated misfit adds this to its error within that memory.
const LOST_SOC: f64 = 0.05;

/// One row, with its voltage. That is NaN if it does not count.
#[derive(Clone, Copy)]
pub(super) struct Reading {
    pub row: Row,
    pub voltage_v: f64,
}

/// The rows since the last measurement.
#[derive(Default)]
struct Block {
    rows: Vec<Row>,
    measured_v: Vec<f64>,
    modelled: Vec<Voltages>,
    duration_s: f64,
    /// The model's, at the row before.
    first_v: Option<f64>,
}

/// Sums over the log, for its warnings.
#[derive(Clone, Copy, Default)]
pub(super) struct Statistics {
    pub rows: usize,
    pub rows_outside_data: usize,
    pub rows_with_misfit: usize,
    pub spikes: usize,
    pub restarts: usize,
}

pub(super) struct Filter {
    pub prior: Prior,
    pub bank: Bank,
    pub statistics: Statistics,
    stepper: Stepper,
    is_smoothed: bool,
    step_s: f64,
    block: Block,
    /// The leader's, at the last row.
    states: Vec<f64>,
    /// At the block's start.
    soc: Interval,
    running_s: f64,
    /// The mean square of the model's errors over their expected variance.
    misfit: f64,
}

/// What the filter knows at a row.
#[derive(Clone, Copy)]
pub(super) struct Known {
    pub soc: Interval,
    pub modelled_v: f64,
    /// Whether a block ended there.
    pub is_measured: bool,
}

impl Block {
    /// `end_v` is the leader's voltage for the block as one step. Returns the number of spikes too.
    fn measurement(&self, end_v: f64, errors: ErrorLevels) -> (Option<Measurement>, usize) {
        let modelled_v = || self.modelled.iter().map(|voltages| voltages.terminal_v);
        let residuals_v = self.measured_v.iter().zip(modelled_v()).map(|(measured, modelled)| measured - modelled);
        let mut residuals_v: Vec<f64> = residuals_v.filter(|residual| residual.is_finite()).collect();
        let (lowest_v, highest_v) = crate::numeric::range(modelled_v().chain(self.first_v));
        let middle_v = median(&mut residuals_v);
        let present = residuals_v.len();
        residuals_v.retain(|residual| (residual - middle_v).abs() <= SPIKE * errors.fast_v + (highest_v - lowest_v));
        let last_v = self.modelled[self.modelled.len() - 1].terminal_v;
        let drops_v = self.modelled.iter().map(|voltages| voltages.ocv_v - voltages.terminal_v);
        let measurement = (!residuals_v.is_empty()).then(|| Measurement {
            voltage_v: end_v + residuals_v.iter().sum::<f64>() / residuals_v.len() as f64,
            rows: residuals_v.len(),
            drop_v: drops_v.sum::<f64>() / self.modelled.len() as f64,
            volts_per_s: self
                .first_v
                .filter(|_| self.duration_s > 0.0)
                .map_or(0.0, |first_v| (last_v - first_v) / self.duration_s),
            errors,
        });
        (measurement, present - residuals_v.len())
    }
}

impl Filter {
    /// Before the first row. `step_s` is the logger's, or a guess of it.
    pub fn new(prior: Prior, first: &Row, step_s: f64, is_smoothed: bool) -> Self {
        let mut stepper = Stepper::new(&prior.model.open);
        let bank =
            Bank::new(starting_filters(&prior, &mut stepper, Start { first, step_s, probability: 1.0, soc: None }));
        let mut filter = Self {
            states: Vec::new(),
            soc: bank.soc(),
            prior,
            bank,
            statistics: Statistics::default(),
            stepper,
            is_smoothed,
            step_s,
            block: Block::default(),
            running_s: 0.0,
            misfit: 1.0,
        };
        filter.begin_stretch();
        filter
    }

    fn begin_stretch(&mut self) {
        self.bank.filters.iter_mut().for_each(|filter| filter.traces = self.is_smoothed.then(Vec::new));
        self.running_s = 0.0;
        self.begin_block(None);
    }

    fn begin_block(&mut self, first_v: Option<f64>) {
        self.block = Block { first_v, ..Block::default() };
        self.states = self.bank.leader().model_states().to_vec();
        self.soc = self.bank.soc();
    }

    /// The estimate at the block's start, counted on.
    fn counted_soc(&self) -> Interval {
        let change = self.states[0] - self.bank.leader().soc();
        Interval { value: self.soc.value + change, ci95: self.soc.ci95.map(|end| end + change) }
    }

    pub fn push(&mut self, Reading { row, voltage_v }: Reading) -> Result<Known> {
        let leader = self.bank.leader();
        let modelled =
            self.stepper.advance(leader.cell(&self.prior.model), &mut self.states, &[row], leader.extra(Extra::Offset));
        let soc_change = self.states[0] - leader.soc();
        self.block.rows.push(row);
        self.block.measured_v.push(voltage_v);
        self.block.modelled.push(modelled);
        self.block.duration_s += row.step_s;
        self.running_s += row.step_s;
        let is_measured = self.block.duration_s >= (EARLY_BLOCK * self.running_s).min(BLOCK_S)
            || soc_change.abs() >= MOST_SOC_CHANGE
            || self.block.rows.len() >= MOST_ROWS;
        let moved_v = if is_measured { self.end_block()? } else { 0.0 };
        Ok(Known { soc: self.counted_soc(), modelled_v: modelled.terminal_v + moved_v, is_measured })
    }

    /// Measures the rows that are waiting, if there are any. Returns by how much that moved the model's voltage.
    pub fn end_block(&mut self) -> Result<f64> {
        let block = std::mem::take(&mut self.block);
        let (Some(last_row), Some(last)) = (block.rows.last(), block.modelled.last()) else { return Ok(0.0) };
        let errors = self.prior.errors(self.soc.value.clamp(0.0, 1.0), last_row.temperature_c);
        let excess = (self.misfit / TOLERATED_MISFIT).max(1.0);
        let model = &self.prior.model;
        let mut steps: Vec<_> =
            self.bank.filters.iter().map(|filter| filter.linearise(model, &mut self.stepper, &block.rows)).collect();
        let leader_v = steps[0].voltage_v;
        let (measurement, spikes) = block.measurement(leader_v, errors.levels.times(excess.sqrt()));
        let mut best = (f64::NEG_INFINITY, 0.0);
        for (filter, step) in self.bank.filters.iter_mut().zip(steps.drain(..)) {
            let from_leader_v = step.voltage_v - leader_v;
            let moved_v = from_leader_v + filter.advance(model, step, block.duration_s, measurement.as_ref());
            if filter.log_weight > best.0 {
                best = (filter.log_weight, moved_v);
            }
        }
        let (_, moved_v) = best;
        self.bank.reduce();
        if self.bank.filters.is_empty() {
            return Err(Error::NoResult(
                "the model's voltage is not finite on this log; check the model, and the log's units".to_owned(),
            ));
        }

        if let Some(measurement) = &measurement {
            let ErrorLevels { fast_v, medium_v, slow_v } = errors.levels;
            // Under a steady load, an error of the resistance cannot yet be told from one of the SOC.
            let undecided_v = self.bank.leader().extra_deviation(Extra::Resistance) * measurement.drop_v;
            let expected_v2 =
                fast_v.powi(2) / measurement.rows as f64 + medium_v.powi(2) + slow_v.powi(2) + undecided_v.powi(2);
            let share = -(-block.duration_s / MISFIT_MEMORY_S.min(self.running_s + BLOCK_S)).exp_m1();
            self.misfit += share * ((measurement.voltage_v - leader_v - moved_v).powi(2) / expected_v2 - self.misfit);
        }
        let lost_soc = LOST_SOC * ((excess - 1.0) * block.duration_s / MISFIT_MEMORY_S).sqrt();
        self.bank.filters.iter_mut().for_each(|filter| filter.widen(&[], lost_soc));
        self.statistics.rows += block.rows.len();
        self.statistics.spikes += spikes;
        self.statistics.rows_outside_data += if errors.is_outside_data { block.rows.len() } else { 0 };
        self.statistics.rows_with_misfit += if excess > TOLERATED_MISFIT { block.rows.len() } else { 0 };
        self.begin_block(Some(last.terminal_v + moved_v));
        Ok(moved_v)
    }

    /// The standard deviation of the SOC that the usual load moves in this time.
    fn unseen_soc(&self, gap_s: f64) -> f64 {
        self.prior.rms_current_a * gap_s / self.prior.model.capacity_as()
    }

    /// Whether the filters start afresh after a gap that leads to this row.
    pub fn restarts_at(&self, row: &Row) -> bool {
        self.unseen_soc(row.step_s) > LONGEST_BRIDGED
    }

    /// Crosses the gap that leads to a row, and returns that row without its step. No block is waiting.
    pub fn cross_gap(&mut self, row: &Row) -> Row {
        let first = Row::at_once(row.current_a, row.temperature_c);
        let was_off = self.prior.is_rest(row.previous_current_a) && self.prior.is_rest(row.current_a);
        let unseen_soc = self.unseen_soc(row.step_s);
        let restarts = self.restarts_at(row);
        let bridging_a = if was_off || restarts { 0.0 } else { 0.5 * (row.previous_current_a + row.current_a) };
        let before = Component {
            weight: 1.0,
            mean: self.soc.value,
            deviation: unseen_soc.hypot(0.25 * (self.soc.ci95[1] - self.soc.ci95[0])),
        };

        let bridge = Row::at_once(bridging_a, row.temperature_c);
        let rows = [bridge, Row { step_s: row.step_s, ..bridge }];
        let unseen = self.prior.starting_states(&mut self.stepper, before.mean.clamp(0.0, 1.0), &first);
        for filter in &mut self.bank.filters {
            let step = filter.linearise(&self.prior.model, &mut self.stepper, &rows);
            filter.advance(&self.prior.model, step, row.step_s, None);
            filter.widen(&unseen.parts[..1], if restarts { 0.0 } else { unseen_soc });
        }
        if !restarts {
            self.begin_block(None);
            return first;
        }

        let probability = if was_off { 1.0 - PROBABLY_OFF } else { 1.0 };
        let start = Start { first: &first, step_s: self.step_s, probability, soc: Some(before) };
        let mut filters = starting_filters(&self.prior, &mut self.stepper, start);
        for mut filter in self.bank.filters.drain(..).filter(|_| was_off) {
            filter.log_weight += PROBABLY_OFF.ln();
            filters.push(filter);
        }
        self.bank = Bank::new(filters);
        self.statistics.restarts += 1;
        self.begin_stretch();
        first
    }
}
