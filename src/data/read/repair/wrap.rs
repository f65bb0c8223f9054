//! A signed current that was read as an unsigned 16-bit number, so that small negative ones are near the top.

use crate::numeric::{correlation, range};

/// The register's size, with the decimal point anywhere.
const SIZES: [f64; 5] = [6.5536, 65.536, 655.36, 6553.6, 65_536.0];
/// A load that really jumps between the two ends fits the voltage as well either way. One that wraps fits this much better unwrapped.
const BETTER: f64 = 1.5;
const LEAST_CORRELATION: f64 = 0.25;

fn unwrapped(value: f64, size: f64) -> f64 {
    // Rounding takes away the error of the subtraction.
    if (0.5 * size..=size).contains(&value) { ((value - size) * 1e8).round() / 1e8 } else { value }
}

/// The register's size, if the voltage shows that the current wraps.
pub(crate) fn register_size(current: &[f64], voltage: &[f64]) -> Option<f64> {
    let (least, most) = range(current.iter().copied().filter(|value| value.is_finite()));
    let size =
        SIZES.into_iter().find(|size| least >= 0.0 && least < 0.25 * size && (0.9 * size..=*size).contains(&most))?;
    let fit = |size: f64, lag: usize| {
        let change =
            |k: usize| (unwrapped(current[k], size) - unwrapped(current[k - lag], size), voltage[k] - voltage[k - lag]);
        correlation((lag..current.len()).map(change).filter(|(di, dv)| di.is_finite() && dv.is_finite())).abs()
    };
    // A late voltage shows over more rows.
    let [as_it_is, mended] = [f64::NAN, size].map(|size| fit(size, 1).max(fit(size, 10)));
    let is_all_of_the_top =
        current.iter().filter(|&&value| value > 0.5 * size).all(|&value| value > size * 65_533.5 / 65_536.0);
    (mended > LEAST_CORRELATION.max(BETTER * as_it_is) && !is_all_of_the_top).then_some(size)
}

/// Returns how many it changed.
pub(crate) fn unwrap_all(current: &mut [f64], size: f64) -> usize {
    current
        .iter_mut()
        .filter(|value| unwrapped(**value, size) < **value)
        .map(|value| *value = unwrapped(*value, size))
        .count()
}
