//! The voltage of a pack's mean cell: from the pack's channel, or else from the cells that are fresh in each row.

use std::borrow::Cow;

use crate::data::{Channel, Log};
use crate::numeric::median;

/// The number of rows from which a channel's typical level is taken.
const SAMPLED_ROWS: usize = 65;
/// No battery's voltage is further from its typical one than this share. A reading beyond it is a placeholder value.
const MAX_DEVIATION_SHARE: f64 = 0.5;

/// The median of `value` in rows sampled across the log. A row where it is 0 or not finite is replaced by the next.
fn sampled_median(rows: usize, value: impl Fn(usize) -> f64) -> f64 {
    let stride = rows.div_ceil(SAMPLED_ROWS).max(1);
    let first_usable = |first: usize| {
        (first..rows.min(first + stride)).map(&value).find(|value| value.is_finite() && value.abs() > 0.0)
    };
    let mut samples: Vec<f64> = (0..rows).step_by(stride).filter_map(first_usable).collect();
    median(&mut samples)
}

fn median_without_nan(values: impl Iterator<Item = f64>) -> f64 {
    let mut present: Vec<f64> = values.filter(|value| !value.is_nan()).collect();
    median(&mut present)
}

pub fn is_plausible(volts: f64, typical_v: f64) -> bool {
    (volts - typical_v).abs() < MAX_DEVIATION_SHARE * typical_v.abs()
}

/// The pack's voltage divided by the number of cells in series, and that number. The cells need not all be logged.
pub fn mean_cell_from_pack(log: &Log) -> Option<(Channel, f64)> {
    let pack = log.pack.as_ref()?;
    let mean_of_cells_v = |row: usize| {
        let mut sum_v = 0.0;
        let mut count = 0.0;
        for volts in log.channels.iter().map(|cell| cell.voltage_v[row]).filter(|volts| !volts.is_nan()) {
            sum_v += volts;
            count += 1.0;
        }
        sum_v / count
    };
    let in_series = sampled_median(log.len(), |row| pack.voltage_v[row] / mean_of_cells_v(row)).round();
    // With a ratio below two the channel is some cell's voltage, and with thousands it is in another unit.
    if !(2.0..2000.0).contains(&in_series.abs()) {
        return None;
    }
    let typical_v = sampled_median(log.len(), |row| pack.voltage_v[row]);
    let per_cell = |&volts: &f64| if is_plausible(volts, typical_v) { volts / in_series } else { f64::NAN };
    let channel = Channel { name: pack.name.clone(), voltage_v: pack.voltage_v.iter().map(per_cell).collect() };
    Some((channel, in_series.abs()))
}

/// The mean of the cells that are fresh in each row. `fresh_v` has each cell's voltages, with NaN where they are stale.
///
/// Each cell's usual offset from the others is subtracted first, so that the mean does not jump as the cells take turns.
pub fn from_cells(log: &Log, fresh_v: &[Cow<[f64]>]) -> Channel {
    let level_v = median_without_nan(fresh_v.iter().map(|cell_v| sampled_median(log.len(), |row| cell_v[row])));
    let mut sums_v = vec![0.0; log.len()];
    let mut counts = vec![0.0; log.len()];
    for (cell_v, offset_v) in fresh_v.iter().zip(cell_offsets_v(log)) {
        if offset_v.is_nan() {
            continue;
        }
        for ((sum_v, count), &volts) in sums_v.iter_mut().zip(&mut counts).zip(cell_v.iter()) {
            let is_valid = is_plausible(volts, level_v);
            *sum_v += if is_valid { volts - offset_v } else { 0.0 };
            *count += f64::from(is_valid);
        }
    }
    let voltage_v = sums_v.iter().zip(counts).map(|(sum_v, count)| sum_v / count).collect();
    Channel { name: "the mean cell".to_owned(), voltage_v }
}

/// Each cell's median offset from the median cell. It uses the voltages as logged, with the stale ones, because then
/// every cell has a value in each row.
fn cell_offsets_v(log: &Log) -> Vec<f64> {
    let rows: Vec<usize> = (0..log.len()).step_by(log.len().div_ceil(4 * SAMPLED_ROWS)).collect();
    let median_in_row_v = |&row: &usize| median_without_nan(log.channels.iter().map(|cell| cell.voltage_v[row]));
    let medians_v: Vec<f64> = rows.iter().map(median_in_row_v).collect();
    let offset_v = |cell: &Channel| {
        median_without_nan(rows.iter().zip(&medians_v).map(|(&row, median_v)| cell.voltage_v[row] - median_v))
    };
    log.channels.iter().map(offset_v).collect()
}
