//! Weights by time scale. A real cell's misfit is slow, and plain least squares would let it decide everything.

use std::sync::OnceLock;

use super::trial::Trial;
use crate::error::Result;
use crate::estimate::problem::{
    Band, Linearised, Split, add_unseen_changes, bands, from_current_noise, pooled, pooled_unless, variances,
};
use crate::model::Discretisation;
use crate::model::logger::{place, shares};
use crate::numeric::add_scaled;

/// A rise of the variance counts if it is this many of its own standard errors, and by this factor.
/// Weights that followed chance would only add to the error.
const SIGMAS: f64 = 3.0;
const LEAST_RISE: f64 = 1.15;
/// Weights bias a fit to imputed voltages, so they wait for a misfit that would do more harm.
const LEAST_RISE_IF_IMPUTED: f64 = 3.0;
/// Residuals below this share of the signal are the grid's own error, and say nothing of the cell or its logger.
const ROUND_OFF: f64 = 3e-4;
/// With less weight than this, a time scale would drown in the round-off of the others.
const LEAST_WEIGHT: f64 = 1e-6;
/// A logger shows in the first so many time scales, which span 256 rows.
const FAST: usize = 8;
/// Weights have settled when none changes by more than this factor. The fit hardly notices more.
const SETTLED: f64 = 1.25;
const MAX_ROUNDS: usize = 8;

/// The residuals' variance at each time scale, as far as it clearly rises.
pub struct Noise {
    /// Of the model and its derivatives, one for each time scale.
    pub bands: Vec<Band>,
    variances: Vec<f64>,
    is_white: bool,
    /// No variance counts as less than this.
    least: f64,
    refits: OnceLock<Split>,
}

/// The variance that each time scale must have, by what is known of the logger's current.
fn expected(model: &Linearised, bands: &[Band], finest: f64) -> Vec<f64> {
    let mut expected = vec![finest; bands.len()];
    let log = model.voltage.log;
    if let Some(logger) = &model.view.logger {
        let filter = &logger.filter;
        let ocv_elastance = logger.ocv_elastance;
        add_scaled(&mut expected, 1.0, &from_current_noise(model, &filter.blur(), ocv_elastance, bands.len()));
        add_unseen_changes(model, filter.values[place::RAMP], ocv_elastance, bands, &mut expected);
    } else if log.current.repairs() || (log.settings.finds_logger() && log.current.rule == Discretisation::Linear) {
        add_unseen_changes(model, shares(log.current.rule)[place::RAMP], model.ocv_elastance(), bands, &mut expected);
    }
    expected
}

/// The variance at each time scale, pooled with the finer ones unless it is clearly above them.
fn with_clear_rises(bands: Vec<Band>, least_rise: f64) -> Vec<f64> {
    let stands = |finer: &Band, band: &Band| {
        let std_error = (2.0 / finer.freedom + 2.0 / band.freedom).sqrt();
        band.variance() > finer.variance() * least_rise.max((SIGMAS * std_error).exp())
    };
    variances(&pooled_unless(bands, stands))
}

/// The weights that a fit would give the time scales, if its residuals had just these variances.
pub fn expected_weights(model: &Linearised, variances: &[f64]) -> Vec<f64> {
    let mut bands = bands(model, &[]);
    for (band, variance) in bands.iter_mut().zip(variances) {
        band.energy = variance * band.freedom;
    }
    let seen = with_clear_rises(bands, LEAST_RISE);
    seen.iter().map(|variance| (seen[0] / variance).clamp(LEAST_WEIGHT, 1.0)).collect()
}

impl Noise {
    pub fn of(model: &Linearised) -> Self {
        let least_rise = if model.voltage.is_imputed { LEAST_RISE_IF_IMPUTED } else { LEAST_RISE };
        let reduced = model.unweighted();
        let rows = model.compressed.sums.rows as f64;
        let signal =
            reduced.floor(model.target) + reduced.target(model.target).iter().map(|part| part * part).sum::<f64>();
        let least = (ROUND_OFF.powi(2) * signal / rows).max(f64::MIN_POSITIVE);
        let mut bands = bands(model, &model.derivatives);
        let mut variances = with_clear_rises(bands.clone(), least_rise);
        let finest = variances[0];
        let expected = expected(model, &bands, variances[0].max(least));
        let is_white = variances.iter().take(FAST).all(|&variance| variance <= finest.max(least));
        for (scale, (band, variance)) in bands.iter_mut().zip(&mut variances).enumerate() {
            // A rise that is known to be there needs no proof, once it is large enough to matter.
            let known = Some(expected[scale]).filter(|&known| known > LEAST_RISE * finest);
            let least = least.max(known.unwrap_or(0.0));
            band.energy = band.energy.max(least * band.freedom);
            *variance = variance.max(least);
        }
        Self { bands, variances, is_white, least, refits: OnceLock::new() }
    }

    /// The fit without each group of time scales.
    pub fn refits(&self) -> &Split {
        self.refits.get_or_init(|| Split::by_time_scale(&self.bands))
    }

    /// That of the finest time scale, whose weight is 1.
    pub fn variance(&self) -> f64 {
        self.variances[0]
    }

    /// Whether it is white over the time scales where a logger would show.
    pub fn is_white(&self) -> bool {
        self.is_white
    }

    /// `None` if they would all be 1.
    pub fn weights(&self) -> Option<Vec<f64>> {
        let weights: Vec<f64> =
            self.variances.iter().map(|variance| (self.variance() / variance).max(LEAST_WEIGHT)).collect();
        weights.iter().any(|&weight| weight < 1.0).then_some(weights)
    }

    /// Whether the model was fitted with nearly these weights.
    pub fn suits(&self, model: &Linearised) -> bool {
        let weights = self.weights().unwrap_or_else(|| vec![1.0; self.variances.len()]);
        weights
            .iter()
            .enumerate()
            .all(|(scale, weight)| (weight / model.view.weight_of(scale)).ln().abs() < SETTLED.ln())
    }

    /// -2 times the log-likelihood of the model's residuals, up to a constant. It goes by what they are, and not by what is expected.
    pub fn deviance(&self, model: &Linearised) -> f64 {
        let time_scales = model.unweighted().time_scales.iter();
        time_scales
            .zip(variances(&pooled(bands(model, &[]))))
            .map(|(scale, variance)| scale.rows as f64 * variance.max(self.least).ln())
            .sum()
    }
}

/// Whether slow residuals are left by the best of all linear models that the columns can make. A real
/// cell leaves them, as it changes with its charge, its temperature and its load. No logger does.
pub fn is_real_cell(model: &Linearised) -> bool {
    // A noisy or coarse current makes them up to four times as large as the fast ones, in variance.
    const REDNESS: f64 = 10.0;
    let free = Linearised {
        weights: model.reduced().free_weights(model.target),
        derivatives: Vec::new(),
        of_circuit: None,
        ..model.clone()
    };
    let noise = Noise::of(&free);
    noise.variances.iter().take(FAST).any(|&variance| variance > REDNESS * noise.variance())
}

/// Fits again until the weights are those of the residuals. `noise` is that of `trial`.
pub fn weighted(mut trial: Trial<'_>, mut noise: Noise) -> Result<(Trial<'_>, Noise)> {
    for _ in 0..MAX_ROUNDS {
        if noise.suits(&trial.model) {
            break;
        }
        let problem = trial.problem.clone().weighted(trial.segments(), noise.weights());
        // The first weights may well move the lowest minimum to another basin.
        let is_first = trial.model.view.weighted.is_none() && !noise.is_white();
        trial = if is_first { trial.afresh(problem)? } else { trial.again(problem)? };
        noise = Noise::of(&trial.model);
    }
    Ok((trial, noise))
}
