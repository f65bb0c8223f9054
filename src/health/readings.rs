//! A robust regression that turns many noisy readings of one quantity into the likelihood of its logarithm in each
//! period.
//!
//! ```text
//! ln reading = ln x(time) + sum_k effect_k condition_k + error
//! ```
//!
//! `ln x` is linear between the periods' middles. The conditions, such as the temperature, have effects with Gaussian
//! priors. The errors follow Student's t, and the fit is by iteratively reweighted least squares (IRLS).

use super::periods::Periods;
use crate::numeric::{Gaussian, MAD_TO_SIGMA, Prior, median};

/// The degrees of freedom of Student's t. A reading that is five standard deviations off gets a sixth of the weight.
const FREEDOM: f64 = 4.0;
const IRLS_ROUNDS: usize = 6;
/// The prior standard deviation of the change from one period to the next, which is used only to find the weights. It
/// bridges a period that has no reading, or only a false one.
const PERIOD_CHANGE_SD: f64 = 0.1;
const GROUPS: usize = 2;

pub(super) struct Reading {
    pub time_s: f64,
    /// The logarithm of the quantity.
    pub ln: f64,
    /// The standard error of `ln`, as far as it is known beforehand.
    pub error: f64,
    /// 0 or 1. The excess scatter is estimated separately for each group.
    pub group: usize,
    /// How far each condition is from the value at which the result is to be stated.
    pub conditions: Vec<f64>,
}

pub(super) struct Regression {
    /// The likelihood of the periods' logarithms. The effects of the conditions are integrated out.
    pub likelihood: Gaussian,
    /// The posterior mean of each condition's effect.
    pub effects: Vec<f64>,
    /// How many readings each period has.
    pub counts: Vec<usize>,
    /// The standard deviation of each group's scatter beyond its stated errors.
    pub excess_sds: [f64; GROUPS],
}

/// The nonzero entries of a reading's row of the design matrix. The effects come first, and then the periods.
fn design_row(reading: &Reading, periods: &Periods) -> Vec<(usize, f64)> {
    let mut row: Vec<(usize, f64)> = reading.conditions.iter().copied().enumerate().collect();
    for (period, weight) in periods.interpolation_weights(reading.time_s) {
        row.push((reading.conditions.len() + period, weight));
    }
    row.retain(|(_, factor)| factor.abs() > 0.0);
    row
}

/// The standard deviation to add to a group's stated errors, in quadrature, so that the standardised residuals have a
/// robust standard deviation of at most 1. It is searched on a geometric grid.
fn excess_sd(readings: &[Reading], residuals: &[f64], group: usize) -> f64 {
    let members: Vec<usize> = (0..readings.len()).filter(|&k| readings[k].group == group).collect();
    let mut standardised = vec![0.0; members.len()];
    let mut sd = 1e-4;
    while sd < 1.0 {
        for (value, &k) in standardised.iter_mut().zip(&members) {
            *value = residuals[k].abs() / readings[k].error.hypot(sd);
        }
        if standardised.is_empty() || MAD_TO_SIGMA * median(&mut standardised) <= 1.0 {
            break;
        }
        sd *= 1.2;
    }
    sd
}

/// The posterior mean of the effects and the periods, under the effects' priors and a random walk over the periods.
fn solve_with_priors(mut equations: Gaussian, effects: &[Prior]) -> Vec<f64> {
    for (k, effect) in effects.iter().enumerate() {
        equations.add_prior(&[(k, 1.0)], effect.mean, effect.deviation.powi(-2));
    }
    for k in effects.len() + 1..equations.unknowns() {
        equations.add_prior(&[(k - 1, -1.0), (k, 1.0)], 0.0, PERIOD_CHANGE_SD.powi(-2));
    }
    equations.posterior().mean
}

/// `effects` has a prior for the change of the logarithm with each condition. There must be at least one reading.
///
/// A few readings cannot show their scatter, so each group counts as if one more reading had been `typical_scatter`
/// off.
pub(super) fn regress(readings: &[Reading], effects: &[Prior], typical_scatter: f64, periods: &Periods) -> Regression {
    let rows: Vec<Vec<(usize, f64)>> = readings.iter().map(|reading| design_row(reading, periods)).collect();
    let unknowns = effects.len() + periods.len();
    let mut group_sizes = [0.0; GROUPS];
    let mut counts = vec![0; periods.len()];
    for reading in readings {
        group_sizes[reading.group] += 1.0;
        counts[periods.period_at(reading.time_s)] += 1;
    }
    let median_ln = median(&mut readings.iter().map(|reading| reading.ln).collect::<Vec<_>>());
    let mut solution: Vec<f64> = effects.iter().map(|effect| effect.mean).collect();
    solution.resize(unknowns, median_ln);

    let mut equations = Gaussian::new(unknowns);
    let mut excess_sds = [0.0; GROUPS];
    let mut residuals = vec![0.0; readings.len()];
    for _ in 0..IRLS_ROUNDS {
        for ((residual, reading), row) in residuals.iter_mut().zip(readings).zip(&rows) {
            *residual = reading.ln - row.iter().map(|&(j, factor)| factor * solution[j]).sum::<f64>();
        }
        excess_sds = std::array::from_fn(|group| excess_sd(readings, &residuals, group));
        equations = Gaussian::new(unknowns);
        for ((reading, row), residual) in readings.iter().zip(&rows).zip(&residuals) {
            let prior_variance = typical_scatter * typical_scatter / (1.0 + group_sizes[reading.group]);
            let variance = reading.error.powi(2) + excess_sds[reading.group].powi(2) + prior_variance;
            let precision = (FREEDOM + 1.0) / (FREEDOM * variance + residual.powi(2));
            equations.add_prior(row, reading.ln, precision);
        }
        solution = solve_with_priors(equations.clone(), effects);
    }
    solution.truncate(effects.len());
    Regression { likelihood: equations.marginalise(effects), effects: solution, counts, excess_sds }
}
