//! The capacity by coulomb counting, if the log has discharges from full to empty.
//!
//! The log's extreme voltages are taken for full and empty if they are far enough apart for a lithium-ion cell. Every
//! discharge from one to the other then measures the capacity, with no model.

use std::ops::Range;

use super::blocks::{Block, WeightedMean, runs, swing_as};
use super::initial_guess::soc_at;
use super::periods::Periods;
use super::readings::{Reading, Regression, regress};
use crate::data::OcvCurve;
use crate::numeric::{Prior, median, quantile, range};

/// The IR-free voltage at empty is at most this share of that at full. That is 3.25 V for a cell that is full at 4.17
/// V, where under 3 % of the charge is left, and 2.8 V for LFP at 3.6 V.
const EMPTY_OVER_FULL: f64 = 0.78;
/// A full battery is above this share of the log's highest voltage. LFP relaxes to 0.94 of it, and its plateau is at
/// 0.92.
const FULL_OVER_HIGHEST: f64 = 0.93;
/// A voltage in this range is that of a single cell. An oxide cell is full only above it.
const PARTLY_FULL_V: Range<f64> = 2.95..4.03;
/// Within that range only LFP can be full. Its discharge then starts above this voltage, and soon falls below it.
const LFP_PLATEAU_V: f64 = 3.37;
/// If the user gave a curve, a full discharge starts and ends within this much SOC of the curve's 1 and 0.
const NEAR_END: f64 = 0.07;
/// A full discharge starts within this share of the voltage range from full.
const NEAR_FULL: f64 = 0.04;
/// A full discharge ends within this share of the voltage range from empty, where the curve is far steeper.
const NEAR_EMPTY: f64 = 0.05;
/// A discharge ends once this share of its run's swing has been charged again. Less is regenerative braking or a
/// ripple.
const REVERSAL: f64 = 0.15;
/// The relative error of one counted charge, from the rows at its two ends.
const COUNT_ERROR: f64 = 0.002;
/// The relative scatter between discharges, which depends on how long the cell has rested.
const TYPICAL_SCATTER: f64 = 0.015;
/// The priors of the effects on the capacity's logarithm.
const EFFECTS: [Prior; 2] = [
    // The logarithm of the current (Peukert's law).
    Prior { mean: -0.03, deviation: 0.04 },
    // One kelvin of the temperature at the start.
    Prior { mean: 0.002, deviation: 0.003 },
];

/// A discharge, from a peak of the charge in the battery to the next trough.
struct Discharge {
    time_s: f64,
    charge_ah: f64,
    /// The IR-free voltage of the first block's highest row.
    top_v: f64,
    /// The lowest IR-free voltage.
    bottom_v: f64,
    /// The IR-free voltage after a quarter of the charge.
    early_v: f64,
    /// The lowest measured voltage.
    cut_off_v: f64,
    /// The mean current, weighted by charge.
    current_a: f64,
    /// The temperature at the start.
    temperature_c: f64,
}

/// The voltages between which the capacity is counted.
#[derive(Clone, Copy, Debug)]
pub(super) struct VoltageLimits {
    /// The voltage at full, at rest.
    pub full_v: f64,
    /// The voltage at empty, under load.
    pub empty_v: f64,
}

pub(super) struct FullDischarges {
    pub limits: VoltageLimits,
    pub regression: Regression,
    /// The median current of the discharges.
    pub current_a: f64,
}

/// The mean current of the blocks that discharge, weighted by charge.
pub(super) fn discharge_current_a(blocks: &[Block]) -> f64 {
    let mut mean = WeightedMean::default();
    for block in blocks.iter().filter(|block| block.current_a() > 0.0) {
        mean.add(block.current_a(), block.current_a() * block.duration_s);
    }
    mean.value()
}

/// The index ranges of the discharges in a run of blocks.
fn discharge_ranges(run: &[Block]) -> Vec<Range<usize>> {
    let reversal_as = REVERSAL * swing_as(run);
    // The charge counts what was discharged, so it is lowest where the battery is fullest.
    let fullest_as = |k: usize| run[k].charge_range_as[0];
    let emptiest_as = |k: usize| run[k].charge_range_as[1];
    let mut ranges = Vec::new();
    let mut peak = 0;
    // This is the emptiest block since the peak, once a discharge has begun.
    let mut trough = None;
    for k in 0..run.len() {
        if let Some(emptiest) = trough {
            if emptiest_as(k) > emptiest_as(emptiest) {
                trough = Some(k);
            } else if emptiest_as(emptiest) - fullest_as(k) > reversal_as {
                ranges.push(peak..emptiest + 1);
                peak = k;
                trough = None;
            }
        } else if fullest_as(k) <= fullest_as(peak) {
            peak = k;
        } else if emptiest_as(k) - fullest_as(peak) > reversal_as {
            trough = Some(k);
        }
    }
    if let Some(emptiest) = trough {
        ranges.push(peak..emptiest + 1);
    }
    ranges
}

impl Discharge {
    /// `None` if the blocks lack a voltage or a current that is needed.
    fn new(blocks: &[Block], resistance_ohm: f64) -> Option<Self> {
        let lowest = blocks.iter().map(|block| block.lowest).min_by(|a, b| a.voltage_v.total_cmp(&b.voltage_v))?;
        let first = &blocks[0];
        let last = &blocks[blocks.len() - 1];
        let [start_as, _] = first.charge_range_as;
        let [_, end_as] = last.charge_range_as;
        let quarter_as = 0.75 * start_as + 0.25 * end_as;
        let early = blocks.iter().find(|block| block.charge_as >= quarter_as && !block.voltage_v.is_nan())?;
        let (bottom_v, _) = range(blocks.iter().map(|block| block.lowest.ir_free_v(resistance_ohm)));
        let discharge = Self {
            early_v: early.ir_free_v(resistance_ohm),
            time_s: 0.5 * (first.start_s + last.end_s()),
            charge_ah: (end_as - start_as) / 3600.0,
            top_v: first.highest.ir_free_v(resistance_ohm),
            bottom_v,
            cut_off_v: lowest.voltage_v,
            current_a: discharge_current_a(blocks),
            temperature_c: first.temperature_c,
        };
        (discharge.top_v + discharge.bottom_v + discharge.current_a).is_finite().then_some(discharge)
    }

    /// Whether it runs from full to empty, by what is known of lithium-ion cells and by any curve from the user.
    fn is_deep(&self, highest_v: f64, curve: Option<&OcvCurve>) -> bool {
        let is_full_lfp = (self.early_v..self.top_v).contains(&LFP_PLATEAU_V);
        let spans_curve =
            |curve: &OcvCurve| soc_at(curve, self.top_v) >= 1.0 - NEAR_END && soc_at(curve, self.cut_off_v) <= NEAR_END;
        self.bottom_v <= EMPTY_OVER_FULL * self.top_v
            && self.top_v >= FULL_OVER_HIGHEST * highest_v
            && (!PARTLY_FULL_V.contains(&self.top_v) || is_full_lfp)
            && curve.is_none_or(spans_curve)
    }

    fn spans(&self, limits: VoltageLimits) -> bool {
        let range_v = limits.full_v - limits.empty_v;
        self.top_v >= limits.full_v - NEAR_FULL * range_v && self.cut_off_v <= limits.empty_v + NEAR_EMPTY * range_v
    }

    fn to_reading(&self, reference_a: f64, reference_c: f64) -> Reading {
        let warmer_k = self.temperature_c - reference_c;
        Reading {
            time_s: self.time_s,
            ln: self.charge_ah.ln(),
            error: COUNT_ERROR,
            group: 0,
            conditions: vec![(self.current_a / reference_a).ln(), if warmer_k.is_nan() { 0.0 } else { warmer_k }],
        }
    }
}

fn median_over(discharges: &[Discharge], value: impl Fn(&Discharge) -> f64) -> f64 {
    median(&mut discharges.iter().map(value).filter(|value| !value.is_nan()).collect::<Vec<_>>())
}

impl FullDischarges {
    /// The deep discharges set the voltage limits, and every discharge between those limits is then counted. `None` if
    /// the log does not reach both ends.
    pub fn find(blocks: &[Block], periods: &Periods, resistance_ohm: f64, curve: Option<&OcvCurve>) -> Option<Self> {
        let mut discharges = Vec::new();
        for run in runs(blocks) {
            let run = &blocks[run];
            for range in discharge_ranges(run) {
                if let Some(discharge) = Discharge::new(&run[range], resistance_ohm) {
                    discharges.push(discharge);
                }
            }
        }
        let mut ir_free_v: Vec<f64> = blocks.iter().map(|block| block.ir_free_v(resistance_ohm)).collect();
        ir_free_v.retain(|volts| !volts.is_nan());
        let highest_v = quantile(&mut ir_free_v, 0.995);
        let (deep, others): (Vec<Discharge>, Vec<Discharge>) =
            discharges.into_iter().partition(|discharge| discharge.is_deep(highest_v, curve));
        if deep.is_empty() {
            return None;
        }
        let limits = VoltageLimits {
            full_v: median_over(&deep, |discharge| discharge.top_v),
            empty_v: median_over(&deep, |discharge| discharge.cut_off_v),
        };
        let full: Vec<Discharge> = deep.into_iter().chain(others).filter(|discharge| discharge.spans(limits)).collect();
        if full.is_empty() {
            return None;
        }

        let current_a = median_over(&full, |discharge| discharge.current_a);
        let temperature_c = median_over(&full, |discharge| discharge.temperature_c);
        let readings: Vec<Reading> =
            full.iter().map(|discharge| discharge.to_reading(current_a, temperature_c)).collect();
        let regression = regress(&readings, &EFFECTS, TYPICAL_SCATTER, periods);
        Some(Self { limits, regression, current_a })
    }
}
