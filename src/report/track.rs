//! A track as CSV and as a summary, and a prediction likewise.

use std::fmt;
use std::path::Path;

use super::file::write_file;
use super::format::{Facts, Table, millivolts, significant, write_facts};
use super::log::{csv_line, write_columns};
use crate::error::Result;
use crate::numeric::{median, range};
use crate::saved::{Model, Prediction};
use crate::track::{Track, TrackRow};

fn header(names: &[String]) -> String {
    let fixed = ["cell", "start_s", "end_s", "soc_min", "soc_max", "samples", "status", "rmse_v", "ocv_slope_v_per_ah"];
    csv_line(
        fixed.into_iter().map(str::to_owned).chain(names.iter().flat_map(|name| [name.clone(), format!("{name}_se")])),
    )
}

impl TrackRow {
    /// The header of the CSV table that this row belongs to, with its line end.
    pub fn csv_header(&self) -> String {
        header(&self.circuit.names)
    }

    /// The row as a line of CSV. What is not identified is left empty.
    pub fn to_csv(&self) -> String {
        let number = |value: Option<f64>| value.map_or_else(String::new, |value| (value + 0.0).to_string());
        let mut fields = [Some(self.start_s), Some(self.end_s), self.soc_min, self.soc_max].map(number).to_vec();
        fields.extend([
            self.samples.to_string(),
            self.status.clone(),
            number(self.rmse_v),
            number(self.ocv_slope_v_per_ah),
        ]);
        for parameter in self.circuit.names.iter().map(|name| self.parameter(name)) {
            fields.extend([parameter.map(|found| found.value), parameter.map(|found| found.std_error)].map(number));
        }
        format!("{},{}\n", csv_line([self.cell.clone()]).trim_end_matches('\n'), fields.join(","))
    }
}

impl Track {
    /// Writes the rows as CSV.
    pub fn write_csv(&self, path: impl AsRef<Path>) -> Result<()> {
        let mut lines = std::iter::once(header(&self.parameters)).chain(self.rows.iter().map(TrackRow::to_csv));
        write_file(path.as_ref(), |out| lines.try_for_each(|line| out.write_all(line.as_bytes())))
    }
}

pub(super) fn track_table(track: &Track) -> Table {
    let mut table = Table::new(["parameter", "median", "unit", "lowest", "highest", "usual std error", "rows"]);
    for name in &track.parameters {
        let found: Vec<_> = track.rows.iter().filter_map(|row| row.parameter(name)).collect();
        let (mut values, mut errors): (Vec<f64>, Vec<f64>) =
            found.iter().map(|parameter| (parameter.value, parameter.std_error)).unzip();
        let (lowest, highest) = if found.is_empty() { (f64::NAN, f64::NAN) } else { range(values.iter().copied()) };
        let unit = found.first().map_or("", |parameter| super::format::unit(&parameter.unit)).to_owned();
        let [middle, lowest, highest] = [median(&mut values), lowest, highest].map(|value| significant(value, 5));
        table.push([
            name.clone(),
            middle,
            unit,
            lowest,
            highest,
            significant(median(&mut errors), 2),
            found.len().to_string(),
        ]);
    }
    table
}

/// The commonest findings. Of a pack, each says how many cells it is of.
fn logger_findings(track: &Track) -> Vec<String> {
    const MOST: usize = 6;
    let mut counted: Vec<(&String, usize)> = Vec::new();
    for finding in track.logger.values().flat_map(|logger| &logger.findings) {
        match counted.iter_mut().find(|(known, _)| *known == finding) {
            Some((_, cells)) => *cells += 1,
            None => counted.push((finding, 1)),
        }
    }
    counted.sort_by_key(|&(_, cells)| std::cmp::Reverse(cells));
    let all = track.cells.len();
    let line = |&(finding, cells): &(&String, usize)| {
        if cells == all { finding.clone() } else { format!("{finding} ({cells} of {all} cells)") }
    };
    let others = (counted.len() > MOST).then(|| format!("{} more findings are in the JSON", counted.len() - MOST));
    counted.iter().take(MOST).map(line).chain(others).collect()
}

pub(super) fn track_facts(track: &Track) -> Facts {
    let mut statuses = std::collections::BTreeMap::new();
    track.rows.iter().for_each(|row| *statuses.entry(row.status.as_str()).or_insert(0) += 1);
    let statuses: Vec<String> = statuses.iter().map(|(status, count)| format!("{count} {status}")).collect();
    let slices = track.rows.len() / track.cells.len().max(1);
    let mut facts =
        vec![(if track.by_soc { "SOC bins" } else { "windows" }, slices.to_string()), ("rows", statuses.join(", "))];
    facts.extend(logger_findings(track).into_iter().map(|finding| ("logger", finding)));
    if track.cells.len() > 1 {
        facts.insert(0, ("cells", track.cells.len().to_string()));
        facts.extend(track.outliers.is_empty().then(|| ("outliers", "none".to_owned())));
        facts.extend(track.outliers.iter().map(|found| {
            ("outlier", format!("{}: {} is {:+.1} % from the median", found.cell, found.parameter, found.deviation_pct))
        }));
    }
    facts
}

impl fmt::Display for Track {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}\n\n{}", self.circuit, track_table(self))?;
        write_facts(f, &track_facts(self))
    }
}

impl Prediction {
    /// `time_s`, `current_a`, `soc`, `predicted_v` and any measured `voltage_v`.
    pub fn columns(&self) -> Vec<(&str, &[f64])> {
        let mut columns = vec![
            ("time_s", self.log.time_s()),
            ("current_a", self.log.current_a()),
            ("soc", &self.soc),
            ("predicted_v", &self.predicted_v),
        ];
        columns.extend(self.log.cells().map(|(_, voltage_v)| ("voltage_v", voltage_v)));
        columns
    }

    /// Writes those columns as CSV.
    pub fn write_csv(&self, path: impl AsRef<Path>) -> Result<()> {
        write_file(path.as_ref(), |out| write_columns(out, &self.columns()))
    }
}

impl fmt::Display for Prediction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut facts = vec![
            ("circuit", self.circuit.clone()),
            ("samples", format!("{}, from SOC {:.3} to {:.3}", self.samples, self.soc0, self.soc[self.samples - 1])),
        ];
        if let (Some(rms), Some(mean), Some(max)) = (self.rmse_v, self.mean_error_v, self.max_error_v) {
            facts.push((
                "error",
                format!("{} rms, {} mean, {} at most", millivolts(rms), millivolts(mean), millivolts(max)),
            ));
        }
        write_facts(f, &facts)
    }
}

impl Model {
    /// The text of the model's file.
    pub fn to_json(&self) -> String {
        serde_json::to_string_pretty(self).expect("a model has only text keys") + "\n"
    }

    /// Writes the model's file.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        write_file(path.as_ref(), |out| out.write_all(self.to_json().as_bytes()))
    }
}
