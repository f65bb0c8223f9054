//! The mean and the 95 % interval of a sum of normal distributions.

use statrs::function::erf::erfc;

use crate::calibrate::Interval;
use crate::numeric::range;

/// They find an end to a ten-thousandth of the widest part's spread.
const BISECTIONS: usize = 14;

#[derive(Clone, Copy)]
pub(super) struct Component {
    /// Those of a mixture add up to 1.
    pub weight: f64,
    pub mean: f64,
    pub deviation: f64,
}

/// It lies between those of the parts. `sigmas` is that of one normal distribution.
fn quantile(parts: &[Component], share: f64, sigmas: f64) -> f64 {
    let (mut low, mut high) = range(parts.iter().map(|part| part.mean + sigmas * part.deviation));
    let below = |value: f64| -> f64 {
        let of_part =
            |part: &Component| 0.5 * erfc((part.mean - value) / (std::f64::consts::SQRT_2 * part.deviation.max(1e-12)));
        parts.iter().map(|part| part.weight * of_part(part)).sum()
    };
    for _ in 0..BISECTIONS {
        let middle = 0.5 * (low + high);
        if below(middle) < share {
            low = middle;
        } else {
            high = middle;
        }
    }
    0.5 * (low + high)
}

/// The interval always holds the mean.
pub(super) fn summary(parts: &[Component]) -> Interval {
    let value = parts.iter().map(|part| part.weight * part.mean).sum();
    Interval { value, ci95: [quantile(parts, 0.025, -1.96).min(value), quantile(parts, 0.975, 1.96).max(value)] }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_distant_parts_have_their_ends_at_their_own_five_per_cent() {
        let part = |mean: f64| Component { weight: 0.5, mean, deviation: 0.01 };
        let Interval { value, ci95: [low, high] } = summary(&[part(0.3), part(0.7)]);
        assert!((value - 0.5).abs() < 1e-12 && (low - 0.28355).abs() < 1e-4 && (high - 0.71645).abs() < 1e-4);
    }
}
