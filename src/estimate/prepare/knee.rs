//! Finding where a discharge runs into the OCV's knee at empty, or a charge into the knee at full.
//!
//! In a knee the OCV bends faster than its correction can follow, and the resistances multiply. Those few rows would
//! dominate a fit of constant parameters, so they are left out.
//!
//! A stretch is split into *sweeps*, over which the charge moves one way. A sweep ends in a knee if its voltage is much
//! steeper against the charge at its end than in its middle.

use std::borrow::Cow;
use std::ops::Range;

use super::magnitudes::magnitudes;
use super::prepared_log::PreparedLog;
use super::stretch::Stretch;
use crate::numeric::range;

/// A sweep ends when the charge has gone back by this share of its range in the stretch.
const REVERSAL_SHARE: f64 = 0.1;
/// The number of equal bins of charge in which a sweep's voltage is averaged.
const BINS: usize = 40;
/// The number of bins at a sweep's end that may be a knee: 15 % of the charge. Before them, a lithium-ion cell's curve
/// is smooth enough for eight segments.
const KNEE_BINS: usize = 6;
/// A knee's slope must exceed this multiple of the slope in the middle of the sweep.
const MIN_SLOPE_RATIO: f64 = 2.5;
/// A knee's change of voltage must exceed what the middle slope gives by this share of the voltage. That is 110 mV in
/// one cell, which no polarisation at mid SOC builds up.
const MIN_EXCESS_SHARE: f64 = 0.03;

/// The number of rows in a quick check that the voltage spans enough for a knee, which spares most logs the search.
const SAMPLED_ROWS: usize = 256;
/// The knees stay in if the rest of the log has less than this share of the current's squared changes. A fit of
/// the knee is then more informative than a fit of a constant current.
const MIN_EXCITATION_LEFT: f64 = 0.1;

/// Samples over which the charge moves one way, apart from small returns.
struct Sweep {
    samples: Range<usize>,
    from_as: f64,
    to_as: f64,
}

impl Sweep {
    /// The position of a charge along the sweep, from 0 at its start to 1 at its end.
    fn progress(&self, charge_as: f64) -> f64 {
        (charge_as - self.from_as) / (self.to_as - self.from_as)
    }
}

fn sweeps(charge_as: &[f64]) -> Vec<Sweep> {
    let (low_as, high_as) = range(charge_as.iter().copied());
    let reversal_as = REVERSAL_SHARE * (high_as - low_as);
    let sweep = |first: usize, last: usize| Sweep {
        samples: first..last + 1,
        from_as: charge_as[first],
        to_as: charge_as[last],
    };
    let mut sweeps = Vec::new();
    let mut first = 0;
    // The sample at which the charge is furthest from that at the sweep's first sample.
    let mut furthest = 0;
    for (sample, &now_as) in charge_as.iter().enumerate() {
        let travelled_as = charge_as[furthest] - charge_as[first];
        let returned_as = (charge_as[furthest] - now_as) * travelled_as.signum();
        if returned_as < 0.0 || travelled_as == 0.0 {
            furthest = sample;
        } else if returned_as > reversal_as {
            sweeps.push(sweep(first, furthest));
            first = furthest;
            furthest = sample;
        }
    }
    sweeps.push(sweep(first, furthest));
    sweeps.retain(|sweep| (sweep.to_as - sweep.from_as).abs() > reversal_as);
    sweeps
}

/// The voltage with its ohmic drop added back, averaged in each bin of a sweep with the charge moved as the weight. An
/// empty bin is NaN.
fn profile_v(stretch: &Stretch, voltage_v: &[f64], resistance_ohm: f64, sweep: &Sweep) -> [f64; BINS] {
    let mut sums = [0.0; BINS];
    let mut weights = [0.0; BINS];
    for sample in sweep.samples.clone().skip(1).filter(|&sample| !voltage_v[sample].is_nan()) {
        let bin = ((sweep.progress(stretch.charge_as[sample]) * BINS as f64) as usize).min(BINS - 1);
        let current_a = stretch.current_a[sample];
        let weight = current_a.abs() * (stretch.time_s[sample] - stretch.time_s[sample - 1]);
        sums[bin] += weight * (voltage_v[sample] + resistance_ohm * current_a);
        weights[bin] += weight;
    }
    std::array::from_fn(|bin| sums[bin] / weights[bin])
}

fn ends_in_knee(sweep: &Sweep, profile_v: &[f64; BINS]) -> bool {
    // If most bins are empty, the rows are too far apart in charge to show a shape.
    let empty_bins = profile_v.iter().filter(|volts| volts.is_nan()).count();
    if 2 * empty_bins > BINS {
        return false;
    }
    let is_discharge = sweep.to_as > sweep.from_as;
    let direction = if is_discharge { -1.0 } else { 1.0 };
    // A short log leaves some bins empty. Such a bin takes the voltage of the last filled bin before it.
    let bin_v = |bin: usize| profile_v[..=bin].iter().copied().rfind(|volts| !volts.is_nan()).unwrap_or(f64::NAN);
    let middle_v_per_bin = direction * (bin_v(3 * BINS / 4) - bin_v(BINS / 4)) / (BINS / 2) as f64;
    let expected_v = KNEE_BINS as f64 * middle_v_per_bin.max(0.0);
    let observed_v = direction * (bin_v(BINS - 1) - bin_v(BINS - 1 - KNEE_BINS));
    observed_v > MIN_SLOPE_RATIO * expected_v && observed_v - expected_v > MIN_EXCESS_SHARE * bin_v(BINS / 2)
}

/// The runs of a stretch's samples that are in a knee: from where a sweep enters it until the charge has left it again.
fn knees(stretch: &Stretch, voltage_v: &[f64], resistance_ohm: f64) -> Vec<Range<usize>> {
    let mut knees = Vec::new();
    for sweep in sweeps(&stretch.charge_as) {
        if !ends_in_knee(&sweep, &profile_v(stretch, voltage_v, resistance_ohm, &sweep)) {
            continue;
        }
        let is_inside =
            |&sample: &usize| sweep.progress(stretch.charge_as[sample]) > 1.0 - KNEE_BINS as f64 / BINS as f64;
        let last = sweep.samples.end - 1;
        let start = last - sweep.samples.clone().rev().skip(1).take_while(is_inside).count();
        let end = last + (last..stretch.len()).take_while(is_inside).count();
        knees.push(start..end);
    }
    knees
}

/// The sum of the squared changes of the current between rows that both have a voltage.
fn squared_steps(log: &PreparedLog, voltage_v: &[f64]) -> f64 {
    let current_a = &log.whole.current_a;
    let rows = log.stretches.iter().flat_map(|stretch| stretch.rows.clone().skip(1));
    let with_voltages = rows.filter(|&row| !(voltage_v[row] - voltage_v[row - 1]).is_nan());
    with_voltages.map(|row| (current_a[row] - current_a[row - 1]).powi(2)).sum()
}

/// Sets a cell's voltages in the knees to NaN, and returns their number. `voltage_v` has one for each row of the log.
pub fn blank_knees(log: &PreparedLog, voltage_v: &mut Cow<[f64]>) -> usize {
    let (low_v, high_v) = range(voltage_v.iter().copied().step_by(1 + voltage_v.len() / SAMPLED_ROWS));
    if high_v - low_v < MIN_EXCESS_SHARE * high_v {
        return 0;
    }
    let resistance_ohm = magnitudes(log, voltage_v).resistance_ohm;
    // The voltages are copied only if a knee is found.
    let mut blanked_v = Cow::Borrowed(&**voltage_v);
    for stretch in &log.stretches {
        for knee in knees(stretch, &voltage_v[stretch.rows.clone()], resistance_ohm) {
            blanked_v.to_mut()[stretch.rows.clone()][knee].fill(f64::NAN);
        }
    }
    let Cow::Owned(blanked_v) = blanked_v else { return 0 };
    if squared_steps(log, &blanked_v) < MIN_EXCITATION_LEFT * squared_steps(log, voltage_v) {
        return 0;
    }
    let count = voltage_v.iter().zip(&blanked_v).filter(|(before, after)| after.is_nan() && !before.is_nan()).count();
    *voltage_v = Cow::Owned(blanked_v);
    count
}
