//! Whether a cell is further from the others than the cells of a sound pack would be by chance.

use statrs::distribution::{ContinuousCDF, StudentsT};

use crate::calibrate::Interval;
use crate::numeric::{MAD_TO_SIGMA, median, student_975};

/// The chance that some cell of a sound pack stands out in one quantity.
const FALSE_ALARM: f64 = 2e-3;
/// Cells further than so many robust deviations from the median do not count towards the spread.
const TRIM: f64 = 3.5;
/// The usual spread of a pack counts as much as so many of its own cells. A small pack cannot show its own.
const PRIOR_FREEDOM: f64 = 8.0;

/// A value with its standard error.
#[derive(Clone, Copy)]
pub(super) struct Measured {
    pub value: f64,
    pub error: f64,
}

impl Measured {
    pub fn times(self, factor: f64) -> Self {
        Self { value: self.value * factor, error: self.error * factor.abs() }
    }

    /// With one more error, which is a share of its value.
    pub fn with_relative_error(self, share: f64) -> Self {
        Self { error: self.error.hypot(share * self.value), ..self }
    }

    pub fn interval(self) -> Interval {
        let reach = student_975(f64::INFINITY) * self.error;
        Interval { value: self.value, ci95: [self.value - reach, self.value + reach] }
    }
}

/// The distribution of one quantity over a pack's cells.
pub(super) struct Peers {
    spread: f64,
    /// In standard deviations.
    limit: f64,
}

impl Peers {
    /// `values` count from the median cell. `usual_spread` is the standard deviation in sound packs.
    pub fn new(values: impl Iterator<Item = f64>, usual_spread: f64) -> Self {
        let mut sizes: Vec<f64> = values.filter(|value| value.is_finite()).map(f64::abs).collect();
        let count = sizes.len().max(1) as f64;
        let robust = (MAD_TO_SIGMA * median(&mut sizes)).max(usual_spread);
        sizes.retain(|&size| size <= TRIM * robust);
        let freedom = PRIOR_FREEDOM + sizes.len().saturating_sub(1) as f64;
        let squares = PRIOR_FREEDOM * usual_spread.powi(2) + sizes.iter().map(|size| size * size).sum::<f64>();
        let student = StudentsT::new(0.0, 1.0, freedom).expect("the freedom is positive");
        Self { spread: (squares / freedom).sqrt(), limit: student.inverse_cdf(1.0 - FALSE_ALARM / count) }
    }

    /// Whether a value is at least `least` above 0, and beyond both the spread and its own error.
    pub fn is_outlier(&self, found: Measured, least: f64) -> bool {
        found.value >= least && found.value > self.limit * self.spread.hypot(found.error)
    }
}
