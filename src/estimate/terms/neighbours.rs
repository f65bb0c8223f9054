//! The logger's columns: the current of the rows before and after.
//!
//! With them, the circuit's columns span any response that is free over those rows and smooth
//! beyond. `lens` finds the weights that make a filtered circuit of them.

use std::ops::Range;

use super::term::Term;
use crate::numeric::simd::Rows;

pub struct Neighbours<'a> {
    pub current_a: &'a [f64],
    /// How many rows each way.
    pub reach: usize,
}

impl Neighbours<'_> {
    /// How many rows ago each column's current flowed.
    pub fn delays(reach: usize) -> impl Iterator<Item = i32> {
        (-(reach as i32)..=reach as i32).rev().filter(|&rows| rows != 0)
    }
}

impl Term for Neighbours<'_> {
    fn columns(&self) -> usize {
        2 * self.reach
    }

    fn write(&mut self, samples: Range<usize>, mut rows: Rows) {
        let reach = self.reach;
        let current_a = self.current_a;
        if let (1, Some(around)) = (reach, current_a.get(samples.start.wrapping_sub(1)..=samples.end)) {
            // Every clean log comes this way, so it has a loop of its own.
            for ((row, &before), &after) in rows.each().zip(around).zip(&around[2..]) {
                row[..2].copy_from_slice(&[before, after]);
            }
            return;
        }
        for (row, sample) in rows.each().zip(samples) {
            if let Some(around) = current_a.get(sample.wrapping_sub(reach)..=sample + reach) {
                row[..reach].copy_from_slice(&around[..reach]);
                row[reach..2 * reach].copy_from_slice(&around[reach + 1..]);
            } else {
                // Beyond its ends, a stretch's current is taken to stay as it is.
                for (entry, ago) in row.iter_mut().zip(Self::delays(reach)) {
                    *entry = current_a[sample.saturating_add_signed(-ago as isize).min(current_a.len() - 1)];
                }
            }
        }
    }
}
