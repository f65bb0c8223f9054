//! Standard errors and intervals that hold when the residuals are correlated.
//!
//! Haar details of a stationary or drifting noise are nearly uncorrelated, with a variance `v_s` for each time scale.
//! So the coordinates have the sandwich covariance
//!
//! ```text
//! A^-1 (sum_s v_s w_s^2 J_s' J_s) A^-1        with        A = sum_s w_s J_s' J_s
//! ```
//!
//! where `J_s` holds the details of the projected Jacobian at scale `s`, and `w_s` is that scale's weight in the fit.
//! A function of the coordinates with the gradient `g` has the *influence* `u = A^-1 g`. By the delta method, scale `s`
//! contributes `c_s = v_s w_s^2 u' J_s' J_s u` to its variance. These corrections are applied, in this order:
//!
//! | Correction | Allows for | Function |
//! |---|---|---|
//! | Residual degrees of freedom | The variance that the fit has removed from each scale | [`subtract_leverage`] |
//! | Isotonic regression of `v_s` | The few details of the slow scales | [`pooled`] |
//! | A common factor on `v_s` | Heteroscedasticity, and reweighted rows | `noise_factor` in [`Covariance::new`] |
//! | Leakage factors `L_s` | Correlation between the details of red noise | [`leakage_factors`] |
//! | Birge-ratio inflation `B` | Jackknife fits that disagree | [`Covariance::noise_variance`] |
//! | The logger's uncertainty | An error in the logger's filter | [`LoggerError`] |
//! | Student's t | The uncertainty of each `v_s` | [`satterthwaite_freedom`] |

use super::additions::CostScale;
use super::band_corrections::{leakage_factors, square_weights, subtract_leverage};
use super::logger_error::{LoggerError, bilinear_form};
use crate::estimate::problem::{Band, Linearised, bands, pooled};
use crate::estimate::select::Plan;
use crate::numeric::{Cholesky, RIDGE, dot, student_975};

/// The factor on the ridge in the test of identifiability. The variance in a direction that the data determine
/// hardly changes with so much more ridge.
pub const STIFF_RIDGE_FACTOR: f64 = 100.0;

/// The uncertainty of one function of the coordinates.
#[derive(Clone, Copy, Debug)]
pub struct Uncertainty {
    /// Infinite if the data do not determine the function.
    pub std_error: f64,
    /// The lower and upper end of the 95 % interval, less the value. They lean towards the other likely loggers.
    pub margins: [f64; 2],
    /// The standard error if the residuals were white, with a variance of 1.
    pub unit_error: f64,
    /// The share of the mean squared error that comes from the logger's uncertainty.
    pub logger_share: f64,
    pub cost_scale: CostScale,
}

/// The sandwich covariance of a fit's coordinates.
pub struct Covariance {
    information: Information,
    /// The `information` of each band is `w_s^2 J_s' J_s`.
    bands: Vec<Band>,
    /// `L_s` for each band.
    leakage_factors: Vec<f64>,
    /// The factor on the variance of every band.
    noise_factor: f64,
    logger_error: LoggerError,
}

/// Cholesky factors of the information matrix `A`, with a ridge on its diagonal.
struct Information {
    factor: Cholesky,
    /// With [`STIFFER`] times the ridge.
    stiff_factor: Cholesky,
    /// With every `w_s` at 1. `None` if the fit has no weights, since `factor` is then the same.
    unweighted_factor: Option<Cholesky>,
}

/// The part of one function's variance that comes from the noise in the residuals.
struct NoiseVariance {
    variance: f64,
    /// `sum_s term_s^2 / freedom_s` over the bands' terms of `variance`: half the variance of that estimate.
    satterthwaite_sum: f64,
}

impl Information {
    fn new(model: &Linearised, jacobian: &[Vec<f64>]) -> Self {
        // The round-off in a column of the Jacobian is in proportion to its size before the projection and before its
        // terms cancelled. So the ridge is relative to that size.
        let unprojected = &model.compressed.sums.unprojected.total;
        let unprojected_square = |derivative: &Vec<f64>| -> f64 {
            let weights = derivative.iter().enumerate();
            weights.map(|(feature, weight)| weight * weight * unprojected.feature_square(feature)).sum()
        };
        let column_squares: Vec<f64> = model.derivatives.iter().map(unprojected_square).collect();
        let factorise = |jacobian: &[Vec<f64>], ridge: f64| {
            Cholesky::with_ridge(
                model.along.len(),
                |i, j| dot(&jacobian[i], &jacobian[j]),
                |k| ridge * column_squares[k],
            )
        };
        let ridge = model.reduced().ridge;
        let is_weighted = model.view.weighted.is_some();
        Self {
            factor: factorise(jacobian, ridge),
            stiff_factor: factorise(jacobian, STIFF_RIDGE_FACTOR * ridge),
            unweighted_factor: is_weighted.then(|| factorise(&model.jacobian(model.unweighted()), RIDGE)),
        }
    }

    /// `u = A^-1 g`.
    fn influence(&self, gradient: &[f64]) -> Vec<f64> {
        let mut influence = gradient.to_vec();
        self.factor.solve(&mut influence);
        influence
    }

    /// Whether the data determine a function, and not the ridge: the stiffer ridge must leave at least half of its
    /// `unit_variance`, which is `g' A^-1 g`.
    fn determines(&self, gradient: &[f64], unit_variance: f64) -> bool {
        unit_variance <= 2.0 * inverse_form(&self.stiff_factor, gradient) && unit_variance < 1e100
    }

    /// The standard error of an unweighted fit under white noise with a variance of 1: `sqrt(g' (J' J)^-1 g)`.
    fn white_noise_error(&self, gradient: &[f64]) -> f64 {
        let factor = self.unweighted_factor.as_ref().unwrap_or(&self.factor);
        inverse_form(factor, gradient).sqrt()
    }
}

/// `g' M^-1 g`, from the Cholesky factor of `M`.
fn inverse_form(factor: &Cholesky, gradient: &[f64]) -> f64 {
    let mut whitened = gradient.to_vec();
    factor.forward(&mut whitened);
    dot(&whitened, &whitened)
}

impl Covariance {
    /// The covariance of a fit. `bands` are those of the model and its derivatives, one for each time scale.
    /// `noise_factor` multiplies all of their variances.
    pub fn new(model: &Linearised, mut bands: Vec<Band>, plan: &Plan, noise_factor: f64) -> Self {
        let log = model.voltage.log;
        let jacobian = model.jacobian(model.reduced());
        let information = Information::new(model, &jacobian);

        subtract_leverage(&mut bands, model, &information.factor.inverse());
        square_weights(&mut bands, model);
        let bands = pooled(bands);
        let leakage_factors = if log.settings.inflates_by_birge_ratio() {
            leakage_factors(&bands, log.current.freshness)
        } else {
            vec![1.0; bands.len()]
        };
        let logger_error = LoggerError::new(model, &jacobian, plan);
        Self { information, bands, leakage_factors, noise_factor, logger_error }
    }

    /// The covariance to expect of a fit whose residuals have these variances, one for each time scale. It has none of
    /// the corrections, and the logger is taken as known.
    pub fn expected(model: &Linearised, variances: &[f64]) -> Self {
        let mut bands = bands(model, &model.derivatives);
        for (band, &variance) in bands.iter_mut().zip(variances) {
            band.freedom = 1.0;
            band.sum_of_squares = variance;
        }
        let with_variance = bands.len().min(variances.len());
        square_weights(&mut bands[..with_variance], model);
        Self {
            information: Information::new(model, &model.jacobian(model.reduced())),
            leakage_factors: vec![1.0; bands.len()],
            bands,
            noise_factor: 1.0,
            logger_error: LoggerError::zero(model.along.len()),
        }
    }

    /// One band's contribution `c_s` to the covariance of two functions with the influences `a` and `b`.
    fn contribution(&self, band: &Band, a: &[f64], b: &[f64]) -> f64 {
        self.noise_factor * band.variance() * bilinear_form(&band.information, a, b)
    }

    /// The correlation matrix of the functions with these gradients. It has no leakage or Birge-ratio inflation.
    pub fn correlations(&self, gradients: &[Vec<f64>]) -> Vec<Vec<f64>> {
        let count = gradients.len();
        let influences: Vec<Vec<f64>> = gradients.iter().map(|gradient| self.information.influence(gradient)).collect();
        let covariance = |i: usize, j: usize| {
            let a = &influences[i];
            let b = &influences[j];
            let from_noise: f64 = self.bands.iter().map(|band| self.contribution(band, a, b)).sum();
            from_noise + self.logger_error.mean_product(a, b)
        };
        let variances: Vec<f64> = (0..count).map(|k| covariance(k, k)).collect();
        let correlation =
            |i: usize, j: usize| (covariance(i, j) / (variances[i] * variances[j]).sqrt()).clamp(-1.0, 1.0);
        (0..count).map(|i| (0..count).map(|j| correlation(i, j)).collect()).collect()
    }

    /// `max(sum_s L_s c_s, B sum_s c_s)`, where `B` is `birge_inflation`. The leakage factors already cover part of
    /// what the jackknife fits show, so the larger correction is taken, and not their product.
    fn noise_variance(&self, influence: &[f64], birge_inflation: f64) -> NoiseVariance {
        let mut sandwich = 0.0;
        let mut with_leakage = 0.0;
        let mut satterthwaite_sum = 0.0;
        for (band, leakage_factor) in self.bands.iter().zip(&self.leakage_factors) {
            let contribution = self.contribution(band, influence, influence);
            sandwich += contribution.max(0.0);
            with_leakage += leakage_factor * contribution.max(0.0);
            satterthwaite_sum += (leakage_factor * contribution).powi(2) / band.freedom;
        }
        let variance = with_leakage.max(birge_inflation * sandwich);
        // The inflation scales every band's term alike.
        NoiseVariance { variance, satterthwaite_sum: satterthwaite_sum * (variance / with_leakage).powi(2) }
    }

    /// The uncertainty of the function with this gradient. `birge_inflation` is the factor on its variance that the
    /// jackknife fits require, or 1.
    pub fn uncertainty(&self, gradient: &[f64], birge_inflation: f64) -> Uncertainty {
        let influence = self.information.influence(gradient);
        let unit_variance = dot(&influence, gradient);
        let noise = self.noise_variance(&influence, birge_inflation);
        let logger_variance = self.logger_error.variance(&influence);
        let logger_shift = self.logger_error.shift(&influence);
        let variance = noise.variance + logger_variance;

        let quantile = student_975(satterthwaite_freedom(variance, noise.satterthwaite_sum));
        let margins = interval_margins(quantile, variance, logger_variance, logger_shift);
        let std_error = (noise.variance + self.logger_error.mean_product(&influence, &influence).max(0.0)).sqrt();

        let finest_variance = self.noise_factor * self.bands[0].variance();
        let equivalent_white_variance = (noise.variance / unit_variance).max(finest_variance);
        let squared_shift = logger_shift * logger_shift;
        let is_determined = self.information.determines(gradient, unit_variance);
        Uncertainty {
            std_error: if is_determined { std_error } else { f64::INFINITY },
            margins: if is_determined { margins } else { [f64::NEG_INFINITY, f64::INFINITY] },
            unit_error: self.information.white_noise_error(gradient),
            logger_share: (logger_variance + squared_shift) / (variance + squared_shift),
            cost_scale: CostScale::new(unit_variance, equivalent_white_variance, margins),
        }
    }
}

/// The Welch-Satterthwaite degrees of freedom of a sum of estimated variances:
/// `(sum_s term_s)^2 / sum_s (term_s^2 / freedom_s)`. The logger's term counts as exactly known.
fn satterthwaite_freedom(variance: f64, satterthwaite_sum: f64) -> f64 {
    if satterthwaite_sum > 0.0 { variance * variance / satterthwaite_sum } else { f64::INFINITY }
}

/// The ends of the interval less the value: `logger_shift +- quantile sqrt(variance)`. On neither side is the interval
/// narrower than it would be if the chosen logger were certain.
fn interval_margins(quantile: f64, variance: f64, logger_variance: f64, logger_shift: f64) -> [f64; 2] {
    let half_width = quantile * variance.sqrt();
    let half_width_if_certain = quantile * (variance - logger_variance).max(0.0).sqrt();
    let lower = (logger_shift - half_width).min(-half_width_if_certain);
    let upper = (logger_shift + half_width).max(half_width_if_certain);
    [lower, upper]
}
