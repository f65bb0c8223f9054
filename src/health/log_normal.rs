//! A log-normal estimate, and its 95 % interval.

use super::result::HealthTrend;
use crate::calibrate::Interval;
use crate::numeric::student_975;

/// A positive quantity whose logarithm is normally distributed.
#[derive(Clone, Copy, Debug)]
pub(super) struct LogNormal {
    /// The mean of the logarithm.
    pub ln: f64,
    /// The variance of the logarithm.
    pub variance: f64,
    /// A signed bound on a bias of the logarithm. It widens the interval on that side
    /// only.
    pub one_sided: f64,
}

impl LogNormal {
    pub fn new(ln: f64, variance: f64) -> Self {
        Self { ln, variance, one_sided: 0.0 }
    }

    pub fn inverse(self) -> Self {
        Self { ln: -self.ln, one_sided: -self.one_sided, ..self }
    }

    pub fn with_error(self, deviation: f64) -> Self {
        Self { variance: self.variance + deviation * deviation, ..self }
    }

    pub fn times(self, factor: f64) -> Self {
        Self { ln: self.ln + factor.ln(), ..self }
    }

    pub fn interval(self) -> Interval {
        let margin = student_975(f64::INFINITY) * self.variance.sqrt();
        let low = self.ln - margin.hypot(self.one_sided.min(0.0));
        let high = self.ln + margin.hypot(self.one_sided.max(0.0));
        Interval { value: self.ln.exp(), ci95: [low.exp(), high.exp()] }
    }

    /// Expresses a ratio as a change in percent.
    pub fn change_pct(self) -> Interval {
        let ratio = self.interval();
        Interval { value: 100.0 * (ratio.value - 1.0), ci95: ratio.ci95.map(|end| 100.0 * (end - 1.0)) }
    }

    pub fn to_trend(self, parameter: &str) -> HealthTrend {
        let change = self.change_pct();
        HealthTrend { parameter: parameter.to_owned(), change_pct: change.value, ci95: change.ci95 }
    }
}
