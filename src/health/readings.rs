//! Many noisy readings of one quantity, as what they say of its logarithm in each period.
//!
//! It is one regression on the periods and on the readings' conditions, such as the temperature. The errors follow
//! Student's t, by iteratively reweighted least squares, and the readings' scatter sets their size.

use super::periods::Periods;
use crate::numeric::{Gaussian, MAD_TO_SIGMA, Prior, median};

/// Of Student's t. A reading that is five deviations off counts a sixth.
const FREEDOM: f64 = 4.0;
const ROUNDS: usize = 6;
/// While the readings are weighed, a value differs from the one before by about this. It carries the line across a
/// period with no reading, or with only a false one.
const PERIOD_CHANGE: f64 = 0.1;

pub(super) struct Reading {
    pub time_s: f64,
    /// The logarithm of the quantity.
    pub ln: f64,
    /// Its standard error, as far as that is known beforehand.
    pub error: f64,
    /// Readings of one group scatter alike. There are two.
    pub group: usize,
    /// How far each condition is from the one that the result is to hold at.
    pub conditions: Vec<f64>,
}

/// What the readings say of the periods.
pub(super) struct Regression {
    /// Its unknowns are the periods' logarithms. The effects of the conditions are integrated out.
    pub likelihood: Gaussian,
    /// The best value of each condition's effect.
    pub effects: Vec<f64>,
    /// How many readings each period has.
    pub counts: Vec<usize>,
    /// By how much each group scatters beyond its stated errors.
    pub excess: [f64; 2],
}

fn factors(reading: &Reading, periods: &Periods) -> Vec<(usize, f64)> {
    let first_period = reading.conditions.len();
    let of_periods =
        periods.interpolation_weights(reading.time_s).map(|(period, share)| (first_period + period, share));
    let of_conditions = reading.conditions.iter().copied().enumerate();
    of_conditions.chain(of_periods).filter(|(_, factor)| factor.abs() > 0.0).collect()
}

/// The deviation that must be added to the stated errors, in quadrature, for the residuals to be of their size.
fn excess_deviation(residuals: &[f64], errors: &[f64]) -> f64 {
    let mut sizes = vec![0.0; residuals.len()];
    let mut deviation = 1e-4;
    while deviation < 1.0 {
        for ((size, residual), error) in sizes.iter_mut().zip(residuals).zip(errors) {
            *size = residual.abs() / error.hypot(deviation);
        }
        if sizes.is_empty() || MAD_TO_SIGMA * median(&mut sizes) <= 1.0 {
            break;
        }
        deviation *= 1.2;
    }
    deviation
}

/// `effects` has a prior for the change of the logarithm with each condition. There must be a reading.
/// A few readings cannot show their scatter, so they count as if one more had been `usual_scatter` off.
pub(super) fn regress(readings: &[Reading], effects: &[Prior], usual_scatter: f64, periods: &Periods) -> Regression {
    let rows: Vec<Vec<(usize, f64)>> = readings.iter().map(|reading| factors(reading, periods)).collect();
    let unknowns = effects.len() + periods.len();
    let usual = median(&mut readings.iter().map(|reading| reading.ln).collect::<Vec<_>>());
    let mut best: Vec<f64> = effects.iter().map(|effect| effect.mean).collect();
    best.resize(unknowns, usual);
    let mut sums = Gaussian::new(unknowns);
    let sizes = [0, 1].map(|group| readings.iter().filter(|reading| reading.group == group).count() as f64);
    let mut excess = [0.0; 2];
    for _ in 0..ROUNDS {
        let residual = |k: usize| readings[k].ln - rows[k].iter().map(|&(j, factor)| factor * best[j]).sum::<f64>();
        excess = [0, 1].map(|group| {
            let members = (0..readings.len()).filter(|&k| readings[k].group == group);
            let errors: Vec<f64> = members.clone().map(|k| readings[k].error).collect();
            excess_deviation(&members.map(residual).collect::<Vec<_>>(), &errors)
        });
        sums = Gaussian::new(unknowns);
        for (k, reading) in readings.iter().enumerate() {
            let borrowed = usual_scatter * usual_scatter / (1.0 + sizes[reading.group]);
            let variance = reading.error.powi(2) + excess[reading.group].powi(2) + borrowed;
            let precision = (FREEDOM + 1.0) / (FREEDOM * variance + residual(k).powi(2));
            sums.add_prior(&rows[k], reading.ln, precision);
        }
        let mut with_priors = sums.clone();
        for (k, effect) in effects.iter().enumerate() {
            with_priors.add_prior(&[(k, 1.0)], effect.mean, effect.deviation.powi(-2));
        }
        for k in effects.len() + 1..unknowns {
            with_priors.add_prior(&[(k - 1, -1.0), (k, 1.0)], 0.0, PERIOD_CHANGE.powi(-2));
        }
        best = with_priors.posterior().mean;
    }
    let mut counts = vec![0; periods.len()];
    for reading in readings {
        counts[periods.period_at(reading.time_s)] += 1;
    }
    best.truncate(effects.len());
    Regression { likelihood: sums.marginalise(effects), effects: best, counts, excess }
}
