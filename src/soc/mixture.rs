//! The mean and the central 95 % interval of a Gaussian mixture in one variable.

use std::f64::consts::SQRT_2;

use statrs::function::erf::erfc;

use crate::calibrate::Interval;
use crate::numeric::range;

/// This many bisections narrow a quantile's bracket to under a ten-thousandth of its width.
const BISECTIONS: usize = 14;

/// One normal distribution of a mixture.
#[derive(Clone, Copy)]
pub(super) struct Component {
    /// The weights of a mixture add up to 1.
    pub weight: f64,
    pub mean: f64,
    pub std: f64,
}

impl Component {
    fn cdf(&self, value: f64) -> f64 {
        0.5 * erfc((self.mean - value) / (SQRT_2 * self.std.max(1e-12)))
    }
}

/// The mixture's quantile at `probability`, by bisection between the components' quantiles. `z_score` is the same
/// quantile of the standard normal distribution.
fn quantile(components: &[Component], probability: f64, z_score: f64) -> f64 {
    let (mut low, mut high) = range(components.iter().map(|component| component.mean + z_score * component.std));
    for _ in 0..BISECTIONS {
        let middle = 0.5 * (low + high);
        let cdf: f64 = components.iter().map(|component| component.weight * component.cdf(middle)).sum();
        if cdf < probability {
            low = middle;
        } else {
            high = middle;
        }
    }
    0.5 * (low + high)
}

/// The interval is extended, where necessary, to contain the mean.
pub(super) fn mean_and_interval(components: &[Component]) -> Interval {
    let mean = components.iter().map(|component| component.weight * component.mean).sum();
    let low = quantile(components, 0.025, -1.96).min(mean);
    let high = quantile(components, 0.975, 1.96).max(mean);
    Interval { value: mean, ci95: [low, high] }
}

/// Adds `change` to an estimate and to both ends of its interval.
pub(super) fn shifted(interval: Interval, change: f64) -> Interval {
    Interval { value: interval.value + change, ci95: interval.ci95.map(|end| end + change) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_distant_components_each_give_one_end_at_their_five_per_cent_tail() {
        let component = |mean: f64| Component { weight: 0.5, mean, std: 0.01 };
        let Interval { value, ci95: [low, high] } = mean_and_interval(&[component(0.3), component(0.7)]);
        assert!((value - 0.5).abs() < 1e-12 && (low - 0.28355).abs() < 1e-4 && (high - 0.71645).abs() < 1e-4);
    }
}
