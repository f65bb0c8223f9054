//! Jumps of the current that the voltage does not follow: a corrupt reading, or a change of unit or range.
//!
//! One such row is a point of high leverage. It outweighs a day of sound rows in least squares, and leaves no residual
//! to be found by. So each jump's *response*, the voltage's span nearby divided by the jump, is compared with a lower
//! confidence bound on the resistance.

use std::ops::Range;

use super::scales::{nearby, span, usual_change};
use crate::data::Log;
use crate::estimate::prepare::response::{VoltageFalls, rises};
use crate::numeric::{median, quantile};

/// A change of the current is a jump above this multiple of its median change.
const JUMP_MULTIPLE: f64 = 8.0;
/// A jump is false if its response is below this share of the resistance that smaller steps show. Under its largest
/// pulses a cold cell has a third of its small-signal resistance, and that must pass.
const MIN_RESPONSE_SHARE: f64 = 0.2;
/// A jump with less than this share of the current's squared changes moves no fit, and is not tested.
const MIN_LEVERAGE: f64 = 1e-3;
/// False jumps that are at most this many rows apart belong to one fault.
const SAME_FAULT_ROWS: usize = 20;
/// A current is *extreme* above this multiple of the log's ninth decile, or of the current that would swing the voltage
/// over its whole span.
const EXTREME_MULTIPLE: f64 = 5.0;
/// No battery in use drops this share of its voltage at its median current. A steeper slope is that of the load,
/// such as a constant power.
const MAX_DROP_SHARE: f64 = 0.3;
/// The factor by which the limit on the steps falls from one regression to the next.
const LIMIT_RATIO: f64 = 4.0;
/// The number of rows, across the log, from which its quantiles are taken.
const SAMPLED_ROWS: usize = 512;

struct Jump {
    /// The current jumps from the row before this one.
    row: usize,
    /// The rows between the gaps around it.
    run: Range<usize>,
    size_a: f64,
    /// The span of the voltage nearby, divided by `size_a`.
    response_ohm: f64,
}

/// Sums over the changes from row to row.
#[derive(Default)]
struct ChangeSums {
    squared_rises: f64,
    squared_falls: f64,
    products: f64,
}

impl ChangeSums {
    fn new(current_a: &[f64], voltage_v: &[f64]) -> Self {
        let mut sums = Self::default();
        for (currents, voltages) in current_a.windows(2).zip(voltage_v.windows(2)) {
            let rise_a = currents[1] - currents[0];
            let fall_v = voltages[0] - voltages[1];
            let fall_v = if fall_v.is_nan() { 0.0 } else { fall_v };
            sums.squared_rises += rise_a * rise_a;
            sums.squared_falls += fall_v * fall_v;
            sums.products += rise_a * fall_v;
        }
        sums
    }

    /// The reverse regression (current on voltage), which bounds the slope from above. Infinite if the correlation is
    /// so low that false jumps may dominate the products.
    fn resistance_upper_bound_ohm(&self) -> f64 {
        let is_correlated = self.products > 0.5 * (self.squared_rises * self.squared_falls).sqrt();
        if is_correlated { self.squared_falls / self.products } else { f64::INFINITY }
    }
}

/// The runs of rows whose current is false, in order.
pub fn find(log: &Log, voltage_v: &[f64]) -> Vec<Range<usize>> {
    let usual_change_a = usual_change(&log.current_a);
    let usual_change_v = usual_change(voltage_v);
    let sums = ChangeSums::new(&log.current_a, voltage_v);
    let min_size_a = f64::max(JUMP_MULTIPLE * usual_change_a, (MIN_LEVERAGE * sums.squared_rises).sqrt());
    let mut jumps = jumps(log, voltage_v, min_size_a);
    // Noise inflates both the responses and the ratio of the median changes, so the resistance is at most their largest.
    // With that bound most logs have no suspect jump, and need no search for a delay.
    let usual_ratio_ohm = usual_change_v / usual_change_a;
    let largest_ratio_ohm = jumps.iter().map(|jump| jump.response_ohm).fold(usual_ratio_ohm, f64::max);
    let upper_bound_ohm = largest_ratio_ohm.min(sums.resistance_upper_bound_ohm());
    jumps.retain(|jump| jump.response_ohm < MIN_RESPONSE_SHARE * upper_bound_ohm);
    if jumps.is_empty() {
        return Vec::new();
    }
    let largest_a = jumps.iter().map(|jump| jump.size_a).fold(0.0, f64::max);
    let lower_bound_ohm = resistance_lower_bound_ohm(log, voltage_v, largest_a, JUMP_MULTIPLE * usual_change_a);
    // A voltage that is coarse or stale may miss a response that is no larger than its median change.
    let is_visible = |jump: &Jump| MIN_RESPONSE_SHARE * lower_bound_ohm * jump.size_a > usual_change_v;
    jumps.retain(|jump| jump.response_ohm < MIN_RESPONSE_SHARE * lower_bound_ohm && is_visible(jump));
    false_rows(log, voltage_v, lower_bound_ohm, &jumps)
}

/// The changes of the current above `min_size_a` that have a voltage on both sides.
fn jumps(log: &Log, voltage_v: &[f64], min_size_a: f64) -> Vec<Jump> {
    let mut jumps = Vec::new();
    for run in log.runs() {
        for (pair, row) in log.current_a[run.clone()].windows(2).zip(run.start + 1..) {
            let size_a = (pair[1] - pair[0]).abs();
            if size_a > min_size_a && !(voltage_v[row] - voltage_v[row - 1]).is_nan() {
                let response_ohm = span(&voltage_v[nearby(row, &run)]) / size_a;
                jumps.push(Jump { row, run: run.clone(), size_a, response_ohm });
            }
        }
    }
    jumps
}

/// The absolute values in rows sampled across the log.
fn sampled_sizes(values: &[f64]) -> Vec<f64> {
    let sampled = values.iter().step_by(values.len() / SAMPLED_ROWS + 1);
    sampled.filter(|value| !value.is_nan()).map(|value| value.abs()).collect()
}

/// A lower confidence bound on the resistance.
///
/// False jumps flatten the regression of the voltage's changes on the current's. So it is repeated on the steps below a
/// limit, which falls from `first_limit_a` until it is below `last_limit_a`. The highest of the lower bounds is
/// returned.
fn resistance_lower_bound_ohm(log: &Log, voltage_v: &[f64], first_limit_a: f64, last_limit_a: f64) -> f64 {
    let median_v = median(&mut sampled_sizes(voltage_v));
    let median_a = median(&mut sampled_sizes(&log.current_a));
    let max_plausible_ohm = MAX_DROP_SHARE * median_v / median_a;
    let mut falls = VoltageFalls::new(voltage_v, &log.gaps);
    let mut rises_a = rises(&log.current_a, &log.gaps);
    let mut best_ohm = 0.0;
    let mut limit_a = first_limit_a;
    loop {
        let slope = falls.slope(&rises_a);
        if slope.ohms < max_plausible_ohm {
            best_ohm = slope.lower_bound_ohm().max(best_ohm);
        }
        if limit_a < last_limit_a {
            return best_ohm;
        }
        limit_a /= LIMIT_RATIO;
        let rows_over_limit: Vec<usize> = (0..log.len()).filter(|&row| rises_a[row].abs() > limit_a).collect();
        for row in rows_over_limit {
            // The small changes that trail a large one would be credited with its response, so they are removed too.
            let rows = nearby(row, &(0..log.len()));
            rises_a[rows.clone()].fill(0.0);
            falls.leave_out(rows);
        }
    }
}

/// The rows between false jumps that are close together, and the extreme currents beside them.
fn false_rows(log: &Log, voltage_v: &[f64], lower_bound_ohm: f64, jumps: &[Jump]) -> Vec<Range<usize>> {
    let mut sizes_a = sampled_sizes(&log.current_a);
    let full_swing_a = median(&mut sizes_a) + span(voltage_v) / lower_bound_ohm;
    let extreme_a = EXTREME_MULTIPLE * quantile(&mut sizes_a, 0.9).min(full_swing_a);
    let is_extreme = |row: usize| log.current_a[row].abs() > extreme_a;
    let mut runs: Vec<Range<usize>> = Vec::new();
    for fault in jumps.chunk_by(|a, b| a.run == b.run && b.row - a.row <= SAME_FAULT_ROWS) {
        let run = &fault[0].run;
        let mut rows = fault[0].row..fault[fault.len() - 1].row;
        if !rows.is_empty() && !rows.clone().any(is_extreme) && !is_excursion(log, voltage_v, &rows) {
            continue;
        }
        // A false current may pass through ordinary values, so the fault ends only where many of them follow each
        // other.
        let before = |start: usize| start.saturating_sub(SAME_FAULT_ROWS).max(run.start)..start;
        while let Some(extreme) = before(rows.start).find(|&row| is_extreme(row)) {
            rows.start = extreme;
        }
        let after = |end: usize| end..run.end.min(end + SAME_FAULT_ROWS);
        while let Some(extreme) = after(rows.end).rfind(|&row| is_extreme(row)) {
            rows.end = extreme + 1;
        }
        if rows.is_empty() {
            continue;
        }
        match runs.last_mut() {
            Some(last) if rows.start <= last.end => last.end = last.end.max(rows.end),
            _ => runs.push(rows),
        }
    }
    runs
}

/// Whether the current leaves its level over these rows and comes back, while the voltage is not constant. A regulated
/// or a frozen voltage responds to nothing, and runs of zeros are left to `zeros.rs`.
fn is_excursion(log: &Log, voltage_v: &[f64], rows: &Range<usize>) -> bool {
    let current_a = &log.current_a;
    let departure_a = current_a[rows.start] - current_a[rows.start - 1];
    let remaining_a = current_a[rows.end] - current_a[rows.start - 1];
    let voltage_varies = span(&voltage_v[rows.start - 1..=rows.end]) > 0.0;
    remaining_a.abs() < 0.5 * departure_a.abs() && voltage_varies && current_a[rows.start] != 0.0
}
