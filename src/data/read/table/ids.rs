//! Finding the columns that tell batteries apart, by their titles or because the rows cycle through their values.
//!
//! In an interleaved table, the voltage changes less between rows of the same id than between adjacent rows. A *round*
//! is one row of each battery.

use std::collections::{HashMap, HashSet};

use super::header::Table;
use super::sample::Sample;
use super::title::Title;
use super::units::Role;
use super::vocabulary::is_among;
use crate::error::Result;
use crate::numeric::median;

/// Words for what an id identifies, as in `pack_id`.
const THINGS: &str = "battery batt bat pack cell module string rack bank device unit bms vehicle car asset system site dut node container";
/// Words that make an id of such a thing.
const LABELS: &str = "id name no nr number num index idx tag key code label";
/// Words that are ids by themselves.
const IDS: &str = "serial sn vin barcode channel chan inst instance host hostname uuid mac imei";
/// A column with any title is an id if the voltage's steps within its values are under this fraction of those between
/// adjacent rows.
const MAX_STEP_RATIO: f64 = 0.7;
/// The sample must hold this many rounds. Two are enough with the title of an id, or with [`MANY_IDS`] at each time.
const MIN_ROUNDS: usize = 5;
/// With this many ids that share their times, two rounds are enough.
const MANY_IDS: usize = 100;
/// If a sample has too few rounds, up to this many times its rows are examined: five rounds of 10,000 batteries.
const LOOK_AHEAD_FACTOR: usize = 51;
/// At most this many columns are examined in that longer sample.
const MAX_CANDIDATES: usize = 16;
/// A sample of fewer rows comes from a live feed, which is not delayed on a mere suspicion.
const FILE_SAMPLE_ROWS: usize = 1000;
/// A voltage is erratic if its mean step exceeds this multiple of its mean absolute deviation. The ratio is 1.4 for
/// unrelated voltages, and far less for one battery's.
const ERRATIC_RATIO: f64 = 1.0;

/// Whether a title is just a thing and a label, with or without a separator, as in `packid`.
fn is_thing_and_label(title: &Title) -> bool {
    THINGS.split(' ').filter_map(|thing| title.stem.strip_prefix(thing)).any(|rest| is_among(rest, LABELS))
}

pub(super) fn has_title_of_id(title: &Title) -> bool {
    let is_known = |word: &String| [THINGS, LABELS, IDS].iter().any(|list| is_among(word, list));
    let is_named = title.says(THINGS) || title.says(IDS) || is_among(&title.stem, "id name");
    title.unit.is_none()
        && !title.is_companion
        && (is_thing_and_label(title) || (is_named && title.words.iter().all(is_known)))
}

fn distinct(sample: &Sample, index: usize) -> usize {
    sample.column(index).collect::<HashSet<_>>().len()
}

/// Whether a column has numbers with a fraction, which are measurements and not ids.
fn has_fractions(sample: &Sample, index: usize) -> bool {
    sample.values(index).iter().any(|value| value.fract().abs() > 0.0)
}

/// Whether a column is an id by its title, and by its values.
fn is_id(title: &Title, sample: &Sample, index: usize) -> bool {
    if !has_title_of_id(title) {
        return false;
    }
    // `battery` alone may be a state of charge, or a voltage. Ids that are numbers start low.
    let starts_high = sample.values(index).first().is_some_and(|&first| first > 2.0);
    let is_label = is_thing_and_label(title) || title.says(LABELS) || title.says(IDS) || !starts_high;
    is_label && !has_fractions(sample, index) && 2 * distinct(sample, index) <= sample.rows.len()
}

fn mean_absolute(changes: impl Iterator<Item = f64>) -> f64 {
    let sizes: Vec<f64> = changes.filter(|change| !change.is_nan()).map(f64::abs).collect();
    sizes.iter().sum::<f64>() / sizes.len() as f64
}

fn mean_step(values: &[f64]) -> f64 {
    mean_absolute(values.windows(2).map(|pair| pair[1] - pair[0]))
}

fn is_erratic(voltage_v: &[f64]) -> bool {
    let median_v = median(&mut voltage_v.iter().copied().filter(|volts| !volts.is_nan()).collect::<Vec<_>>());
    mean_step(voltage_v) > ERRATIC_RATIO * mean_absolute(voltage_v.iter().map(|volts| volts - median_v))
}

/// Whether the rows share their times: there are fewer than half as many times as rows.
fn shares_times(sample: &Sample, time: usize) -> bool {
    2 * distinct(sample, time) < sample.rows.len()
}

/// Whether nearly every row has a different value from the row before, and the values are not decimal numbers.
fn changes_in_each_row(sample: &Sample, index: usize) -> bool {
    let turns = sample.column(index).zip(sample.column(index).skip(1)).filter(|(a, b)| a != b).count();
    let is_decimal = |id: &[u8]| {
        id.iter().any(|byte| b".,".contains(byte)) && id.iter().all(|byte| b"0123456789.,+-eE".contains(byte))
    };
    10 * turns >= 9 * sample.rows.len() && !sample.mostly(index, is_decimal)
}

fn root_mean_square(changes: impl Iterator<Item = f64>) -> f64 {
    mean_absolute(changes.map(|change| change * change)).sqrt()
}

/// The evidence by which a column is tested for interleaved batteries.
#[derive(Clone, Copy)]
struct InterleavingEvidence {
    /// The voltage's column.
    voltage: usize,
    /// Rows that share their times need less proof than a counter that may repeat with a periodic load.
    shares_times: bool,
}

/// Whether the rows cycle through a column's values, and the voltage is steadier within a value than between rows.
fn is_interleaved_by(sample: &Sample, index: usize, voltage_v: &[f64], shares_times: bool) -> bool {
    if !changes_in_each_row(sample, index) {
        return false;
    }
    let ids: Vec<&[u8]> = sample.column(index).collect();
    let mut last_v: HashMap<&[u8], f64> = HashMap::new();
    // The change of the voltage since the last row with the same id.
    let mut changes_v = Vec::new();
    for (&id, &volts) in ids.iter().zip(voltage_v) {
        if let Some(previous_v) = last_v.insert(id, volts) {
            changes_v.push(volts - previous_v);
        }
    }
    // An id returns after exactly one round, which the levels of a coarsely rounded power do not.
    let round = last_v.len();
    let is_regular = ids.iter().zip(&ids[round..]).filter(|(a, b)| a == b).count() * 2 > changes_v.len();
    let is_steadier = mean_absolute(changes_v.iter().copied()) < MAX_STEP_RATIO * mean_step(voltage_v);
    // Batteries in the order of their voltage differ little from row to row, except once in each round.
    let steps_v = voltage_v.windows(2).map(|pair| pair[1] - pair[0]);
    let has_smaller_jumps = root_mean_square(changes_v.into_iter()) < MAX_STEP_RATIO * root_mean_square(steps_v);
    let rounds = if shares_times && last_v.len() >= MANY_IDS { 2 } else { MIN_ROUNDS };
    rounds * last_v.len() <= ids.len() && is_regular && (is_steadier || (shares_times && has_smaller_jumps))
}

fn varies(sample: &Sample, index: usize) -> bool {
    sample.column(index).zip(sample.column(index).skip(1)).any(|(a, b)| a != b)
}

/// Those of the `free` columns that a sample shows to be ids.
fn ids_in(titles: &[Title], sample: &Sample, free: &[usize], evidence: Option<InterleavingEvidence>) -> Vec<usize> {
    let mut ids: Vec<usize> = free.iter().copied().filter(|&k| is_id(&titles[k], sample, k)).collect();
    if let Some(evidence) = evidence
        && !ids.iter().any(|&k| varies(sample, k))
    {
        let voltage_v = sample.values(evidence.voltage);
        let is_interleaved = |&&k: &&usize| {
            is_interleaved_by(sample, k, &voltage_v, evidence.shares_times) && !titles[k].names_quantity(Role::Time)
        };
        ids.extend(free.iter().find(is_interleaved));
    }
    ids
}

/// The id columns among the `free` ones. Reads beyond the sample if it may be too short to show every battery.
pub(super) fn id_columns(
    table: &mut Table,
    sample: &Sample,
    free: &[usize],
    time: usize,
    voltage: Option<usize>,
) -> Result<Vec<usize>> {
    if free.is_empty() {
        return Ok(Vec::new());
    }
    let evidence = voltage.map(|voltage| InterleavingEvidence { voltage, shares_times: shares_times(sample, time) });
    let mut ids = ids_in(&table.titles, sample, free, evidence);
    let is_file = sample.limit >= FILE_SAMPLE_ROWS;
    let has_varying_id = ids.iter().any(|&k| varies(sample, k));
    let is_suspicious =
        |evidence: &InterleavingEvidence| evidence.shares_times || is_erratic(&sample.values(evidence.voltage));
    let evidence = evidence.filter(|evidence| is_file && !has_varying_id && is_suspicious(evidence));
    let is_candidate = |&k: &usize| {
        let title = &table.titles[k];
        let is_suspect = if has_title_of_id(title) {
            (is_file || is_thing_and_label(title)) && !has_fractions(sample, k)
        } else {
            evidence.is_some() && !title.holds_dates && changes_in_each_row(sample, k)
        };
        is_suspect && !ids.contains(&k) && MIN_ROUNDS * distinct(sample, k) > sample.rows.len()
    };
    let mut columns: Vec<usize> = free.iter().copied().filter(is_candidate).collect();
    if columns.is_empty() {
        return Ok(ids);
    }
    columns.sort_by_key(|&k| !has_title_of_id(&table.titles[k]));
    columns.truncate(MAX_CANDIDATES);
    // The longer sample has the candidates as its first columns, followed by the voltage.
    let candidates: Vec<usize> = (0..columns.len()).collect();
    columns.extend(evidence.map(|evidence| evidence.voltage));
    let longer = table.look_ahead(&columns, LOOK_AHEAD_FACTOR * sample.limit)?;
    let titles: Vec<Title> = columns.iter().map(|&k| table.titles[k].clone()).collect();
    let evidence = evidence.map(|evidence| InterleavingEvidence { voltage: candidates.len(), ..evidence });
    let later_ids = ids_in(&titles, &longer, &candidates, evidence);
    ids.extend(later_ids.into_iter().map(|k| columns[k]));
    ids.sort_unstable();
    Ok(ids)
}
