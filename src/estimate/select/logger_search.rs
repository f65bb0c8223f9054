//! Finding a cell's logger: the circuit is solved for the filter, and the filter is weighed near that solution, in turn.

use super::logger_evidence::{Case, Verdict};
use super::plan::Plan;
use super::time_scales::{Noise, weighted};
use super::trial::Trial;
use crate::error::Result;
use crate::model::logger::{Filter, place};

/// A filter has settled when it would move by less than this many squared standard errors.
const SETTLED: f64 = 0.5;
/// Sensor noise is the same whatever the current does, and stays well below this unevenness.
const UNEVEN: f64 = 1.5;
/// Ends a search that goes back and forth between two kinds. Its doubt covers both.
const MAX_ROUNDS: usize = 8;
/// Giving up all taps for a simpler kind may cost the fit about this much of -2 log-likelihood. A step that costs more went too far.
const MOST_LOSS: f64 = 100.0;
/// The shares of a step that are tried.
const STRIDES: [f64; 3] = [1.0, 0.5, 0.2];

/// `trial` is seen through `filter`, with the weights of `noise`.
pub fn case<'m, 'a>(trial: &'m Trial<'a>, filter: &'m Filter, noise: &Noise, plan: &Plan) -> Case<'m, 'a> {
    Case {
        model: &trial.model,
        filter,
        ocv_elastance: plan.ocv_elastance,
        variance: noise.variance() * plan.unevenness,
        is_real: plan.is_real_cell,
        is_uneven: plan.unevenness > UNEVEN,
        has_other_faults: plan.has_other_faults(),
    }
}

/// The filter so far along the way to the verdict's.
pub fn towards(verdict: &Verdict, from: &Filter, stride: f64, plan: &Plan) -> Filter {
    let mut filter = verdict.filter.clone();
    if stride < 1.0 {
        filter.values.iter_mut().zip(&from.values).for_each(|(to, from)| *to = from + stride * (*to - from));
    } else if filter.values[place::POLE] <= 0.0 && plan.voltage.log.settings.logger.delay_s.is_none() {
        // Only a smoothing starts before its peak.
        filter.delay_rows = 0.0;
    }
    filter
}

/// Moves the plan's filter to where the evidence is. `trial` is solved through it, and `noise` is its own.
pub fn search<'a>(mut trial: Trial<'a>, mut noise: Noise, plan: &mut Plan) -> Result<(Trial<'a>, Noise)> {
    let mut rules = vec![plan.logger.filter.nearest_rule()];
    for _ in 0..MAX_ROUNDS {
        plan.ocv_elastance = trial.model.ocv_elastance();
        let old = plan.logger.filter.clone();
        let Some(verdict) = case(&trial, &old, &noise, plan).verdict() else { break };
        let new = &verdict.filter;
        plan.may_be_the_cell = verdict.may_be_the_cell;
        let is_same_kind = old.nearest_rule() == new.nearest_rule() && (old.strength() > 0.0) == (new.strength() > 0.0);
        // Two rules may each look a little better from the other.
        let turns_back =
            !is_same_kind && rules.contains(&new.nearest_rule()) && old.strength().max(new.strength()) <= 0.0;
        let has_settled = turns_back || (is_same_kind && verdict.distance < SETTLED);
        rules.push(new.nearest_rule());
        let Some((moved, filter)) = (if has_settled { None } else { step(&trial, &verdict, &noise, plan)? }) else {
            plan.logger.doubt = verdict.doubt_of(&old, plan.is_ideal_with(&old));
            break;
        };
        plan.logger.doubt = verdict.doubt_of(&filter, plan.is_ideal_with(&filter));
        plan.logger.filter = filter;
        noise = Noise::of(&moved.model);
        trial = moved;
        if old.reach() > 1 || trial.problem.settings().weights_time_scales() {
            (trial, noise) = weighted(trial, noise)?;
        }
    }
    Ok((trial, noise))
}

/// The longest stride towards the verdict that does not spoil the fit, if any.
fn step<'a>(trial: &Trial<'a>, verdict: &Verdict, noise: &Noise, plan: &Plan) -> Result<Option<(Trial<'a>, Filter)>> {
    for stride in STRIDES {
        let filter = towards(verdict, &plan.logger.filter, stride, plan);
        let moved = trial.through(&filter, plan.ocv_elastance)?;
        if case(&moved, &filter, noise, plan).misfit_score() < verdict.score_before + MOST_LOSS {
            return Ok(Some((moved, filter)));
        }
    }
    Ok(None)
}
