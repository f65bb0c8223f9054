//! Finding the columns that tell batteries apart, by their titles or by how the rows take turns.

use std::collections::{HashMap, HashSet};

use super::header::Table;
use super::sample::Sample;
use super::title::Title;
use super::units::Role;
use super::vocabulary::is_among;
use crate::error::Result;
use crate::numeric::median;

const THINGS: &str = "battery batt bat pack cell module string rack bank device unit bms vehicle car asset system site dut node container";
const LABELS: &str = "id name no nr number num index idx tag key code label";
/// These are ids on their own.
const IDS: &str = "serial sn vin barcode channel chan inst instance host hostname uuid mac imei";
/// An id column with any name shows by making the voltage this much steadier.
const STEADIER: f64 = 0.7;
/// It must come round so often. Twice will do if it has the title of an id, or so many values at each time.
const ROUNDS: usize = 5;
const MANY: usize = 100;
/// Where a sample is too short for that, up to this many times its rows are looked at: five rounds of 10,000.
const LOOK_AHEAD: usize = 51;
/// No more columns than this are looked at so far ahead.
const MOST_CANDIDATES: usize = 16;
/// A sample of fewer rows is of a live feed, which is not kept waiting on a mere suspicion.
const FILE_SAMPLE_ROWS: usize = 1000;
/// Unrelated voltages move from row to row by 1.4 times their mean deviation, and one battery's by far less.
const ERRATIC: f64 = 1.0;

fn is_glued(title: &Title) -> bool {
    THINGS.split(' ').filter_map(|thing| title.stem.strip_prefix(thing)).any(|rest| is_among(rest, LABELS))
}

pub(super) fn has_title_of_id(title: &Title) -> bool {
    let is_known = |word: &String| [THINGS, LABELS, IDS].iter().any(|list| is_among(word, list));
    let is_named = title.says(THINGS) || title.says(IDS) || is_among(&title.stem, "id name");
    title.unit.is_none() && !title.is_companion && (is_glued(title) || (is_named && title.words.iter().all(is_known)))
}

fn distinct(sample: &Sample, index: usize) -> usize {
    sample.column(index).collect::<HashSet<_>>().len()
}

/// Numbers with a fraction are measured.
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
    let is_label = is_glued(title) || title.says(LABELS) || title.says(IDS) || !starts_high;
    is_label && !has_fractions(sample, index) && 2 * distinct(sample, index) <= sample.rows.len()
}

fn mean_size(changes: impl Iterator<Item = f64>) -> f64 {
    let sizes: Vec<f64> = changes.filter(|change| !change.is_nan()).map(f64::abs).collect();
    sizes.iter().sum::<f64>() / sizes.len() as f64
}

fn mean_step(values: &[f64]) -> f64 {
    mean_size(values.windows(2).map(|pair| pair[1] - pair[0]))
}

fn is_erratic(voltage_v: &[f64]) -> bool {
    let middle_v = median(&mut voltage_v.iter().copied().filter(|volts| !volts.is_nan()).collect::<Vec<_>>());
    mean_step(voltage_v) > ERRATIC * mean_size(voltage_v.iter().map(|volts| volts - middle_v))
}

/// Whether most rows have the time of the last.
fn shares_times(sample: &Sample, time: usize) -> bool {
    2 * distinct(sample, time) < sample.rows.len()
}

/// Whether nearly every row has another label than the last.
fn changes_in_each_row(sample: &Sample, index: usize) -> bool {
    let turns = sample.column(index).zip(sample.column(index).skip(1)).filter(|(a, b)| a != b).count();
    let is_decimal = |id: &[u8]| {
        id.iter().any(|byte| b".,".contains(byte)) && id.iter().all(|byte| b"0123456789.,+-eE".contains(byte))
    };
    10 * turns >= 9 * sample.rows.len() && !sample.mostly(index, is_decimal)
}

fn root_mean_square(changes: impl Iterator<Item = f64>) -> f64 {
    mean_size(changes.map(|change| change * change)).sqrt()
}

/// What shows whether rows take turns.
#[derive(Clone, Copy)]
struct Witness {
    voltage: usize,
    /// Rows that share their times need less proof than a counter that may repeat with a periodic load.
    shares_times: bool,
}

/// Whether the rows take turns by a column, and the voltage follows it better than it does the row before.
fn takes_turns(sample: &Sample, index: usize, voltage_v: &[f64], shares_times: bool) -> bool {
    if !changes_in_each_row(sample, index) {
        return false;
    }
    let ids: Vec<&[u8]> = sample.column(index).collect();
    let mut last_v: HashMap<&[u8], f64> = HashMap::new();
    let changes_v: Vec<f64> =
        ids.iter().zip(voltage_v).filter_map(|(id, &volts)| Some(volts - last_v.insert(id, volts)?)).collect();
    // Each comes again after the same wait, as the levels of a coarse power do not.
    let is_regular = ids.iter().zip(&ids[last_v.len()..]).filter(|(a, b)| a == b).count() * 2 > changes_v.len();
    let is_steadier = mean_size(changes_v.iter().copied()) < STEADIER * mean_step(voltage_v);
    // Batteries in the order of their voltage differ little from row to row, except once in each round.
    let steps_v = voltage_v.windows(2).map(|pair| pair[1] - pair[0]);
    let has_smaller_jumps = root_mean_square(changes_v.into_iter()) < STEADIER * root_mean_square(steps_v);
    let rounds = if shares_times && last_v.len() >= MANY { 2 } else { ROUNDS };
    rounds * last_v.len() <= ids.len() && is_regular && (is_steadier || (shares_times && has_smaller_jumps))
}

fn varies(sample: &Sample, index: usize) -> bool {
    sample.column(index).zip(sample.column(index).skip(1)).any(|(a, b)| a != b)
}

/// Those of the `free` columns that a sample shows to be ids.
fn ids_in(titles: &[Title], sample: &Sample, free: &[usize], witness: Option<Witness>) -> Vec<usize> {
    let mut ids: Vec<usize> = free.iter().copied().filter(|&k| is_id(&titles[k], sample, k)).collect();
    if let Some(witness) = witness.filter(|_| !ids.iter().any(|&k| varies(sample, k))) {
        let voltage_v = sample.values(witness.voltage);
        let is_turn = |&&k: &&usize| {
            takes_turns(sample, k, &voltage_v, witness.shares_times) && !titles[k].names_quantity(Role::Time)
        };
        ids.extend(free.iter().find(is_turn));
    }
    ids
}

/// The id columns among the `free` ones. It looks beyond the sample where there may be more batteries than that shows.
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
    let witness = voltage.map(|voltage| Witness { voltage, shares_times: shares_times(sample, time) });
    let mut ids = ids_in(&table.titles, sample, free, witness);
    let is_file = sample.limit >= FILE_SAMPLE_ROWS;
    let is_turn_known = ids.iter().any(|&k| varies(sample, k));
    let is_suspicious = |witness: &Witness| witness.shares_times || is_erratic(&sample.values(witness.voltage));
    let witness = witness.filter(|witness| is_file && !is_turn_known && is_suspicious(witness));
    let is_candidate = |&k: &usize| {
        let title = &table.titles[k];
        let is_suspect = if has_title_of_id(title) {
            (is_file || is_glued(title)) && !has_fractions(sample, k)
        } else {
            witness.is_some() && !title.holds_dates && changes_in_each_row(sample, k)
        };
        is_suspect && !ids.contains(&k) && ROUNDS * distinct(sample, k) > sample.rows.len()
    };
    let mut columns: Vec<usize> = free.iter().copied().filter(is_candidate).collect();
    if columns.is_empty() {
        return Ok(ids);
    }
    columns.sort_by_key(|&k| !has_title_of_id(&table.titles[k]));
    columns.truncate(MOST_CANDIDATES);
    let candidates: Vec<usize> = (0..columns.len()).collect();
    columns.extend(witness.map(|witness| witness.voltage));
    let longer = table.look_ahead(&columns, LOOK_AHEAD * sample.limit)?;
    let titles: Vec<Title> = columns.iter().map(|&k| table.titles[k].clone()).collect();
    let found =
        ids_in(&titles, &longer, &candidates, witness.map(|witness| Witness { voltage: candidates.len(), ..witness }));
    ids.extend(found.into_iter().map(|k| columns[k]));
    ids.sort_unstable();
    Ok(ids)
}
