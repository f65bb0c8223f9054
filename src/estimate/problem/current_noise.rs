//! The variance that errors of the logged current add to the slow residuals.
//!
//! The counted charge and the slow branches integrate those errors. The residuals show little of that, since the slow
//! time scales have few details, and the fit takes most of those for signal. But the errors' variance is known from the
//! logger, and white errors give a time scale `variance |Z|^2`. Here `Z` is the impedance of the circuit and the OCV's
//! slope, at the frequency of that scale.

use num_complex::Complex64;

use super::linearised::Linearised;
use super::noise::Band;
use crate::estimate::prepare::Freshness;
use crate::numeric::add_scaled;

/// The current's squared change is averaged over about this many rows.
const AVERAGED_ROWS: usize = 500;
/// The longest span of a time scale, as a share of the log's duration. The nuisance parameters absorb what is slower.
const MAX_SPAN_SHARE: f64 = 1.0 / 6.0;
/// The candidates for the variance from unseen changes, as shares of its upper limit, from the largest. Means and
/// smooth currents leave none.
const UNSEEN_SHARES: [f64; 4] = [1.0, 0.3, 0.1, 0.0];
/// A candidate is rejected if its -2 log-likelihood is this much above the best one's.
const REJECTION_DEVIANCE: f64 = 6.0;

/// The mean square of the current's change over a lag of `rows`, in the longest stretch.
fn mean_square_change_a2(model: &Linearised, rows: usize) -> f64 {
    let stretches = model.voltage.log.stretches.iter();
    let current_a = stretches.map(|stretch| stretch.current_a).max_by_key(|current_a| current_a.len()).unwrap_or(&[]);
    // An odd stride does not fall in step with the current.
    let stride = (current_a.len() / AVERAGED_ROWS) | 1;
    let squares = current_a.windows(rows.saturating_add(1)).step_by(stride).map(|run| (run[rows] - run[0]).powi(2));
    let count = squares.len();
    squares.sum::<f64>() / count.max(1) as f64
}

/// The variance that white errors of the current give the residuals at each time scale. It is 0 for a simulated
/// circuit.
pub fn variances_from_white_current(
    model: &Linearised,
    variance_a2: f64,
    series_ohm: f64,
    ocv_elastance: f64,
    time_scales: usize,
) -> Vec<f64> {
    let branches_ohm = match model.circuit_weights.as_deref() {
        Some([branches_ohm @ .., _resistor, _capacitor]) if variance_a2 > 0.0 => branches_ohm,
        _ => return vec![0.0; time_scales],
    };
    let log = model.voltage.log;
    let total_s: f64 = log.stretches.iter().map(|stretch| stretch.duration_s()).sum();
    let step_s = total_s / model.compressed.sums.rows as f64;
    let variance_at = |scale: usize| {
        let span_s = (step_s * 2f64.powi(scale as i32 + 1)).min(MAX_SPAN_SHARE * log.sampling.duration_s);
        // The variance of a random walk's Haar details equals its spectrum at the angular frequency `sqrt(12) / span`.
        let s = Complex64::new(0.0, 12f64.sqrt() / span_s);
        let branch_impedance: Complex64 =
            branches_ohm.iter().zip(log.grid.taus_s()).map(|(ohms, tau_s)| ohms / (1.0 + s * tau_s)).sum();
        let impedance = series_ohm + branch_impedance + ocv_elastance / s;
        variance_a2 * impedance.norm_sqr()
    };
    (0..time_scales).map(variance_at).collect()
}

/// By how much each variance is above that of the finest time scale, or 0.
fn rises_above_finest(variances: &[f64]) -> Vec<f64> {
    variances.iter().map(|variance| (variance - variances[0]).max(0.0)).collect()
}

/// The rise above the finest time scale that the current sensor's noise gives each scale's variance.
///
/// The logger's even taps smooth that noise away, and so take exactly its variance from that of the current. The noise
/// therefore has the variance `sum_m tap_m mean((i[k + m] - i[k])^2)`.
pub fn rises_from_current_noise(
    model: &Linearised,
    even_taps: &[f64],
    ocv_elastance: f64,
    time_scales: usize,
) -> Vec<f64> {
    let taps = even_taps.iter().zip(1..).filter(|(tap, _)| tap.abs() > 0.0);
    let variance_a2 = taps.map(|(tap, rows)| tap * mean_square_change_a2(model, rows)).sum();
    let series_ohm = model.circuit_weights.as_ref().map_or(0.0, |weights| weights[weights.len() - 2]);
    rises_above_finest(&variances_from_white_current(model, variance_a2, series_ohm, ocv_elastance, time_scales))
}

/// Adds to the `expected` variance of each time scale what comes from the unseen timing of the current's changes.
///
/// Between two readings the current is a ramp only on average. At worst it steps at a uniformly random time, and its
/// mean then has an error with the variance `change^2 / 12`. The largest share of that which the `bands` do not reject
/// is added. `ramp_share` is 0 for a held current, and 1 for a linear one.
pub fn add_unseen_changes(
    model: &Linearised,
    ramp_share: f64,
    ocv_elastance: f64,
    bands: &[Band],
    expected: &mut [f64],
) {
    let log = model.voltage.log;
    // A stale current is unseen for all of its period, whatever it does within a row.
    let (unseen_rows, ramp_share) = match log.current.freshness {
        Freshness::Periodic { period_s } => ((period_s / log.sampling.median_s).round() as usize, 1.0),
        _ => (1, ramp_share),
    };
    if ramp_share <= 0.0 {
        return;
    }
    let variance_a2 = ramp_share.min(1.0) * mean_square_change_a2(model, unseen_rows) / 12.0;
    // The series resistor sees only the current at the rows, which is known.
    let series_ohm = 0.0;
    let max_rises =
        rises_above_finest(&variances_from_white_current(model, variance_a2, series_ohm, ocv_elastance, bands.len()));

    let deviances = UNSEEN_SHARES.map(|share| {
        let variances = expected.iter().zip(&max_rises).map(|(variance, rise)| variance + share * rise);
        deviance(bands, variances)
    });
    let best_deviance = deviances.into_iter().fold(f64::INFINITY, f64::min);
    let first_accepted = deviances.iter().position(|&deviance| deviance < best_deviance + REJECTION_DEVIANCE);
    let share = first_accepted.map_or(0.0, |index| UNSEEN_SHARES[index]);
    add_scaled(expected, share, &max_rises);
}

/// -2 log-likelihood of the bands' residuals under these variances, up to a constant.
fn deviance(bands: &[Band], variances: impl Iterator<Item = f64>) -> f64 {
    bands
        .iter()
        .zip(variances)
        .map(|(band, variance)| band.freedom.max(0.0) * variance.ln() + band.sum_of_squares / variance)
        .sum()
}
