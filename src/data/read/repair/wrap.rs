//! Repairs a signed current that was read as an unsigned 16-bit number, so that small negative values are near the top.
//!
//! The current is unwrapped only if its changes then correlate clearly better with the voltage's.

use crate::numeric::{correlation, range};

/// The register's size, with the decimal point anywhere.
const SIZES: [f64; 5] = [6.5536, 65.536, 655.36, 6553.6, 65_536.0];
/// Unwrapping must raise the correlation by this factor. A load that really jumps between the two ends correlates as
/// well either way.
const MIN_CORRELATION_RATIO: f64 = 1.5;
/// The least correlation of the unwrapped current with the voltage.
const MIN_CORRELATION: f64 = 0.25;

fn unwrapped(value: f64, size: f64) -> f64 {
    // Rounding takes away the error of the subtraction.
    if (0.5 * size..=size).contains(&value) { ((value - size) * 1e8).round() / 1e8 } else { value }
}

/// The register's size, if the voltage shows that the current wraps.
pub(crate) fn register_size(current: &[f64], voltage: &[f64]) -> Option<f64> {
    let (min, max) = range(current.iter().copied().filter(|value| value.is_finite()));
    let size = SIZES.into_iter().find(|size| min >= 0.0 && min < 0.25 * size && (0.9 * size..=*size).contains(&max))?;
    let abs_correlation = |size: f64, lag: usize| {
        let change =
            |k: usize| (unwrapped(current[k], size) - unwrapped(current[k - lag], size), voltage[k] - voltage[k - lag]);
        correlation((lag..current.len()).map(change).filter(|(di, dv)| di.is_finite() && dv.is_finite())).abs()
    };
    // The longer lag allows for a voltage that is late.
    let best_correlation = |size: f64| abs_correlation(size, 1).max(abs_correlation(size, 10));
    // A size of NaN unwraps nothing.
    let as_logged = best_correlation(f64::NAN);
    let mended = best_correlation(size);
    let is_top_only_sentinels =
        current.iter().filter(|&&value| value > 0.5 * size).all(|&value| value > size * 65_533.5 / 65_536.0);
    (mended > MIN_CORRELATION.max(MIN_CORRELATION_RATIO * as_logged) && !is_top_only_sentinels).then_some(size)
}

/// Unwraps the currents, and returns how many it changed.
pub(crate) fn unwrap_all(current: &mut [f64], size: f64) -> usize {
    let mut count = 0;
    for value in current {
        let signed = unwrapped(*value, size);
        if signed < *value {
            *value = signed;
            count += 1;
        }
    }
    count
}
