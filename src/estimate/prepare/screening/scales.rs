//! The ordinary sizes of a log's changes, by robust statistics that a minority of false readings cannot move.

use std::ops::Range;

use crate::data::Log;
use crate::numeric::{median, quantile, range};

/// Screening allows a voltage to respond to a change of current up to this many rows early or late.
pub const NEARBY_ROWS: usize = 8;
/// The number of samples across the log, which gives a median to a few percent.
const SAMPLE_COUNT: usize = 256;
/// The quantile that stands for a channel's smallest change. The lowest tenth of its changes are at its resolution, or
/// at its deadband if it has one.
const SMALLEST_CHANGE_QUANTILE: f64 = 0.1;

/// The ordinary sizes in one voltage channel. A change is from one row to the next, and repeats do not count.
pub struct Scales {
    /// The median voltage.
    pub level_v: f64,
    /// The median size of the voltage's changes.
    pub usual_change_v: f64,
    /// The size of its smallest changes.
    pub smallest_change_v: f64,
    /// The median size of the current's changes.
    pub usual_change_a: f64,
}

impl Scales {
    /// `None` if the voltage never changes.
    pub fn new(log: &Log, voltage_v: &[f64], usual_change_a: f64) -> Option<Self> {
        let mut changes_v = sampled_changes(voltage_v);
        if changes_v.is_empty() {
            return None;
        }
        let sampled = voltage_v.iter().copied().step_by(log.len() / SAMPLE_COUNT + 1);
        let mut levels_v: Vec<f64> = sampled.filter(|volts| !volts.is_nan()).collect();
        Some(Self {
            level_v: median(&mut levels_v),
            usual_change_v: median(&mut changes_v),
            smallest_change_v: quantile(&mut changes_v, SMALLEST_CHANGE_QUANTILE),
            usual_change_a,
        })
    }
}

/// The size of the first change in each of about [`SAMPLE_COUNT`] equal parts of a channel. A part may have none.
fn sampled_changes(values: &[f64]) -> Vec<f64> {
    let first_change = |part: &[f64]| part.windows(2).map(|pair| (pair[1] - pair[0]).abs()).find(|&size| size > 0.0);
    values.chunks(values.len() / SAMPLE_COUNT + 2).filter_map(first_change).collect()
}

/// The median size of a channel's changes from row to row, without its repeats. NaN if it never changes.
pub fn usual_change(values: &[f64]) -> f64 {
    median(&mut sampled_changes(values))
}

/// The size of a channel's smallest changes from row to row, without its repeats.
pub fn smallest_change(values: &[f64]) -> f64 {
    quantile(&mut sampled_changes(values), SMALLEST_CHANGE_QUANTILE)
}

/// The largest value less the smallest, or 0 if there are none.
pub fn span(values: &[f64]) -> f64 {
    let (low, high) = range(values.iter().copied());
    (high - low).max(0.0)
}

/// The rows within [`NEARBY_ROWS`] of the change from `row - 1` to `row`, inside its `run`.
pub fn nearby(row: usize, run: &Range<usize>) -> Range<usize> {
    row.saturating_sub(1 + NEARBY_ROWS).max(run.start)..run.end.min(row + 1 + NEARBY_ROWS)
}

/// The weighted median, over blocks of rows, of the voltage's span divided by the current's. A block's weight is the
/// square of the current's span.
///
/// A delay or a smoothing hardly moves this estimate. Noise and relaxation only raise it, so it errs on the side of
/// explaining a change of the voltage. It is 0 if the current never changes.
pub fn rough_resistance_ohm(log: &Log, voltage_v: &[f64]) -> f64 {
    struct Block {
        ohms: f64,
        weight: f64,
    }
    let mut blocks = Vec::new();
    for run in log.runs() {
        for first in run.clone().step_by(2 * NEARBY_ROWS) {
            // Blocks share a row, so that no step falls between two.
            let rows = first..run.end.min(first + 2 * NEARBY_ROWS + 1);
            let span_a = span(&log.current_a[rows.clone()]);
            let span_v = span(&voltage_v[rows]);
            if span_a > 0.0 && span_v > 0.0 {
                blocks.push(Block { ohms: span_v / span_a, weight: span_a * span_a });
            }
        }
    }
    blocks.sort_unstable_by(|a, b| a.ohms.total_cmp(&b.ohms));
    let mut weight_left = 0.5 * blocks.iter().map(|block| block.weight).sum::<f64>();
    for block in &blocks {
        weight_left -= block.weight;
        if weight_left <= 0.0 {
            return block.ohms;
        }
    }
    0.0
}
