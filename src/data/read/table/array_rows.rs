//! The fast path for a table that is made from arrays in memory: regular rows are copied, and not parsed as text.

use super::summaries::is_label;
use crate::data::read::formats::arrays::{Array, Arrays};

/// The columns that are copied, and those that can send a row to the general parser.
pub(super) struct ArrayColumns {
    pub time: usize,
    pub values: Vec<usize>,
    /// Columns in which any change needs the general parser: an id, a label or the mode.
    pub watched: Vec<usize>,
    /// A word such as `Total` in one of these marks a summary.
    pub labelled: Vec<usize>,
}

impl ArrayColumns {
    fn needs_parser(&self, arrays: &Arrays, row: usize) -> bool {
        let is_summary = |&index: &usize| matches!(&arrays.columns[index], Array::Words(words) if is_label(words[row].trim().as_bytes()));
        self.watched.iter().any(|&index| !arrays.columns[index].repeats_at(row)) || self.labelled.iter().any(is_summary)
    }

    /// Appends up to `limit` rows after `last_row`, which is the last row in `times` and `values`. Stops at a row whose
    /// time does not advance, or that needs the general parser. Returns the number of rows appended.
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
        let mut previous_time = last_time;
        let mut count = 0;
        for row in (first..arrays.rows).take(limit) {
            let Some(time) = time_at(row) else { break };
            let advances = time.is_finite() && time > previous_time;
            if !advances || self.needs_parser(arrays, row) {
                break;
            }
            times.push(time);
            previous_time = time;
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
