//! Formats numbers, tables and labelled facts as plain text.

use std::fmt;

pub(super) use crate::values::significant;

pub(super) fn millivolts(volts: f64) -> String {
    format!("{} mV", significant(1e3 * volts, 3))
}

/// A unit as it is shown beside a number: nothing for a pure number.
pub(super) fn unit(unit: &str) -> &str {
    if unit == "1" { "" } else { unit }
}

/// A table of text. The first row is the header.
pub(super) struct Table {
    pub rows: Vec<Vec<String>>,
}

impl Table {
    pub fn new(header: impl IntoIterator<Item = impl ToString>) -> Self {
        Self { rows: vec![header.into_iter().map(|title| title.to_string()).collect()] }
    }

    pub fn push(&mut self, row: impl IntoIterator<Item = String>) {
        self.rows.push(row.into_iter().collect());
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let width = |column: usize| {
            self.rows.iter().filter_map(|row| row.get(column)).map(|cell| cell.chars().count()).max().unwrap_or(0)
        };
        let widths: Vec<usize> = (0..self.rows[0].len()).map(width).collect();
        for row in &self.rows {
            let line: String = row.iter().zip(&widths).map(|(cell, &width)| format!("{cell:width$}  ")).collect();
            writeln!(f, "{}", line.trim_end())?;
        }
        Ok(())
    }
}

/// Labelled facts, one to a line.
pub(super) type Facts = Vec<(&'static str, String)>;

pub(super) fn write_facts(f: &mut fmt::Formatter<'_>, facts: &Facts) -> fmt::Result {
    facts.iter().try_for_each(|(label, text)| writeln!(f, "{label:10} {text}"))
}
