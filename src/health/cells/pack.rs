//! From a pack's slots to each cell's figures, step by step.

use super::balance::{self, SLOPE_ERROR};
use super::charge::CellCharge;
use super::excess::Excesses;
use super::findings::{Cell, FindingWriter};
use super::gauge::{Conditions, Gauge};
use super::peers::Measured;
use super::resistance::CellResistance;
use crate::calibrate::Interval;
use crate::health::blocks::WeightedMean;
use crate::health::cell_result::{CellHealth, Imbalance, OffsetHistory};
use crate::health::change_point::{Point, Series};
use crate::health::digest::Digest;
use crate::health::finding::{Finding, FindingKind};
use crate::health::result::Health;
use crate::health::slots::Slot;
use crate::numeric::{each, finite_median, quantile};

/// A cell's present offset is the mean of so many slots. Sensors differ by the second.
const PRESENT_SLOTS: usize = 12;
const SENSOR_V: f64 = 5e-4;
/// A share whose standard error is above this says nothing, and is withheld.
const WIDEST: f64 = 0.25;
const WIDEST_LOSS_PER_DAY: f64 = 0.01;
/// A cell that fails is off before it raises an alarm. So much earlier, its slots are left out.
const BEFORE_ALARM_S: f64 = 3600.0;
const PLOTTED_TIMES: usize = 160;

#[derive(Default)]
pub(in crate::health) struct CellComparison {
    pub cells: Vec<CellHealth>,
    pub imbalance: Option<Imbalance>,
    pub findings: Vec<Finding>,
    pub history: OffsetHistory,
    /// How far the mean cell's rested voltage has moved, without its rarest values.
    pub swing_v: f64,
}

/// What the cells of a slot are counted from. One bad cell does not move it.
fn median_offset_v(slot: &Slot) -> f64 {
    finite_median(slot.offsets_v.iter().map(|&volts| f64::from(volts)))
}

fn present_offset_v(slots: &[(Conditions, f64)]) -> Option<Measured> {
    let last = &slots[slots.len().saturating_sub(PRESENT_SLOTS)..];
    let point = |&(conditions, value): &(Conditions, f64)| Point {
        time_s: conditions.time_s,
        value,
        weight: conditions.weight,
    };
    let series = Series::new(last.iter().map(point).collect());
    (last.len() > 1).then(|| Measured {
        value: series.mean(0..last.len()),
        error: series.error_of_mean(last.len()).hypot(SENSOR_V),
    })
}

/// The mean offset in each of some equal parts of the log. NaN where it has none.
fn plotted(slots: &[(Conditions, f64)], times_s: &[f64]) -> Vec<f64> {
    let mut means = vec![WeightedMean::default(); times_s.len()];
    let mut place = 0;
    for (conditions, offset_v) in slots {
        while place + 1 < times_s.len() && times_s[place] < conditions.time_s {
            place += 1;
        }
        means[place].add(*offset_v, conditions.weight);
    }
    means.into_iter().map(WeightedMean::value).collect()
}

/// The last slot of each group.
fn plotted_times_s(gauge: &Gauge) -> Vec<f64> {
    let groups = gauge.conditions.chunks(gauge.conditions.len().div_ceil(PLOTTED_TIMES));
    groups.map(|group| group[group.len() - 1].time_s).collect()
}

struct Pack<'a> {
    digest: &'a Digest,
    gauge: Gauge,
    medians_v: Vec<f64>,
    excesses: Excesses,
    times_s: Vec<f64>,
    cells_in_series: f64,
}

impl Pack<'_> {
    /// With its offsets to plot. It is judged only on the slots before `until_s`.
    fn cell(&self, place: usize, until_s: f64) -> (Cell, Vec<f64>) {
        let resistance = CellResistance::new(
            self.excesses.against_median(place, until_s),
            self.excesses.against_companions(place, until_s),
        );
        let mut offsets = Vec::with_capacity(self.digest.slots.len());
        for ((slot, median_v), &conditions) in self.digest.slots.iter().zip(&self.medians_v).zip(&self.gauge.conditions)
        {
            let excess = resistance.as_ref().map_or(0.0, |resistance| resistance.at(conditions.time_s));
            let offset_v = f64::from(slot.offsets_v[place]) - median_v + excess * conditions.drop_v;
            offsets.extend(offset_v.is_finite().then_some((conditions, offset_v)));
        }
        let judged = &offsets[..offsets.partition_point(|(conditions, _)| conditions.time_s < until_s)];
        let name = self.digest.cell_names[place].clone();
        let cell = Cell { name, resistance, charge: CellCharge::new(judged), offset_v: present_offset_v(judged) };
        (cell, plotted(&offsets, &self.times_s))
    }

    fn swing_v(&self) -> f64 {
        let slots = self.digest.slots.iter().zip(&self.gauge.conditions);
        let mut ir_free_v: Vec<f64> = slots.map(|(slot, conditions)| slot.voltage_v + conditions.drop_v).collect();
        quantile(&mut ir_free_v, 0.95) - quantile(&mut ir_free_v, 0.05)
    }

    fn figures(&self, cell: &Cell, health: &Health) -> CellHealth {
        let gauge = &self.gauge;
        let is_informative = |share: &Measured| share.error < WIDEST;
        let resistance = cell.resistance.as_ref().map(|resistance| resistance.present).filter(is_informative);
        let capacity_deficit = cell.charge.map(|charge| charge.capacity_deficit).filter(is_informative);
        let capacity = capacity_deficit.map(|capacity_deficit| Measured {
            value: (1.0 + capacity_deficit.value).recip() - 1.0,
            error: capacity_deficit.error / (1.0 + capacity_deficit.value).powi(2),
        });
        let scaled = |soc: Option<Measured>, factor: Option<f64>| {
            Some(soc?.with_relative_error(SLOPE_ERROR).times(factor?).interval())
        };
        let soc = cell.charge.map(|charge| charge.soc).filter(is_informative);
        let loss = cell.charge.map(|charge| charge.loss_per_day).filter(|loss| loss.error < WIDEST_LOSS_PER_DAY);
        let in_points = gauge.is_capacity.then_some(100.0);
        let whole_ah =
            health.capacity_ah.value.zip(health.capacity_ah.ci95).map(|(value, ci95)| Interval { value, ci95 });
        let count = self.digest.cell_names.len() as f64;
        let has_all_cells = (self.cells_in_series / count - 1.0).abs() < 0.05;
        let whole_ohm = health.resistance_ohm.filter(|_| has_all_cells);
        // The battery's resistance has a slow part that the slots' lacks, and a cell may or may not differ in that too.
        let fast_share = whole_ohm.map_or(1.0, |whole| gauge.resistance_ohm * count / whole.value);
        let of_whole = |share: Measured| {
            share.times(0.5 * (1.0 + fast_share)).with_relative_error(0.5 * (1.0 - fast_share) / (1.0 + fast_share))
        };
        CellHealth {
            cell: cell.name.clone(),
            resistance_pct: resistance.map(|share| share.times(100.0).interval()),
            resistance_ohm: on_scale_of(whole_ohm, resistance.map(of_whole), count.recip()),
            capacity_pct: capacity.map(|share| share.times(100.0).interval()),
            capacity_ah: on_scale_of(whole_ah, capacity, 1.0),
            offset_v: cell.offset_v.map(Measured::interval),
            soc_pct: scaled(soc, in_points),
            charge_ah: scaled(soc, gauge.ah_per_soc),
            self_discharge_a: scaled(loss, gauge.ah_per_soc.map(|ah_per_soc| ah_per_soc / 24.0)),
            self_discharge_pct_per_day: scaled(loss, in_points),
        }
    }

    fn compare_each(&self, health: &Health) -> CellComparison {
        let until_s = |name: &String| {
            let is_its_alarm =
                |finding: &&Finding| finding.kind == FindingKind::CellVoltage && finding.cell.as_ref() == Some(name);
            let start_s = health.findings.iter().find(is_its_alarm).map(|finding| finding.start_s);
            // One that came and went long ago has spoilt only a slot or two.
            let is_last = |start_s: &f64| {
                self.gauge.conditions.iter().rev().nth(PRESENT_SLOTS).is_none_or(|slot| slot.time_s < *start_s)
            };
            start_s.filter(is_last).map_or(f64::INFINITY, |start_s| start_s - BEFORE_ALARM_S)
        };
        let names = &self.digest.cell_names;
        let (cells, offsets_v): (Vec<Cell>, Vec<Vec<f64>>) =
            each((0..names.len()).collect(), |place| self.cell(place, until_s(&names[place]))).into_iter().unzip();
        let author = FindingWriter { gauge: &self.gauge, epoch: self.digest.epoch };
        let mut findings = author.of_cells(&cells);
        let explains_spread = |finding: &Finding| {
            matches!(finding.kind, FindingKind::Imbalance | FindingKind::SelfDischarge | FindingKind::LowCapacity)
        };
        let imbalance = balance::of_cells(&cells, &self.gauge);
        if !findings.iter().any(explains_spread)
            && let Some((spread, imbalance)) = balance::spread(&cells).zip(imbalance.as_ref())
        {
            findings.extend(author.of_spread(spread, imbalance.spread_v.value));
        }
        CellComparison {
            cells: cells.iter().map(|cell| self.figures(cell, health)).collect(),
            imbalance,
            findings,
            swing_v: self.swing_v(),
            history: OffsetHistory { times_s: self.times_s.clone(), names: names.clone(), offsets_v },
        }
    }

    /// The two are apart under any current, whichever way it flows.
    fn compare_extremes(&self) -> CellComparison {
        let mut offsets = Vec::new();
        for (slot, conditions) in self.digest.slots.iter().zip(&self.gauge.conditions) {
            let offset_v = -f64::from(slot.offsets_v[0] - slot.offsets_v[1]).abs();
            offsets.extend(
                offset_v
                    .is_finite()
                    .then_some((Conditions { drop_v: conditions.drop_size_v, ..*conditions }, offset_v)),
            );
        }
        let Some(charge) = CellCharge::new(&offsets) else { return CellComparison::default() };
        let offset_v = charge.soc.times(self.gauge.slope_v);
        let names = vec![format!("{} - {}", self.digest.cell_names[1], self.digest.cell_names[0])];
        CellComparison {
            cells: Vec::new(),
            swing_v: self.swing_v(),
            imbalance: Some(balance::of_extremes(&charge, offset_v, &self.gauge)),
            findings: Vec::from_iter(
                FindingWriter { gauge: &self.gauge, epoch: self.digest.epoch }.of_extremes(&charge),
            ),
            history: OffsetHistory {
                times_s: self.times_s.clone(),
                names,
                offsets_v: vec![plotted(&offsets, &self.times_s)],
            },
        }
    }
}

/// The whole's value times `factor (1 + share)`, with both errors.
fn on_scale_of(whole: Option<Interval>, share: Option<Measured>, factor: f64) -> Option<Interval> {
    let (whole, share) = whole.zip(share)?;
    let value = whole.value * factor * (1.0 + share.value);
    let reach = share.interval().ci95[1] - share.value;
    let [below, above] = whole.ci95.map(|end| (end / whole.value - 1.0).hypot(reach));
    Some(Interval { value, ci95: [value * (1.0 - below), value * (1.0 + above)] })
}

/// `health` has the curve, and the findings of the raw readings.
pub(in crate::health) fn compare_cells(digest: &Digest, health: &Health) -> CellComparison {
    if digest.slots.is_empty() {
        return CellComparison::default();
    }
    let gauge = Gauge::new(digest, health);
    let pack = Pack {
        digest,
        medians_v: digest.slots.iter().map(median_offset_v).collect(),
        excesses: Excesses::new(&digest.slots, digest.cell_names.len()),
        times_s: plotted_times_s(&gauge),
        cells_in_series: Gauge::cells_in_series(digest),
        gauge,
    };
    if digest.has_only_extremes { pack.compare_extremes() } else { pack.compare_each(health) }
}
