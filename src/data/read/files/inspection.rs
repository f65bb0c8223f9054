//! How a file was read.

use serde::Serialize;

use super::log_table::{LogTable, SAMPLED_ROWS, find_table};
use super::stream::Stream;
use crate::data::DataConfig;
use crate::data::config::Discharge;
use crate::data::read::formats::source::Input;
use crate::data::read::table::columns::{Column, Want};
use crate::data::read::tally::Repair;
use crate::error::{Code, Result, Warning};
use crate::numeric::range;

/// How a file was read. The field names are the keys of the JSON output.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Inspection {
    /// The file's name.
    pub file: String,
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
    /// From the first row to the last.
    pub duration_s: f64,
    /// Over all voltage columns.
    pub voltage_v: Extent,
    /// Positive discharges; as in the file if the sign is undecided.
    pub current_a: Extent,
    /// The middle of the probes, if there are any.
    pub temperature_c: Option<Extent>,
    /// The ids of the batteries, if a column tells them apart. All else is of `--battery`, or of the first.
    pub batteries: Vec<String>,
    /// The columns that are used.
    pub columns: Columns,
    /// The file's sign of a discharging current: `positive`, `negative` or `undecided`.
    pub discharge: String,
    /// What decided it.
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
    /// The usual one.
    pub median_s: f64,
    /// The longest.
    pub max_s: f64,
}

fn info(column: &Column) -> ColumnInfo {
    ColumnInfo {
        name: column.name(),
        number: column.index + 1,
        unit: column.unit.name.to_owned(),
        unit_stated: column.stated,
    }
}

pub(crate) fn inspect(input: Input, config: &DataConfig) -> Result<Inspection> {
    let table = LogTable::new(find_table(input, config, Want::Current)?, config, Want::Current, SAMPLED_ROWS)?;
    let (mut stream, log) = Stream::whole(table.with_any_battery(), config, true)?;
    let samples = stream.averaged(log.current_only(0..log.len())).rows_within(log.span_s(&config.span()?)?).len();
    let (table, selection, sampling) = (&stream.rows.table, &stream.selection, log.sampling());
    let extent = |(min, max): (f64, f64)| {
        if min <= max { Extent { min: min + 0.0, max: max + 0.0 } } else { Extent { min: f64::NAN, max: f64::NAN } }
    };
    let [voltage, (least, most)] = stream.ranges;
    let mut time = info(&selection.time);
    if let Some(kind) = stream.rows.clock_kind().or(stream.packed.as_ref().map(|_| "packed date and time")) {
        (time.unit, time.unit_stated) = (kind.to_owned(), true);
    }
    let cells: Vec<String> =
        table.titles.iter().filter(|title| title.is_cell_voltage()).map(|title| title.text.clone()).collect();
    let unused = cells.len() > 1 && selection.voltages.len() == 1 && config.voltage_column.is_none();
    let since_first = |k: usize| log.time_s[k] - log.time_s[0];
    let mut warnings = log.warnings.clone();
    if selection.voltages.is_empty() {
        warnings.push(Warning::new(
            Code::NoVoltage,
            "no voltage column was found, so this log serves only `predict`; --voltage-column names one",
        ));
    }
    Ok(Inspection {
        file: table.name.clone(),
        kind: table.kind.to_owned(),
        delimiter: (table.kind == "text").then(|| table.delimiter().to_owned()),
        header_line: table.header_line,
        vendor: stream.format.map(|(name, _)| name.to_owned()),
        rows: stream.rows.count,
        samples,
        duration_s: since_first(log.len() - 1),
        voltage_v: extent(voltage),
        current_a: extent(if stream.sign.discharge == Some(Discharge::Negative) {
            (-most, -least)
        } else {
            (least, most)
        }),
        temperature_c: log.temperature_c.as_ref().map(|celsius| extent(range(celsius.iter().copied()))),
        batteries: stream.rows.batteries.as_ref().map_or_else(Vec::new, |batteries| batteries.seen.clone()),
        columns: Columns {
            time,
            current: info(&selection.current),
            voltage: selection.voltages.iter().map(info).collect(),
            temperature: selection.temperatures.iter().map(info).collect(),
            cells: if unused { cells } else { Vec::new() },
        },
        discharge: stream.sign.discharge.map_or("undecided".to_owned(), |discharge| discharge.to_string()),
        discharge_source: stream.sign.source.clone(),
        sampling: SamplingInfo { min_s: sampling.shortest_s, median_s: sampling.median_s, max_s: sampling.longest_s },
        gaps_s: log.gaps.iter().map(|&k| [since_first(k - 1), since_first(k)]).collect(),
        repairs: stream.repairs.list(),
        warnings,
    })
}
