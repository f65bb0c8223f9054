//! Runs of voltages that no battery has: those of a lead that came off, of another measurement, or of a bad channel.
//!
//! They are told from the knee at empty by how they begin. The knee steepens row by row under load. A false run begins
//! with a jump that the current does not explain, or with a collapse at rest.
//!
//! The jumps and the gaps cut the log into *segments*. A segment next to a jump is false unless a chain of segments
//! with overlapping ranges of voltage connects it to the median voltage.

use std::ops::Range;

use super::scales::{Scales, nearby, rough_resistance_ohm, span};
use crate::data::Log;
use crate::numeric::range;

/// The smallest jump, as a share of the voltage. Smaller faults are left to the fit's robust loss.
const MIN_JUMP_SHARE: f64 = 0.02;
/// A jump exceeds this multiple of both the change before it and the median change. The steps in a knee do not.
const SUDDEN_RATIO: f64 = 5.0;
/// A jump exceeds this multiple of what the current's changes nearby explain. A cell's resistance doubles near empty.
const UNEXPLAINED_RATIO: f64 = 3.0;
/// The longest false run that counts as a spike, and is left to the fit.
const MAX_SPIKE_ROWS: usize = 2;
/// A current below this share of the largest is a rest.
const REST_SHARE: f64 = 0.01;
/// No battery at rest falls below this share of its lowest voltage under load. An open input does.
const COLLAPSE_SHARE: f64 = 0.5;

/// Rows between two jumps or gaps.
struct Segment {
    rows: Range<usize>,
    low_v: f64,
    high_v: f64,
    borders_on_jump: bool,
    is_trusted: bool,
}

/// The runs of rows whose voltage is impossible, in order.
pub fn find(log: &Log, voltage_v: &[f64], scales: &Scales) -> Vec<Range<usize>> {
    let mut runs = isolated_segments(log, voltage_v, scales);
    let collapsed = collapsed_rests(log, voltage_v, scales, &runs);
    runs.extend(collapsed);
    runs.sort_by_key(|run| run.start);
    runs
}

fn min_jump_v(scales: &Scales) -> f64 {
    f64::max(MIN_JUMP_SHARE * scales.level_v.abs(), SUDDEN_RATIO * scales.usual_change_v)
}

/// The rows to which the voltage jumps by more than the current explains.
fn unexplained_jumps(log: &Log, voltage_v: &[f64], scales: &Scales) -> Vec<usize> {
    let threshold_v = min_jump_v(scales);
    // This quick check spares most logs the search below. A missing voltage may hide a jump.
    let may_jump = |pair: &[f64]| ((pair[1] - pair[0]).abs() > threshold_v) | pair[0].is_nan();
    if !voltage_v.windows(2).fold(false, |any, pair| any | may_jump(pair)) {
        return Vec::new();
    }
    let mut resistance_ohm = None;
    let mut jumps = Vec::new();
    for run in log.runs() {
        let mut last_v = f64::NAN;
        let mut last_change_v = 0.0;
        for (&volts, row) in voltage_v[run.clone()].iter().zip(run.clone()) {
            if volts.is_nan() {
                continue;
            }
            let change_v = volts - last_v;
            // The ratio is signed, because only a change in the same direction can lead up to this one.
            if change_v.abs() > threshold_v && last_change_v / change_v < 1.0 / SUDDEN_RATIO {
                let ohms = *resistance_ohm.get_or_insert_with(|| rough_resistance_ohm(log, voltage_v));
                let rows = nearby(row, &run);
                // After many missing rows, any voltage is possible.
                let follows_reading = voltage_v[rows.start..row].iter().any(|volts| !volts.is_nan());
                if follows_reading && change_v.abs() > UNEXPLAINED_RATIO * ohms * span(&log.current_a[rows]) {
                    jumps.push(row);
                }
            }
            last_v = volts;
            last_change_v = if change_v.is_nan() { 0.0 } else { change_v };
        }
    }
    jumps
}

/// The segments that a jump leads to or from, and whose voltages the rest of the log never comes near.
fn isolated_segments(log: &Log, voltage_v: &[f64], scales: &Scales) -> Vec<Range<usize>> {
    let jumps = unexplained_jumps(log, voltage_v, scales);
    if jumps.is_empty() {
        return Vec::new();
    }
    let mut edges = [&[0, log.len()][..], &log.gaps, &jumps].concat();
    edges.sort_unstable();
    let segment = |ends: &[usize]| {
        let (low_v, high_v) = range(voltage_v[ends[0]..ends[1]].iter().copied());
        let borders_on_jump = ends.iter().any(|end| jumps.binary_search(end).is_ok());
        Segment { rows: ends[0]..ends[1], low_v, high_v, borders_on_jump, is_trusted: false }
    };
    let mut segments: Vec<Segment> = edges.windows(2).map(segment).collect();
    // A segment with no voltage has an empty range.
    segments.retain(|segment| segment.low_v <= segment.high_v);
    trust_connected(&mut segments, scales);
    segments.retain(|segment| segment.borders_on_jump && !segment.is_trusted);
    // Adjacent segments are merged.
    let mut runs: Vec<Range<usize>> = Vec::new();
    for Segment { rows, .. } in segments {
        match runs.last_mut() {
            Some(last) if last.end == rows.start => last.end = rows.end,
            _ => runs.push(rows),
        }
    }
    runs.retain(|run| run.len() > MAX_SPIKE_ROWS);
    runs
}

/// Marks as trusted the segments that are linked to the median voltage by ranges that overlap, or nearly overlap.
fn trust_connected(segments: &mut [Segment], scales: &Scales) {
    let margin_v = 0.5 * min_jump_v(scales);
    let mut trusted_v = scales.level_v..=scales.level_v;
    loop {
        let mut has_grown = false;
        for segment in segments.iter_mut().filter(|segment| !segment.is_trusted) {
            if segment.low_v - margin_v <= *trusted_v.end() && segment.high_v + margin_v >= *trusted_v.start() {
                trusted_v = segment.low_v.min(*trusted_v.start())..=segment.high_v.max(*trusted_v.end());
                segment.is_trusted = true;
                has_grown = true;
            }
        }
        if !has_grown {
            return;
        }
    }
}

/// The rests in which the voltage collapses, each from where it begins to fall. `known` are the runs that were already
/// found to be impossible.
fn collapsed_rests(log: &Log, voltage_v: &[f64], scales: &Scales, known: &[Range<usize>]) -> Vec<Range<usize>> {
    let is_known = |row: usize| known.iter().any(|run| run.contains(&row));
    // The lowest voltage under load is at most the median, so this quick check spares most logs the search below.
    if !voltage_v.iter().fold(false, |any, &volts| any | (volts < COLLAPSE_SHARE * scales.level_v)) {
        return Vec::new();
    }
    let largest_a = log.current_a.iter().map(|current| current.abs()).fold(0.0, f64::max);
    let rest_limit_a = REST_SHARE * largest_a;
    let is_at_rest = |row: usize| log.current_a[row].abs() <= rest_limit_a;
    let under_load = (0..log.len()).filter(|&row| !is_at_rest(row) && !is_known(row));
    let lowest_v = under_load.map(|row| voltage_v[row]).fold(scales.level_v, f64::min);
    let is_collapsed = |&row: &usize| voltage_v[row] < COLLAPSE_SHARE * lowest_v && !is_known(row);
    let is_falling = |&row: &usize| is_at_rest(row) && voltage_v[row] > voltage_v[row + 1];
    let mut rests: Vec<Range<usize>> = Vec::new();
    for run in log.runs() {
        let mut search_from = run.start;
        while let Some(first_collapsed) = (search_from..run.end).find(is_collapsed) {
            let falling_rows = (search_from..first_collapsed).rev().take_while(is_falling).count();
            let rest_end = (first_collapsed + 1..run.end).find(|&row| !is_at_rest(row)).unwrap_or(run.end);
            if rest_end - first_collapsed > MAX_SPIKE_ROWS {
                rests.push(first_collapsed - falling_rows..rest_end);
            }
            search_from = rest_end;
        }
    }
    rests
}
