//! An outlier test: whether a cell is further from the median cell than the cells of a sound pack would be by chance.
//!
//! The cells' variance is a trimmed estimate, shrunk towards that of typical packs. The limit is a quantile of
//! Student's t, with a Bonferroni correction for the number of cells.

use statrs::distribution::{ContinuousCDF, StudentsT};

use crate::calibrate::Interval;
use crate::numeric::{MAD_TO_SIGMA, median, student_975};

/// The probability that some cell of a sound pack is an outlier in one quantity.
const FALSE_ALARM: f64 = 2e-3;
/// Cells further than this many robust standard deviations from the median do not count towards the spread.
const TRIM_SIGMAS: f64 = 3.5;
/// The degrees of freedom of the typical spread, as a prior. A small pack has too few cells to show its spread.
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

    /// Adds an independent error, given as a share of the value.
    pub fn with_relative_error(self, share: f64) -> Self {
        Self { error: self.error.hypot(share * self.value), ..self }
    }

    pub fn interval(self) -> Interval {
        let margin = student_975(f64::INFINITY) * self.error;
        Interval { value: self.value, ci95: [self.value - margin, self.value + margin] }
    }
}

/// The distribution of one quantity over a pack's cells.
pub(super) struct Peers {
    /// The standard deviation over the cells.
    spread: f64,
    /// The critical value, in standard deviations.
    limit: f64,
}

impl Peers {
    /// `values` count from the median cell. `typical_spread` is the standard deviation in sound packs.
    pub fn new(values: impl Iterator<Item = f64>, typical_spread: f64) -> Self {
        let mut distances: Vec<f64> = values.filter(|value| value.is_finite()).map(f64::abs).collect();
        let count = distances.len().max(1) as f64;
        let robust_sd = (MAD_TO_SIGMA * median(&mut distances)).max(typical_spread);
        distances.retain(|&distance| distance <= TRIM_SIGMAS * robust_sd);
        let freedom = PRIOR_FREEDOM + distances.len().saturating_sub(1) as f64;
        let squares =
            PRIOR_FREEDOM * typical_spread.powi(2) + distances.iter().map(|distance| distance * distance).sum::<f64>();
        let student = StudentsT::new(0.0, 1.0, freedom).expect("the freedom is positive");
        Self { spread: (squares / freedom).sqrt(), limit: student.inverse_cdf(1.0 - FALSE_ALARM / count) }
    }

    /// Whether a cell's value is at least `minimum`, and significantly above 0 given the spread and its standard error.
    pub fn is_outlier(&self, cell: Measured, minimum: f64) -> bool {
        cell.value >= minimum && cell.value > self.limit * self.spread.hypot(cell.error)
    }
}
