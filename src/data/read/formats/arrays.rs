//! A table whose columns are arrays in memory, such as a data frame's.
//!
//! The reader sees it as it sees a file, so the same names, units, signs and repairs apply. But a row is made into text only
//! if the reader asks for it: the first ones, which show the conventions, and any that needs care. The rest are copied.

use std::cell::Cell;
use std::io::{self, Write};
use std::rc::Rc;
use std::sync::Arc;

use jiff::Timestamp;
use jiff::tz::Offset;

/// NumPy's "not a time".
const NO_DATE: i64 = i64::MIN;

/// One column.
pub enum Array {
    /// NaN is a missing value.
    Numbers(Vec<f64>),
    /// Lengths of time, whatever unit the title names.
    Seconds(Vec<f64>),
    /// Moments in time.
    Dates {
        /// Since 1970. The least `i64` is a missing value.
        nanoseconds: Vec<i64>,
        /// If not, they have no zone.
        is_utc: bool,
    },
    /// Text, to be read as in a file.
    Words(Vec<String>),
}

/// The shortest decimal that rounds to this number, which is what was meant: 3.7, and not 3.700000047683716.
fn widened(single: f32) -> f64 {
    let exact = f64::from(single);
    let exponent = exact.abs().log10().floor();
    // Powers of ten are exact up to 1e22, so within this range the quotient is the nearest double.
    if !(-13.0..6.0).contains(&exponent) {
        return single.to_string().parse().unwrap_or(exact);
    }
    for digits in f32::DIGITS..=f32::DIGITS + 3 {
        let scale = 10f64.powi(digits as i32 - 1 - exponent as i32);
        let decimal = (exact * scale).round() / scale;
        if (decimal as f32).to_bits() == single.to_bits() {
            return decimal;
        }
    }
    exact
}

/// One line, whatever the text has in it.
fn write_quoted(line: &mut Vec<u8>, text: &str) -> io::Result<()> {
    write!(line, "\"{}\"", text.replace('"', "\"\"").replace(['\r', '\n'], " "))
}

impl Array {
    /// From single precision.
    pub fn of_singles(singles: &[f32]) -> Self {
        Self::Numbers(singles.iter().copied().map(widened).collect())
    }

    fn len(&self) -> usize {
        match self {
            Self::Numbers(numbers) | Self::Seconds(numbers) => numbers.len(),
            Self::Dates { nanoseconds, .. } => nanoseconds.len(),
            Self::Words(words) => words.len(),
        }
    }

    pub(crate) fn numbers(&self) -> Option<&[f64]> {
        match self {
            Self::Numbers(numbers) | Self::Seconds(numbers) => Some(numbers),
            Self::Dates { .. } | Self::Words(_) => None,
        }
    }

    /// The time from one row to another, if both have a date.
    pub(crate) fn seconds_between(&self, first: usize, last: usize) -> Option<f64> {
        let Self::Dates { nanoseconds, .. } = self else { return None };
        let has_dates = nanoseconds[first] != NO_DATE && nanoseconds[last] != NO_DATE;
        Some(nanoseconds[last].checked_sub(nanoseconds[first]).filter(|_| has_dates)? as f64 / 1e9)
    }

    /// Whether a row has the value of the one before.
    pub(crate) fn repeats_at(&self, row: usize) -> bool {
        match self {
            Self::Numbers(numbers) | Self::Seconds(numbers) => numbers[row].to_bits() == numbers[row - 1].to_bits(),
            Self::Dates { nanoseconds, .. } => nanoseconds[row] == nanoseconds[row - 1],
            Self::Words(words) => words[row] == words[row - 1],
        }
    }

    /// A number reads back as exactly itself.
    fn write_field(&self, line: &mut Vec<u8>, row: usize) -> io::Result<()> {
        match self {
            Self::Numbers(numbers) | Self::Seconds(numbers) => write!(line, "{:?}", numbers[row]),
            Self::Dates { nanoseconds, .. } if nanoseconds[row] == NO_DATE => write!(line, "NaT"),
            Self::Dates { nanoseconds, is_utc } => {
                let moment = Timestamp::from_nanosecond(nanoseconds[row].into()).map_err(io::Error::other)?;
                write!(line, "{}{}", Offset::UTC.to_datetime(moment), if *is_utc { "Z" } else { "" })
            }
            Self::Words(words) => write_quoted(line, &words[row]),
        }
    }
}

/// Titled columns.
pub struct Arrays {
    titles: Vec<String>,
    pub(crate) columns: Vec<Array>,
    pub(crate) rows: usize,
}

impl Arrays {
    /// It has as many rows as its shortest column.
    pub fn new(titled: Vec<(String, Array)>) -> Self {
        let (titles, columns): (Vec<String>, Vec<Array>) = titled.into_iter().unzip();
        Self { rows: columns.iter().map(Array::len).min().unwrap_or(0), titles, columns }
    }

    /// The titles, and a row of units if some column has one. That outweighs its title.
    pub(super) fn header(&self) -> io::Result<Vec<u8>> {
        let mut lines = Vec::new();
        for title in &self.titles {
            write_quoted(&mut lines, title)?;
            lines.push(b'\t');
        }
        lines.pop();
        lines.push(b'\n');
        if self.has_units() {
            let unit = |column: &Array| if matches!(column, Array::Seconds(_)) { "s" } else { "" };
            writeln!(lines, "{}", self.columns.iter().map(unit).collect::<Vec<_>>().join("\t"))?;
        }
        Ok(lines)
    }

    fn has_units(&self) -> bool {
        self.columns.iter().any(|column| matches!(column, Array::Seconds(_)))
    }
}

/// The arrays behind a table's text, and which row that text goes on with.
#[derive(Clone)]
pub(crate) struct ArrayCursor {
    pub arrays: Arc<Arrays>,
    next_row: Rc<Cell<usize>>,
}

impl ArrayCursor {
    pub(super) fn new(arrays: Arc<Arrays>) -> Self {
        Self { arrays, next_row: Rc::default() }
    }

    /// The row that follows so many lines of the text, if they hold the header.
    pub fn row_after(&self, lines: u64) -> Option<usize> {
        (lines as usize).checked_sub(1 + usize::from(self.arrays.has_units()))
    }

    pub fn move_to(&self, row: usize) {
        self.next_row.set(row);
    }

    /// Adds the next row's line, or nothing at the end.
    pub(super) fn write_row(&self, line: &mut Vec<u8>) -> io::Result<()> {
        let row = self.next_row.get();
        if row < self.arrays.rows {
            for column in &self.arrays.columns {
                column.write_field(line, row)?;
                line.push(b'\t');
            }
            line.pop();
            line.push(b'\n');
            self.next_row.set(row + 1);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(2000))]

        #[test]
        fn a_single_widens_to_the_decimal_that_was_written(text in "-?[0-9]{1,3}\\.[0-9]{1,3}(e-?1?[0-9])?") {
            prop_assert_eq!(super::widened(text.parse().unwrap()).to_bits(), text.parse::<f64>().unwrap().to_bits());
        }

        #[test]
        fn any_single_comes_back(single in proptest::num::f32::NORMAL) {
            prop_assert_eq!((super::widened(single) as f32).to_bits(), single.to_bits());
        }
    }
}
