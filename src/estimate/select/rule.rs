//! What the current does between rows that are far from evenly spaced.
//!
//! A filter over rows cannot say that, so the log is fitted under each rule.

use super::plan::Plan;
use super::time_scales::{Noise, weighted};
use super::trial::Trial;
use crate::data::Log;
use crate::estimate::prepare::{CurrentLogger, PreparedLog};
use crate::estimate::problem::{CellProblem, check_excitation, residuals};
use crate::estimate::settings::Settings;
use crate::model::Discretisation;

/// Another rule must be better than the stated default by this much of -2 log-likelihood: odds of 20 to 1.
const MARGIN: f64 = 6.0;

struct Outcome {
    rule: Discretisation,
    deviance: f64,
    unevenness: f64,
}

/// The rule that suits the log's first usable cell best. `log` is already repaired.
pub fn best_rule(settings: &Settings, log: &Log, current: CurrentLogger) -> Discretisation {
    let outcome = |rule: Discretisation| {
        let log = PreparedLog::new(settings, log, current.with_rule(rule)).ok()?;
        let plan = (0..log.whole.channels.len()).find_map(|cell| Plan::new(&log, cell, None).ok())?;
        let problem = CellProblem::alone(&plan.request()).through(&plan.logger.filter, 0.0);
        problem.check_size().and_then(|()| check_excitation(&problem)).ok()?;
        let trial = Trial::with_segments(problem, plan.finest).ok()?;
        let noise = Noise::of(&trial.model);
        let (trial, noise) = weighted(trial, noise).ok()?;
        let unevenness = residuals(&[&trial.model], false)[0].moments.unevenness();
        Some(Outcome { rule, deviance: noise.deviance(&trial.model), unevenness })
    };
    let Some(held) = outcome(Discretisation::Hold) else { return current.rule };
    let others = [Discretisation::Linear, Discretisation::Mean].into_iter().filter_map(outcome);
    let best = others.min_by(|a, b| a.deviance.total_cmp(&b.deviance));
    best.filter(|best| held.deviance - best.deviance > MARGIN * best.unevenness).map_or(held.rule, |best| best.rule)
}
