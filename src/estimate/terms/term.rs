//! What a term provides.

use std::ops::Range;

/// Columns over one stretch, generated a few rows at a time.
pub trait Term {
    fn columns(&self) -> usize;

    /// Writes its columns for `samples`, and no others. Row `k` starts at `rows[k * width]`.
    /// The calls go through the stretch once, in order.
    fn write(&mut self, samples: Range<usize>, rows: &mut [f64], width: usize);
}

/// Writes one value to the start of each row.
pub fn write_column(values: impl IntoIterator<Item = f64>, rows: &mut [f64], width: usize) {
    rows.chunks_mut(width).zip(values).for_each(|(row, value)| row[0] = value);
}
