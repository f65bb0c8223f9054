//! Keeping a filter off a real cell that has a sound logger.
//!
//! Faint taps follow the cell's charge-transfer arc as well as they follow a logger, and move R0 and Q
//! for nothing. So there they must do much better than the best of the plain rules.

use super::logger_kinds::Between;
use super::plan::Plan;
use super::time_scales::{Noise, weighted};
use super::trial::Trial;
use crate::error::Result;
use crate::estimate::prepare::Doubt;
use crate::model::Discretisation;
use crate::model::logger::{Filter, place};

/// Larger taps, which delay by a fifth of a row or more, are a logger's.
const FAINT: f64 = 0.1;
/// Faint ones stay if they lower the residuals' variance by this factor: in all, or on average over the time scales.
const CLEARLY_BETTER: f64 = 1.5;
/// The arc also blurs which rule fits best, by about this much of the way from held to linear.
const RAMP_DEVIATION: f64 = 0.12;

/// `trial` is solved through the plan's filter, and `noise` is its own.
pub fn without_needless_taps<'a>(trial: Trial<'a>, noise: &Noise, plan: &mut Plan) -> Result<Trial<'a>> {
    let filter = &plan.logger.filter;
    let has_more_than_taps = filter.delay_rows.abs() + filter.current_lag_rows + filter.values[place::POLE] > 0.0;
    if !plan.may_be_the_cell || has_more_than_taps || filter.strength() > FAINT {
        return Ok(trial);
    }
    let allowance = CLEARLY_BETTER.ln() * trial.problem.samples() as f64;
    let mut best = None;
    let mut to_beat = noise.deviance(&trial.model) + allowance;
    let mut rules: Vec<_> = Between::all(plan.voltage.log).iter().filter_map(|between| between.exact_rule).collect();
    // The arc imitates a mean, too. Only the search, which allows for the arc, may choose that.
    rules.retain(|&rule| rule != Discretisation::Mean || rule == filter.nearest_rule());
    for &rule in &rules {
        let bare = Filter::plain(rule).reaching(filter.reach());
        let other = trial.through(&bare, plan.ocv_elastance)?;
        let noise = Noise::of(&other.model);
        let (other, noise) = weighted(other, noise)?;
        let deviance = noise.deviance(&other.model);
        if deviance < to_beat
            && other.model.plain_sum_of_squares() < CLEARLY_BETTER * trial.model.plain_sum_of_squares()
        {
            best = Some((other, bare));
            to_beat = deviance;
        }
    }
    let Some((best, bare)) = best else { return Ok(trial) };
    let variance = if rules.len() > 1 { RAMP_DEVIATION.powi(2) } else { 0.0 };
    let covariance = vec![variance; (place::RAMP + 1).pow(2)];
    plan.logger.filter = bare;
    plan.logger.doubt = Doubt { offset: vec![0.0; place::RAMP + 1], covariance, is_only_possible: false };
    Ok(best)
}
