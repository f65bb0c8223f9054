//! The fits of spectra as text and as CSV.

use std::fmt;
use std::path::Path;

use super::estimate;
use super::file::write_file;
use super::format::{Facts, Table, significant, write_facts};
use super::log::write_columns;
use crate::error::Result;
use crate::estimate::{ParameterEstimate, SpectrumFit, SpectrumFits};

/// The table of parameters for a single spectrum. For several spectra, the table has a line for each, and a value that
/// is not identified is in brackets.
pub(super) fn table(fits: &SpectrumFits) -> Table {
    if let [only] = &fits.rows[..] {
        return estimate::table(&only.parameters, None);
    }
    let names = fits.rows[0].parameters.iter().map(|parameter| parameter.name.as_str());
    let mut table = Table::new(["spectrum", "SOC", "rms %"].into_iter().chain(names));
    for (index, row) in fits.rows.iter().enumerate() {
        let value = |parameter: &ParameterEstimate| match significant(parameter.value, 4) {
            text if parameter.identified => text,
            text => format!("({text})"),
        };
        let soc = row.soc.map_or("-".to_owned(), |soc| format!("{soc:.3}"));
        let leading = [(index + 1).to_string(), soc, format!("{:.2}", row.rms_pct)];
        table.push(leading.into_iter().chain(row.parameters.iter().map(value)));
    }
    table
}

pub(super) fn facts(fits: &SpectrumFits) -> Facts {
    let [only] = &fits.rows[..] else { return Facts::new() };
    let SpectrumFit { points, rms_pct, max_error_pct, solver, .. } = only;
    let [low_hz, high_hz] = only.band_hz.map(|hz| significant(hz, 3));
    let in_words = |(name, &tau_s): (&String, &f64)| ("derived", format!("{name} = {} s", significant(tau_s, 4)));
    let mut facts: Facts = only.time_constants_s.iter().map(in_words).collect();
    facts.push((
        "fit",
        format!("{points} points from {low_hz} to {high_hz} Hz, {rms_pct:.2} % rms, at most {max_error_pct:.2} %"),
    ));
    facts.push(("solver", format!("{}: {} after {} evaluations", solver.name, solver.termination, solver.evaluations)));
    facts
}

impl fmt::Display for SpectrumFits {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}\n\n{}", self.circuit, table(self))?;
        write_facts(f, &facts(self))
    }
}

impl SpectrumFits {
    /// The columns of the CSV, with their titles: `soc`, `points`, `rms_pct`, and each parameter with its standard
    /// error. A parameter that is not identified is NaN.
    pub fn columns(&self) -> Vec<(String, Vec<f64>)> {
        let column = |title: &str, value: &dyn Fn(&SpectrumFit) -> f64| {
            (title.to_owned(), self.rows.iter().map(value).collect())
        };
        let mut columns = vec![
            column("soc", &|row| row.soc.unwrap_or(f64::NAN)),
            column("points", &|row| row.points as f64),
            column("rms_pct", &|row| row.rms_pct),
        ];
        for (k, ParameterEstimate { name, .. }) in self.rows[0].parameters.iter().enumerate() {
            let if_identified =
                |row: &SpectrumFit, value: f64| if row.parameters[k].identified { value } else { f64::NAN };
            columns.push(column(name, &|row| if_identified(row, row.parameters[k].value)));
            columns.push(column(&format!("{name}_se"), &|row| if_identified(row, row.parameters[k].std_error)));
        }
        columns
    }

    /// Writes a row for each spectrum.
    pub fn write_csv(&self, path: impl AsRef<Path>) -> Result<()> {
        let columns = self.columns();
        let borrowed: Vec<(&str, &[f64])> =
            columns.iter().map(|(title, values)| (title.as_str(), &values[..])).collect();
        write_file(path.as_ref(), |out| write_columns(out, &borrowed))
    }
}
