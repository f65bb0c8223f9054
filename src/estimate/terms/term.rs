//! The interface of a term: a source of columns for the least-squares problem.

use std::ops::Range;

use crate::numeric::simd::Rows;

/// Columns over one stretch, generated a few rows at a time.
pub trait Term {
    /// The number of columns.
    fn columns(&self) -> usize;

    /// Writes the term's columns to the start of the row of each of `samples`. The calls go through the stretch
    /// once, in order. Terms write from left to right, so a term may write finite numbers past its columns.
    fn write(&mut self, samples: Range<usize>, rows: Rows);
}
