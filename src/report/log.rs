//! Columns of numbers as CSV.

use std::borrow::Cow;
use std::io::{self, Write};
use std::path::Path;

use super::file::write_file;
use crate::data::Log;
use crate::error::Result;

/// Puts an apostrophe before text that a spreadsheet would otherwise run as a formula.
fn escape_formula(text: &str) -> Cow<'_, str> {
    let looks_like_formula = text.starts_with(['\t', '\r']) || text.trim_start().starts_with(['=', '+', '-', '@']);
    if looks_like_formula { format!("'{text}").into() } else { text.into() }
}

/// A line of text fields, with its line end.
pub(super) fn csv_line(fields: impl IntoIterator<Item = String>) -> String {
    let mut writer = csv::WriterBuilder::new().buffer_capacity(64).from_writer(Vec::new());
    writer
        .write_record(fields.into_iter().map(|field| escape_formula(&field).into_owned()))
        .expect("memory takes any record");
    String::from_utf8_lossy(&writer.into_inner().expect("memory takes any record")).into_owned()
}

/// Writes named columns of equal length. NaN becomes an empty field, and every number reads back exactly.
pub(super) fn write_columns(out: &mut dyn Write, columns: &[(&str, &[f64])]) -> io::Result<()> {
    out.write_all(csv_line(columns.iter().map(|&(name, _)| name.to_owned())).as_bytes())?;
    for row in 0..columns[0].1.len() {
        for (k, (_, values)) in columns.iter().enumerate() {
            if !values[row].is_nan() {
                write!(out, "{}", values[row] + 0.0)?;
            }
            out.write_all(if k + 1 == columns.len() { b"\n" } else { b"," })?;
        }
    }
    Ok(())
}

impl Log {
    /// Writes `time_s`, `current_a`, each cell's voltage and any `temperature_c` as CSV.
    pub fn write_csv(&self, path: impl AsRef<Path>) -> Result<()> {
        let mut columns = vec![("time_s", self.time_s()), ("current_a", self.current_a())];
        columns.extend(self.cells().chain(self.temperature_c().map(|celsius| ("temperature_c", celsius))));
        write_file(path.as_ref(), |out| write_columns(out, &columns))
    }
}
