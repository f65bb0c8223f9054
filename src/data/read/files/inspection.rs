//! The `inspect` command's result: the columns, units, sign, sampling, gaps and repairs with which a file is read.

use serde::Serialize;

use super::joined::whole::Joined;
use super::log_files::{LocatedLog, Tables, collect};
use super::log_table::{LogTable, SAMPLED_ROWS};
use super::parts::batteries::IfUnchosen;
use super::parts::gather::Files;
use super::stream::Stream;
use crate::data::config::Discharge;
use crate::data::read::repair::average::averaged;
use crate::data::read::repair::sign::SignDecision;
use crate::data::read::table::columns::{Column, Want};
use crate::data::read::table::header::Table;
use crate::data::read::tally::Repair;
use crate::data::{DataConfig, Log};
use crate::error::{Code, Result, Warning};
use crate::numeric::range;

/// How a file was read. The field names are the keys of the JSON output.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Inspection {
    /// The file's name.
    pub file: String,
    /// The files or sheets that were joined, in their order. The kind and the columns are those of the widest.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub parts: Vec<String>,
    /// `text`, `Parquet`, `xlsx` or `MATLAB`.
    pub kind: String,
    /// What separates the fields of a text file.
    pub delimiter: Option<String>,
    /// The line of the header, or 0 if there is none.
    pub header_line: u64,
    /// The vendor's format, if it is one that defines the sign of the current.
    pub vendor: Option<String>,
    /// The rows of data, before any repair.
    pub rows: usize,
    /// The samples that a fit would get, after the repairs, any averaging, `--from` and `--until`.
    pub samples: usize,
    /// The time from the first row to the last.
    pub duration_s: f64,
    /// The range of the voltage, over all voltage columns.
    pub voltage_v: Extent,
    /// The range of the current. Positive discharges, but if the sign is undecided it is the file's.
    pub current_a: Extent,
    /// The range of the probes' median temperature, if there are probes.
    pub temperature_c: Option<Extent>,
    /// The ids of the batteries, if a column tells them apart. The other fields describe the battery that `--battery`
    /// chooses, or else the first.
    pub batteries: Vec<String>,
    /// The columns that are used.
    pub columns: Columns,
    /// The file's sign of a discharging current: `positive`, `negative` or `undecided`.
    pub discharge: String,
    /// What decided the sign.
    pub discharge_source: String,
    /// The steps between samples.
    pub sampling: SamplingInfo,
    /// Each gap's start and end, in seconds since the first sample.
    pub gaps_s: Vec<[f64; 2]>,
    /// What was changed or left out.
    pub repairs: Vec<Repair>,
    /// The repairs again, and what was assumed.
    pub warnings: Vec<Warning>,
}

/// The ends of a range; NaN (`null` in JSON) if it is empty.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct Extent {
    /// The smallest value.
    pub min: f64,
    /// The largest value.
    pub max: f64,
}

/// The columns that are used.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Columns {
    /// The time.
    pub time: ColumnInfo,
    /// The current.
    pub current: ColumnInfo,
    /// One for each cell.
    pub voltage: Vec<ColumnInfo>,
    /// One for each probe.
    pub temperature: Vec<ColumnInfo>,
    /// The titles of columns of single cells that `track` would use in place of `voltage`.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub cells: Vec<String>,
}

/// One column of the file.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ColumnInfo {
    /// Its title.
    pub name: String,
    /// Its number, from 1.
    pub number: usize,
    /// The unit that it was read in.
    pub unit: String,
    /// Whether the header or a flag gave that unit.
    pub unit_stated: bool,
}

/// The steps between samples, not counting gaps.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct SamplingInfo {
    /// The shortest.
    pub min_s: f64,
    /// The median.
    pub median_s: f64,
    /// The longest.
    pub max_s: f64,
}

fn column_info(column: &Column) -> ColumnInfo {
    ColumnInfo {
        name: column.name(),
        number: column.index + 1,
        unit: column.unit.name.to_owned(),
        unit_stated: column.stated,
    }
}

/// Adding 0 turns -0 into 0. An empty range becomes NaN.
fn extent((min, max): (f64, f64)) -> Extent {
    if min <= max { Extent { min: min + 0.0, max: max + 0.0 } } else { Extent { min: f64::NAN, max: f64::NAN } }
}

fn sign_name(sign: &SignDecision) -> String {
    sign.discharge.map_or("undecided".to_owned(), |discharge| discharge.to_string())
}

pub(crate) fn inspect<'a>(files: impl Into<Files<'a>>, config: &DataConfig) -> Result<Inspection> {
    let located = LocatedLog::in_files(files.into(), config, Want::Current, IfUnchosen::TakeFirst)?;
    let mut inspection = match located.tables {
        Tables::One(table, config) => inspect_table(*table, &config)?,
        Tables::Several(joined) => inspect_joined(*joined, located.name, config)?,
    };
    inspection.warnings.extend(located.notes);
    if !located.batteries.is_empty() {
        inspection.batteries = located.batteries;
    }
    Ok(inspection)
}

fn inspect_table(table: Table, config: &DataConfig) -> Result<Inspection> {
    let table = LogTable::new(table, config, Want::Current, SAMPLED_ROWS)?;
    let (stream, log) = Stream::whole(table.with_any_battery(), config, true)?;
    describe(&stream, &Log { episodes: Some(stream.episodes()), ..log }, config)
}

fn inspect_joined(mut joined: Joined, name: String, config: &DataConfig) -> Result<Inspection> {
    let log = collect(&name, || joined.next_unaveraged())?;
    let log = Log { warnings: joined.warnings(), episodes: Some(joined.episodes()), ..log };
    Ok(Inspection {
        file: name,
        parts: joined.names(),
        rows: joined.table_rows(),
        voltage_v: extent(range(log.cells().flat_map(|(_, voltage_v)| voltage_v).copied())),
        current_a: extent(range(log.current_a.iter().copied())),
        discharge: sign_name(&joined.sign),
        discharge_source: joined.sign.source.clone(),
        repairs: joined.repairs().list(),
        ..describe(&joined.widest().stream()?, &log, config)?
    })
}

/// Describes a table that `stream` has read. `log` has all the rows, before any averaging.
fn describe(stream: &Stream, log: &Log, config: &DataConfig) -> Result<Inspection> {
    let means = averaged(log.current_only(0..log.len()), config.average_s.map_or(0.0, |period| period.0));
    let samples = means.rows_within(log.span_s(&config.span()?)?).len();
    let table = &stream.rows.table;
    let selection = &stream.selection;
    let sampling = log.sampling();
    let (min_a, max_a) = stream.current_range_a;
    let is_negated = stream.sign.discharge == Some(Discharge::Negative);
    let current_range_a = if is_negated { (-max_a, -min_a) } else { (min_a, max_a) };
    let mut time = column_info(&selection.time);
    if let Some(kind) = stream.rows.clock_kind().or(stream.packed.as_ref().map(|_| "packed date and time")) {
        time.unit = kind.to_owned();
        time.unit_stated = true;
    }
    let cells: Vec<String> =
        table.titles.iter().filter(|title| title.is_cell_voltage()).map(|title| title.text.clone()).collect();
    let are_cells_unused = cells.len() > 1 && selection.voltages.len() == 1 && config.voltage_column.is_none();
    let since_first = |k: usize| log.time_s[k] - log.time_s[0];
    let mut warnings = log.alarm_warnings(log.episodes.clone().unwrap_or_default());
    warnings.extend(log.warnings.iter().cloned());
    if selection.voltages.is_empty() {
        warnings.push(Warning::new(
            Code::NoVoltage,
            "no voltage column was found, so this log serves only `predict`; --voltage-column names one",
        ));
    }
    Ok(Inspection {
        file: table.name.clone(),
        parts: Vec::new(),
        kind: table.kind.to_owned(),
        delimiter: (table.kind == "text").then(|| table.delimiter().to_owned()),
        header_line: table.header_line,
        vendor: stream.format.map(|(name, _)| name.to_owned()),
        rows: stream.rows.count,
        samples,
        duration_s: since_first(log.len() - 1),
        voltage_v: extent(stream.voltage_range_v),
        current_a: extent(current_range_a),
        temperature_c: log.temperature_c.as_ref().map(|celsius| extent(range(celsius.iter().copied()))),
        batteries: stream.rows.batteries.as_ref().map_or_else(Vec::new, |batteries| batteries.seen.clone()),
        columns: Columns {
            time,
            current: column_info(&selection.current),
            voltage: selection.voltages.iter().map(column_info).collect(),
            temperature: selection.temperatures.iter().map(column_info).collect(),
            cells: if are_cells_unused { cells } else { Vec::new() },
        },
        discharge: sign_name(&stream.sign),
        discharge_source: stream.sign.source.clone(),
        sampling: SamplingInfo { min_s: sampling.shortest_s, median_s: sampling.median_s, max_s: sampling.longest_s },
        gaps_s: log.gaps.iter().map(|&k| [since_first(k - 1), since_first(k)]).collect(),
        repairs: stream.repairs.list(),
        warnings,
    })
}
