//! What a term provides.

use std::ops::Range;

use crate::numeric::simd::Rows;

/// Columns over one stretch, generated a few rows at a time.
pub trait Term {
    fn columns(&self) -> usize;

    /// Writes its columns to the start of the row of each of `samples`. The calls go through the stretch
    /// once, in order. Terms write from left to right, so one may spill finite numbers past its columns.
    fn write(&mut self, samples: Range<usize>, rows: Rows);
}
