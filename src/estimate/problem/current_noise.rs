//! What errors of the logged current do to the slow residuals.
//!
//! The counted charge and the slow branches add those errors up. The residuals show little of it, since
//! the slow time scales have few details, and the fit takes most of those for signal. But the errors'
//! size is known from elsewhere, and the circuit says what becomes of them.

use num_complex::Complex64;

use super::linearised::Linearised;
use super::noise::Band;
use crate::estimate::prepare::Freshness;
use crate::numeric::add_scaled;

/// The current's changes are averaged over about so many rows.
const ROWS: usize = 500;
/// A stretch's own unknowns take up what is slower than this share of its length.
const SLOWEST: f64 = 1.0 / 6.0;
/// How much of the most that unseen changes can do, they may do. Means and smooth currents leave none.
const SHARES_UNSEEN: [f64; 4] = [1.0, 0.3, 0.1, 0.0];
/// A share is ruled out by this much of -2 log-likelihood.
const RULED_OUT: f64 = 6.0;

/// The mean square of the current's change over so many rows.
fn mean_square_change_a2(model: &Linearised, rows: usize) -> f64 {
    let stretches = model.voltage.log.stretches.iter();
    let current_a = stretches.map(|stretch| stretch.current_a).max_by_key(|current_a| current_a.len()).unwrap_or(&[]);
    // An odd stride does not fall in step with the current.
    let changes = current_a
        .windows(rows.saturating_add(1))
        .step_by((current_a.len() / ROWS) | 1)
        .map(|run| (run[rows] - run[0]).powi(2));
    changes.clone().sum::<f64>() / changes.count().max(1) as f64
}

/// For each time scale, the variance that white errors of the current give it.
pub fn of_white_current(
    model: &Linearised,
    variance_a2: f64,
    series_ohm: f64,
    ocv_elastance: f64,
    time_scales: usize,
) -> Vec<f64> {
    let Some([branches @ .., _, _]) = model.of_circuit.as_deref().filter(|_| variance_a2 > 0.0) else {
        return vec![0.0; time_scales];
    };
    let log = model.voltage.log;
    let row_s =
        log.stretches.iter().map(|stretch| stretch.duration_s()).sum::<f64>() / model.compressed.sums.rows as f64;
    let variance = |scale: usize| {
        // A random walk's Haar details over a span have its spectrum at this frequency.
        let span_s = (row_s * 2f64.powi(scale as i32 + 1)).min(SLOWEST * log.sampling.duration_s);
        let s = Complex64::new(0.0, 12f64.sqrt() / span_s);
        let of_branches: Complex64 =
            branches.iter().zip(log.grid.taus_s()).map(|(ohms, tau_s)| ohms / (1.0 + s * tau_s)).sum();
        variance_a2 * (series_ohm + of_branches + ocv_elastance / s).norm_sqr()
    };
    (0..time_scales).map(variance).collect()
}

/// The same over that of the finest.
fn rises(model: &Linearised, variance_a2: f64, series_ohm: f64, ocv_elastance: f64, time_scales: usize) -> Vec<f64> {
    let variances = of_white_current(model, variance_a2, series_ohm, ocv_elastance, time_scales);
    variances.iter().map(|variance| (variance - variances[0]).max(0.0)).collect()
}

/// The rises from the sensor's noise. Even taps that smooth it away take exactly its variance from the current's own.
pub fn from_current_noise(model: &Linearised, even_taps: &[f64], ocv_elastance: f64, time_scales: usize) -> Vec<f64> {
    let taps = even_taps.iter().zip(1..).filter(|(tap, _)| tap.abs() > 0.0);
    let variance_a2 = taps.map(|(tap, rows)| tap * mean_square_change_a2(model, rows)).sum();
    let series_ohm = model.of_circuit.as_ref().map_or(0.0, |weights| weights[weights.len() - 2]);
    rises(model, variance_a2, series_ohm, ocv_elastance, time_scales)
}

/// Adds to the `expected` variances those from changes between the rows, which are a ramp only on average.
/// That is as much as the `bands` leave possible, up to that of a step at any time.
pub fn add_unseen_changes(model: &Linearised, ramp: f64, ocv_elastance: f64, bands: &[Band], expected: &mut [f64]) {
    let log = model.voltage.log;
    // A stale current is unseen for all of its period, whatever it does within a row.
    let (rows, ramp) = match log.current.freshness {
        Freshness::Every { period_s } => ((period_s / log.sampling.median_s).round() as usize, 1.0),
        _ => (1, ramp),
    };
    if ramp <= 0.0 {
        return;
    }
    // The resistor sees only the current at the rows, which is known.
    let most = rises(model, ramp.min(1.0) * mean_square_change_a2(model, rows) / 12.0, 0.0, ocv_elastance, bands.len());
    let deviance = |share: f64| {
        let variances = expected.iter().zip(&most).map(|(variance, most)| variance + share * most);
        let of_band = |(band, variance): (&Band, f64)| band.freedom.max(0.0) * variance.ln() + band.energy / variance;
        bands.iter().zip(variances).map(of_band).sum::<f64>()
    };
    let deviances = SHARES_UNSEEN.map(deviance);
    let least = deviances.into_iter().fold(f64::INFINITY, f64::min);
    let possible = deviances.iter().position(|&deviance| deviance < least + RULED_OUT);
    add_scaled(expected, possible.map_or(0.0, |place| SHARES_UNSEEN[place]), &most);
}
