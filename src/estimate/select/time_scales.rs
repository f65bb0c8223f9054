//! Weights by time scale: feasible generalised least squares in the Haar wavelet basis.
//!
//! A real cell's misfit is slow, and ordinary least squares would let it decide everything. So the residuals' variance
//! is estimated at each time scale `s`, and the fit is repeated with the weights `variance[0] / variance[s]` until they
//! converge. Scale 0 is the finest. A variance counts as higher than the finer ones only if the rise is significant,
//! so white residuals get no weights.

use std::sync::OnceLock;

use super::trial::Trial;
use crate::error::Result;
use crate::estimate::problem::{
    Band, Jackknife, Linearised, add_unseen_changes, bands, pooled, pooled_unless, rises_from_current_noise, variances,
};
use crate::model::Discretisation;
use crate::model::logger::{place, shares};
use crate::numeric::add_scaled;

/// A rise of the variance is significant at this many standard errors of its logarithm. Weights that followed chance
/// would only add to the error.
const RISE_SIGMAS: f64 = 3.0;
/// A rise must also be by at least this factor.
const MIN_RISE: f64 = 1.15;
/// The least factor if the voltages are imputed. Weights bias such a fit, so they wait for a misfit that does more
/// harm.
const MIN_RISE_IF_IMPUTED: f64 = 3.0;
/// Residuals below this share of the signal are the grid's approximation error, and say nothing of the cell or its
/// logger.
const GRID_ERROR: f64 = 3e-4;
/// With less weight than this, a time scale would be lost in the round-off of the others.
const MIN_WEIGHT: f64 = 1e-6;
/// The number of fine time scales in which a logger shows. They span 256 rows.
const LOGGER_SCALES: usize = 8;
/// The weights have converged when none changes by this factor. The fit hardly notices a smaller change.
const WEIGHT_TOLERANCE: f64 = 1.25;
const MAX_ROUNDS: usize = 8;
/// A cell counts as real if a slower time scale has this many times the variance of the finest. A noisy or coarse
/// current gives a ratio of up to four.
const REAL_CELL_VARIANCE_RATIO: f64 = 10.0;

/// The noise model of a fit: the variance of its residuals at each time scale.
pub struct Noise {
    /// The sums of the residuals and the Jacobian, for each time scale.
    pub bands: Vec<Band>,
    /// For each time scale, with only the rises that are significant or known to be there.
    variances: Vec<f64>,
    is_white: bool,
    /// No variance counts as less than this, which is that of the grid's error.
    min_variance: f64,
    jackknife: OnceLock<Jackknife>,
}

impl Noise {
    /// Estimates the noise from a model's residuals.
    pub fn of(model: &Linearised) -> Self {
        let min_rise = if model.voltage.is_imputed { MIN_RISE_IF_IMPUTED } else { MIN_RISE };
        let min_variance = grid_error_variance(model);
        let mut bands = bands(model, &model.derivatives);
        let mut variances = variances_with_significant_rises(bands.clone(), min_rise);
        let finest = variances[0];
        let white_variance = finest.max(min_variance);
        let is_white = variances.iter().take(LOGGER_SCALES).all(|&variance| variance <= white_variance);

        let expected = expected_variances(model, &bands, white_variance);
        for ((band, variance), expected) in bands.iter_mut().zip(&mut variances).zip(expected) {
            // A rise that is known to be there needs no test, once it is large enough to matter.
            let floor = if expected > MIN_RISE * finest { min_variance.max(expected) } else { min_variance };
            band.sum_of_squares = band.sum_of_squares.max(floor * band.freedom);
            *variance = variance.max(floor);
        }
        Self { bands, variances, is_white, min_variance, jackknife: OnceLock::new() }
    }

    /// The jackknife fits, each of which leaves out one group of time scales.
    pub fn jackknife_fits(&self) -> &Jackknife {
        self.jackknife.get_or_init(|| Jackknife::by_time_scale(&self.bands))
    }

    /// The variance at the finest time scale. Its weight is 1, so this is also the variance of the weighted residuals.
    pub fn finest_variance(&self) -> f64 {
        self.variances[0]
    }

    /// Whether the residuals are white over the time scales where a logger would show.
    pub fn is_white(&self) -> bool {
        self.is_white
    }

    /// The weight of each time scale, or `None` if they would all be 1.
    pub fn weights(&self) -> Option<Vec<f64>> {
        let weights: Vec<f64> =
            self.variances.iter().map(|variance| (self.finest_variance() / variance).max(MIN_WEIGHT)).collect();
        if weights.iter().any(|&weight| weight < 1.0) { Some(weights) } else { None }
    }

    /// Whether the model was fitted with nearly these weights.
    fn matches_weights_of(&self, model: &Linearised) -> bool {
        let weights = self.weights().unwrap_or_else(|| vec![1.0; self.variances.len()]);
        weights.iter().enumerate().all(|(scale, weight)| {
            let ratio = weight / model.view.weight_of(scale);
            ratio.ln().abs() < WEIGHT_TOLERANCE.ln()
        })
    }

    /// -2 times the log-likelihood of the model's residuals, up to a constant: the sum of `rows * ln(variance)` over
    /// the time scales. It uses the observed variances, without the floors that are expected from the current.
    pub fn deviance(&self, model: &Linearised) -> f64 {
        let observed = variances(&pooled(bands(model, &[])));
        let time_scales = &model.unweighted().time_scales;
        time_scales
            .iter()
            .zip(observed)
            .map(|(scale, variance)| scale.rows as f64 * variance.max(self.min_variance).ln())
            .sum()
    }
}

/// The variance of residuals that are [`GRID_ERROR`] of the signal. It is always above 0.
fn grid_error_variance(model: &Linearised) -> f64 {
    let reduced = model.unweighted();
    let rows = model.compressed.sums.rows as f64;
    let compressed_squares = reduced.target(model.target).iter().map(|entry| entry * entry).sum::<f64>();
    let signal_squares = reduced.floor(model.target) + compressed_squares;
    (GRID_ERROR.powi(2) * signal_squares / rows).max(f64::MIN_POSITIVE)
}

/// The variance that each time scale must have: white noise, plus the effect of the known errors of the logged current.
/// Those are its noise, and the unseen times at which it changes between rows.
///
/// In studies of `configs/field.toml`, phi's coverage falls from 93 to 88 % without the first, over 3 h with
/// `synth.current_noise_a = 0.3`. Without the second, the errors are a fifth larger and the coverage 3 points lower,
/// over a day with `synth.switching = "between-rows"`.
fn expected_variances(model: &Linearised, bands: &[Band], white_variance: f64) -> Vec<f64> {
    let mut expected = vec![white_variance; bands.len()];
    let log = model.voltage.log;
    if let Some(logger) = &model.view.logger {
        let filter = &logger.filter;
        let ocv_elastance = logger.ocv_elastance;
        add_scaled(
            &mut expected,
            1.0,
            &rises_from_current_noise(model, &filter.symmetric_taps(), ocv_elastance, bands.len()),
        );
        add_unseen_changes(model, filter.values[place::RAMP], ocv_elastance, bands, &mut expected);
    } else if log.current.needs_repair()
        || (log.settings.finds_logger() && log.current.discretisation == Discretisation::Linear)
    {
        add_unseen_changes(
            model,
            shares(log.current.discretisation)[place::RAMP],
            model.ocv_elastance(),
            bands,
            &mut expected,
        );
    }
    expected
}

/// The variance at each time scale, pooled with the finer ones unless it is significantly above them.
fn variances_with_significant_rises(bands: Vec<Band>, min_rise: f64) -> Vec<f64> {
    let is_significant_rise = |finer: &Band, band: &Band| {
        let ln_ratio_std_error = (2.0 / finer.freedom + 2.0 / band.freedom).sqrt();
        let required_ratio = min_rise.max((RISE_SIGMAS * ln_ratio_std_error).exp());
        band.variance() > finer.variance() * required_ratio
    };
    variances(&pooled_unless(bands, is_significant_rise))
}

/// The weights that a fit would give the time scales, if its residuals had exactly these variances.
pub fn expected_weights(model: &Linearised, variances: &[f64]) -> Vec<f64> {
    let mut bands = bands(model, &[]);
    for (band, variance) in bands.iter_mut().zip(variances) {
        band.sum_of_squares = variance * band.freedom;
    }
    let estimated = variances_with_significant_rises(bands, MIN_RISE);
    estimated.iter().map(|variance| (estimated[0] / variance).clamp(MIN_WEIGHT, 1.0)).collect()
}

/// Whether slow residuals remain even when every column has a free weight, which gives the best of all linear models.
/// A real cell leaves them, as it changes with its charge, its temperature and its load. No logger does.
pub fn is_real_cell(model: &Linearised) -> bool {
    let unconstrained = Linearised {
        weights: model.reduced().unconstrained_weights(model.target),
        derivatives: Vec::new(),
        circuit_weights: None,
        ..model.clone()
    };
    let noise = Noise::of(&unconstrained);
    let threshold = REAL_CELL_VARIANCE_RATIO * noise.finest_variance();
    noise.variances.iter().take(LOGGER_SCALES).any(|&variance| variance > threshold)
}

/// Refits until the weights of the time scales are those that the residuals give. `noise` must be the noise model of
/// `trial`. Returns the last fit and its noise model.
pub fn reweight_time_scales(mut trial: Trial<'_>, mut noise: Noise) -> Result<(Trial<'_>, Noise)> {
    for _ in 0..MAX_ROUNDS {
        if noise.matches_weights_of(&trial.model) {
            break;
        }
        let problem = trial.problem.clone().weighted(trial.segments(), noise.weights());
        // The first weights may well move the global minimum to another basin.
        let may_change_basin = trial.model.view.weighted.is_none() && !noise.is_white();
        trial = if may_change_basin { trial.refit_from_all_starts(problem)? } else { trial.refit(problem)? };
        noise = Noise::of(&trial.model);
    }
    Ok((trial, noise))
}
