//! The course of one quantity over the periods, from one or more kinds of evidence.
//!
//! The logarithm of the quantity is a level, a slope and a random walk. Each kind of evidence sees it with errors of its
//! own, some of which do not average out. All of that is linear and Gaussian, so the posterior is exact for a given size
//! of the walk. The sizes are averaged over, by their marginal likelihood.

use super::periods::Periods;
use super::result::HealthTrend;
use crate::calibrate::Interval;
use crate::numeric::{Cholesky, Gaussian, Prior, add_scaled, dot, serial_inflation, student_975};

const STANDARD: Prior = Prior { mean: 0.0, deviation: 1.0 };
/// In the logarithm: a level may be anything, and a slope over a life anything that a battery survives.
const LEVEL: f64 = 10.0;
const SLOPE: f64 = 0.5;
/// The deviations that are tried: of the walk over a life, and of an error that differs in each period.
const WALKS: [f64; 9] = [0.002, 0.004, 0.008, 0.016, 0.032, 0.064, 0.125, 0.25, 0.5];
const SCATTERS: [f64; 8] = [0.001, 0.002, 0.004, 0.008, 0.016, 0.032, 0.064, 0.125];
/// The weather and the load have moved a real battery's trend by up to this. A course that bends more has a knee,
/// and its line depends by the second share on whether it is drawn over time or over cycles.
const MOST_WANDER: f64 = 0.025;
const KNEE_ERROR: f64 = 0.12;
/// A line needs so many periods for its scatter to show.
const LEAST_FOR_TREND: usize = 3;

/// What one kind of evidence says of the logarithm in each period.
#[derive(Clone)]
pub(super) struct PeriodLikelihood {
    likelihood: Gaussian,
}

/// The columns of a random walk that has these variances from each period to the next.
pub(super) fn walk(variances: &[f64]) -> Vec<Vec<f64>> {
    let column = |(step, variance): (usize, &f64)| {
        (0..=variances.len()).map(|period| if period > step { variance.sqrt() } else { 0.0 }).collect()
    };
    variances.iter().enumerate().map(column).collect()
}

/// The same for a walk with this deviation over the whole log.
pub(super) fn even_walk(periods: &Periods, deviation: f64) -> Vec<Vec<f64>> {
    let ages = periods.age_fractions();
    walk(&ages.windows(2).map(|pair| deviation * deviation * (pair[1] - pair[0])).collect::<Vec<_>>())
}

/// The same errors with a mean of 0 over the periods, so that they change the shape and not the level.
pub(super) fn centred(mut errors: Vec<Vec<f64>>) -> Vec<Vec<f64>> {
    for error in &mut errors {
        let mean = error.iter().sum::<f64>() / error.len() as f64;
        error.iter_mut().for_each(|effect| *effect -= mean);
    }
    errors
}

fn diagonal(size: usize, entry: f64) -> Vec<Vec<f64>> {
    (0..size).map(|j| (0..size).map(|i| if i == j { entry } else { 0.0 }).collect()).collect()
}

/// The prior of the truth, as columns with standard normal weights.
fn truth(periods: &Periods, walk_deviation: f64) -> Vec<Vec<f64>> {
    let slope = SLOPE * periods.share_of_life;
    let mut columns =
        vec![vec![LEVEL; periods.len()], periods.age_fractions().iter().map(|age| slope * (age - 0.5)).collect()];
    columns.extend(even_walk(periods, walk_deviation * periods.share_of_life));
    columns
}

/// Weights that add up to 1, from -2 times the logarithms of some likelihoods.
fn weights_of(deviances: &[f64]) -> Vec<f64> {
    let least = crate::numeric::range(deviances.iter().copied()).0;
    let likelihoods: Vec<f64> = deviances.iter().map(|deviance| (0.5 * (least - deviance)).exp()).collect();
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

    /// Of a quantity that is so much more in each period than what was measured.
    pub fn shifted(&self, by: &[f64]) -> Self {
        let shift: Vec<f64> = by.iter().map(|change| -change).collect();
        Self::new(self.likelihood.shifted(&shift))
    }

    /// With more errors. Each column is the effect on the periods of one that is standard normal.
    pub fn with_errors(&self, errors: &[Vec<f64>]) -> Self {
        let columns = [errors, &diagonal(self.size(), 1.0)].concat();
        let joint = self.likelihood.substituted(&columns);
        Self::new(joint.marginalise(&vec![STANDARD; errors.len()]))
    }

    /// With an error that is the same in every period.
    pub fn with_level_error(&self, deviation: f64) -> Self {
        self.with_errors(&[vec![deviation; self.size()]])
    }

    /// Together with other evidence, whose errors are independent.
    pub fn and(mut self, other: &Self) -> Self {
        self.likelihood.add(1.0, &other.likelihood);
        self
    }

    /// With an error of each period, as large as the periods' scatter shows.
    pub fn with_scatter(&self, periods: &Periods) -> Self {
        let mut deviances = Vec::new();
        let mut variances = Vec::new();
        for scatter in SCATTERS {
            let scattered = self.with_errors(&diagonal(self.size(), scatter));
            for walk in WALKS {
                deviances.push(scattered.deviance(&truth(periods, walk)));
                variances.push(scatter * scatter);
            }
        }
        // The mean of the logarithm: with few periods, the mean variance would be that of the largest size tried.
        let ln_variances: Vec<f64> = variances.iter().map(|variance| variance.ln()).collect();
        let scatter = (0.5 * dot(&weights_of(&deviances), &ln_variances)).exp();
        self.with_errors(&diagonal(self.size(), scatter))
    }

    /// -2 times the logarithm of the marginal likelihood of a prior.
    fn deviance(&self, prior: &[Vec<f64>]) -> f64 {
        let of_weights = self.likelihood.substituted(prior);
        of_weights.marginalise(&vec![STANDARD; prior.len()]).constant()
    }
}

/// A normal distribution of a logarithm.
#[derive(Clone, Copy, Debug)]
pub(super) struct LogNormal {
    pub ln: f64,
    pub variance: f64,
    /// What a [one-sided error](Trajectory::with_one_sided_error) may add to it. The interval reaches so much further that way.
    pub one_sided: f64,
}

impl LogNormal {
    pub fn new(ln: f64, variance: f64) -> Self {
        Self { ln, variance, one_sided: 0.0 }
    }

    pub fn inverse(self) -> Self {
        Self { ln: -self.ln, one_sided: -self.one_sided, ..self }
    }

    pub fn with_error(self, deviation: f64) -> Self {
        Self { variance: self.variance + deviation * deviation, ..self }
    }

    pub fn times(self, factor: f64) -> Self {
        Self { ln: self.ln + factor.ln(), ..self }
    }

    pub fn interval(self) -> Interval {
        let reach = student_975(f64::INFINITY) * self.variance.sqrt();
        let low = self.ln - reach.hypot(self.one_sided.min(0.0));
        let high = self.ln + reach.hypot(self.one_sided.max(0.0));
        Interval { value: self.ln.exp(), ci95: [low.exp(), high.exp()] }
    }

    /// Of a ratio, as a change in percent.
    pub fn change_pct(self) -> Interval {
        let ratio = self.interval();
        Interval { value: 100.0 * (ratio.value - 1.0), ci95: ratio.ci95.map(|end| 100.0 * (end - 1.0)) }
    }

    pub fn to_trend(self, parameter: &str) -> HealthTrend {
        let change = self.change_pct();
        HealthTrend { parameter: parameter.to_owned(), change_pct: change.value, ci95: change.ci95 }
    }
}

/// The posterior of the logarithm in each period.
#[derive(Clone)]
pub(super) struct Trajectory {
    pub means: Vec<f64>,
    /// By row.
    covariance: Vec<Vec<f64>>,
    one_sided: Vec<f64>,
}

impl Trajectory {
    /// From evidence alone.
    pub fn smooth(evidence: &PeriodLikelihood, periods: &Periods) -> Self {
        Self::averaged(evidence, &WALKS.map(|walk| truth(periods, walk)))
    }

    /// With more evidence. The truth may also walk away from this course, as far as that evidence shows.
    pub fn updated(&self, evidence: &PeriodLikelihood, periods: &Periods) -> Self {
        let size = periods.len();
        let factor = Cholesky::new(size, |i, j| self.covariance[i][j]);
        let column = |j: usize| (0..size).map(|i| if i >= j { factor.lower()[(i, j)] } else { 0.0 }).collect();
        let columns: Vec<Vec<f64>> = (0..size).map(column).collect();
        let priors =
            WALKS.map(|walk| [columns.clone(), centred(even_walk(periods, walk * periods.share_of_life))].concat());
        let around = |means: &[f64]| {
            let mut trajectory = Self::averaged(&PeriodLikelihood::new(evidence.likelihood.shifted(means)), &priors);
            add_scaled(&mut trajectory.means, 1.0, means);
            trajectory
        };
        let mut updated = around(&self.means);
        let mut at_worst = self.means.clone();
        add_scaled(&mut at_worst, 1.0, &self.one_sided);
        updated.one_sided = around(&at_worst).means;
        add_scaled(&mut updated.one_sided, -1.0, &updated.means);
        updated
    }

    /// With an error whose direction is known, and that is at most this in each period.
    pub fn with_one_sided_error(self, one_sided: Vec<f64>) -> Self {
        Self { one_sided, ..self }
    }

    /// The mean and the covariance of the posteriors under several priors, each weighted by its marginal likelihood.
    fn averaged(evidence: &PeriodLikelihood, priors: &[Vec<Vec<f64>>]) -> Self {
        let size = evidence.size();
        let weights = weights_of(&priors.iter().map(|prior| evidence.deviance(prior)).collect::<Vec<_>>());
        let courses: Vec<Self> = priors.iter().map(|prior| Self::under(evidence, prior)).collect();

        let mut means = vec![0.0; size];
        for (trajectory, &weight) in courses.iter().zip(&weights) {
            add_scaled(&mut means, weight, &trajectory.means);
        }
        let mut covariance = vec![vec![0.0; size]; size];
        for (trajectory, &weight) in courses.iter().zip(&weights) {
            let mut distances = trajectory.means.clone();
            add_scaled(&mut distances, -1.0, &means);
            for (period, row) in covariance.iter_mut().enumerate() {
                add_scaled(row, weight, &trajectory.covariance[period]);
                add_scaled(row, weight * distances[period], &distances);
            }
        }
        Self { means, covariance, one_sided: vec![0.0; size] }
    }

    fn under(evidence: &PeriodLikelihood, prior: &[Vec<f64>]) -> Self {
        let size = evidence.size();
        let posterior = evidence.likelihood.substituted(prior).with_standard_priors().posterior();
        let of_weights = posterior.covariance();
        let rows: Vec<Vec<f64>> = (0..size).map(|period| prior.iter().map(|column| column[period]).collect()).collect();
        let covariances_with = |row: &Vec<f64>| {
            let weighted: Vec<f64> = of_weights.chunks_exact(prior.len()).map(|column| dot(column, row)).collect();
            rows.iter().map(|other| dot(other, &weighted)).collect()
        };
        Self {
            means: rows.iter().map(|row| dot(row, &posterior.mean)).collect(),
            covariance: rows.iter().map(covariances_with).collect(),
            one_sided: vec![0.0; size],
        }
    }

    /// With more errors, which leave the means as they are. Each column is the effect of one that is standard normal.
    pub fn with_errors(mut self, errors: &[Vec<f64>]) -> Self {
        for error in errors {
            for (row, &effect) in self.covariance.iter_mut().zip(error) {
                add_scaled(row, effect, error);
            }
        }
        self
    }

    /// With an error that is the same in every period.
    pub fn with_level_error(self, deviation: f64) -> Self {
        let error = vec![deviation; self.means.len()];
        self.with_errors(&[error])
    }

    /// It says nothing of the level, only of its changes.
    pub fn without_level(self) -> Self {
        self.with_level_error(LEVEL)
    }

    /// Of the sum of the periods' logarithms with these factors.
    pub fn sum(&self, factors: &[f64]) -> LogNormal {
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

    /// The mean over the periods that count.
    pub fn mean(&self, counts: impl Fn(usize) -> bool) -> LogNormal {
        let count = (0..self.means.len()).filter(|&period| counts(period)).count() as f64;
        self.sum(&(0..self.means.len()).map(|period| f64::from(counts(period)) / count).collect::<Vec<_>>())
    }

    /// At a moment, or with `since_s` the ratio to the value at that time.
    pub fn at(&self, periods: &Periods, time_s: f64, since_s: Option<f64>) -> LogNormal {
        let mut factors = vec![0.0; self.means.len()];
        for (period, share) in periods.interpolation_weights(time_s) {
            factors[period] += share;
        }
        for (period, share) in since_s.into_iter().flat_map(|since_s| periods.interpolation_weights(since_s)) {
            factors[period] -= share;
        }
        self.sum(&factors)
    }

    /// The ratio of the end to the start, along the least-squares line.
    ///
    /// Ageing is smooth. What wanders about a parabola is taken for a slow error, which adds to the variance, up to
    /// what such errors are.
    pub fn trend(&self, periods: &Periods) -> Option<LogNormal> {
        if periods.len() < LEAST_FOR_TREND {
            return None;
        }
        let elapsed = periods.elapsed_fractions();
        let middle = elapsed.iter().sum::<f64>() / elapsed.len() as f64;
        let distances: Vec<f64> = elapsed.iter().map(|elapsed| elapsed - middle).collect();
        let spread = dot(&distances, &distances);
        let line = self.sum(&distances.iter().map(|distance| distance / spread).collect::<Vec<_>>());

        let powers = [0, 1, 2].map(|power| distances.iter().map(|distance| distance.powi(power)).collect::<Vec<_>>());
        let parabola = Gaussian::from_weighted(&powers, &self.means, &vec![1.0; periods.len()]).posterior();
        let wander = parabola.residuals(&powers, &self.means);
        let freedom = periods.len().saturating_sub(powers.len()).max(1) as f64;
        let inflation = serial_inflation(&wander, freedom);
        let variance = dot(&wander, &wander) / freedom * if inflation.is_nan() { 1.0 } else { inflation } / spread;
        Some(line.with_error(variance.sqrt().min(MOST_WANDER.max(KNEE_ERROR * line.ln.abs()))))
    }
}
