//! All that can be done for a cell with one pass over the log: the logger, the circuit and the time scales' weights.

use super::logger_real_cell::without_needless_taps;
use super::logger_search::search;
use super::logger_starts::best_start;
use super::plan::{Plan, Search};
use super::time_scales::{Noise, is_real_cell, weighted};
use super::trial::Trial;
use crate::error::{FitError, Result};
use crate::estimate::prepare::Freshness;
use crate::estimate::problem::{CellProblem, check_excitation};

/// Near taps that are larger than this may have others behind them.
const FAINT: f64 = 0.01;
/// The OCV's slope has settled when its error over one step is below this share of the resistance.
const SLOPE_SETTLED: f64 = 1e-4;

pub struct Attempt<'a> {
    pub trial: Trial<'a>,
    /// With the logger as it is now.
    pub plan: Plan<'a>,
    pub noise: Noise,
}

impl Attempt<'_> {
    /// Whether the near search has left something that a wide one might explain.
    pub fn wants_wide_search(&self, unevenness: f64) -> bool {
        let disagrees = || match self.plan.voltage.is_imputed {
            // The time scales cannot tell then, but a current with a deadband of its own needs the taps.
            true => !matches!(self.plan.voltage.log.current.freshness, Freshness::EveryRow),
            false => self.noise.refits().disagrees(unevenness),
        };
        self.plan.search == Search::Near
            && (!self.noise.is_white() || self.plan.logger.filter.strength() > FAINT || disagrees())
    }
}

pub fn attempt<'a>(problem: CellProblem<'a>, plan: Plan<'a>) -> std::result::Result<Attempt<'a>, FitError> {
    problem.check_size()?;
    check_excitation(&problem)?;
    problem.voltage.log.whole.require_sign().map_err(|error| FitError::SignUnknown(error.to_string()))?;
    solve(problem, plan).map_err(FitError::settings)
}

fn solve<'a>(problem: CellProblem<'a>, mut plan: Plan<'a>) -> Result<Attempt<'a>> {
    let through = |plan: &Plan| problem.clone().through(&plan.logger.filter, plan.ocv_elastance);
    let mut trial = match plan.search {
        Search::Wide(earlier) => {
            // The OCV's segments are chosen once the logger no longer spoils the residuals.
            let searched =
                search_widely(Trial::with_segments(through(&plan), problem.finest)?, earlier == 0, &mut plan)?;
            Trial::new(through(&plan))?.after(&searched)
        }
        _ => Trial::new(through(&plan))?,
    };
    if plan.search == Search::Done && trial.model.view.logger.is_some() {
        trial = with_own_slope(trial, &mut plan)?;
    }
    let settings = problem.settings();
    let mut noise = Noise::of(&trial.model);
    // Weights without the logger would trust the very time scales that it spoils.
    if plan.search != Search::Near || noise.is_white() {
        if settings.weights_time_scales() {
            (trial, noise) = weighted(trial, noise)?;
        }
        if plan.search == Search::Near {
            (trial, noise) = search(trial, noise, &mut plan)?;
        }
    }
    Ok(Attempt { trial, plan, noise })
}

fn search_widely<'a>(trial: Trial<'a>, is_first: bool, plan: &mut Plan<'a>) -> Result<Trial<'a>> {
    let noise = Noise::of(&trial.model);
    let (mut trial, mut noise) = weighted(trial, noise)?;
    plan.is_real_cell = is_real_cell(&trial.model);
    if is_first {
        plan.ocv_elastance = trial.model.ocv_elastance();
        trial = best_start(trial, &noise, plan)?;
        noise = Noise::of(&trial.model);
        (trial, noise) = weighted(trial, noise)?;
    }
    let (trial, noise) = search(trial, noise, plan)?;
    without_needless_taps(trial, &noise, plan)
}

/// A logger that is known acts on this log's OCV, which only a fit can tell.
fn with_own_slope<'a>(trial: Trial<'a>, plan: &mut Plan) -> Result<Trial<'a>> {
    let assumed = std::mem::replace(&mut plan.ocv_elastance, trial.model.ocv_elastance());
    let error_ohm = (plan.ocv_elastance - assumed).abs() * plan.logger.step_s;
    if error_ohm < SLOPE_SETTLED * plan.voltage.magnitudes.resistance_ohm {
        return Ok(trial);
    }
    trial.through(&plan.logger.filter, plan.ocv_elastance)
}
