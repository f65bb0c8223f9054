//! Choosing the discretisation (what the current does between rows) for rows that are far from evenly spaced.
//!
//! A filter over rows cannot express it there. So the log is fitted under each discretisation, and the fits are
//! compared by their likelihood ratio.

use super::plan::Plan;
use super::time_scales::{Noise, reweight_time_scales};
use super::trial::Trial;
use crate::data::Log;
use crate::estimate::prepare::{CurrentLogger, PreparedLog};
use crate::estimate::problem::{CellProblem, check_excitation, residuals};
use crate::estimate::settings::Settings;
use crate::model::Discretisation;

/// Another discretisation must beat the default, a held current, by this much of -2 log-likelihood: odds of 20 to 1.
const MIN_DEVIANCE_GAIN: f64 = 6.0;

/// How well a log is fitted under one discretisation.
struct Candidate {
    discretisation: Discretisation,
    deviance: f64,
    heteroscedasticity: f64,
}

/// The discretisation that fits the log's first usable cell best. The current of `log` is already repaired.
pub fn best_discretisation(settings: &Settings, log: &Log, current: CurrentLogger) -> Discretisation {
    let fit = |discretisation: Discretisation| fit_under(discretisation, settings, log, current);
    let Some(held) = fit(Discretisation::Hold) else { return current.discretisation };
    let alternatives = [Discretisation::Linear, Discretisation::Mean].into_iter().filter_map(fit);
    match alternatives.min_by(|a, b| a.deviance.total_cmp(&b.deviance)) {
        Some(best) if held.deviance - best.deviance > MIN_DEVIANCE_GAIN * best.heteroscedasticity => {
            best.discretisation
        }
        _ => Discretisation::Hold,
    }
}

/// Returns `None` if the log cannot be fitted.
fn fit_under(
    discretisation: Discretisation,
    settings: &Settings,
    log: &Log,
    current: CurrentLogger,
) -> Option<Candidate> {
    let log = PreparedLog::new(settings, log, current.with_discretisation(discretisation)).ok()?;
    let plan = (0..log.whole.channels.len()).find_map(|cell| Plan::new(&log, cell, None).ok())?;
    let problem = CellProblem::in_separate_pass(&plan.request()).with_logger(&plan.logger.filter, 0.0);
    problem.check_size().ok()?;
    check_excitation(&problem).ok()?;
    let trial = Trial::with_segments(problem, plan.max_segments).ok()?;
    let noise = Noise::of(&trial.model);
    let (trial, noise) = reweight_time_scales(trial, noise).ok()?;
    let heteroscedasticity = residuals(&[&trial.model], false)[0].moments.heteroscedasticity();
    Some(Candidate { discretisation, deviance: noise.deviance(&trial.model), heteroscedasticity })
}
