//! The parameters of a solved spectrum, with the linearised covariance `variance (J' J)^-1` and Student's t intervals.
//!
//! In a joint fit, a conflict between the log and the spectrum inflates each variance by up to the squared Birge ratio.

use crate::estimate::infer::{CostScale, MAX_RELATIVE_HALF_WIDTH, ParameterEstimate, STIFF_RIDGE_FACTOR};
use crate::estimate::select::{Refit, Refitter};
use crate::estimate::settings::Settings;
use crate::model::{Kind, Magnitudes};
use crate::numeric::{Cholesky, RIDGE, dot, student_975};

/// An exponent above this counts as 1, because an interior-point solver never quite reaches that bound.
const CAPACITOR_EXPONENT: f64 = 0.999;

/// The variance of white residuals that would give the same errors as the real ones, and its degrees of freedom.
#[derive(Clone, Copy)]
pub(super) struct Scatter {
    pub variance: f64,
    pub degrees_of_freedom: f64,
}

/// The disagreement between a log and a spectrum.
pub(super) struct Conflict {
    /// The square of the Birge ratio.
    pub inflation: f64,
    /// For each parameter, `hypot(joint value - spectrum's value, spectrum's error)`: an error that covers the fit of
    /// the spectrum alone.
    pub covering_errors: Vec<f64>,
}

impl Conflict {
    /// The factor on parameter `k`'s variance. It goes no further than to the covering error, because a parameter that
    /// the spectrum determines, and that the log did not move, is no less certain for the conflict.
    fn inflation_for(&self, k: usize, variance: f64) -> f64 {
        (self.covering_errors[k].powi(2) / variance).min(self.inflation).max(1.0)
    }
}

/// `(J' J)^-1` of the free coordinates.
pub(super) struct UnitCovariance {
    factor: Cholesky,
    /// The Cholesky factor with a larger ridge. A variance that differs between the two is limited by the ridge, and
    /// not by the data.
    stiff_factor: Cholesky,
}

impl UnitCovariance {
    pub fn new(refitter: &Refitter, refit: &Refit) -> Self {
        let (_, columns) = refitter.problem(&refit.coordinates).linearise(&refit.summary.x);
        let gram = |i: usize, j: usize| dot(&columns[i], &columns[j]);
        let factor = |ridge: f64| Cholesky::with_ridge(columns.len(), gram, |k| ridge * gram(k, k));
        Self { factor: factor(RIDGE), stiff_factor: factor(STIFF_RIDGE_FACTOR * RIDGE) }
    }

    /// `L^-1 gradient`. The dot product of two such vectors is the covariance of the functions with those gradients.
    fn whitened(factor: &Cholesky, gradient: &[f64]) -> Vec<f64> {
        let mut whitened = gradient.to_vec();
        factor.forward(&mut whitened);
        whitened
    }

    /// The variance of a function of the coordinates with this gradient, for residuals of variance 1.
    pub fn variance(&self, gradient: &[f64]) -> f64 {
        let whitened = Self::whitened(&self.factor, gradient);
        dot(&whitened, &whitened)
    }

    /// Whether the data, and not the ridge, limit that function's variance.
    fn determines(&self, gradient: &[f64]) -> bool {
        let with_stiff_ridge = Self::whitened(&self.stiff_factor, gradient);
        self.variance(gradient) <= 2.0 * dot(&with_stiff_ridge, &with_stiff_ridge)
    }

    /// The correlation matrix of the functions with these gradients.
    fn correlations(&self, gradients: &[Vec<f64>]) -> Vec<Vec<f64>> {
        let whitened: Vec<_> = gradients.iter().map(|gradient| Self::whitened(&self.factor, gradient)).collect();
        let correlation = |a: &[f64], b: &[f64]| (dot(a, b) / (dot(a, a) * dot(b, b)).sqrt()).clamp(-1.0, 1.0);
        whitened.iter().map(|a| whitened.iter().map(|b| correlation(a, b)).collect()).collect()
    }
}

pub(super) struct Concluded {
    pub parameters: Vec<ParameterEstimate>,
    pub correlations: Vec<Vec<f64>>,
}

/// Why parameter `k` is not identified, or `None` if it is.
fn why_not_identified(settings: &Settings, refit: &Refit, k: usize, parameter: &ParameterEstimate) -> Option<String> {
    let Refit { coordinates, summary, .. } = refit;
    if parameter.fixed {
        return None;
    }
    if !summary.termination.is_converged() {
        return Some(format!("the solver stopped without converging ({})", summary.termination));
    }
    // An exponent on its bound of 1 is an ideal capacitor, which is a valid result.
    let is_capacitor = |j: usize| coordinates.axes()[j].kind == Kind::Exponent && refit.values[j] > CAPACITOR_EXPONENT;
    let is_on_bound = |&j: &usize| coordinates.is_on_bound(&summary.x, j) && !is_capacitor(j);
    if let Some(bounded) = settings.circuit.parameters_of_same_part(k).find(is_on_bound) {
        let name = &coordinates.axes()[bounded].name;
        return Some(format!("{name} sits on a bound; widen the bound if you set it, or else drop or fix the element"));
    }
    if !parameter.std_error.is_finite() {
        return Some("another element has the same effect at these frequencies; drop or fix it".to_owned());
    }
    let [low, high] = parameter.ci95;
    let is_narrow =
        (0.5 * (high - low)).max(1.96 * parameter.std_error) <= MAX_RELATIVE_HALF_WIDTH * parameter.value.abs();
    if is_narrow {
        return None;
    }
    Some(format!(
        "its 95 % interval runs from {low:.3e} to {high:.3e}; a wider band or a circuit that fits better would narrow it"
    ))
}

pub(super) fn conclude(
    settings: &Settings,
    refitter: &Refitter,
    refit: &Refit,
    scatter: Scatter,
    conflict: Option<&Conflict>,
) -> Concluded {
    let circuit = &settings.circuit;
    let covariance = UnitCovariance::new(refitter, refit);
    let gradients = refit.coordinates.gradients(&refit.summary.x, &refit.coordinates.free());
    let roles = circuit.roles();
    let mut parameters = Vec::new();
    for (k, described) in circuit.parameters(&Magnitudes::NOMINAL).iter().enumerate() {
        let unit_variance = covariance.variance(&gradients[k]);
        let uninflated_variance = scatter.variance * unit_variance;
        let inflation = conflict.map_or(1.0, |conflict| conflict.inflation_for(k, uninflated_variance));
        let error = (inflation * uninflated_variance).sqrt();
        let is_determined = covariance.determines(&gradients[k]);
        let std_error = if is_determined { error } else { f64::INFINITY };
        let quantile = student_975(scatter.degrees_of_freedom);
        let finite_margin = quantile * error;
        let margins = [-quantile * std_error, quantile * std_error];
        let fixed_value = settings.constraints.fixed.get(&circuit.names[k]);
        let value = fixed_value.unwrap_or(refit.values[k]);
        let mut parameter = ParameterEstimate {
            std_error,
            fixed: fixed_value.is_some() || unit_variance <= 0.0,
            cost_scale: CostScale::new(unit_variance, inflation * scatter.variance, [-finite_margin, finite_margin]),
            ..ParameterEstimate::new(circuit, k, described, roles[k], value, margins)
        };
        parameter.note = why_not_identified(settings, refit, k, &parameter);
        parameter.identified = parameter.note.is_none();
        parameters.push(parameter);
    }
    Concluded { parameters, correlations: covariance.correlations(&gradients) }
}
