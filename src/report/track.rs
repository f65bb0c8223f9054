//! Writes a track and a prediction as CSV and as text, and a model as JSON.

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
    let leading =
        ["cell", "start_s", "end_s", "soc_min", "soc_max", "samples", "status", "rmse_v", "ocv_slope_v_per_ah"];
    let mut titles = leading.map(str::to_owned).to_vec();
    for name in names {
        titles.extend([name.clone(), format!("{name}_se")]);
    }
    titles.extend(["start_time", "temperature_c", "capacity_ah", "capacity_ah_se"].map(str::to_owned));
    for name in names {
        titles.extend([format!("{name}_ref"), format!("{name}_ref_se")]);
    }
    csv_line(titles)
}

impl TrackRow {
    /// The header of the CSV table that this row belongs to, with its line end.
    pub fn csv_header(&self) -> String {
        header(&self.circuit.names)
    }

    /// The row as a line of CSV. A parameter that is not identified has empty fields.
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
            fields.push(number(parameter.map(|parameter| parameter.value)));
            fields.push(number(parameter.map(|parameter| parameter.std_error)));
        }
        fields.push(self.start_time.clone().unwrap_or_default());
        fields.extend([self.temperature_c, self.capacity_ah, self.capacity_ah_se].map(number));
        for referred in self.circuit.names.iter().map(|name| self.parameter_ref(name)) {
            fields.push(number(referred.map(|referred| referred.value)));
            fields.push(number(referred.map(|referred| referred.std_error)));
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

/// One row's estimate of a quantity.
struct RowEstimate {
    value: f64,
    std_error: f64,
}

/// The line of the summary table for one quantity: its median, range, median standard error and trend.
fn summary_line(name: String, unit: &str, estimates: &[RowEstimate], trend: Option<&Trend>) -> [String; 8] {
    let mut values: Vec<f64> = estimates.iter().map(|estimate| estimate.value).collect();
    let mut std_errors: Vec<f64> = estimates.iter().map(|estimate| estimate.std_error).collect();
    let (lowest, highest) = if values.is_empty() { (f64::NAN, f64::NAN) } else { range(values.iter().copied()) };
    [
        name,
        significant(median(&mut values), 5),
        super::format::unit(unit).to_owned(),
        significant(lowest, 5),
        significant(highest, 5),
        significant(median(&mut std_errors), 2),
        estimates.len().to_string(),
        trend.map_or_else(String::new, with_interval),
    ]
}

/// The line of the summary table for a quantity that has a trend, but no value in any row.
fn trend_alone(name: String, trend: &Trend) -> [String; 8] {
    let mut line: [String; 8] = Default::default();
    line[0] = name;
    line[7] = with_interval(trend);
    line
}

/// The summary table: the lines of the pack, if it has values, and then those of the cells.
pub(super) fn track_table(track: &Track) -> Table {
    let trends = if track.pack.is_some() || track.cells.len() == 1 { leading_trends(track) } else { &[] };
    let trend_title = if trends.is_empty() { "" } else { "change (95 % interval)" };
    let mut table =
        Table::new(["parameter", "median", "unit", "lowest", "highest", "usual std error", "rows", trend_title]);
    let reference_c = track.reference_temperature_c;
    if let Some(pack_rows) = leading_rows(track) {
        add_summary_lines(&mut table, "pack ", &track.parameters, pack_rows, trends, reference_c);
        add_summary_lines(&mut table, "cell ", &track.parameters, &track.rows, &[], None);
    } else {
        add_summary_lines(&mut table, "", &track.parameters, &track.rows, trends, reference_c);
    }
    table
}

/// Adds a line for each parameter, the capacity and the resistance, with `prefix` before their names.
///
/// With `reference_c`, a parameter that was corrected to that temperature gets a second line, which has the trend.
fn add_summary_lines(
    table: &mut Table,
    prefix: &str,
    parameters: &[String],
    rows: &[TrackRow],
    trends: &[Trend],
    reference_c: Option<f64>,
) {
    let find_trend = |name: &str| trends.iter().find(|trend| trend.parameter == name);
    for name in parameters {
        let unit = rows.iter().find_map(|row| row.parameter(name)).map_or("", |parameter| &parameter.unit);
        let mut as_fitted = Vec::new();
        let mut corrected = Vec::new();
        for row in rows {
            if let Some(parameter) = row.parameter(name) {
                as_fitted.push(RowEstimate { value: parameter.value, std_error: parameter.std_error });
            }
            if let Some(parameter) = row.parameter_ref(name) {
                corrected.push(RowEstimate { value: parameter.value, std_error: parameter.std_error });
            }
        }
        let trend = find_trend(name);
        let trend_as_fitted = if corrected.is_empty() { trend } else { None };
        table.push(summary_line(format!("{prefix}{name}"), unit, &as_fitted, trend_as_fitted));
        if let Some(celsius) = reference_c
            && !corrected.is_empty()
        {
            table.push(summary_line(format!("{prefix}{name} at {celsius} C"), unit, &corrected, trend));
        }
    }
    let capacity = |row: &TrackRow| Some(RowEstimate { value: row.capacity_ah?, std_error: row.capacity_ah_se? });
    let capacities: Vec<RowEstimate> = rows.iter().filter_map(capacity).collect();
    if !capacities.is_empty() {
        table.push(summary_line(format!("{prefix}capacity"), "Ah", &capacities, find_trend(CAPACITY)));
    } else if let Some(trend) = find_trend(CAPACITY) {
        table.push(trend_alone(format!("{prefix}capacity"), trend));
    }
    if let Some(trend) = find_trend(RESISTANCE) {
        table.push(trend_alone(format!("{prefix}resistance"), trend));
    }
}

/// The commonest findings about the logger. A finding that applies to only some cells says how many.
fn logger_findings(track: &Track) -> Vec<String> {
    const MAX_FINDINGS: usize = 6;
    let mut counted: Vec<(&str, usize)> = Vec::new();
    for finding in track.logger.values().flat_map(|logger| &logger.findings) {
        // The count of rows in brackets differs from cell to cell, so it is removed before findings are compared.
        let finding = finding.split(" (").next().filter(|_| track.cells.len() > 1).unwrap_or(finding);
        match counted.iter_mut().find(|(known, _)| *known == finding) {
            Some((_, cells)) => *cells += 1,
            None => counted.push((finding, 1)),
        }
    }
    counted.sort_by_key(|&(_, cells)| std::cmp::Reverse(cells));
    let all_cells = track.cells.len();
    let mut lines = Vec::new();
    for &(finding, cells) in counted.iter().take(MAX_FINDINGS) {
        if cells == all_cells {
            lines.push(finding.to_owned());
        } else {
            lines.push(format!("{finding} ({cells} of {all_cells} cells)"));
        }
    }
    if counted.len() > MAX_FINDINGS {
        lines.push(format!("{} more findings are in the JSON", counted.len() - MAX_FINDINGS));
    }
    lines
}

pub(super) fn track_facts(track: &Track) -> Facts {
    let mut statuses = std::collections::BTreeMap::new();
    for row in &track.rows {
        *statuses.entry(row.status.as_str()).or_insert(0) += 1;
    }
    let statuses: Vec<String> = statuses.iter().map(|(status, count)| format!("{count} {status}")).collect();
    let slices = track.rows.len() / track.cells.len().max(1);
    let mut facts =
        vec![(if track.by_soc { "SOC bins" } else { "windows" }, slices.to_string()), ("rows", statuses.join(", "))];
    let (coldest_c, warmest_c) = range(track.rows.iter().filter_map(|row| row.temperature_c));
    if coldest_c <= warmest_c {
        facts.push(("weather", format!("{coldest_c:.1} to {warmest_c:.1} C")));
    }
    for (name, energy) in track.parameters.iter().filter_map(|name| Some((name, track.activation_kj_mol.get(name)?))) {
        let [low, high] = energy.ci95;
        let interval = if low < high { format!("{low:.1} to {high:.1}") } else { "given".to_owned() };
        facts.push(("activation", format!("{name}: {:.1} kJ/mol ({interval})", energy.value)));
    }
    facts.extend(logger_findings(track).into_iter().map(|finding| ("logger", finding)));
    if track.cells.len() > 1 {
        facts.insert(0, ("cells", track.cells.len().to_string()));
        if track.outliers.is_empty() {
            facts.push(("outliers", "none".to_owned()));
        }
        facts.extend(track.outliers.iter().map(|outlier| {
            (
                "outlier",
                format!("{}: {} is {} from the median", outlier.cell, outlier.parameter, outlier.deviation_text()),
            )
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
        if let Some(power_w) = self.power_w.as_deref() {
            columns.push(("power_w", power_w));
        }
        columns
    }

    /// Writes the [columns](Self::columns) as CSV.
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
        let [discharged, charged, lost] =
            [self.energy.discharged_wh, self.energy.charged_wh, self.energy.loss_wh].map(|wh| significant(wh, 4));
        facts.push(("energy", format!("{discharged} Wh discharged, {charged} Wh charged, {lost} Wh lost")));
        if let Some(stop) = self.stopped {
            facts.push(("stopped", format!("at {} s: {}", stop.time_s, stop.reason)));
        }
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
