//! The parameters of a solved problem whose residuals have one variance, with their errors from its Jacobian.

use crate::estimate::infer::{CostScale, ParameterEstimate, STIFFER, WIDEST_INTERVAL};
use crate::estimate::select::{Refit, Refitter};
use crate::estimate::settings::Settings;
use crate::model::{Kind, Magnitudes};
use crate::numeric::{Cholesky, RIDGE, dot, student_975};

/// An interior-point solver never quite reaches a bound of 1.
const NEARLY_IDEAL: f64 = 0.999;

/// The variance of white residuals that would do as much as the real ones, and its degrees of freedom.
#[derive(Clone, Copy)]
pub(super) struct Scatter {
    pub variance: f64,
    pub freedom: f64,
}

/// Between a log and a spectrum.
pub(super) struct Conflict {
    /// Birge's ratio, squared.
    pub inflation: f64,
    /// For each parameter, an error that covers the spectrum's own answer and the error of that.
    pub covering_errors: Vec<f64>,
}

impl Conflict {
    /// A parameter that the spectrum settles, and that the log did not move, is no less certain for the conflict.
    fn inflation_of(&self, k: usize, variance: f64) -> f64 {
        (self.covering_errors[k].powi(2) / variance).min(self.inflation).max(1.0)
    }
}

/// `(J' J)^-1` of the free coordinates.
pub(super) struct UnitCovariance {
    factor: Cholesky,
    /// With a stiffer ridge. What that changes is held by the ridge, not by the data.
    stiff: Cholesky,
}

impl UnitCovariance {
    pub fn new(refitter: &Refitter, refit: &Refit) -> Self {
        let (_, columns) = refitter.problem(&refit.coordinates).linearise(&refit.summary.x);
        let gram = |i: usize, j: usize| dot(&columns[i], &columns[j]);
        let factor = |ridge: f64| Cholesky::with_ridge(columns.len(), gram, |k| ridge * gram(k, k));
        Self { factor: factor(RIDGE), stiff: factor(STIFFER * RIDGE) }
    }

    /// The products of two of these are the covariance of their functions.
    fn whitened(factor: &Cholesky, gradient: &[f64]) -> Vec<f64> {
        let mut whitened = gradient.to_vec();
        factor.forward(&mut whitened);
        whitened
    }

    /// Of a function of the coordinates with this gradient.
    pub fn variance(&self, gradient: &[f64]) -> f64 {
        let whitened = Self::whitened(&self.factor, gradient);
        dot(&whitened, &whitened)
    }

    fn determines(&self, gradient: &[f64]) -> bool {
        let stiff = Self::whitened(&self.stiff, gradient);
        self.variance(gradient) <= 2.0 * dot(&stiff, &stiff)
    }
}

pub(super) struct Concluded {
    pub parameters: Vec<ParameterEstimate>,
    pub correlations: Vec<Vec<f64>>,
}

/// Why parameter `k` is not identified, or `None` if it is.
fn objection(settings: &Settings, refit: &Refit, k: usize, parameter: &ParameterEstimate) -> Option<String> {
    let Refit { coordinates, summary, .. } = refit;
    if parameter.fixed {
        return None;
    }
    if !summary.termination.is_converged() {
        return Some(format!("the solver stopped without converging ({})", summary.termination));
    }
    // An exponent of 1 is a capacitor, and no fault.
    let is_ideal = |j: usize| coordinates.axes()[j].kind == Kind::Exponent && refit.values[j] > NEARLY_IDEAL;
    let is_held = |&j: &usize| coordinates.is_on_bound(&summary.x, j) && !is_ideal(j);
    if let Some(held) = settings.circuit.siblings_of(k).find(is_held) {
        let name = &coordinates.axes()[held].name;
        return Some(format!("{name} sits on a bound; widen that if you set it, or else drop or fix the element"));
    }
    if !parameter.std_error.is_finite() {
        return Some("another element has the same effect at these frequencies; drop or fix it".to_owned());
    }
    let [low, high] = parameter.ci95;
    let is_narrow = (0.5 * (high - low)).max(1.96 * parameter.std_error) <= WIDEST_INTERVAL * parameter.value.abs();
    (!is_narrow).then(|| {
        format!("its 95 % interval runs from {low:.3e} to {high:.3e}; a wider band or a circuit that fits better would narrow it")
    })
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
        let plain_variance = scatter.variance * unit_variance;
        let inflation = conflict.map_or(1.0, |conflict| conflict.inflation_of(k, plain_variance));
        let error = (inflation * plain_variance).sqrt();
        let is_determined = covariance.determines(&gradients[k]);
        let std_error = if is_determined { error } else { f64::INFINITY };
        let quantile = student_975(scatter.freedom);
        let finite_reach = quantile * error;
        let given = settings.constraints.fixed.get(&circuit.names[k]);
        let value = given.unwrap_or(refit.values[k]);
        let mut parameter = ParameterEstimate {
            std_error,
            fixed: given.is_some() || unit_variance <= 0.0,
            cost_scale: CostScale::new(unit_variance, inflation * scatter.variance, [-finite_reach, finite_reach]),
            ..ParameterEstimate::new(
                circuit,
                k,
                described,
                roles[k],
                value,
                [-quantile * std_error, quantile * std_error],
            )
        };
        parameter.note = objection(settings, refit, k, &parameter);
        parameter.identified = parameter.note.is_none();
        parameters.push(parameter);
    }
    let whitened: Vec<_> =
        gradients.iter().map(|gradient| UnitCovariance::whitened(&covariance.factor, gradient)).collect();
    let correlation = |a: &Vec<f64>, b: &Vec<f64>| (dot(a, b) / (dot(a, a) * dot(b, b)).sqrt()).clamp(-1.0, 1.0);
    let correlations = whitened.iter().map(|a| whitened.iter().map(|b| correlation(a, b)).collect()).collect();
    Concluded { parameters, correlations }
}
