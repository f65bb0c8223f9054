//! A track as CSV and as a summary, and a prediction likewise.

use std::fmt;
use std::path::Path;

use super::file::write_file;
use super::format::{Facts, Table, millivolts, significant, write_facts};
use super::log::{csv_line, write_columns};
use super::verdict::{leading_rows, leading_trends, with_interval};
use crate::error::Result;
use crate::health::{CAPACITY, RESISTANCE};
use crate::numeric::{median, range};
use crate::saved::{Model, Prediction};
use crate::track::{Track, TrackRow, Trend};

fn header(names: &[String]) -> String {
    let fixed = ["cell", "start_s", "end_s", "soc_min", "soc_max", "samples", "status", "rmse_v", "ocv_slope_v_per_ah"];
    let with_errors = |suffix: &'static str| {
        names.iter().flat_map(move |name| [format!("{name}{suffix}"), format!("{name}{suffix}_se")])
    };
    let conditions = ["start_time", "temperature_c", "capacity_ah", "capacity_ah_se"].map(str::to_owned);
    csv_line(fixed.map(str::to_owned).into_iter().chain(with_errors("")).chain(conditions).chain(with_errors("_ref")))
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
        fields.push(self.start_time.clone().unwrap_or_default());
        fields.extend([self.temperature_c, self.capacity_ah, self.capacity_ah_se].map(number));
        for referred in self.circuit.names.iter().map(|name| self.parameter_ref(name)) {
            fields.extend([referred.map(|found| found.value), referred.map(|found| found.std_error)].map(number));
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

/// A line of the table, from each row's value and standard error.
fn summary(name: String, unit: &str, found: Vec<[f64; 2]>, trend: Option<&Trend>) -> [String; 8] {
    let [mut values, mut errors] = [0, 1].map(|k| found.iter().map(|pair| pair[k]).collect::<Vec<_>>());
    let (lowest, highest) = if found.is_empty() { (f64::NAN, f64::NAN) } else { range(values.iter().copied()) };
    let [middle, lowest, highest] = [median(&mut values), lowest, highest].map(|value| significant(value, 5));
    let error = significant(median(&mut errors), 2);
    let trend = trend.map_or_else(String::new, with_interval);
    [name, middle, super::format::unit(unit).to_owned(), lowest, highest, error, found.len().to_string(), trend]
}

/// A line of the table for what no row has a value of.
fn trend_alone(name: String, trend: &Trend) -> [String; 8] {
    let mut line: [String; 8] = Default::default();
    line[0] = name;
    line[7] = with_interval(trend);
    line
}

/// Of the pack's own rows, if there are any, and then of the cells'.
pub(super) fn track_table(track: &Track) -> Table {
    let trends = if track.pack.is_some() || track.cells.len() == 1 { leading_trends(track) } else { &[] };
    let of_trend = if trends.is_empty() { "" } else { "change (95 % interval)" };
    let mut table =
        Table::new(["parameter", "median", "unit", "lowest", "highest", "usual std error", "rows", of_trend]);
    let groups = match leading_rows(track) {
        Some(rows) => vec![("pack ", rows), ("cell ", &track.rows)],
        None => vec![("", &track.rows[..])],
    };
    for (k, &(whose, rows)) in groups.iter().enumerate() {
        let trend = |name: &str| trends.iter().find(|trend| trend.parameter == name);
        for name in &track.parameters {
            let unit = rows.iter().find_map(|row| row.parameter(name)).map_or("", |parameter| &parameter.unit);
            let plain = rows.iter().filter_map(|row| row.parameter(name)).map(|own| [own.value, own.std_error]);
            let referred: Vec<_> =
                rows.iter().filter_map(|row| row.parameter_ref(name)).map(|own| [own.value, own.std_error]).collect();
            let trend = trend(name).filter(|_| k == 0);
            table.push(summary(format!("{whose}{name}"), unit, plain.collect(), trend.filter(|_| referred.is_empty())));
            if let Some(celsius) = track.reference_temperature_c.filter(|_| !referred.is_empty() && k == 0) {
                table.push(summary(format!("{whose}{name} at {celsius} C"), unit, referred, trend));
            }
        }
        let capacities: Vec<_> = rows.iter().filter_map(|row| Some([row.capacity_ah?, row.capacity_ah_se?])).collect();
        let of_whole = |name: &str| trend(name).filter(|_| k == 0);
        if !capacities.is_empty() {
            table.push(summary(format!("{whose}capacity"), "Ah", capacities, of_whole(CAPACITY)));
        } else if let Some(trend) = of_whole(CAPACITY) {
            table.push(trend_alone(format!("{whose}capacity"), trend));
        }
        if let Some(trend) = of_whole(RESISTANCE) {
            table.push(trend_alone(format!("{whose}resistance"), trend));
        }
    }
    table
}

/// The commonest findings. Of a pack, each says how many cells it is of.
fn logger_findings(track: &Track) -> Vec<String> {
    const MOST: usize = 6;
    let mut counted: Vec<(&str, usize)> = Vec::new();
    for finding in track.logger.values().flat_map(|logger| &logger.findings) {
        // Each cell has its own count of rows.
        let finding = finding.split(" (").next().filter(|_| track.cells.len() > 1).unwrap_or(finding);
        match counted.iter_mut().find(|(known, _)| *known == finding) {
            Some((_, cells)) => *cells += 1,
            None => counted.push((finding, 1)),
        }
    }
    counted.sort_by_key(|&(_, cells)| std::cmp::Reverse(cells));
    let all = track.cells.len();
    let line = |&(finding, cells): &(&str, usize)| {
        if cells == all { finding.to_owned() } else { format!("{finding} ({cells} of {all} cells)") }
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
    let (coldest_c, warmest_c) = range(track.rows.iter().filter_map(|row| row.temperature_c));
    facts.extend((coldest_c <= warmest_c).then(|| ("weather", format!("{coldest_c:.1} to {warmest_c:.1} C"))));
    for (name, energy) in track.parameters.iter().filter_map(|name| Some((name, track.activation_kj_mol.get(name)?))) {
        let [low, high] = energy.ci95;
        let known = if low < high { format!("{low:.1} to {high:.1}") } else { "given".to_owned() };
        facts.push(("activation", format!("{name}: {:.1} kJ/mol ({known})", energy.value)));
    }
    facts.extend(logger_findings(track).into_iter().map(|finding| ("logger", finding)));
    if track.cells.len() > 1 {
        facts.insert(0, ("cells", track.cells.len().to_string()));
        facts.extend(track.outliers.is_empty().then(|| ("outliers", "none".to_owned())));
        facts.extend(track.outliers.iter().map(|found| {
            ("outlier", format!("{}: {} is {} from the median", found.cell, found.parameter, found.deviation_text()))
        }));
    }
    facts
}

impl fmt::Display for Track {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}\n\n{}\n\n{}", self.verdict.join("\n"), self.circuit, track_table(self))?;
        write_facts(f, &track_facts(self))
    }
}

impl Prediction {
    /// `time_s`, `current_a`, `soc`, `predicted_v`, and any measured `voltage_v` or given `power_w`.
    pub fn columns(&self) -> Vec<(&str, &[f64])> {
        let mut columns = vec![
            ("time_s", self.log.time_s()),
            ("current_a", self.log.current_a()),
            ("soc", &self.soc),
            ("predicted_v", &self.predicted_v),
        ];
        columns.extend(self.log.cells().map(|(_, voltage_v)| ("voltage_v", voltage_v)));
        columns.extend(self.power_w.as_deref().map(|power_w| ("power_w", power_w)));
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
        let [given, taken, lost] =
            [self.energy.discharged_wh, self.energy.charged_wh, self.energy.loss_wh].map(|wh| significant(wh, 4));
        facts.push(("energy", format!("{given} Wh given, {taken} Wh taken, {lost} Wh lost")));
        facts.extend(self.stopped.map(|stop| ("stopped", format!("at {} s: {}", stop.time_s, stop.reason))));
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
