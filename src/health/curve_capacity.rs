//! The capacity in each period according to the life model, with the systematic errors of that estimate.
//!
//! The model sees a loss of capacity as the same OCV curve being crossed with less charge. A real cell's curve also
//! changes its shape, and a log may cover only a part of it. Unless a comment says otherwise, each error here is a
//! standard deviation of the capacity's logarithm.

use super::blocks::Block;
use super::discharge_test::DischargeTest;
use super::initial_guess::FULL_VOLTAGE_SWING;
use super::life_fit::LifeFit;
use super::life_objective::{Trace, in_period, robust_error_v};
use super::periods::Periods;
use super::trajectory::{PeriodLikelihood, Trajectory, centred, random_walk, walk_over_age};
use crate::model::open::Branch;
use crate::numeric::{median, range};

pub(super) const YEAR_S: f64 = 365.25 * 86_400.0;

/// The error of the level, from the user's OCV curve and a real cell's slow response.
const LEVEL_ERROR: f64 = 0.02;
/// The relative error of a change of capacity if the log covers the whole curve, because the curve's shape ages too.
const SHAPE_ERROR: f64 = 0.12;
/// This is added to that relative error, in proportion to the share of the curve that the log does not cover.
const UNSEEN_ERROR: f64 = 0.2;
/// The uncovered part of the curve may have lost up to this multiple of the visible loss.
const HIDDEN_PER_LOSS: f64 = 1.5;
/// The uncovered part may also have lost up to this multiple of the resistance's growth.
const HIDDEN_PER_GROWTH: f64 = 1.5;
/// A poor cell's loss in each cycle, which the uncovered part may also hide.
const HIDDEN_PER_CYCLE: f64 = 3e-4;
/// A poor cell's loss in each year, which the uncovered part may also hide.
const HIDDEN_PER_YEAR: f64 = 0.03;
/// The error for each unit of SOC by which an end of the range in use moves.
const WINDOW_ERROR: f64 = 0.3;
/// The slow branches add to the OCV's apparent slope, and are known to this share.
const SLOW_BRANCH_ERROR: f64 = 0.15;
/// A misfit of the model can pass for a change of capacity of this multiple of the misfit over the OCV's swing.
const MISFIT_ERROR: f64 = 1.0;
/// Even an exact model drifts by this much over a log, as when the logger's delay changes.
const MIN_DRIFT: f64 = 0.008;

pub(super) struct CurveCapacity<'a> {
    pub fit: &'a LifeFit<'a>,
    pub periods: &'a Periods,
    pub blocks: &'a [Block],
}

impl CurveCapacity<'_> {
    /// The trajectory of the charge that `test` would discharge, with all errors but that of the level.
    pub fn trajectory(&self, test: DischargeTest, resistance: &Trajectory) -> Trajectory {
        let likelihood = PeriodLikelihood::new(self.fit.capacity_likelihood())
            .shifted(&self.ln_discharged_socs(test))
            .with_errors(&self.window_errors())
            .with_scatter(self.periods);
        let trajectory = Trajectory::smooth(&likelihood, self.periods);

        let unseen_shares = self.unseen_shares();
        let mut errors = shape_errors(&trajectory.means, &unseen_shares);
        errors.extend(walk_over_age(self.periods, self.misfit_error().hypot(MIN_DRIFT)));
        let hidden_losses = self.hidden_losses(&trajectory.means, &resistance.means, &unseen_shares);
        trajectory.with_errors(&centred(errors)).with_one_sided_error(hidden_losses)
    }

    /// The error of the level, if the user gave the OCV curve.
    pub fn level_error(&self) -> f64 {
        LEVEL_ERROR.hypot(self.misfit_error()).hypot(SLOW_BRANCH_ERROR * self.slow_branch_share())
    }

    /// For each period, the logarithm of how many units of the model's SOC the test discharges.
    fn ln_discharged_socs(&self, test: DischargeTest) -> Vec<f64> {
        let mut ln_socs = Vec::new();
        for period in 0..self.periods.len() {
            let model = self.fit.model_at(in_period(period));
            let capacity_ah = self.fit.capacity_ah(in_period(period));
            let discharged_ah = test.run(self.fit.objective.cell(&model), capacity_ah).charge_ah;
            ln_socs.push((discharged_ah / capacity_ah).ln());
        }
        ln_socs
    }

    /// The lowest and the highest SOC in a period. The first is above the second if the period has no stretch.
    fn soc_range_in(&self, period: usize) -> (f64, f64) {
        range(self.fit.traces_in(period).flat_map(|trace| trace.socs.iter().copied()))
    }

    /// For each period, the share of a cell's whole voltage range that it does not cover.
    fn unseen_shares(&self) -> Vec<f64> {
        let curve = &self.fit.curve;
        let unseen_share = |period: usize| {
            let (low, high) = self.soc_range_in(period);
            let top_v = curve.voltage_v(high);
            let seen = (top_v - curve.voltage_v(low)) / (FULL_VOLTAGE_SWING * top_v.abs());
            if seen.is_nan() { 1.0 } else { (1.0 - seen).clamp(0.0, 1.0) }
        };
        (0..self.periods.len()).map(unseen_share).collect()
    }

    /// The error from the model's misfit, relative to the OCV's swing in the median stretch. That swing is taken over
    /// the middle half of the stretch's SOC range, and doubled.
    fn misfit_error(&self) -> f64 {
        let fit = self.fit;
        let swing_v = |trace: &Trace| {
            let (low, high) = range(trace.socs.iter().copied());
            let quarter = 0.25 * (high - low);
            2.0 * (fit.curve.voltage_v(high - quarter) - fit.curve.voltage_v(low + quarter))
        };
        let mut swings_v: Vec<f64> = fit.traces.iter().map(swing_v).collect();
        MISFIT_ERROR * (robust_error_v(fit.traces.iter()) / median(&mut swings_v)).abs().min(1.0)
    }

    /// How much the branch voltages change within two hours of a steady current, over how much the OCV changes.
    fn slow_branch_share(&self) -> f64 {
        /// The faster branches have settled by this time, so they do not look like a slope.
        const FROM_S: f64 = 1800.0;
        const UNTIL_S: f64 = 7200.0;
        let fit = self.fit;
        let model = fit.model_at(in_period(0));
        let soc = fit.objective.initial_guess.middle_soc();
        let branches = fit.objective.cell(&model).branches_by_term(soc, model.reference_c, 0.0).concat();
        let rise_ohm =
            |branch: &Branch| branch.ohms * ((-FROM_S / branch.tau_s).exp() - (-UNTIL_S / branch.tau_s).exp());
        let branches_ohm: f64 = branches.iter().map(rise_ohm).sum();
        let [low, high] = fit.soc_range();
        let slope_v = (fit.curve.voltage_v(high) - fit.curve.voltage_v(low)) / (high - low);
        let ocv_ohm = slope_v * (UNTIL_S - FROM_S) / (3600.0 * fit.capacity_ah(in_period(0)));
        (branches_ohm / ocv_ohm).abs().min(10.0)
    }

    /// One error column for each end of the SOC range in use.
    ///
    /// A real cell's curve does not scale alike all along, so the capacity seems to change when either end moves. With
    /// these columns, the smoother can tell that from ageing.
    fn window_errors(&self) -> Vec<Vec<f64>> {
        let [lowest, highest] = self.fit.soc_range();
        let mut lower_end = vec![0.0; self.periods.len()];
        let mut upper_end = vec![0.0; self.periods.len()];
        for period in 0..self.periods.len() {
            let (low, high) = self.soc_range_in(period);
            if low <= high {
                lower_end[period] = WINDOW_ERROR * (low - lowest);
                upper_end[period] = WINDOW_ERROR * (highest - high);
            }
        }
        centred(vec![lower_end, upper_end])
    }

    /// For each period, a negative bound on how far the true logarithm may lie below `ln_capacities`.
    ///
    /// Lost lithium shortens the curve at one end, and need not scale it. A log that misses that end misses the loss,
    /// so only other signs of ageing can bound it.
    fn hidden_losses(&self, ln_capacities: &[f64], ln_resistances: &[f64], unseen_shares: &[f64]) -> Vec<f64> {
        let periods = self.periods;
        let mut min_ln_capacity = ln_capacities[0];
        let mut max_ln_resistance = ln_resistances[0];
        let mut hidden = vec![0.0];
        for period in 1..periods.len() {
            let loss = (min_ln_capacity - ln_capacities[period]).max(0.0);
            min_ln_capacity -= loss;
            let growth = (ln_resistances[period] - max_ln_resistance).max(0.0);
            max_ln_resistance += growth;
            let cycled_ah: f64 = self.blocks[periods.block_ranges[period].clone()].iter().map(Block::cycled_ah).sum();
            let years = (periods.middles_s[period] - periods.middles_s[period - 1]) / YEAR_S;
            let by_signs = HIDDEN_PER_LOSS * loss + HIDDEN_PER_GROWTH * growth;
            let by_use = HIDDEN_PER_CYCLE * cycled_ah / ln_capacities[period].exp() + HIDDEN_PER_YEAR * years;
            hidden.push(hidden[period - 1] - unseen_shares[period] * (by_signs + by_use));
        }
        hidden
    }
}

/// The error columns for the ageing of the curve's shape, which grow with the estimated change of capacity. Half of the
/// variance is in proportion to that change, and half is a random walk.
fn shape_errors(ln_capacities: &[f64], unseen_shares: &[f64]) -> Vec<Vec<f64>> {
    let (lowest, highest) = range(ln_capacities.iter().copied());
    let mut cumulative_errors = vec![0.0];
    let mut step_variances = Vec::new();
    for period in 1..ln_capacities.len() {
        let share = SHAPE_ERROR + UNSEEN_ERROR * unseen_shares[period];
        let change = ln_capacities[period] - ln_capacities[period - 1];
        cumulative_errors.push(cumulative_errors[period - 1] + share * change);
        step_variances.push(0.5 * share * share * change.abs() * (highest - lowest));
    }
    let mut errors = vec![cumulative_errors.iter().map(|error| error * 0.5f64.sqrt()).collect()];
    errors.extend(random_walk(&step_variances));
    errors
}
