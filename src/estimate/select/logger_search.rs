//! The search for a cell's logger, which alternates between the filter and the circuit.
//!
//! Each round selects a filter on the model linearised at the last solution, and then solves the circuit again with
//! that filter. A step that spoils the fit is shortened, as in a backtracking line search.

use super::logger_evidence::Selection;
use super::logger_likelihood::FilterProblem;
use super::plan::Plan;
use super::time_scales::{Noise, reweight_time_scales};
use super::trial::Trial;
use crate::error::Result;
use crate::model::Discretisation;
use crate::model::logger::{Filter, place};

/// The filter has converged when it would move by less than this many squared standard errors.
const SQUARED_STEP_TOLERANCE: f64 = 0.5;
/// Ends a search that goes back and forth between two kinds of logger. The filter's uncertainty then covers both.
const MAX_ROUNDS: usize = 8;
/// The most that a step may raise -2 log-likelihood. Giving up all taps for a simpler kind may cost about this much,
/// so a step that costs more went too far.
const MAX_COST_RISE: f64 = 100.0;
/// The fractions of the full step that are tried, in order.
const STEP_FRACTIONS: [f64; 3] = [1.0, 0.5, 0.2];

/// A filter, and the circuit that is fitted with it.
#[derive(Clone)]
pub struct FilteredFit<'a> {
    pub trial: Trial<'a>,
    pub filter: Filter,
}

impl<'a> FilteredFit<'a> {
    /// The trial must have been solved with the weights of `noise`.
    pub fn filter_problem(&self, noise: &Noise, plan: &Plan) -> FilterProblem<'_, 'a> {
        FilterProblem::new(&self.trial, &self.filter, noise, plan)
    }
}

/// Iterates the plan's filter to convergence, and sets its uncertainty. `trial` must have been solved with that
/// filter, and `noise` is the noise model of its residuals.
pub fn search_filter<'a>(mut trial: Trial<'a>, mut noise: Noise, plan: &mut Plan) -> Result<(Trial<'a>, Noise)> {
    let mut visited = vec![plan.logger.filter.nearest_discretisation()];
    for _ in 0..MAX_ROUNDS {
        plan.ocv_elastance = trial.model.ocv_elastance();
        let old_filter = plan.logger.filter.clone();
        let Some(selection) = FilterProblem::new(&trial, &old_filter, &noise, plan).select() else { break };
        plan.filter_may_be_misfit = selection.may_be_misfit;

        let is_converged = has_converged(&old_filter, &selection, &visited);
        visited.push(selection.filter.nearest_discretisation());
        let next = if is_converged { None } else { line_search(&trial, &selection, &noise, plan)? };
        let Some(next) = next else {
            plan.logger.uncertainty = selection.uncertainty_of(&old_filter, plan.is_ideal_with(&old_filter));
            break;
        };

        plan.logger.uncertainty = selection.uncertainty_of(&next.filter, plan.is_ideal_with(&next.filter));
        plan.logger.filter = next.filter;
        trial = next.trial;
        noise = Noise::of(&trial.model);
        let is_wide_search = old_filter.taps_each_way() > 1;
        if is_wide_search || trial.problem.settings().weights_time_scales() {
            (trial, noise) = reweight_time_scales(trial, noise)?;
        }
    }
    Ok((trial, noise))
}

/// Whether the search should stay at `old`. `visited` has the discretisations that it has had or selected before.
fn has_converged(old: &Filter, selection: &Selection, visited: &[Discretisation]) -> bool {
    let new = &selection.filter;
    let is_same_kind = old.nearest_discretisation() == new.nearest_discretisation()
        && (old.strength() > 0.0) == (new.strength() > 0.0);
    if is_same_kind {
        return selection.squared_step < SQUARED_STEP_TOLERANCE;
    }
    // Two discretisations may each look a little better from the other, which would be a cycle.
    let differ_only_in_discretisation = old.strength().max(new.strength()) <= 0.0;
    differ_only_in_discretisation && visited.contains(&new.nearest_discretisation())
}

/// The fit after the longest step towards the selected filter that does not spoil it, if there is such a step.
fn line_search<'a>(
    trial: &Trial<'a>,
    selection: &Selection,
    noise: &Noise,
    plan: &Plan,
) -> Result<Option<FilteredFit<'a>>> {
    for fraction in STEP_FRACTIONS {
        let filter = if fraction < 1.0 {
            partial_step(&plan.logger.filter, selection, fraction)
        } else {
            full_step(selection, plan)
        };
        let next = FilteredFit { trial: trial.refit_with_filter(&filter, plan.ocv_elastance)?, filter };
        if next.filter_problem(noise, plan).cost_with_misfit() < selection.cost_before + MAX_COST_RISE {
            return Ok(Some(next));
        }
    }
    Ok(None)
}

/// The selected filter. If it has no pole, it loses any delay that the user did not state.
pub fn full_step(selection: &Selection, plan: &Plan) -> Filter {
    let mut filter = selection.filter.clone();
    // Such a delay lets the response start before its peak, which only a smoothing does.
    if filter.values[place::POLE] <= 0.0 && plan.voltage.log.settings.logger.delay_s.is_none() {
        filter.delay_rows = 0.0;
    }
    filter
}

/// The filter at `fraction` of the way from `old` to the selected one.
fn partial_step(old: &Filter, selection: &Selection, fraction: f64) -> Filter {
    let mut filter = selection.filter.clone();
    for (value, old_value) in filter.values.iter_mut().zip(&old.values) {
        *value = old_value + fraction * (*value - old_value);
    }
    filter
}
