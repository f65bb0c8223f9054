//! An attempt: everything that is estimated for a cell from one pass over the log.
//!
//! That is the circuit, the OCV's segments, the logger's filter and the weights of the time scales. All of them are
//! found on the compressed problem, so an attempt never reads the log's rows again.

use super::logger_real_cell::drop_needless_taps;
use super::logger_search::search_filter;
use super::logger_starts::best_start;
use super::plan::{LoggerSearch, Plan};
use super::time_scales::{Noise, is_real_cell, reweight_time_scales};
use super::trial::Trial;
use crate::error::{FitError, Result};
use crate::estimate::prepare::Freshness;
use crate::estimate::problem::{CellProblem, check_excitation};

/// If the near search finds a tap larger than this, there may be more taps further out.
const MAX_NEAR_TAP: f64 = 0.01;
/// The OCV's slope has converged when its error over one step is below this share of the resistance.
const OCV_SLOPE_TOLERANCE: f64 = 1e-4;

pub struct Attempt<'a> {
    pub trial: Trial<'a>,
    /// The plan, with the logger that this attempt arrived at.
    pub plan: Plan<'a>,
    /// The noise model of the trial's residuals.
    pub noise: Noise,
}

impl Attempt<'_> {
    /// Whether the near search for the logger has left something that a wide one might explain.
    pub fn needs_wide_search(&self, heteroscedasticity: f64) -> bool {
        if self.plan.search != LoggerSearch::Near {
            return false;
        }
        if !self.noise.is_white() || self.plan.logger.filter.strength() > MAX_NEAR_TAP {
            return true;
        }
        if self.plan.voltage.is_imputed {
            // The jackknife over time scales says nothing on imputed voltages. But if the current has a deadband
            // too, it needs the taps.
            return !matches!(self.plan.voltage.log.current.freshness, Freshness::EveryRow);
        }
        self.noise.jackknife_fits().disagrees(heteroscedasticity)
    }
}

/// Checks that the problem can be solved, and solves it as the plan says.
pub fn attempt<'a>(problem: CellProblem<'a>, plan: Plan<'a>) -> std::result::Result<Attempt<'a>, FitError> {
    problem.check_size()?;
    check_excitation(&problem)?;
    problem.voltage.log.whole.require_sign().map_err(|error| FitError::SignUnknown(error.to_string()))?;
    solve(problem, plan).map_err(FitError::settings)
}

fn solve<'a>(problem: CellProblem<'a>, mut plan: Plan<'a>) -> Result<Attempt<'a>> {
    let filtered_problem = |plan: &Plan| problem.clone().with_logger(&plan.logger.filter, plan.ocv_elastance);
    let mut trial = if matches!(plan.search, LoggerSearch::Wide { .. }) {
        // The search has all of the OCV's segments. They are chosen once the logger no longer spoils the residuals.
        let with_all_segments = Trial::with_segments(filtered_problem(&plan), problem.max_segments)?;
        let searched = wide_search(with_all_segments, &mut plan)?;
        Trial::new(filtered_problem(&plan))?.adding_work_of(&searched)
    } else {
        Trial::new(filtered_problem(&plan))?
    };
    if plan.search == LoggerSearch::Done && trial.model.view.logger.is_some() {
        trial = update_ocv_slope(trial, &mut plan)?;
    }

    let mut noise = Noise::of(&trial.model);
    if plan.search == LoggerSearch::Near && !noise.is_white() {
        // A wide search must come first. Weights without the logger would favour the very time scales that it spoils.
        return Ok(Attempt { trial, plan, noise });
    }
    if problem.settings().weights_time_scales() {
        (trial, noise) = reweight_time_scales(trial, noise)?;
    }
    if plan.search == LoggerSearch::Near {
        (trial, noise) = search_filter(trial, noise, &mut plan)?;
    }
    Ok(Attempt { trial, plan, noise })
}

/// Searches for the logger with all taps, and sets the plan's filter. The first such search also chooses its start.
fn wide_search<'a>(trial: Trial<'a>, plan: &mut Plan<'a>) -> Result<Trial<'a>> {
    let noise = Noise::of(&trial.model);
    let (mut trial, mut noise) = reweight_time_scales(trial, noise)?;
    plan.is_real_cell = is_real_cell(&trial.model);
    if plan.search == LoggerSearch::FIRST_WIDE {
        plan.ocv_elastance = trial.model.ocv_elastance();
        trial = best_start(trial, &noise, plan)?;
        noise = Noise::of(&trial.model);
        (trial, noise) = reweight_time_scales(trial, noise)?;
    }
    let (trial, noise) = search_filter(trial, noise, plan)?;
    drop_needless_taps(trial, &noise, plan)
}

/// Takes the OCV's slope from the fit, and solves again if the plan had assumed another. Even a known logger needs
/// this, because it filters this log's OCV, whose slope only a fit can tell.
fn update_ocv_slope<'a>(trial: Trial<'a>, plan: &mut Plan) -> Result<Trial<'a>> {
    let assumed_elastance = plan.ocv_elastance;
    plan.ocv_elastance = trial.model.ocv_elastance();
    let error_ohm = (plan.ocv_elastance - assumed_elastance).abs() * plan.logger.step_s;
    if error_ohm < OCV_SLOPE_TOLERANCE * plan.voltage.magnitudes.resistance_ohm {
        return Ok(trial);
    }
    trial.refit_with_filter(&plan.logger.filter, plan.ocv_elastance)
}
