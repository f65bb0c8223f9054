//! The drift: a term that is linear in time. An offset of the current sensor causes one, through the counted charge.

use std::ops::Range;

use super::term::Term;
use crate::estimate::prepare::{PreparedLog, Stretch};
use crate::numeric::simd::Rows;

pub struct Drift<'a> {
    is_enabled: bool,
    time_s: &'a [f64],
    /// Time is counted from the stretch's middle, so that the column is not collinear with a constant.
    middle_s: f64,
}

impl<'a> Drift<'a> {
    pub fn new(log: &PreparedLog, stretch: &Stretch<'a>) -> Self {
        let middle_s = stretch.time_s[0] + 0.5 * stretch.duration_s();
        Self { is_enabled: log.settings.has_drift(), time_s: stretch.time_s, middle_s }
    }
}

impl Term for Drift<'_> {
    fn columns(&self) -> usize {
        usize::from(self.is_enabled)
    }

    fn write(&mut self, samples: Range<usize>, mut rows: Rows) {
        rows.set_column(self.time_s[samples].iter().map(|time| time - self.middle_s));
    }
}
