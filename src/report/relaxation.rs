//! A distribution of relaxation times as CSV.

use std::path::Path;

use super::file::write_file;
use super::log::write_columns;
use crate::error::Result;
use crate::estimate::Relaxation;

impl Relaxation {
    /// The columns of the CSV, with their titles.
    pub fn columns(&self) -> Vec<(&'static str, &[f64])> {
        vec![
            ("tau_s", &self.tau_s),
            ("density_ohm", &self.density_ohm),
            ("low_ohm", &self.low_ohm),
            ("high_ohm", &self.high_ohm),
            ("circuit_ohm", &self.circuit_ohm),
        ]
    }

    /// Writes a row for each time constant.
    pub fn write_csv(&self, path: impl AsRef<Path>) -> Result<()> {
        write_file(path.as_ref(), |out| write_columns(out, &self.columns()))
    }
}
