//! The logger's columns: the current of the rows before and after.
//!
//! With them, the circuit's columns span any response that is free over those rows and smooth
//! beyond. `logger_map` finds the weights with which they give a filtered circuit.

use std::ops::Range;

use super::term::Term;
use crate::numeric::simd::Rows;

pub struct Neighbours<'a> {
    pub current_a: &'a [f64],
    /// The number of neighbouring rows on each side.
    pub rows_each_way: usize,
}

impl Neighbours<'_> {
    /// Each column's delay in rows. It is negative for the current of a later row.
    pub fn delays(rows_each_way: usize) -> impl Iterator<Item = i32> {
        (-(rows_each_way as i32)..=rows_each_way as i32).rev().filter(|&rows| rows != 0)
    }
}

impl Term for Neighbours<'_> {
    fn columns(&self) -> usize {
        2 * self.rows_each_way
    }

    fn write(&mut self, samples: Range<usize>, mut rows: Rows) {
        let rows_each_way = self.rows_each_way;
        let current_a = self.current_a;
        if rows_each_way == 1
            && let Some(around) = current_a.get(samples.start.wrapping_sub(1)..=samples.end)
        {
            // A fast path, since every clean log has one row each way.
            for ((row, &before), &after) in rows.each().zip(around).zip(&around[2..]) {
                row[..2].copy_from_slice(&[before, after]);
            }
            return;
        }
        for (row, sample) in rows.each().zip(samples) {
            if let Some(around) = current_a.get(sample.wrapping_sub(rows_each_way)..=sample + rows_each_way) {
                row[..rows_each_way].copy_from_slice(&around[..rows_each_way]);
                row[rows_each_way..2 * rows_each_way].copy_from_slice(&around[rows_each_way + 1..]);
            } else {
                // Beyond its ends, a stretch's current is taken to stay as it is.
                for (entry, delay_rows) in row.iter_mut().zip(Self::delays(rows_each_way)) {
                    let source = sample.saturating_add_signed(-delay_rows as isize);
                    *entry = current_a[source.min(current_a.len() - 1)];
                }
            }
        }
    }
}
