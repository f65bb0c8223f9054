//! The fast path for a table that is arrays in memory: rows that go on like the one before are copied.

use super::summaries::is_label;
use crate::data::read::formats::arrays::{Array, Arrays};

/// Which columns are read, and which can make a row need care.
pub(super) struct ArrayColumns {
    pub time: usize,
    pub values: Vec<usize>,
    /// A change in one of these means something: an id, a label or the mode.
    pub watched: Vec<usize>,
    /// A word such as `Total` in one of these marks a summary.
    pub labelled: Vec<usize>,
}

impl ArrayColumns {
    fn needs_care(&self, arrays: &Arrays, row: usize) -> bool {
        let is_summary = |&index: &usize| matches!(&arrays.columns[index], Array::Words(words) if is_label(words[row].trim().as_bytes()));
        self.watched.iter().any(|&index| !arrays.columns[index].repeats_at(row)) || self.labelled.iter().any(is_summary)
    }

    /// Adds the rows after `last_row`, which is the last of `times` and of `values`, until one needs care or there are
    /// `limit` more. Gives their number.
    pub fn copy(
        &self,
        arrays: &Arrays,
        last_row: usize,
        limit: usize,
        times: &mut Vec<f64>,
        values: &mut [Vec<f64>],
    ) -> usize {
        let sources: Option<Vec<&[f64]>> = self.values.iter().map(|&index| arrays.columns[index].numbers()).collect();
        let (Some(sources), Some(&last_time)) = (sources, times.last()) else { return 0 };
        let time_column = &arrays.columns[self.time];
        let time_at = |row: usize| match time_column.numbers() {
            Some(numbers) => Some(numbers[row]),
            None => time_column.seconds_between(last_row, row).map(|seconds| last_time + seconds),
        };

        let first = last_row + 1;
        let mut before = last_time;
        let mut count = 0;
        for row in (first..arrays.rows).take(limit) {
            let later = time_at(row).filter(|&time| time.is_finite() && time > before);
            let Some(time) = later.filter(|_| !self.needs_care(arrays, row)) else { break };
            times.push(time);
            before = time;
            count += 1;
        }
        for (column, source) in values.iter_mut().zip(sources) {
            column.extend(
                source[first..first + count].iter().map(|&value| if value.is_finite() { value } else { f64::NAN }),
            );
        }
        count
    }
}
