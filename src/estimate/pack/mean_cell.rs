//! The voltage of a pack's mean cell: from the pack's own channel, or else from the cells that are fresh in each row.

use std::borrow::Cow;

use crate::data::{Channel, Log};
use crate::numeric::median;

/// So many rows show a channel's usual level.
const PROBES: usize = 65;
/// No battery's voltage is further from its usual one than this share. That is a placeholder.
const PLAUSIBLE: f64 = 0.5;

/// Of the values that are there, at some rows across the log. Where those have none, the next few rows are tried.
fn typical(rows: usize, value: impl Fn(usize) -> f64) -> f64 {
    let stride = rows.div_ceil(PROBES).max(1);
    let near = |first: usize| {
        (first..rows.min(first + stride)).map(&value).find(|value| value.is_finite() && value.abs() > 0.0)
    };
    median(&mut (0..rows).step_by(stride).filter_map(near).collect::<Vec<_>>())
}

pub fn is_plausible(volts: f64, typical_v: f64) -> bool {
    (volts - typical_v).abs() < PLAUSIBLE * typical_v.abs()
}

/// The pack's voltage over the number of cells in series, which need not all be logged; and that number.
pub fn from_pack(log: &Log) -> Option<(Channel, f64)> {
    let pack = log.pack.as_ref()?;
    let mean_v = |row: usize| {
        let present = log.channels.iter().map(|cell| cell.voltage_v[row]).filter(|volts| !volts.is_nan());
        let (sum_v, count) = present.fold((0.0, 0.0), |(sum_v, count), volts| (sum_v + volts, count + 1.0));
        sum_v / count
    };
    let in_series = typical(log.len(), |row| pack.voltage_v[row] / mean_v(row)).round();
    let typical_v = typical(log.len(), |row| pack.voltage_v[row]);
    let of_cell = |&volts: &f64| if is_plausible(volts, typical_v) { volts / in_series } else { f64::NAN };
    let channel = || Channel { name: pack.name.clone(), voltage_v: pack.voltage_v.iter().map(of_cell).collect() };
    // Less than two is some cell's own voltage, and thousands are another unit.
    (2.0..2000.0).contains(&in_series.abs()).then(|| (channel(), in_series.abs()))
}

/// `cells` have NaN where they are stale. Each counts without its usual distance from the others, so that the mean does
/// not jump as they take turns.
pub fn from_cells(log: &Log, cells: &[&Cow<[f64]>]) -> Channel {
    let typical_v: Vec<f64> = cells.iter().map(|cell| typical(log.len(), |row| cell[row])).collect();
    let level_v = median(&mut typical_v.iter().copied().filter(|volts| !volts.is_nan()).collect::<Vec<_>>());
    let mean = |offsets_v: &[f64]| -> Vec<f64> {
        let mut sums_v = vec![0.0; log.len()];
        let mut counts = vec![0.0; log.len()];
        for (cell, offset_v) in cells.iter().zip(offsets_v).filter(|(_, offset_v)| !offset_v.is_nan()) {
            for ((sum_v, count), &volts) in sums_v.iter_mut().zip(&mut counts).zip(cell.iter()) {
                let is_sound = is_plausible(volts, level_v);
                *sum_v += if is_sound { volts - offset_v } else { 0.0 };
                *count += f64::from(is_sound);
            }
        }
        sums_v.iter().zip(counts).map(|(sum_v, count)| sum_v / count).collect()
    };
    // The held values are all there in each row, and so give the distances.
    let held_v = |row: usize| {
        median(
            &mut log
                .channels
                .iter()
                .map(|cell| cell.voltage_v[row])
                .filter(|volts| !volts.is_nan())
                .collect::<Vec<_>>(),
        )
    };
    let rows: Vec<usize> = (0..log.len()).step_by(log.len().div_ceil(4 * PROBES)).collect();
    let middles_v: Vec<f64> = rows.iter().map(|&row| held_v(row)).collect();
    let offset_v = |cell: &Channel| {
        let distances = rows.iter().zip(&middles_v).map(|(&row, middle_v)| cell.voltage_v[row] - middle_v);
        median(&mut distances.filter(|volts| !volts.is_nan()).collect::<Vec<_>>())
    };
    Channel {
        name: "the mean cell".to_owned(),
        voltage_v: mean(&log.channels.iter().map(offset_v).collect::<Vec<_>>()),
    }
}
