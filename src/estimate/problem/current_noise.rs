//! What noise in the current does to the slow residuals.
//!
//! The counted charge and the slow branches add that noise up. The residuals show little of it, since
//! the slow time scales have few details, and the fit takes most of those for signal. But even taps
//! measure the noise at the fast scales, and the circuit says what becomes of it.

use num_complex::Complex64;

use super::linearised::Linearised;

/// The current's changes are averaged over about so many rows.
const ROWS: usize = 500;
/// A stretch's own unknowns take up what is slower than this share of its length.
const SLOWEST: f64 = 1.0 / 6.0;

/// The variance of the current's noise. Taps that smooth it away take exactly that much from the current's own.
fn variance_a2(model: &Linearised, even_taps: &[f64]) -> Option<f64> {
    let current_a =
        model.voltage.log.stretches.iter().map(|stretch| stretch.current_a).max_by_key(|current_a| current_a.len())?;
    let mean_square = |rows: usize| {
        // An odd stride does not fall in step with the current.
        let changes =
            current_a.windows(rows + 1).step_by((current_a.len() / ROWS) | 1).map(|run| (run[rows] - run[0]).powi(2));
        changes.clone().sum::<f64>() / changes.count() as f64
    };
    let removed =
        even_taps.iter().zip(1..).filter(|(tap, _)| tap.abs() > 0.0).map(|(tap, rows)| tap * mean_square(rows));
    Some(removed.sum::<f64>()).filter(|&variance| variance > 0.0)
}

/// For each of so many time scales, the variance that it has over the finest. Empty if the taps show no noise.
pub fn from_current_noise(model: &Linearised, even_taps: &[f64], ocv_elastance: f64, time_scales: usize) -> Vec<f64> {
    let (Some(variance_a2), Some(weights)) = (variance_a2(model, even_taps), &model.of_circuit) else {
        return Vec::new();
    };
    let log = model.voltage.log;
    let [branches @ .., series_ohm, _] = &weights[..] else { return Vec::new() };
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
    (0..time_scales).map(|scale| (variance(scale) - variance(0)).max(0.0)).collect()
}
