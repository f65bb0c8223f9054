//! Dropping a faint filter from a real cell whose logger is sound.
//!
//! Faint taps fit the cell's charge-transfer arc as well as they fit a logger, and then move R0 and Q for no reason.
//! So on a real cell they stay only if they do much better than the best discretisation with no taps.

use super::logger_kinds::DiscretisationPrior;
use super::plan::Plan;
use super::time_scales::{Noise, reweight_time_scales};
use super::trial::Trial;
use crate::error::Result;
use crate::estimate::prepare::FilterUncertainty;
use crate::model::Discretisation;
use crate::model::logger::{Filter, place};

/// The largest tap that counts as faint. Larger ones delay by a fifth of a row or more, and are a logger's.
const MAX_FAINT_TAP: f64 = 0.1;
/// Faint taps stay if they lower the residuals' variance by this factor: in total, or on average over the time scales.
const MIN_VARIANCE_RATIO: f64 = 1.5;
/// The standard deviation of the ramp's share once the taps are dropped. The arc leaves the discretisation uncertain
/// by about this much of the way from held to linear.
const RAMP_DEVIATION: f64 = 0.12;

/// Replaces the plan's filter with one that has no taps, if its taps are faint and gain little. `trial` must have
/// been solved with the plan's filter, and `noise` is the noise model of its residuals.
pub fn drop_needless_taps<'a>(trial: Trial<'a>, noise: &Noise, plan: &mut Plan) -> Result<Trial<'a>> {
    let filter = &plan.logger.filter;
    let has_more_than_taps = filter.delay_rows.abs() + filter.current_lag_rows + filter.values[place::POLE] > 0.0;
    if !plan.filter_may_be_misfit || has_more_than_taps || filter.strength() > MAX_FAINT_TAP {
        return Ok(trial);
    }
    let priors = DiscretisationPrior::all(plan.voltage.log);
    let mut discretisations: Vec<_> = priors.iter().filter_map(|prior| prior.exact).collect();
    // The arc imitates a mean, too. Only the search, which allows for the arc, may choose that discretisation.
    discretisations.retain(|&other| other != Discretisation::Mean || other == filter.nearest_discretisation());

    let allowed_rise = MIN_VARIANCE_RATIO.ln() * trial.problem.samples() as f64;
    let mut deviance_to_beat = noise.deviance(&trial.model) + allowed_rise;
    let mut best = None;
    for &discretisation in &discretisations {
        let ideal_filter = Filter::ideal(discretisation).with_taps_each_way(filter.taps_each_way());
        let refit = trial.refit_with_filter(&ideal_filter, plan.ocv_elastance)?;
        let refit_noise = Noise::of(&refit.model);
        let (refit, refit_noise) = reweight_time_scales(refit, refit_noise)?;
        let deviance = refit_noise.deviance(&refit.model);
        if deviance < deviance_to_beat
            && refit.model.unweighted_sum_of_squares() < MIN_VARIANCE_RATIO * trial.model.unweighted_sum_of_squares()
        {
            best = Some((refit, ideal_filter));
            deviance_to_beat = deviance;
        }
    }
    let Some((refit, ideal_filter)) = best else { return Ok(trial) };

    // Only the ramp's share, which is the filter's first value, remains uncertain.
    let uncertain_values = place::RAMP + 1;
    let ramp_variance = if discretisations.len() > 1 { RAMP_DEVIATION.powi(2) } else { 0.0 };
    plan.logger.filter = ideal_filter;
    plan.logger.uncertainty = FilterUncertainty {
        offset: vec![0.0; uncertain_values],
        covariance: vec![ramp_variance; uncertain_values.pow(2)],
        widens_only_intervals: false,
    };
    Ok(refit)
}
