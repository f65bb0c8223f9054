//! A random-effects meta-regression of one quantity on time, temperature and SOC, over the windows of a log.
//!
//! ```text
//! ln value = level + change (age - 1/2) + E x(T) + a s + b s^2
//! ```
//!
//! `age` runs from 0 to 1 over the log, `E` is an activation energy, `x(T) = (1/T - 1/T_ref) / R_gas`, and `s` is the
//! SOC less its mean. Each coefficient has a Gaussian prior. The unknowns are the coefficients' distances from their
//! prior means, in prior standard deviations.
//!
//! A window's variance is its squared standard error plus a variance between windows, which is estimated as Paule and
//! Mandel do: it is raised until the reduced chi-square is about 1.

use crate::calibrate::Interval;
use crate::numeric::{Gaussian, Posterior, dot, serial_inflation, student_975};

/// The prior standard deviation of the level and of the change. It is wide enough to leave both free.
const VAGUE_DEVIATION: f64 = 10.0;
/// The prior standard deviation of `a`.
const SOC_SLOPE_DEVIATION: f64 = 0.5;
/// The prior standard deviation of `b`.
const SOC_CURVATURE_DEVIATION: f64 = 1.0;
/// The lowest factor on the windows' variances. Windows that scatter less than their standard errors imply share a part
/// of their errors, so the variances are scaled down by the reduced chi-square, as far as this.
const MIN_VARIANCE_FACTOR: f64 = 0.25;
/// The degrees of freedom that the windows' standard errors count for, beside those of the residuals.
const PRIOR_DOF: f64 = 2.0;
/// With fewer observations, no change is estimated.
const MIN_OBSERVATIONS: usize = 3;
const MAX_ITERATIONS: usize = 12;
/// The variance between windows is raised until the reduced chi-square is below this.
const ACCEPTED_CHI_SQUARE: f64 = 1.05;
/// The largest factor on the variances for the serial correlation of the residuals.
const MAX_SERIAL_INFLATION: f64 = 9.0;
/// The factor on a 95 % interval that makes about four of them hold simultaneously, as a cell has about four trends.
/// It is Bonferroni's correction for Student's t with some ten degrees of freedom.
pub(super) const BONFERRONI_FACTOR: f64 = 1.36;

const UNKNOWNS: usize = 5;
/// The index of the change among the unknowns, which are in the order of the equation.
const CHANGE: usize = 1;
/// The index of the activation energy.
const ENERGY: usize = 2;

/// The regressors of one window.
#[derive(Clone, Copy)]
pub(super) struct Conditions {
    /// The time, from 0 at the log's start to 1 at its end.
    pub age: f64,
    /// `x(T)`, which an activation energy is multiplied by. It is 0 at the reference temperature.
    pub arrhenius: f64,
    /// NaN stands for the mean SOC.
    pub soc: f64,
}

/// The quantity in one window.
pub(super) struct Observation {
    pub conditions: Conditions,
    pub ln_value: f64,
    /// The standard error of `ln_value`.
    pub std_error: f64,
}

/// The Gaussian prior of an activation energy. A deviation of 0 fixes the energy.
#[derive(Clone, Copy)]
pub(super) struct EnergyPrior {
    pub mean_kj_mol: f64,
    pub deviation_kj_mol: f64,
}

/// The change of a quantity's logarithm from the log's start to its end.
#[derive(Clone, Copy)]
pub(super) struct Change {
    pub ln_ratio: f64,
    pub variance: f64,
    /// The half-width of the 95 % interval.
    pub half_width: f64,
}

impl Change {
    /// The sum of two independent changes.
    pub fn plus(self, other: Self) -> Self {
        Self {
            ln_ratio: self.ln_ratio + other.ln_ratio,
            variance: self.variance + other.variance,
            half_width: self.half_width.hypot(other.half_width),
        }
    }
}

/// What a window's temperature and SOC add to the logarithm of a quantity.
pub(super) struct ConditionEffect {
    pub ln_factor: f64,
    pub std_error: f64,
}

/// One row of the design matrix. Each regressor is multiplied by its coefficient's prior standard deviation.
fn design_row(conditions: Conditions, prior: EnergyPrior, mean_soc: f64) -> [f64; UNKNOWNS] {
    let soc = if conditions.soc.is_nan() { 0.0 } else { conditions.soc - mean_soc };
    [
        VAGUE_DEVIATION,
        VAGUE_DEVIATION * (conditions.age - 0.5),
        prior.deviation_kj_mol * conditions.arrhenius,
        SOC_SLOPE_DEVIATION * soc,
        SOC_CURVATURE_DEVIATION * soc * soc,
    ]
}

/// The linear model, without its weights.
struct Design {
    columns: Vec<Vec<f64>>,
    target: Vec<f64>,
}

impl Design {
    fn new(observations: &[Observation], prior: EnergyPrior, mean_soc: f64) -> Self {
        let mut columns = vec![Vec::new(); UNKNOWNS];
        let mut target = Vec::new();
        for observation in observations {
            for (column, entry) in columns.iter_mut().zip(design_row(observation.conditions, prior, mean_soc)) {
                column.push(entry);
            }
            let prior_effect = prior.mean_kj_mol * observation.conditions.arrhenius;
            target.push(observation.ln_value - observations[0].ln_value - prior_effect);
        }
        if observations.len() < MIN_OBSERVATIONS {
            columns[CHANGE].fill(0.0);
        }
        Self { columns, target }
    }

    fn solve(&self, weights: &[f64]) -> Posterior {
        Gaussian::from_weighted(&self.columns, &self.target, weights).with_standard_priors().posterior()
    }
}

/// The variance of an observation is `factor (std_error^2 + between_windows)`.
struct Variances {
    between_windows: f64,
    /// The reduced chi-square, times the inflation for correlated or overlapping windows.
    factor: f64,
    /// The degrees of freedom of the residuals from which these were estimated.
    residual_dof: f64,
}

fn inverse_variances(observations: &[Observation], between_windows: f64, factor: f64) -> Vec<f64> {
    let variance = |std_error: f64| factor * (std_error * std_error + between_windows);
    observations.iter().map(|observation| variance(observation.std_error).recip()).collect()
}

/// Paule and Mandel's iteration.
fn estimate_variances(observations: &[Observation], design: &Design, overlap: f64) -> Variances {
    let count = observations.len() as f64;
    let mut between_windows = 0.0;
    let mut factor = 1.0;
    let mut residual_dof = 0.0;
    for _ in 0..MAX_ITERATIONS {
        let weights = inverse_variances(observations, between_windows, 1.0);
        let posterior = design.solve(&weights);
        let residuals = posterior.residuals(&design.columns, &design.target);
        let whitened: Vec<f64> =
            residuals.iter().zip(&weights).map(|(residual, weight)| residual * weight.sqrt()).collect();
        let effective_unknowns: f64 = (0..UNKNOWNS).map(|k| 1.0 - posterior.variance(k)).sum();
        residual_dof = count - effective_unknowns;
        let reduced_chi_square = (dot(&whitened, &whitened) + PRIOR_DOF) / (residual_dof.max(0.0) + PRIOR_DOF);
        let correlation_inflation = serial_inflation(&whitened, MAX_SERIAL_INFLATION).max(overlap);
        factor = reduced_chi_square.max(MIN_VARIANCE_FACTOR) * correlation_inflation;
        if reduced_chi_square < ACCEPTED_CHI_SQUARE {
            break;
        }
        between_windows += (reduced_chi_square - 1.0) * count / weights.iter().sum::<f64>();
    }
    Variances { between_windows, factor, residual_dof }
}

/// The fitted regression.
pub(super) struct Regression {
    posterior: Posterior,
    prior: EnergyPrior,
    mean_soc: f64,
    /// The residuals' degrees of freedom, or `None` if the observations are too few to estimate a change.
    residual_dof: Option<f64>,
}

impl Regression {
    /// `overlap` is the number of windows that each row of the log is in.
    pub fn fit(observations: &[Observation], prior: EnergyPrior, overlap: f64) -> Self {
        let socs: Vec<f64> =
            observations.iter().map(|observation| observation.conditions.soc).filter(|soc| !soc.is_nan()).collect();
        let mean_soc = socs.iter().sum::<f64>() / socs.len().max(1) as f64;
        let design = Design::new(observations, prior, mean_soc);
        let variances = estimate_variances(observations, &design, overlap);
        let posterior = design.solve(&inverse_variances(observations, variances.between_windows, variances.factor));
        let has_change = observations.len() >= MIN_OBSERVATIONS;
        let residual_dof = has_change.then(|| variances.residual_dof.max(0.0) / overlap);
        Self { posterior, prior, mean_soc, residual_dof }
    }

    /// The half-width of the 95 % interval of an estimate with this variance, by Student's t.
    fn half_width(&self, variance: f64) -> f64 {
        student_975(self.residual_dof.unwrap_or(0.0) + PRIOR_DOF) * variance.sqrt()
    }

    /// `None` if the observations are too few.
    pub fn change(&self) -> Option<Change> {
        self.residual_dof?;
        let ln_ratio = VAGUE_DEVIATION * self.posterior.mean[CHANGE];
        let variance = VAGUE_DEVIATION * VAGUE_DEVIATION * self.posterior.variance(CHANGE);
        Some(Change { ln_ratio, variance, half_width: self.half_width(variance) })
    }

    /// The activation energy. Its interval is no wider than the prior's.
    pub fn activation_kj_mol(&self) -> Interval {
        let value = self.prior.mean_kj_mol + self.prior.deviation_kj_mol * self.posterior.mean[ENERGY];
        let half_width = self.prior.deviation_kj_mol * self.half_width(self.posterior.variance(ENERGY)).min(1.96);
        Interval { value, ci95: [value - half_width, value + half_width] }
    }

    /// The activation energy's posterior standard deviation over its prior one. It is 0 for a fixed energy.
    pub fn energy_deviation_ratio(&self) -> f64 {
        if self.prior.deviation_kj_mol > 0.0 { self.posterior.variance(ENERGY).sqrt() } else { 0.0 }
    }

    /// The terms `E x(T) + a s + b s^2` under these conditions.
    pub fn effect_of(&self, conditions: Conditions) -> ConditionEffect {
        let mut row = design_row(conditions, self.prior, self.mean_soc);
        row[..ENERGY].fill(0.0);
        ConditionEffect {
            ln_factor: self.prior.mean_kj_mol * conditions.arrhenius + dot(&row, &self.posterior.mean),
            std_error: self.posterior.variance_along(&row).sqrt(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::{Stream, normal, random};

    #[test]
    fn intervals_cover_the_change_despite_warming_and_understated_errors() {
        const LOGS: u32 = 400;
        const PRIOR: EnergyPrior = EnergyPrior { mean_kj_mol: 25.0, deviation_kj_mol: 20.0 };
        let mut rng = random(1, Stream::Spread, 0);
        for (windows, extra_scatter) in [(5, 0.0), (12, 0.03), (60, 0.0), (60, 0.03)] {
            let mut covered = 0;
            for _ in 0..LOGS {
                let mut observations = Vec::new();
                for window in 0..windows {
                    let age = (f64::from(window) + 0.5) / f64::from(windows);
                    let arrhenius = -0.015 * age + 0.003 * normal(&mut rng);
                    let ln_value = 0.05 * age + 20.0 * arrhenius + 0.01f64.hypot(extra_scatter) * normal(&mut rng);
                    let conditions = Conditions { age, arrhenius, soc: f64::NAN };
                    observations.push(Observation { conditions, ln_value, std_error: 0.01 });
                }
                let change = Regression::fit(&observations, PRIOR, 1.0).change().unwrap();
                if (change.ln_ratio - 0.05).abs() < change.half_width {
                    covered += 1;
                }
            }
            let coverage = f64::from(covered) / f64::from(LOGS);
            assert!(coverage > 0.92, "{windows} windows: {coverage}");
        }
    }
}
