//! Finds sentinels: the placeholder values, such as 65535 or 0 V, that a logger writes when it has no measurement.

use crate::numeric::range;

/// The limits of 16- and 32-bit registers, and the usual runs of nines. The decimal point may be anywhere.
const DIGITS: [f64; 10] = [
    65_535.0,
    65_534.0,
    32_767.0,
    32_768.0,
    4_294_967_295.0,
    2_147_483_647.0,
    2_147_483_648.0,
    999.0,
    9999.0,
    99_999.0,
];

/// Single precision moves a value by up to this share.
const ROUNDING: f64 = 1e-7;

/// Whether a value is huge, or has the digits of a usual sentinel.
pub(crate) fn may_be_sentinel(value: f64) -> bool {
    let size = value.abs();
    size >= 1e9
        || (size > 6.0
            && [1.0, 10.0, 100.0, 1000.0, 10_000.0]
                .iter()
                .any(|scale| DIGITS.iter().any(|digits| (size * scale - digits).abs() < 1e-3 + ROUNDING * digits)))
}

/// Finds one column's sentinels. A suspect value is one only if it lies far from all the others,
/// since 655.35 V is a sound reading of an 800 V pack.
#[derive(Clone)]
pub(crate) struct Sentinels {
    is_voltage: bool,
    /// The range of the values so far that cannot be sentinels.
    trusted_range: (f64, f64),
}

impl Sentinels {
    pub fn new(is_voltage: bool) -> Self {
        Self { is_voltage, trusted_range: range([]) }
    }

    /// Turns sentinels into NaN, and counts them.
    pub fn blank(&mut self, values: &mut [f64]) -> usize {
        let is_suspect = |value: f64| {
            may_be_sentinel(value) || (self.is_voltage && (value == 0.0 || value.total_cmp(&-1.0).is_eq()))
        };
        let (mut low, mut high) = self.trusted_range;
        let mut has_suspects = false;
        for &value in &*values {
            if value < low || value > high {
                if is_suspect(value) {
                    has_suspects = true;
                } else {
                    low = low.min(value);
                    high = high.max(value);
                }
            }
        }
        self.trusted_range = (low, high);
        if !has_suspects {
            return 0;
        }
        // Every suspect is far if no value is trusted. A voltage is also far if it is on the other side of zero.
        let max_size = if self.is_voltage { 1.2 } else { 2.0 } * low.abs().max(high.abs());
        let is_far = |value: f64| {
            low > high
                || value.abs() > max_size
                || (self.is_voltage && (value <= 0.0 && low > 0.0 || value >= -1.0 && high < -1.0))
        };
        let mut count = 0;
        for value in values {
            if is_far(*value) && is_suspect(*value) {
                *value = f64::NAN;
                count += 1;
            }
        }
        count
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_is_out_of_place_goes() {
        assert_eq!(Sentinels::new(true).blank(&mut [3.7, 0.0, 65.535, 3.6, -9999.0, 65535.0, 6.5535]), 5);
        assert_eq!(Sentinels::new(true).blank(&mut [650.0, 655.35, 660.0]), 0);
        assert_eq!(Sentinels::new(false).blank(&mut [0.0, -999.0, 800.0, -32768.0]), 1);
        assert_eq!(Sentinels::new(true).blank(&mut [65535.0; 4]), 4);
        assert_eq!(Sentinels::new(true).blank(&mut [3.7, 65.535f32.into(), 655.35f32.into()]), 2);
        assert_eq!(Sentinels::new(true).blank(&mut [-3.7, 0.0, -3.6]), 1);
    }
}
