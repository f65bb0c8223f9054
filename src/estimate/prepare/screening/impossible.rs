//! Runs of voltages that no battery has: those of a lead that came off, of another measurement, or of a bad channel.
//!
//! They are told from the knee at empty by how they begin. The knee steepens row by row under load, and these jump,
//! or collapse with no current.

use std::ops::Range;

use super::scales::{Scales, nearby, rough_resistance_ohm, span};
use crate::data::Log;
use crate::numeric::range;

/// A jump is at least this share of the voltage. Smaller faults are left to the fit's robust loss.
const LEAST_JUMP: f64 = 0.02;
/// It is this many times the change before it, and the usual change, which the knee's steps are not.
const SUDDEN: f64 = 5.0;
/// It is this many times what the current's changes nearby explain. A cell's resistance doubles near empty.
const UNEXPLAINED: f64 = 3.0;
/// Up to so many rows between two jumps are a spike, which the fit deals with.
const LONGEST_SPIKE: usize = 2;
/// A current below this share of the largest is a rest.
const RESTING: f64 = 0.01;
/// No battery at rest falls below this share of its lowest voltage under load. An open input does.
const COLLAPSED: f64 = 0.5;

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
    let mut runs = beyond_jumps(log, voltage_v, scales);
    let mut collapsed = collapsed_rests(log, voltage_v, scales, &runs);
    runs.append(&mut collapsed);
    runs.sort_by_key(|run| run.start);
    runs
}

fn least_jump_v(scales: &Scales) -> f64 {
    f64::max(LEAST_JUMP * scales.level_v.abs(), SUDDEN * scales.usual_change_v)
}

/// The rows to which the voltage jumps for no reason that the current gives.
fn unexplained_jumps(log: &Log, voltage_v: &[f64], scales: &Scales) -> Vec<usize> {
    let least_v = least_jump_v(scales);
    // This quick pass spares most logs the one below. A missing voltage may hide a jump.
    let may_jump = |pair: &[f64]| ((pair[1] - pair[0]).abs() > least_v) | pair[0].is_nan();
    if !voltage_v.windows(2).fold(false, |any, pair| any | may_jump(pair)) {
        return Vec::new();
    }
    let mut resistance_ohm = None;
    let mut jumps = Vec::new();
    for run in log.runs() {
        let mut last_v = f64::NAN;
        let mut last_change_v = 0.0;
        for (&volts, row) in voltage_v[run.clone()].iter().zip(run.clone()).filter(|(volts, _)| !volts.is_nan()) {
            let change_v = volts - last_v;
            // Only a change in the same direction can lead up to this one. Over missing rows, anything may happen.
            if change_v.abs() > least_v && last_change_v / change_v < 1.0 / SUDDEN {
                let ohms = *resistance_ohm.get_or_insert_with(|| rough_resistance_ohm(log, voltage_v));
                let rows = nearby(row, &run);
                let follows_reading = voltage_v[rows.start..row].iter().any(|volts| !volts.is_nan());
                if follows_reading && change_v.abs() > UNEXPLAINED * ohms * span(&log.current_a[rows]) {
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
fn beyond_jumps(log: &Log, voltage_v: &[f64], scales: &Scales) -> Vec<Range<usize>> {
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
    segments.retain(|segment| segment.low_v <= segment.high_v);
    trust_connected(&mut segments, scales);
    segments.retain(|segment| segment.borders_on_jump && !segment.is_trusted);
    let mut runs: Vec<Range<usize>> = Vec::new();
    for Segment { rows, .. } in segments {
        match runs.last_mut() {
            Some(last) if last.end == rows.start => last.end = rows.end,
            _ => runs.push(rows),
        }
    }
    runs.retain(|run| run.len() > LONGEST_SPIKE);
    runs
}

/// Trusts the segments that are linked to the median voltage by ranges that overlap, or nearly.
fn trust_connected(segments: &mut [Segment], scales: &Scales) {
    let margin_v = 0.5 * least_jump_v(scales);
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

/// The rests in which the voltage collapses, from where it begins to fall. `known` are found impossible already.
fn collapsed_rests(log: &Log, voltage_v: &[f64], scales: &Scales, known: &[Range<usize>]) -> Vec<Range<usize>> {
    let is_known = |row: usize| known.iter().any(|run| run.contains(&row));
    // The lowest voltage under load is no higher than this, which spares most logs the rest.
    if !voltage_v.iter().fold(false, |any, &volts| any | (volts < COLLAPSED * scales.level_v)) {
        return Vec::new();
    }
    let resting_a = RESTING * log.current_a.iter().fold(0.0, |most: f64, current| most.max(current.abs()));
    let is_at_rest = |row: usize| log.current_a[row].abs() <= resting_a;
    let under_load = (0..log.len()).filter(|&row| !is_at_rest(row) && !is_known(row));
    let lowest_v = under_load.map(|row| voltage_v[row]).fold(scales.level_v, f64::min);
    let mut rests: Vec<Range<usize>> = Vec::new();
    for run in log.runs() {
        let mut row = run.start;
        while let Some(first) = (row..run.end).find(|&row| voltage_v[row] < COLLAPSED * lowest_v && !is_known(row)) {
            let is_falling = |&row: &usize| is_at_rest(row) && voltage_v[row] > voltage_v[row + 1];
            let start = first - (row..first).rev().take_while(is_falling).count();
            row = (first + 1..run.end).find(|&row| !is_at_rest(row)).unwrap_or(run.end);
            if row - first > LONGEST_SPIKE {
                rests.push(start..row);
            }
        }
    }
    rests
}
