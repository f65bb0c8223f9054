//! The charge that was counted from full to empty, where the log reaches both.
//!
//! The log's own limits are taken for full and empty if they are far enough apart for a lithium-ion cell. Then every
//! discharge from one to the other measures the capacity, with no model.

use std::ops::Range;

use super::blocks::{Block, WeightedMean, runs};
use super::initial_guess::soc_at;
use super::periods::Periods;
use super::readings::{Reading, Regression, regress};
use crate::data::OcvCurve;
use crate::numeric::{Prior, median, quantile, range};

/// Empty is at most this share of full, by the voltages without their ohmic drops. It is 3.25 V for a cell that is full
/// at 4.17 V, where under 3 % of the charge is left, and 2.8 V for LFP at 3.6 V.
const EMPTY_OVER_FULL: f64 = 0.78;
/// Nor is a battery full below this share of the log's highest voltage. LFP relaxes to 0.94 of it, and its plateau is at 0.92.
const FULL_OVER_HIGHEST: f64 = 0.93;
/// A single cell is known by its voltage. The oxides are full above this range. Within it only LFP is, which starts
/// above its plateau and is soon on it.
const PARTLY_FULL_V: Range<f64> = 2.95..4.03;
const LFP_PLATEAU_V: f64 = 3.37;
/// By a given curve, the two ends are within this much SOC of its own.
const NEAR_END: f64 = 0.07;
/// A discharge starts and ends within these shares of the range of voltage. The curve is far steeper at empty.
const NEAR_FULL: f64 = 0.04;
const NEAR_EMPTY: f64 = 0.05;
/// A discharge ends once this share of its run's swing has been charged again. Less is a brake or a ripple.
const REVERSAL: f64 = 0.15;
/// Of one count: the rows at its two edges.
const COUNT_ERROR: f64 = 0.002;
/// From one discharge to the next, by how long the cell has rested.
const USUAL_SCATTER: f64 = 0.015;
/// The effect on the logarithm of the capacity: of that of the current (Peukert), and of a kelvin at the start.
const EFFECTS: [Prior; 2] = [Prior { mean: -0.03, deviation: 0.04 }, Prior { mean: 0.002, deviation: 0.003 }];

/// From a peak of the charge in the battery to the next trough.
struct Discharge {
    time_s: f64,
    charge_ah: f64,
    /// Without the ohmic drop: the highest at its start, and the lowest.
    top_v: f64,
    bottom_v: f64,
    /// The same after a quarter of the charge.
    early_v: f64,
    /// The lowest as it was measured.
    cut_off_v: f64,
    /// The mean by charge.
    current_a: f64,
    temperature_c: f64,
}

/// The voltages between which the capacity is counted.
#[derive(Clone, Copy, Debug)]
pub(super) struct VoltageLimits {
    /// At rest.
    pub full_v: f64,
    /// Under load.
    pub empty_v: f64,
}

pub(super) struct FullDischarges {
    pub limits: VoltageLimits,
    pub regression: Regression,
    /// Their median.
    pub current_a: f64,
}

/// The current that discharges, as a mean by charge.
pub(super) fn discharge_current_a(blocks: &[Block]) -> f64 {
    let mut mean = WeightedMean::default();
    for block in blocks.iter().filter(|block| block.current_a() > 0.0) {
        mean.add(block.current_a(), block.current_a() * block.duration_s);
    }
    mean.value()
}

/// The blocks of each discharge in a run, from its peak to its trough.
fn descents(run: &[Block]) -> Vec<Range<usize>> {
    let reversal_as = REVERSAL * super::blocks::swing_as(run);
    let least_as = |k: usize| run[k].charge_range_as[0];
    let most_as = |k: usize| run[k].charge_range_as[1];
    let mut places = Vec::new();
    let mut peak = 0;
    let mut trough = None;
    for k in 0..run.len() {
        match trough {
            None if least_as(k) <= least_as(peak) => peak = k,
            None => trough = (most_as(k) - least_as(peak) > reversal_as).then_some(k),
            Some(lowest) if most_as(k) > most_as(lowest) => trough = Some(k),
            Some(lowest) if most_as(lowest) - least_as(k) > reversal_as => {
                places.push(peak..lowest + 1);
                peak = k;
                trough = None;
            }
            Some(_) => {}
        }
    }
    places.extend(trough.map(|lowest| peak..lowest + 1));
    places
}

fn discharge(blocks: &[Block], resistance_ohm: f64) -> Option<Discharge> {
    let lowest = blocks.iter().map(|block| block.lowest).min_by(|a, b| a.voltage_v.total_cmp(&b.voltage_v))?;
    let first = &blocks[0];
    let last = &blocks[blocks.len() - 1];
    let quarter_as = 0.75 * first.charge_range_as[0] + 0.25 * last.charge_range_as[1];
    let early = blocks.iter().find(|block| block.charge_as >= quarter_as && !block.voltage_v.is_nan())?;
    let found = Discharge {
        early_v: early.ir_free_v(resistance_ohm),
        time_s: 0.5 * (first.start_s + last.end_s()),
        charge_ah: (last.charge_range_as[1] - first.charge_range_as[0]) / 3600.0,
        top_v: first.highest.ir_free_v(resistance_ohm),
        bottom_v: range(blocks.iter().map(|block| block.lowest.ir_free_v(resistance_ohm))).0,
        cut_off_v: lowest.voltage_v,
        current_a: discharge_current_a(blocks),
        temperature_c: first.temperature_c,
    };
    (found.top_v + found.bottom_v + found.current_a).is_finite().then_some(found)
}

fn middle(discharges: &[Discharge], of: impl Fn(&Discharge) -> f64) -> f64 {
    median(&mut discharges.iter().map(of).filter(|value| !value.is_nan()).collect::<Vec<_>>())
}

impl FullDischarges {
    /// `None` if the log does not reach both ends.
    pub fn find(blocks: &[Block], periods: &Periods, resistance_ohm: f64, given: Option<&OcvCurve>) -> Option<Self> {
        let mut discharges = Vec::new();
        for run in runs(blocks).into_iter().map(|run| &blocks[run]) {
            discharges.extend(descents(run).into_iter().filter_map(|place| discharge(&run[place], resistance_ohm)));
        }
        let mut ir_free_v: Vec<f64> = blocks.iter().map(|block| block.ir_free_v(resistance_ohm)).collect();
        ir_free_v.retain(|volts| !volts.is_nan());
        let highest_v = quantile(&mut ir_free_v, 0.995);
        let spans_curve = |found: &Discharge, curve: &OcvCurve| {
            soc_at(curve, found.top_v) >= 1.0 - NEAR_END && soc_at(curve, found.cut_off_v) <= NEAR_END
        };
        let is_deep = |found: &Discharge| {
            found.bottom_v <= EMPTY_OVER_FULL * found.top_v
                && found.top_v >= FULL_OVER_HIGHEST * highest_v
                && (!PARTLY_FULL_V.contains(&found.top_v) || (found.early_v..found.top_v).contains(&LFP_PLATEAU_V))
                && given.is_none_or(|curve| spans_curve(found, curve))
        };
        let (deep, others): (Vec<Discharge>, Vec<Discharge>) = discharges.into_iter().partition(is_deep);
        if deep.is_empty() {
            return None;
        }
        let limits = VoltageLimits {
            full_v: middle(&deep, |found| found.top_v),
            empty_v: middle(&deep, |found| found.cut_off_v),
        };
        let range_v = limits.full_v - limits.empty_v;
        let is_whole = |found: &Discharge| {
            found.top_v >= limits.full_v - NEAR_FULL * range_v
                && found.cut_off_v <= limits.empty_v + NEAR_EMPTY * range_v
        };
        let whole: Vec<Discharge> = deep.into_iter().chain(others).filter(is_whole).collect();
        if whole.is_empty() {
            return None;
        }

        let current_a = middle(&whole, |found| found.current_a);
        let usual_c = middle(&whole, |found| found.temperature_c);
        let reading = |found: &Discharge| {
            let warmer_k = found.temperature_c - usual_c;
            Reading {
                time_s: found.time_s,
                ln: found.charge_ah.ln(),
                error: COUNT_ERROR,
                group: 0,
                conditions: vec![(found.current_a / current_a).ln(), if warmer_k.is_nan() { 0.0 } else { warmer_k }],
            }
        };
        let regression = regress(&whole.iter().map(reading).collect::<Vec<_>>(), &EFFECTS, USUAL_SCATTER, periods);
        Some(Self { limits, regression, current_a })
    }
}
