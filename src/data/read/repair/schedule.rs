//! Infers when a table's channels are written, where they do not all fill every row. Times are in the file's unit.
//!
//! A *poll* is one round in which the logger reads its sensors. The offset from a poll's current to its voltage is the
//! circular mean of their distances, taken as angles of one step.

use std::f64::consts::TAU;

use crate::numeric::{median, quantile};

/// A channel is sparse if it is missing from more than this share of the rows.
const SPARSE_SHARE: f64 = 0.05;
/// Two channels share their rows if this share of the rarer channel's rows have both.
const SHARED_ROWS_SHARE: f64 = 0.2;
/// Two channels come from one poll if the mean resultant length of their offsets, as angles of a step, exceeds this.
const MIN_RESULTANT_LENGTH: f64 = 0.7;
/// A wait is an outage if it is this many times the 95th percentile of the waits.
const OUTAGE_FACTOR: f64 = 10.0;

#[derive(Clone, Copy)]
pub(super) struct Schedule {
    /// The time between two polls.
    pub step: f64,
    /// Whether the channels keep to those polls, and do not each run on a separate clock.
    pub is_polled: bool,
    /// The time from a poll's current to its voltage.
    pub offset: f64,
    /// How far a row may be from its poll.
    pub tolerance: f64,
    /// The longest waits that are no outage: for a current, for a voltage, and for any row.
    pub max_current_wait: f64,
    pub max_voltage_wait: f64,
    pub max_row_wait: f64,
    /// Whether a blank voltage is one that has not changed.
    pub holds_voltage: bool,
}

fn waits(times: &[f64]) -> Vec<f64> {
    times.windows(2).map(|pair| pair[1] - pair[0]).filter(|&wait| wait > 0.0).collect()
}

/// The step between polls: the median of the shortest waits. Longer waits span polls at which nothing was written.
fn poll_step(times: &[f64]) -> f64 {
    let mut waits = waits(times);
    let short = quantile(&mut waits, 0.1);
    waits.retain(|&wait| wait < 1.5 * short);
    median(&mut waits)
}

/// Whether a value is never written twice running, though it often moves by only its least step.
fn is_written_on_change(values: &[f64]) -> bool {
    let mut changes: Vec<f64> = values.windows(2).map(|pair| (pair[1] - pair[0]).abs()).collect();
    let share_below = |changes: &[f64], size: f64| {
        changes.iter().filter(|&&change| change < size).count() as f64 / changes.len() as f64
    };
    let resolution = quantile(&mut changes, 0.02);
    changes.len() >= 20 && resolution > 0.0 && share_below(&changes, 1.6 * resolution) > 0.25
}

impl Schedule {
    /// `None` if the rows need no aligning. `voltage` may be empty.
    pub fn of(time: &[f64], current: &[f64], voltage: &[f64]) -> Option<Self> {
        let rows_with = |values: &[f64]| -> Vec<usize> {
            (0..values.len()).filter(|&k| !time[k].is_nan() && !values[k].is_nan()).collect()
        };
        let all = rows_with(time);
        let with_current = rows_with(current);
        let with_voltage = rows_with(voltage);
        let is_sparse = |rows: &[usize]| (rows.len() as f64) < (1.0 - SPARSE_SHARE) * all.len() as f64;
        let select = |rows: &[usize], values: &[f64]| rows.iter().map(|&k| values[k]).collect::<Vec<f64>>();
        let on_change = is_written_on_change(&select(&with_voltage, voltage));
        if with_current.len() < 2 || !(is_sparse(&with_current) || (is_sparse(&with_voltage) && on_change)) {
            return None;
        }
        let all_times = select(&all, time);
        let current_times = select(&with_current, time);
        let voltage_times = select(&with_voltage, time);
        let with_both = with_voltage.iter().filter(|&&k| !current[k].is_nan()).count();
        let shares_rows = with_both as f64 >= SHARED_ROWS_SHARE * with_current.len().min(with_voltage.len()) as f64;
        let step =
            if shares_rows { poll_step(&all_times) } else { poll_step(&current_times).min(poll_step(&voltage_times)) };
        let offset = if shares_rows { Some(0.0) } else { offset(&current_times, &voltage_times, step) };
        let max_wait = |times: &[f64]| OUTAGE_FACTOR * quantile(&mut waits(times), 0.95).max(step);
        step.is_finite().then(|| Self {
            step,
            is_polled: offset.is_some(),
            offset: offset.unwrap_or(0.0),
            tolerance: if offset.is_some() { 0.45 * step } else { 0.0 },
            max_current_wait: max_wait(&current_times),
            max_voltage_wait: max_wait(&voltage_times),
            max_row_wait: max_wait(&all_times),
            holds_voltage: on_change && offset.is_some(),
        })
    }
}

/// How long after its poll's current a voltage comes, if that is steady.
fn offset(current_times: &[f64], voltage_times: &[f64], step: f64) -> Option<f64> {
    let is_current_rarer = current_times.len() < voltage_times.len();
    let (rarer, other) = if is_current_rarer { (current_times, voltage_times) } else { (voltage_times, current_times) };
    let mut cosines = 0.0;
    let mut sines = 0.0;
    for &time in rarer {
        let after = other.partition_point(|&other| other < time);
        let near = other[after.saturating_sub(1)..other.len().min(after + 1)].iter().map(|other| other - time);
        let distance = near.min_by(|a, b| a.abs().total_cmp(&b.abs()))?;
        let angle = TAU * distance / step * if is_current_rarer { 1.0 } else { -1.0 };
        cosines += angle.cos();
        sines += angle.sin();
    }
    let share = f64::atan2(sines, cosines) / TAU;
    // At half a step either neighbour would do. The earlier current is taken, since it causes the voltage.
    let share = if share < -0.4 { share + 1.0 } else { share };
    let is_steady = f64::hypot(cosines, sines) > MIN_RESULTANT_LENGTH * rarer.len() as f64;
    is_steady.then_some(step * share)
}
