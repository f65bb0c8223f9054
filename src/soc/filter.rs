//! The Gaussian-sum filter along a log: blocks of rows become measurements, and gaps are bridged or restart the
//! filters.
//!
//! The model's errors are slow, so one measurement for each block of rows loses no information. The *leader*, which is
//! the Kalman filter with the largest weight, has its model run through every row. The mean of its residuals over the
//! block gives the measurement for all filters. Within a block, the SOC follows by coulomb counting.
//!
//! The noise is adaptive. The *misfit* is a moving average of the squared residual over its expected variance. Where it
//! is large, the measurement noise is scaled up and the SOC's variance grows.

use super::bank::{Bank, Start, initial_filters};
use super::kalman::{Augmented, Measurement};
use super::mixture::{Component, shifted};
use super::prior::Prior;
use crate::calibrate::Interval;
use crate::error::{Error, Result};
use crate::model::open::{LinearisedStep, Row, Stepper, Voltages};
use crate::numeric::{median, range};
use crate::saved::ErrorLevels;

/// The length of a block, which is about as long as the model's fast errors last.
const BLOCK_S: f64 = 30.0;
/// An early block lasts only this share of the time since the start, because the fast states are still unknown.
const EARLY_BLOCK_SHARE: f64 = 0.15;
/// The largest change of SOC within a block, because the whole block uses the parameters of its last row.
const MAX_BLOCK_SOC_CHANGE: f64 = 0.01;
const MAX_BLOCK_ROWS: usize = 1000;
/// A residual is a spike if it is further from its block's median than this multiple of the fast error, plus what a
/// late voltage could explain.
const SPIKE_THRESHOLD: f64 = 8.0;
/// A gap is bridged if the rms current would move the SOC by at most this much in it. A longer gap restarts the
/// filters.
const MAX_BRIDGED_SOC: f64 = 0.02;
/// The probability that the battery was off during a long gap that has a rest on both sides.
const OFF_PROBABILITY: f64 = 0.9;
/// The time constant of the misfit's moving average.
const MISFIT_MEMORY_S: f64 = 3600.0;
/// The misfit above which the noise is scaled up.
const TOLERATED_MISFIT: f64 = 3.0;
/// A large misfit may mean that the SOC is wrong. Twice the tolerated misfit adds a random walk to the SOC, with this
/// standard deviation after [`MISFIT_MEMORY_S`].
const MISFIT_SOC_STD: f64 = 0.05;

/// One row with its measured voltage.
#[derive(Clone, Copy)]
pub(super) struct Reading {
    pub row: Row,
    /// NaN if the voltage is missing or has no weight.
    pub voltage_v: f64,
}

/// The rows since the last measurement.
#[derive(Default)]
struct Block {
    rows: Vec<Row>,
    measured_v: Vec<f64>,
    /// The leader's voltages at each row.
    modelled: Vec<Voltages>,
    duration_s: f64,
    /// The model's voltage at the row before the block. `None` at the start and after a gap.
    previous_v: Option<f64>,
}

/// Counts over the log, for its warnings.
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
    /// The leader's model states, run on to the last row.
    leader_states: Vec<f64>,
    block_start_soc: Interval,
    /// The time since the filters last started.
    elapsed_s: f64,
    misfit: f64,
}

/// The filter's estimate at one row.
#[derive(Clone, Copy)]
pub(super) struct RowEstimate {
    pub soc: Interval,
    pub modelled_v: f64,
    pub ends_block: bool,
}

/// A block's residuals (measured less modelled voltage), without spikes and missing readings.
struct Residuals {
    values_v: Vec<f64>,
    spikes: usize,
}

impl Block {
    fn residuals(&self, fast_error_v: f64) -> Residuals {
        let modelled_v = || self.modelled.iter().map(|voltages| voltages.terminal_v);
        let differences_v = self.measured_v.iter().zip(modelled_v()).map(|(measured, modelled)| measured - modelled);
        let mut values_v: Vec<f64> = differences_v.filter(|residual| residual.is_finite()).collect();
        let readings = values_v.len();
        let median_v = median(&mut values_v);
        // A late voltage can be off by as much as the model's voltage moves within the block.
        let (lowest_v, highest_v) = range(modelled_v().chain(self.previous_v));
        let limit_v = SPIKE_THRESHOLD * fast_error_v + (highest_v - lowest_v);
        values_v.retain(|residual| (residual - median_v).abs() <= limit_v);
        Residuals { spikes: readings - values_v.len(), values_v }
    }

    /// The mean residual, added to `end_v`: the leader's voltage when it takes the block as one step. `None` if there
    /// is no residual.
    fn measurement(&self, residuals_v: &[f64], end_v: f64, errors: ErrorLevels) -> Option<Measurement> {
        if residuals_v.is_empty() {
            return None;
        }
        let last_v = self.modelled[self.modelled.len() - 1].terminal_v;
        let volts_per_s = match self.previous_v {
            Some(previous_v) if self.duration_s > 0.0 => (last_v - previous_v) / self.duration_s,
            _ => 0.0,
        };
        let drops_v = self.modelled.iter().map(|voltages| voltages.ocv_v - voltages.terminal_v);
        Some(Measurement {
            voltage_v: end_v + residuals_v.iter().sum::<f64>() / residuals_v.len() as f64,
            rows: residuals_v.len(),
            drop_v: drops_v.sum::<f64>() / self.modelled.len() as f64,
            volts_per_s,
            errors,
        })
    }
}

impl Filter {
    /// The filter before `first_row`. `step_s` is the logger's sampling step, or a guess of it.
    pub fn new(prior: Prior, first_row: &Row, step_s: f64, is_smoothed: bool) -> Self {
        let mut stepper = Stepper::new(&prior.model.open);
        let start = Start { first_row, step_s, probability: 1.0, soc: None };
        let bank = Bank::new(initial_filters(&prior, &mut stepper, start));
        let mut filter = Self {
            leader_states: Vec::new(),
            block_start_soc: bank.soc(),
            prior,
            bank,
            statistics: Statistics::default(),
            stepper,
            is_smoothed,
            step_s,
            block: Block::default(),
            elapsed_s: 0.0,
            misfit: 1.0,
        };
        filter.begin_stretch();
        filter
    }

    fn begin_stretch(&mut self) {
        for filter in &mut self.bank.filters {
            filter.history = self.is_smoothed.then(Vec::new);
        }
        self.elapsed_s = 0.0;
        self.begin_block(None);
    }

    fn begin_block(&mut self, previous_v: Option<f64>) {
        self.block = Block { previous_v, ..Block::default() };
        self.leader_states = self.bank.leader().model_states().to_vec();
        self.block_start_soc = self.bank.soc();
    }

    /// The change of SOC since the block's start, by coulomb counting.
    fn counted_soc_change(&self) -> f64 {
        self.leader_states[0] - self.bank.leader().soc()
    }

    fn is_block_complete(&self) -> bool {
        self.block.duration_s >= (EARLY_BLOCK_SHARE * self.elapsed_s).min(BLOCK_S)
            || self.counted_soc_change().abs() >= MAX_BLOCK_SOC_CHANGE
            || self.block.rows.len() >= MAX_BLOCK_ROWS
    }

    /// Adds a row to the block, and updates the filters if that completes the block.
    pub fn push(&mut self, Reading { row, voltage_v }: Reading) -> Result<RowEstimate> {
        let leader = self.bank.leader();
        let offset_a = leader.mean(Augmented::CurrentOffset);
        let modelled = self.stepper.advance(leader.cell(&self.prior.model), &mut self.leader_states, &[row], offset_a);
        self.block.rows.push(row);
        self.block.measured_v.push(voltage_v);
        self.block.modelled.push(modelled);
        self.block.duration_s += row.step_s;
        self.elapsed_s += row.step_s;

        let ends_block = self.is_block_complete();
        let correction_v = if ends_block { self.end_block()? } else { 0.0 };
        let soc = shifted(self.block_start_soc, self.counted_soc_change());
        Ok(RowEstimate { soc, modelled_v: modelled.terminal_v + correction_v, ends_block })
    }

    /// Updates the filters with the block's rows, if it has any. Returns the resulting change of the model's voltage.
    pub fn end_block(&mut self) -> Result<f64> {
        let block = std::mem::take(&mut self.block);
        let (Some(last_row), Some(last_modelled)) = (block.rows.last(), block.modelled.last()) else { return Ok(0.0) };
        let errors = self.prior.errors(self.block_start_soc.value.clamp(0.0, 1.0), last_row.temperature_c);
        let variance_inflation = (self.misfit / TOLERATED_MISFIT).max(1.0);
        let inflated_errors = errors.levels.times(variance_inflation.sqrt());

        let mut steps = Vec::with_capacity(self.bank.filters.len());
        for filter in &self.bank.filters {
            steps.push(filter.linearise(&self.prior.model, &mut self.stepper, &block.rows));
        }
        let leader_v = steps[0].voltage_v;
        let residuals = block.residuals(inflated_errors.fast_v);
        let measurement = block.measurement(&residuals.values_v, leader_v, inflated_errors);
        let correction_v = self.advance_filters(steps, block.duration_s, measurement.as_ref());
        self.bank.prune_and_merge();
        if self.bank.filters.is_empty() {
            return Err(Error::NoResult(
                "the model's voltage is not finite on this log; check the model, and the log's units".to_owned(),
            ));
        }

        if let Some(measurement) = &measurement {
            let residual_v = measurement.voltage_v - leader_v - correction_v;
            self.update_misfit(residual_v, measurement, errors.levels, block.duration_s);
        }
        let added_soc_std = MISFIT_SOC_STD * ((variance_inflation - 1.0) * block.duration_s / MISFIT_MEMORY_S).sqrt();
        for filter in &mut self.bank.filters {
            filter.add_uncertainty(&[], added_soc_std);
        }

        self.statistics.rows += block.rows.len();
        self.statistics.spikes += residuals.spikes;
        if errors.is_outside_data {
            self.statistics.rows_outside_data += block.rows.len();
        }
        if variance_inflation > TOLERATED_MISFIT {
            self.statistics.rows_with_misfit += block.rows.len();
        }
        self.begin_block(Some(last_modelled.terminal_v + correction_v));
        Ok(correction_v)
    }

    /// Advances each filter by its step. Returns the updated voltage of the filter that then has the largest weight,
    /// less the leader's voltage before the update.
    fn advance_filters(
        &mut self,
        steps: Vec<LinearisedStep>,
        duration_s: f64,
        measurement: Option<&Measurement>,
    ) -> f64 {
        let leader_v = steps[0].voltage_v;
        let mut best_log_weight = f64::NEG_INFINITY;
        let mut best_correction_v = 0.0;
        for (filter, step) in self.bank.filters.iter_mut().zip(steps) {
            let above_leader_v = step.voltage_v - leader_v;
            let correction_v = above_leader_v + filter.advance(&self.prior.model, step, duration_s, measurement);
            if filter.log_weight > best_log_weight {
                best_log_weight = filter.log_weight;
                best_correction_v = correction_v;
            }
        }
        best_correction_v
    }

    /// Adds a block to the misfit's exponential moving average. `residual_v` is the mean over its rows, after the update.
    fn update_misfit(&mut self, residual_v: f64, measurement: &Measurement, levels: ErrorLevels, duration_s: f64) {
        let model_v2 =
            levels.fast_v.powi(2) / measurement.rows as f64 + levels.medium_v.powi(2) + levels.slow_v.powi(2);
        // Under a steady load, an error of the resistance cannot yet be told from one of the SOC.
        let resistance_std_v = self.bank.leader().std(Augmented::ResistanceError) * measurement.drop_v;
        let expected_v2 = model_v2 + resistance_std_v.powi(2);
        let memory_s = MISFIT_MEMORY_S.min(self.elapsed_s + BLOCK_S);
        let weight = -(-duration_s / memory_s).exp_m1();
        self.misfit += weight * (residual_v.powi(2) / expected_v2 - self.misfit);
    }

    /// The standard deviation of the SOC's change during a gap: what the rms current would move in that time.
    fn gap_soc_std(&self, gap_s: f64) -> f64 {
        self.prior.rms_current_a * gap_s / self.prior.model.capacity_as()
    }

    /// Whether the gap before this row is too long to bridge, so that the filters restart.
    pub fn restarts_at(&self, row: &Row) -> bool {
        self.gap_soc_std(row.step_s) > MAX_BRIDGED_SOC
    }

    /// Carries the filters over the gap before a row, and returns that row with a step of 0. The block must be empty.
    pub fn cross_gap(&mut self, row: &Row) -> Row {
        let first_row = Row::without_step(row.current_a, row.temperature_c);
        let rests_on_both_sides = self.prior.is_rest(row.previous_current_a) && self.prior.is_rest(row.current_a);
        let restarts = self.restarts_at(row);
        let gap_soc_std = self.gap_soc_std(row.step_s);
        let soc = self.block_start_soc;
        // A 95 % interval is about four standard deviations wide.
        let soc_prior =
            Component { weight: 1.0, mean: soc.value, std: gap_soc_std.hypot(0.25 * (soc.ci95[1] - soc.ci95[0])) };

        let gap_current_a =
            if rests_on_both_sides || restarts { 0.0 } else { 0.5 * (row.previous_current_a + row.current_a) };
        let gap_start = Row::without_step(gap_current_a, row.temperature_c);
        let gap_rows = [gap_start, Row { step_s: row.step_s, ..gap_start }];
        let initial = self.prior.initial_states(&mut self.stepper, soc.value.clamp(0.0, 1.0), &first_row);
        let briefest_load = &initial.covariance_factors[..1];
        for filter in &mut self.bank.filters {
            let step = filter.linearise(&self.prior.model, &mut self.stepper, &gap_rows);
            filter.advance(&self.prior.model, step, row.step_s, None);
            filter.add_uncertainty(briefest_load, if restarts { 0.0 } else { gap_soc_std });
        }
        if !restarts {
            self.begin_block(None);
            return first_row;
        }

        // New filters start around the last SOC. The old ones stay beside them if the battery may have been off.
        let probability = if rests_on_both_sides { 1.0 - OFF_PROBABILITY } else { 1.0 };
        let start = Start { first_row: &first_row, step_s: self.step_s, probability, soc: Some(soc_prior) };
        let mut filters = initial_filters(&self.prior, &mut self.stepper, start);
        if rests_on_both_sides {
            for mut filter in self.bank.filters.drain(..) {
                filter.log_weight += OFF_PROBABILITY.ln();
                filters.push(filter);
            }
        }
        self.bank = Bank::new(filters);
        self.statistics.restarts += 1;
        self.begin_stretch();
        first_row
    }
}
