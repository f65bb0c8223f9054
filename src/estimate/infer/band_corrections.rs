//! Corrections to the residuals' variance at each time scale, before it enters the [sandwich](super::covariance).
//!
//! A *band* is one time scale of the Haar wavelet, or a pool of neighbouring ones. Band `s` has the variance `v_s`, and
//! band 0 is the finest. Noise is *red* if its variance rises towards the slow scales.

use crate::estimate::prepare::Freshness;
use crate::estimate::problem::{Band, Linearised};
use crate::numeric::dot;

// Each constant's evidence is the coverage of R0 / Q / phi in percent, in a study of `configs/field.toml` with one
// setting of `synth`, over 100 loads of 3 h or 50 of 3 days.

/// The gain `K` of [`leakage_factor`]. With 0, the coverage falls from 94 / 96 / 96 to 85 / 87 / 89 with
/// `current_step_a = 1` over 3 h, and from 100 / 96 / 94 to 100 / 92 / 82 with `switching = "between-rows"` over 3 days.
const LEAKAGE_GAIN: f64 = 4.0;
/// The gain `K_stale` of [`leakage_factor`]. The charge that a stale current hides grows to hundreds of times the noise
/// over days, and the fit takes much of it for signal. With 0, the coverage falls from 100 / 98 / 96 to 100 / 90 / 84
/// with `logger.current_refresh_s = 5` over 3 days.
const STALE_LEAKAGE_GAIN: f64 = 40.0;
/// The exponent `p` of [`leakage_factor`], which confines `K_stale` to the bands that red noise dominates. `e^p` is a
/// half at 12 times the finest variance, and nearly 0 at 3 times. With 0, the same logger leaves Q unidentified in 96
/// logs of 3 h instead of 24.
const DOMINANCE_EXPONENT: i32 = 8;

/// Takes from each band's degrees of freedom those that the fitted coordinates use there: the band's part of the trace
/// of the hat matrix, `w_s tr(A^-1 J_s' J_s)`. Those of the nuisance parameters are taken off already.
///
/// There must be one band for each time scale. `inverse_information` is `A^-1`.
pub fn subtract_leverage(bands: &mut [Band], model: &Linearised, inverse_information: &[f64]) {
    let coordinates = model.along.len() as f64;
    for (scale, band) in bands.iter_mut().enumerate() {
        let leverage = model.view.weight_of(scale) * dot(inverse_information, &band.information);
        band.freedom = (band.freedom - leverage.clamp(0.0, coordinates)).max(0.0);
    }
}

/// Turns the information `J_s' J_s` of each time scale into `w_s^2 J_s' J_s`, as the middle of the sandwich has it.
pub fn square_weights(bands: &mut [Band], model: &Linearised) {
    for (scale, band) in bands.iter_mut().enumerate() {
        let weight = model.view.weight_of(scale);
        for entry in &mut band.information {
            *entry *= weight * weight;
        }
    }
}

/// The [`leakage_factor`] of each band. That of the finest is 1.
pub fn leakage_factors(bands: &[Band], current: Freshness) -> Vec<f64> {
    let stale_gain = if matches!(current, Freshness::EveryRow) { 0.0 } else { STALE_LEAKAGE_GAIN };
    let mut factors = vec![1.0];
    for pair in bands.windows(2) {
        factors.push(leakage_factor(&pair[1], &pair[0], bands[0].variance(), stale_gain));
    }
    factors
}

/// The empirical factor `L_s` on a band's variance that allows for *leakage*: where the variance rises steeply with the
/// scale, Haar details are correlated, and the fit has absorbed part of the few slow ones.
///
/// ```text
/// L_s = 1 + (K + K_stale e^p) e r / sqrt(time scales in the band)
/// e   = max(0, 1 - v_0 (1 + sqrt(2 / freedom_s)) / v_s)
/// r   = 1 - (v_(s-1) - v_0) / (v_s - v_0)
/// ```
///
/// `e` is the share of the band's variance that is red, beyond one standard error. So a band that chance could have
/// lifted above the finest has a factor of 1. `r` is the steepness: the share of the red part that the next finer band
/// lacks. `stale_gain` is `K_stale`, or 0 if the current is fresh in every row.
fn leakage_factor(band: &Band, finer: &Band, finest_variance: f64, stale_gain: f64) -> f64 {
    let white_limit = finest_variance * (1.0 + (2.0 / band.freedom).sqrt());
    let red_share = (1.0 - white_limit / band.variance()).max(0.0);
    // The white part of the noise is the same at every scale, and correlated at none.
    let red_variance = band.variance() - finest_variance;
    let finer_red_variance = finer.variance() - finest_variance;
    let steepness = if red_share > 0.0 { 1.0 - finer_red_variance / red_variance } else { 0.0 };
    let gain = LEAKAGE_GAIN + stale_gain * red_share.powi(DOMINANCE_EXPONENT);
    1.0 + gain * red_share * steepness / (band.time_scales as f64).sqrt()
}
