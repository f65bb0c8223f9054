//! The trajectory of one quantity over the periods: a Gaussian-process smoother of its logarithm.
//!
//! ```text
//! ln x(age) = level + slope (age - 1/2) + random walk
//! ```
//!
//! The data enter as a Gaussian likelihood of `ln x` in each period, so the posterior is exact for a given size of the
//! walk. That size is unknown, so the posteriors for a grid of sizes are averaged by their marginal likelihoods
//! (Bayesian model averaging).
//!
//! Priors and systematic errors are given as *columns* over the periods. A column is the effect of one standard normal
//! variable, so the columns `L` stand for the covariance `L L'`.

use super::log_normal::LogNormal;
use super::periods::Periods;
use crate::numeric::{Cholesky, Gaussian, Prior, add_scaled, dot, range, serial_inflation};

const STANDARD_NORMAL: Prior = Prior { mean: 0.0, deviation: 1.0 };
/// The prior standard deviation of the level, which allows any value.
const LEVEL_SD: f64 = 10.0;
/// The prior standard deviation of the slope over a life, which allows any change that a battery survives.
const SLOPE_SD: f64 = 0.5;
/// The grid of standard deviations of the random walk over a life.
const WALK_SDS: [f64; 9] = [0.002, 0.004, 0.008, 0.016, 0.032, 0.064, 0.125, 0.25, 0.5];
/// The grid of standard deviations of an error that is independent from period to period.
const SCATTER_SDS: [f64; 8] = [0.001, 0.002, 0.004, 0.008, 0.016, 0.032, 0.064, 0.125];
/// The cap on the error that slow variation adds to a trend. The weather and the load have moved a real battery's trend
/// by up to this.
const MAX_SLOW_ERROR: f64 = 0.025;
/// A trajectory that bends more has a knee, and the cap is then this share of the trend. That is how much the line
/// depends on whether it is drawn over time or over cycles.
const KNEE_ERROR: f64 = 0.12;
/// With fewer periods, the scatter about a line cannot be estimated.
const MIN_PERIODS_FOR_TREND: usize = 3;

/// The likelihood of the quantity's logarithm in each period, from one or more sources of data.
#[derive(Clone)]
pub(super) struct PeriodLikelihood {
    likelihood: Gaussian,
}

/// The columns of a random walk whose steps from each period to the next have these variances.
pub(super) fn random_walk(variances: &[f64]) -> Vec<Vec<f64>> {
    let mut columns = Vec::new();
    for (step, variance) in variances.iter().enumerate() {
        let mut column = vec![0.0; variances.len() + 1];
        column[step + 1..].fill(variance.sqrt());
        columns.push(column);
    }
    columns
}

/// The columns of a random walk in the battery's age, with the standard deviation `sd` over the whole log.
pub(super) fn walk_over_age(periods: &Periods, sd: f64) -> Vec<Vec<f64>> {
    let variances: Vec<f64> = periods.age_fractions().windows(2).map(|pair| sd * sd * (pair[1] - pair[0])).collect();
    random_walk(&variances)
}

/// Subtracts each column's mean over the periods, so that the errors change the shape and not the level.
pub(super) fn centred(mut errors: Vec<Vec<f64>>) -> Vec<Vec<f64>> {
    for error in &mut errors {
        let mean = error.iter().sum::<f64>() / error.len() as f64;
        for effect in error {
            *effect -= mean;
        }
    }
    errors
}

fn diagonal(size: usize, entry: f64) -> Vec<Vec<f64>> {
    (0..size).map(|j| (0..size).map(|i| if i == j { entry } else { 0.0 }).collect()).collect()
}

/// The columns of the trajectory's prior: the level, the slope and the random walk.
fn prior_columns(periods: &Periods, walk_sd: f64) -> Vec<Vec<f64>> {
    let slope_sd = SLOPE_SD * periods.share_of_life;
    let level = vec![LEVEL_SD; periods.len()];
    let slope = periods.age_fractions().iter().map(|age| slope_sd * (age - 0.5)).collect();
    let mut columns = vec![level, slope];
    columns.extend(walk_over_age(periods, walk_sd * periods.share_of_life));
    columns
}

/// The posterior probabilities of equally likely models, from their deviances (-2 ln of the marginal likelihood).
fn model_weights(deviances: &[f64]) -> Vec<f64> {
    let (min_deviance, _) = range(deviances.iter().copied());
    let likelihoods: Vec<f64> = deviances.iter().map(|deviance| (0.5 * (min_deviance - deviance)).exp()).collect();
    let total: f64 = likelihoods.iter().sum();
    likelihoods.iter().map(|likelihood| likelihood / total).collect()
}

impl PeriodLikelihood {
    pub fn new(likelihood: Gaussian) -> Self {
        Self { likelihood }
    }

    fn size(&self) -> usize {
        self.likelihood.unknowns()
    }

    /// The likelihood of the measured logarithm plus `by`.
    pub fn shifted(&self, by: &[f64]) -> Self {
        let shift: Vec<f64> = by.iter().map(|change| -change).collect();
        Self::new(self.likelihood.shifted(&shift))
    }

    /// Adds systematic errors, given as columns, and integrates them out.
    pub fn with_errors(&self, errors: &[Vec<f64>]) -> Self {
        let columns = [errors, &diagonal(self.size(), 1.0)].concat();
        let joint = self.likelihood.substituted(&columns);
        Self::new(joint.marginalise(&vec![STANDARD_NORMAL; errors.len()]))
    }

    /// Adds an error that is the same in every period.
    pub fn with_level_error(&self, deviation: f64) -> Self {
        self.with_errors(&[vec![deviation; self.size()]])
    }

    /// Multiplies by the likelihood of other data, whose errors are independent.
    pub fn combined_with(mut self, other: &Self) -> Self {
        self.likelihood.add(1.0, &other.likelihood);
        self
    }

    /// Adds an independent error to each period. Its size is estimated from the marginal likelihood (empirical Bayes).
    pub fn with_scatter(&self, periods: &Periods) -> Self {
        let mut deviances = Vec::new();
        let mut ln_variances = Vec::new();
        for scatter_sd in SCATTER_SDS {
            let scattered = self.with_errors(&diagonal(self.size(), scatter_sd));
            for walk_sd in WALK_SDS {
                deviances.push(scattered.deviance(&prior_columns(periods, walk_sd)));
                ln_variances.push((scatter_sd * scatter_sd).ln());
            }
        }
        // The mean is geometric. With few periods, the arithmetic mean would be dominated by the largest size of the
        // grid.
        let scatter_sd = (0.5 * dot(&model_weights(&deviances), &ln_variances)).exp();
        self.with_errors(&diagonal(self.size(), scatter_sd))
    }

    /// -2 times the logarithm of the marginal likelihood, under the prior with these columns.
    fn deviance(&self, prior: &[Vec<f64>]) -> f64 {
        let latent = self.likelihood.substituted(prior);
        latent.marginalise(&vec![STANDARD_NORMAL; prior.len()]).constant()
    }
}

/// The Gaussian posterior of the logarithm in each period.
#[derive(Clone)]
pub(super) struct Trajectory {
    pub means: Vec<f64>,
    /// The covariance matrix, row by row.
    covariance: Vec<Vec<f64>>,
    /// For each period, a signed bound on a bias whose direction is known.
    one_sided: Vec<f64>,
}

impl Trajectory {
    /// The posterior under the prior of a line plus a random walk.
    pub fn smooth(data: &PeriodLikelihood, periods: &Periods) -> Self {
        let priors = WALK_SDS.map(|walk_sd| prior_columns(periods, walk_sd));
        Self::model_average(data, &priors)
    }

    /// The posterior after more data, with this trajectory as the prior. A random walk is added to that prior, so the
    /// result can depart from this trajectory as far as the new data require.
    pub fn updated(&self, data: &PeriodLikelihood, periods: &Periods) -> Self {
        let columns = self.covariance_columns();
        let priors = WALK_SDS.map(|walk_sd| {
            let departure = centred(walk_over_age(periods, walk_sd * periods.share_of_life));
            [columns.clone(), departure].concat()
        });
        let posterior_with_prior_mean = |prior_means: &[f64]| {
            let mut posterior =
                Self::model_average(&PeriodLikelihood::new(data.likelihood.shifted(prior_means)), &priors);
            add_scaled(&mut posterior.means, 1.0, prior_means);
            posterior
        };
        let mut updated = posterior_with_prior_mean(&self.means);

        // The new bound on the bias is how far the posterior moves if the prior mean has the whole bias.
        let mut biased_means = self.means.clone();
        add_scaled(&mut biased_means, 1.0, &self.one_sided);
        updated.one_sided = posterior_with_prior_mean(&biased_means).means;
        add_scaled(&mut updated.one_sided, -1.0, &updated.means);
        updated
    }

    /// The columns of the covariance's Cholesky factor.
    fn covariance_columns(&self) -> Vec<Vec<f64>> {
        let size = self.means.len();
        let factor = Cholesky::new(size, |i, j| self.covariance[i][j]);
        let column = |j: usize| (0..size).map(|i| if i >= j { factor.lower()[(i, j)] } else { 0.0 }).collect();
        (0..size).map(column).collect()
    }

    /// Sets the signed bound, for each period, on a bias whose direction is known.
    pub fn with_one_sided_error(self, one_sided: Vec<f64>) -> Self {
        Self { one_sided, ..self }
    }

    /// The mean and the covariance of the mixture of the posteriors under several priors, each weighted by its marginal
    /// likelihood.
    fn model_average(data: &PeriodLikelihood, priors: &[Vec<Vec<f64>>]) -> Self {
        let size = data.size();
        let deviances: Vec<f64> = priors.iter().map(|prior| data.deviance(prior)).collect();
        let weights = model_weights(&deviances);
        let posteriors: Vec<Self> = priors.iter().map(|prior| Self::posterior(data, prior)).collect();

        let mut means = vec![0.0; size];
        for (posterior, &weight) in posteriors.iter().zip(&weights) {
            add_scaled(&mut means, weight, &posterior.means);
        }
        let mut covariance = vec![vec![0.0; size]; size];
        for (posterior, &weight) in posteriors.iter().zip(&weights) {
            let mut distances = posterior.means.clone();
            add_scaled(&mut distances, -1.0, &means);
            for (period, row) in covariance.iter_mut().enumerate() {
                add_scaled(row, weight, &posterior.covariance[period]);
                add_scaled(row, weight * distances[period], &distances);
            }
        }
        Self { means, covariance, one_sided: vec![0.0; size] }
    }

    /// The posterior under one prior with columns `L`. With `x = L z`, its mean is `L E[z]` and its covariance `L
    /// Cov[z] L'`.
    fn posterior(data: &PeriodLikelihood, prior: &[Vec<f64>]) -> Self {
        let size = data.size();
        let latent = data.likelihood.substituted(prior).with_standard_priors().posterior();
        let latent_covariance = latent.covariance();
        let rows: Vec<Vec<f64>> = (0..size).map(|period| prior.iter().map(|column| column[period]).collect()).collect();
        let mut means = Vec::new();
        let mut covariance = Vec::new();
        for row in &rows {
            let weighted: Vec<f64> =
                latent_covariance.chunks_exact(prior.len()).map(|column| dot(column, row)).collect();
            means.push(dot(row, &latent.mean));
            covariance.push(rows.iter().map(|other| dot(other, &weighted)).collect());
        }
        Self { means, covariance, one_sided: vec![0.0; size] }
    }

    /// Adds systematic errors, given as columns, to the covariance. The means stay as they are.
    pub fn with_errors(mut self, errors: &[Vec<f64>]) -> Self {
        for error in errors {
            for (row, &effect) in self.covariance.iter_mut().zip(error) {
                add_scaled(row, effect, error);
            }
        }
        self
    }

    /// Adds an error that is the same in every period.
    pub fn with_level_error(self, deviation: f64) -> Self {
        let error = vec![deviation; self.means.len()];
        self.with_errors(&[error])
    }

    /// Makes the level unknown, so that only the changes between periods carry information.
    pub fn without_level(self) -> Self {
        self.with_level_error(LEVEL_SD)
    }

    /// The distribution of a linear combination of the periods' logarithms.
    pub fn linear_combination(&self, factors: &[f64]) -> LogNormal {
        let variance: f64 = self.covariance.iter().zip(factors).map(|(row, factor)| factor * dot(row, factors)).sum();
        LogNormal {
            ln: dot(&self.means, factors),
            variance: variance.max(0.0),
            one_sided: dot(&self.one_sided, factors),
        }
    }

    pub fn in_period(&self, period: usize) -> LogNormal {
        LogNormal {
            ln: self.means[period],
            variance: self.covariance[period][period],
            one_sided: self.one_sided[period],
        }
    }

    /// The geometric mean over the periods for which `is_included` holds.
    pub fn mean(&self, is_included: impl Fn(usize) -> bool) -> LogNormal {
        let size = self.means.len();
        let count = (0..size).filter(|&period| is_included(period)).count() as f64;
        let factors: Vec<f64> = (0..size).map(|period| f64::from(is_included(period)) / count).collect();
        self.linear_combination(&factors)
    }

    fn interpolation_factors(&self, periods: &Periods, time_s: f64) -> Vec<f64> {
        let mut factors = vec![0.0; self.means.len()];
        for (period, weight) in periods.interpolation_weights(time_s) {
            factors[period] += weight;
        }
        factors
    }

    pub fn at(&self, periods: &Periods, time_s: f64) -> LogNormal {
        self.linear_combination(&self.interpolation_factors(periods, time_s))
    }

    /// The value at `time_s` over the value at `reference_s`.
    pub fn ratio(&self, periods: &Periods, time_s: f64, reference_s: f64) -> LogNormal {
        let mut factors = self.interpolation_factors(periods, time_s);
        for (period, weight) in periods.interpolation_weights(reference_s) {
            factors[period] -= weight;
        }
        self.linear_combination(&factors)
    }

    /// The ratio of the end to the start, along the least-squares line through the logarithms.
    ///
    /// Ageing is smooth, so the residuals about a parabola are taken for a slow error. Their variance, inflated for
    /// their autocorrelation, is added to that of the slope, up to a cap.
    pub fn trend(&self, periods: &Periods) -> Option<LogNormal> {
        if periods.len() < MIN_PERIODS_FOR_TREND {
            return None;
        }
        let times = periods.elapsed_fractions();
        let mean_time = times.iter().sum::<f64>() / times.len() as f64;
        let centred_times: Vec<f64> = times.iter().map(|time| time - mean_time).collect();
        let sum_of_squares = dot(&centred_times, &centred_times);
        let slope_factors: Vec<f64> = centred_times.iter().map(|time| time / sum_of_squares).collect();
        let slope = self.linear_combination(&slope_factors);

        let powers = [0, 1, 2].map(|power| centred_times.iter().map(|time| time.powi(power)).collect::<Vec<_>>());
        let parabola = Gaussian::from_weighted(&powers, &self.means, &vec![1.0; periods.len()]).posterior();
        let residuals = parabola.residuals(&powers, &self.means);
        let freedom = periods.len().saturating_sub(powers.len()).max(1) as f64;
        let inflation = serial_inflation(&residuals, freedom);
        let inflation = if inflation.is_nan() { 1.0 } else { inflation };
        let slow_variance = dot(&residuals, &residuals) / freedom * inflation / sum_of_squares;
        let max_error = MAX_SLOW_ERROR.max(KNEE_ERROR * slope.ln.abs());
        Some(slope.with_error(slow_variance.sqrt().min(max_error)))
    }
}
