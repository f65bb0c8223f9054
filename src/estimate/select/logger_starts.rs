//! Choosing where the wide search for a logger starts.
//!
//! Without its filter, a smoothed voltage passes for a circuit with no resistor, and no small step leads from that
//! local minimum to the truth. So three starts are tried: the fit as it is, the fit with the best exponential
//! smoothing, and the circuit that the slow time scales give. Each is judged by the cost after its first few steps,
//! where a cost is -2 times the logarithm of a marginal likelihood.

use super::logger_search::{FilteredFit, full_step};
use super::plan::Plan;
use super::time_scales::Noise;
use super::trial::Trial;
use crate::error::Result;
use crate::model::Discretisation;
use crate::model::logger::place;

/// The poles that are tried: smoothings of 0.5 to 32 rows, about a factor of two apart.
const POLES: [f64; 7] = [0.35, 0.55, 0.7, 0.8, 0.88, 0.94, 0.97];
/// A smoothed voltage peaks up to this many rows after it starts to follow the current.
const MAX_ADVANCE_ROWS: usize = 4;
/// The first slow time scale. It spans 64 rows, and from there on the taps change little.
const FIRST_SLOW_SCALE: usize = 5;
/// Short stretches have few time scales, so at least this many of the slowest count as slow.
const MIN_SLOW_SCALES: usize = 4;
/// The weight of the fast time scales in the fit of the slow ones. With a weight of 0, the parameters that only they
/// determine would diverge.
const FAST_SCALE_WEIGHT: f64 = 1e-5;
/// A later start must have a cost that is lower than an earlier one's by this much.
const COST_MARGIN: f64 = 5.0;
const MAX_STEPS_PER_START: usize = 3;
/// About the complexity cost that a selection gives a pole with no taps.
const POLE_COMPLEXITY_COST: f64 = 20.0;

/// Sets the plan's filter to that of the best start, and returns the fit with it. `trial` must have been solved with
/// the plan's present filter, and with the weights of `noise`.
pub fn best_start<'a>(trial: Trial<'a>, noise: &Noise, plan: &mut Plan<'a>) -> Result<Trial<'a>> {
    let filter = plan.logger.filter.clone();
    let slow = FilteredFit { trial: fit_slow_time_scales(&trial, noise)?, filter: filter.clone() };
    let min_gain_to_advance = POLE_COMPLEXITY_COST * noise.finest_variance() * plan.heteroscedasticity;
    let smoothed = best_smoothing(&trial, min_gain_to_advance, plan)?;
    let unchanged = FilteredFit { trial, filter };

    let mut best = BestStart { cost: start_cost(&unchanged, noise, plan), fit: unchanged.clone() };
    best.try_steps_from(unchanged, noise, plan)?;
    if let Some(smoothed) = smoothed {
        best.keep_if_better(&smoothed, start_cost(&smoothed, noise, plan) + POLE_COMPLEXITY_COST);
        best.try_steps_from(smoothed, noise, plan)?;
    }
    best.try_steps_from(slow, noise, plan)?;
    plan.logger.filter = best.fit.filter;
    Ok(best.fit.trial)
}

/// The cost by which starts are compared. It allows no misfit, which would excuse a circuit that imitates the filter.
fn start_cost(fit: &FilteredFit, noise: &Noise, plan: &Plan) -> f64 {
    fit.filter_problem(noise, plan).cost_without_misfit()
}

/// The best fit so far, and its cost with that of its filter's complexity.
struct BestStart<'a> {
    fit: FilteredFit<'a>,
    cost: f64,
}

impl<'a> BestStart<'a> {
    fn is_beaten_by(&self, cost: f64) -> bool {
        cost + COST_MARGIN < self.cost
    }

    fn keep_if_better(&mut self, fit: &FilteredFit<'a>, cost: f64) {
        if self.is_beaten_by(cost) {
            *self = Self { fit: fit.clone(), cost };
        }
    }

    /// Takes full steps from `fit` while their predicted cost beats the best, until one reaches its predicted cost.
    fn try_steps_from(&mut self, mut fit: FilteredFit<'a>, noise: &Noise, plan: &Plan) -> Result<()> {
        for _ in 0..MAX_STEPS_PER_START {
            let Some(selection) = fit.filter_problem(noise, plan).select() else { break };
            if !self.is_beaten_by(selection.predicted_cost) {
                break;
            }
            let filter = full_step(&selection, plan);
            fit = FilteredFit { trial: fit.trial.refit_with_filter(&filter, plan.ocv_elastance)?, filter };
            let cost = start_cost(&fit, noise, plan) + selection.complexity_cost;
            self.keep_if_better(&fit, cost);
            if cost < selection.predicted_cost + COST_MARGIN {
                break;
            }
        }
        Ok(())
    }
}

/// Fits the circuit to the slow time scales alone, and linearises the problem of `trial` at that solution.
fn fit_slow_time_scales<'a>(trial: &Trial<'a>, noise: &Noise) -> Result<Trial<'a>> {
    let mut weights = noise.weights().unwrap_or_else(|| vec![1.0; noise.bands.len()]);
    let first_slow = FIRST_SLOW_SCALE.min(weights.len().saturating_sub(MIN_SLOW_SCALES));
    let first_slow_weight = weights[first_slow];
    weights[..first_slow].fill(FAST_SCALE_WEIGHT);
    for weight in &mut weights[first_slow..] {
        *weight /= first_slow_weight;
    }
    let slow = trial.refit(trial.problem.clone().weighted(trial.segments(), Some(weights)))?;
    Ok(Trial::linearised_at(trial.problem.clone(), slow.choice))
}

/// The exponential smoothing that leaves the least sum of squares, if any is better than `unsmoothed`.
///
/// The poles are scanned upwards. If the voltages were moved back to the peak of their response, that may be too far
/// for a smoothing, so the scan is repeated with the filter advanced by one more row each time. Each advance must
/// lower the sum of squares by `min_gain_to_advance`.
fn best_smoothing<'a>(
    unsmoothed: &Trial<'a>,
    min_gain_to_advance: f64,
    plan: &Plan,
) -> Result<Option<FilteredFit<'a>>> {
    let settings = unsmoothed.problem.settings();
    if settings.logger.states_smoothing() {
        return Ok(None);
    }
    let mut filter = plan.logger.filter.clone();
    filter.values[place::TAPS..].fill(0.0);
    // Under a held current, a circuit's fastest branches act as a delay of one row, and would imitate the smoothing.
    if settings.model.discretisation.is_none() && !plan.voltage.log.sampling.is_irregular {
        filter = filter.with_discretisation(Discretisation::Linear);
    }
    let was_moved_to_peak = settings.logger.delay_s.is_none() && plan.logger.whole_delay_rows != 0;
    let max_advance_rows = if was_moved_to_peak { MAX_ADVANCE_ROWS } else { 0 };

    let mut best: Option<FilteredFit> = None;
    let mut first_pole = 0;
    for advance_rows in 0..=max_advance_rows {
        let is_advanced = advance_rows > 0;
        // The scan gives up if it has found nothing better by this pole.
        let last_chance = if is_advanced { first_pole + 2 } else { first_pole + 1 };
        let mut best_pole = None;
        for (k, &pole) in POLES.iter().enumerate().skip(first_pole) {
            filter.values[place::POLE] = pole;
            let to_beat = best.as_ref().map_or(unsmoothed, |best| &best.trial);
            let trial = to_beat.refit_with_filter(&filter, plan.ocv_elastance)?;
            let min_gain = if is_advanced && best_pole.is_none() { min_gain_to_advance } else { 0.0 };
            if trial.choice.sum_of_squares() + min_gain < to_beat.choice.sum_of_squares() {
                best = Some(FilteredFit { trial, filter: filter.clone() });
                best_pole = Some(k);
            } else if best_pole.is_some() || k >= last_chance {
                break;
            }
        }
        match best_pole {
            Some(k) => first_pole = k,
            None if is_advanced => break,
            None => {}
        }
        filter.delay_rows -= 1.0;
    }
    Ok(best)
}
