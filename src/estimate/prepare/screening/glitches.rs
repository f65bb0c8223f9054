//! Jumps of the current that the voltage does not follow: a corrupt reading, or a change of unit or range.
//!
//! One such row outweighs a day of sound ones in least squares, and leaves no residual to be found by.

use std::ops::Range;

use super::scales::{nearby, span, usual_change};
use crate::data::Log;
use crate::estimate::prepare::response::{Falls, rises};
use crate::numeric::{median, quantile};

/// A change of the current is a jump from this many times the usual change on.
const JUMP: f64 = 8.0;
/// A jump is false if the voltage nearby moves by less than this share of what smaller steps predict. A cold cell
/// answers its largest pulses with a third of its small-signal resistance, and that must pass.
const LEAST_ANSWER: f64 = 0.2;
/// A jump with less than this share of the current's squared changes moves no fit, and is not judged.
const LEAST_LEVERAGE: f64 = 1e-3;
/// False jumps that are at most so many rows apart belong to one fault.
const SAME_FAULT_ROWS: usize = 20;
/// A current is wild if it is this many times the log's ninth decile, or would swing the voltage by this many times
/// its span.
const WILD: f64 = 5.0;
/// No battery in use drops this share of its voltage at its median current. A steeper slope is that of the load,
/// such as a constant power.
const MOST_DROP: f64 = 0.3;
/// From each limit on the steps that give a slope to the next.
const LIMIT_RATIO: f64 = 4.0;
/// So many rows across the log give its quantiles.
const SAMPLED_ROWS: usize = 512;

struct Jump {
    /// The current jumps from the row before this one.
    row: usize,
    /// The rows between the gaps around it.
    run: Range<usize>,
    size_a: f64,
    /// The span of the voltage nearby, over the size.
    answer_ohm: f64,
}

/// Of the changes from row to row: the squares of the current's and of the voltage's, and their products.
#[derive(Default)]
struct ChangeSums {
    current: f64,
    voltage: f64,
    product: f64,
}

impl ChangeSums {
    fn new(current_a: &[f64], voltage_v: &[f64]) -> Self {
        let mut sums = Self::default();
        for (currents, voltages) in current_a.windows(2).zip(voltage_v.windows(2)) {
            let rise_a = currents[1] - currents[0];
            let fall_v = voltages[0] - voltages[1];
            let fall_v = if fall_v.is_nan() { 0.0 } else { fall_v };
            sums.current += rise_a * rise_a;
            sums.voltage += fall_v * fall_v;
            sums.product += rise_a * fall_v;
        }
        sums
    }

    /// The reverse regression, which bounds the slope from above. Infinite if false jumps may rule the products.
    fn most_resistance_ohm(&self) -> f64 {
        let is_correlated = self.product > 0.5 * (self.current * self.voltage).sqrt();
        if is_correlated { self.voltage / self.product } else { f64::INFINITY }
    }
}

/// The runs of rows whose current is false, in order.
pub fn find(log: &Log, voltage_v: &[f64]) -> Vec<Range<usize>> {
    let usual_change_a = usual_change(&log.current_a);
    let usual_change_v = usual_change(voltage_v);
    let sums = ChangeSums::new(&log.current_a, voltage_v);
    let least_a = f64::max(JUMP * usual_change_a, (LEAST_LEVERAGE * sums.current).sqrt());
    let mut jumps = jumps(log, voltage_v, least_a);
    // Noise inflates each of these, so the resistance is no larger. Most logs end here, and need no search for a delay.
    let most_ohm = jumps.iter().map(|jump| jump.answer_ohm).fold(usual_change_v / usual_change_a, f64::max);
    let most_ohm = most_ohm.min(sums.most_resistance_ohm());
    jumps.retain(|jump| jump.answer_ohm < LEAST_ANSWER * most_ohm);
    if jumps.is_empty() {
        return Vec::new();
    }
    let largest_a = jumps.iter().map(|jump| jump.size_a).fold(0.0, f64::max);
    let least_ohm = least_resistance_ohm(log, voltage_v, largest_a, JUMP * usual_change_a);
    // A voltage that is coarse or stale may miss an answer that is no larger than its usual change.
    let is_visible = |jump: &Jump| LEAST_ANSWER * least_ohm * jump.size_a > usual_change_v;
    jumps.retain(|jump| jump.answer_ohm < LEAST_ANSWER * least_ohm && is_visible(jump));
    false_rows(log, voltage_v, least_ohm, &jumps)
}

/// Those that have a voltage on both sides to be judged by.
fn jumps(log: &Log, voltage_v: &[f64], least_a: f64) -> Vec<Jump> {
    let mut jumps = Vec::new();
    for run in log.runs() {
        for (pair, row) in log.current_a[run.clone()].windows(2).zip(run.start + 1..) {
            let size_a = (pair[1] - pair[0]).abs();
            if size_a > least_a && !(voltage_v[row] - voltage_v[row - 1]).is_nan() {
                let answer_ohm = span(&voltage_v[nearby(row, &run)]) / size_a;
                jumps.push(Jump { row, run: run.clone(), size_a, answer_ohm });
            }
        }
    }
    jumps
}

fn sampled_sizes(values: &[f64]) -> Vec<f64> {
    let sampled = values.iter().step_by(values.len() / SAMPLED_ROWS + 1);
    sampled.filter(|value| !value.is_nan()).map(|value| value.abs()).collect()
}

/// A lower confidence bound on the resistance.
///
/// False jumps flatten the regression of the voltage's changes on the current's. So it is repeated on the steps
/// below each of some falling limits, and the steepest slope that is clear stands.
fn least_resistance_ohm(log: &Log, voltage_v: &[f64], largest_a: f64, least_a: f64) -> f64 {
    let most_ohm = MOST_DROP * median(&mut sampled_sizes(voltage_v)) / median(&mut sampled_sizes(&log.current_a));
    let mut falls = Falls::new(voltage_v, &log.gaps);
    let mut rises_a = rises(&log.current_a, &log.gaps);
    let mut best_ohm = 0.0;
    let mut limit_a = largest_a;
    loop {
        let slope = falls.slope(&rises_a);
        if slope.ohms < most_ohm {
            best_ohm = slope.lower_bound_ohm().max(best_ohm);
        }
        if limit_a < least_a {
            return best_ohm;
        }
        limit_a /= LIMIT_RATIO;
        let larger: Vec<usize> = (0..log.len()).filter(|&row| rises_a[row].abs() > limit_a).collect();
        for row in larger {
            // The small changes that trail a large one would be credited with its answer.
            let rows = nearby(row, &(0..log.len()));
            rises_a[rows.clone()].fill(0.0);
            falls.leave_out(rows);
        }
    }
}

/// The rows between false jumps that are close together, and the wild ones beside them.
fn false_rows(log: &Log, voltage_v: &[f64], least_ohm: f64, jumps: &[Jump]) -> Vec<Range<usize>> {
    let mut sizes_a = sampled_sizes(&log.current_a);
    let by_voltage_a = median(&mut sizes_a) + span(voltage_v) / least_ohm;
    let wild_a = WILD * quantile(&mut sizes_a, 0.9).min(by_voltage_a);
    let is_wild = |row: usize| log.current_a[row].abs() > wild_a;
    let mut runs: Vec<Range<usize>> = Vec::new();
    for fault in jumps.chunk_by(|a, b| a.run == b.run && b.row - a.row <= SAME_FAULT_ROWS) {
        let within = &fault[0].run;
        let mut rows = fault[0].row..fault[fault.len() - 1].row;
        if !rows.is_empty() && !rows.clone().any(is_wild) && !is_excursion(log, voltage_v, &rows) {
            continue;
        }
        // A wild current passes through tame values, so it ends only where many of them follow each other.
        let before = |start: usize| start.saturating_sub(SAME_FAULT_ROWS).max(within.start)..start;
        while let Some(wild) = before(rows.start).find(|&row| is_wild(row)) {
            rows.start = wild;
        }
        let after = |end: usize| end..within.end.min(end + SAME_FAULT_ROWS);
        while let Some(wild) = after(rows.end).rfind(|&row| is_wild(row)) {
            rows.end = wild + 1;
        }
        match runs.last_mut() {
            _ if rows.is_empty() => {}
            Some(last) if rows.start <= last.end => last.end = last.end.max(rows.end),
            _ => runs.push(rows),
        }
    }
    runs
}

/// Whether the current leaves its level over these rows and comes back, beside a voltage that is being read.
/// A regulated or a frozen voltage answers nothing, and false zeros are a fault of their own.
fn is_excursion(log: &Log, voltage_v: &[f64], rows: &Range<usize>) -> bool {
    let current_a = &log.current_a;
    let away_a = current_a[rows.start] - current_a[rows.start - 1];
    let left_a = current_a[rows.end] - current_a[rows.start - 1];
    let is_read = span(&voltage_v[rows.start - 1..=rows.end]) > 0.0;
    left_a.abs() < 0.5 * away_a.abs() && is_read && current_a[rows.start] != 0.0
}
