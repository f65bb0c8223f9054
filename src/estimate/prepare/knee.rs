//! Finding where a discharge runs into the knee at empty, or a charge into that at full.
//!
//! There the OCV bends faster than its correction can follow, and the resistances multiply. A fit of constant
//! parameters would spend them all on those few rows, so it leaves them out.

use std::borrow::Cow;
use std::ops::Range;

use super::magnitudes::magnitudes;
use super::prepared_log::PreparedLog;
use super::stretch::Stretch;
use crate::numeric::range;

/// The current has turned round when the charge has gone back by this share of its range in the stretch.
const TURN: f64 = 0.1;
/// A sweep's voltage is averaged in so many equal parts of its charge.
const PARTS: usize = 40;
/// So many parts at its end are the knee, 15 % of the charge. Before them, a lithium-ion cell's curve is smooth
/// enough for eight segments.
const KNEE_PARTS: usize = 6;
/// They are a knee if the voltage moves over them by this many times what it does at the sweep's middle slope,
const STEEPER: f64 = 2.5;
/// and by this share of itself more than that: 110 mV in one cell, which no polarisation at mid SOC builds up.
const LEAST_EXCESS: f64 = 0.03;

/// So many rows show whether the voltage spans enough for a knee, which spares most logs the search.
const SAMPLED_ROWS: usize = 256;
/// The knees stay in if the rest of the log has less than this share of the current's squared changes. A fit of
/// the knee then says more than one of a constant current.
const LEAST_STEPS_LEFT: f64 = 0.1;

/// Samples over which the charge moves one way, apart from small returns.
struct Sweep {
    samples: Range<usize>,
    from_as: f64,
    to_as: f64,
}

impl Sweep {
    /// From 0 at its start to 1 at its end.
    fn progress(&self, charge_as: f64) -> f64 {
        (charge_as - self.from_as) / (self.to_as - self.from_as)
    }
}

fn sweeps(charge_as: &[f64]) -> Vec<Sweep> {
    let (low_as, high_as) = range(charge_as.iter().copied());
    let turn_as = TURN * (high_as - low_as);
    let sweep = |first: usize, last: usize| Sweep {
        samples: first..last + 1,
        from_as: charge_as[first],
        to_as: charge_as[last],
    };
    let mut sweeps = Vec::new();
    let mut first = 0;
    let mut furthest = 0;
    for (sample, &now_as) in charge_as.iter().enumerate() {
        let reached_as = charge_as[furthest] - charge_as[first];
        let back_as = (charge_as[furthest] - now_as) * reached_as.signum();
        if back_as < 0.0 || reached_as == 0.0 {
            furthest = sample;
        } else if back_as > turn_as {
            sweeps.push(sweep(first, furthest));
            first = furthest;
            furthest = sample;
        }
    }
    sweeps.push(sweep(first, furthest));
    sweeps.retain(|sweep| (sweep.to_as - sweep.from_as).abs() > turn_as);
    sweeps
}

/// The voltage without its ohmic drop in each part of a sweep, averaged by the charge. NaN where there is none.
fn profile_v(stretch: &Stretch, voltage_v: &[f64], resistance_ohm: f64, sweep: &Sweep) -> [f64; PARTS] {
    let mut sums = [0.0; PARTS];
    let mut weights = [0.0; PARTS];
    for sample in sweep.samples.clone().skip(1).filter(|&sample| !voltage_v[sample].is_nan()) {
        let part = ((sweep.progress(stretch.charge_as[sample]) * PARTS as f64) as usize).min(PARTS - 1);
        let current_a = stretch.current_a[sample];
        let weight = current_a.abs() * (stretch.time_s[sample] - stretch.time_s[sample - 1]);
        sums[part] += weight * (voltage_v[sample] + resistance_ohm * current_a);
        weights[part] += weight;
    }
    std::array::from_fn(|part| sums[part] / weights[part])
}

fn ends_in_knee(profile_v: &[f64; PARTS], is_discharge: bool) -> bool {
    // Rows that are far apart in charge show no shape.
    if 2 * profile_v.iter().filter(|volts| volts.is_nan()).count() > PARTS {
        return false;
    }
    let direction = if is_discharge { -1.0 } else { 1.0 };
    // A short log leaves some parts empty, and takes the one before.
    let at = |part: usize| profile_v[..=part].iter().rev().copied().find(|volts| !volts.is_nan()).unwrap_or(f64::NAN);
    let middle_slope_v = direction * (at(3 * PARTS / 4) - at(PARTS / 4)) / (PARTS / 2) as f64;
    let expected_v = KNEE_PARTS as f64 * middle_slope_v.max(0.0);
    let moved_v = direction * (at(PARTS - 1) - at(PARTS - 1 - KNEE_PARTS));
    moved_v > STEEPER * expected_v && moved_v - expected_v > LEAST_EXCESS * at(PARTS / 2)
}

/// The runs of a stretch's samples that are in a knee: from where a sweep enters it until the charge is back there.
fn knees(stretch: &Stretch, voltage_v: &[f64], resistance_ohm: f64) -> Vec<Range<usize>> {
    let mut knees = Vec::new();
    for sweep in sweeps(&stretch.charge_as) {
        if !ends_in_knee(&profile_v(stretch, voltage_v, resistance_ohm, &sweep), sweep.to_as > sweep.from_as) {
            continue;
        }
        let is_inside =
            |&sample: &usize| sweep.progress(stretch.charge_as[sample]) > 1.0 - KNEE_PARTS as f64 / PARTS as f64;
        let last = sweep.samples.end - 1;
        let start = last - sweep.samples.clone().rev().skip(1).take_while(is_inside).count();
        knees.push(start..last + (last..stretch.len()).take_while(is_inside).count());
    }
    knees
}

/// The sum of the squared changes of the current between rows that both have a voltage.
fn squared_steps(log: &PreparedLog, voltage_v: &[f64]) -> f64 {
    let current_a = &log.whole.current_a;
    let rows = log.stretches.iter().flat_map(|stretch| stretch.rows.clone().skip(1));
    let seen = rows.filter(|&row| !(voltage_v[row] - voltage_v[row - 1]).is_nan());
    seen.map(|row| (current_a[row] - current_a[row - 1]).powi(2)).sum()
}

/// Takes a cell's voltages in the knees as missing, and counts them. `voltage_v` has one for each row of the log.
pub fn blank_knees(log: &PreparedLog, voltage_v: &mut Cow<[f64]>) -> usize {
    let (low_v, high_v) = range(voltage_v.iter().copied().step_by(1 + voltage_v.len() / SAMPLED_ROWS));
    if high_v - low_v < LEAST_EXCESS * high_v {
        return 0;
    }
    let resistance_ohm = magnitudes(log, voltage_v).resistance_ohm;
    let mut blanked_v = Cow::Borrowed(&**voltage_v);
    for stretch in &log.stretches {
        for knee in knees(stretch, &voltage_v[stretch.rows.clone()], resistance_ohm) {
            blanked_v.to_mut()[stretch.rows.clone()][knee].fill(f64::NAN);
        }
    }
    let Cow::Owned(blanked_v) = blanked_v else { return 0 };
    if squared_steps(log, &blanked_v) < LEAST_STEPS_LEFT * squared_steps(log, voltage_v) {
        return 0;
    }
    let count = voltage_v.iter().zip(&blanked_v).filter(|(before, after)| after.is_nan() && !before.is_nan()).count();
    *voltage_v = Cow::Owned(blanked_v);
    count
}
