//! From a pack's slots to each cell's figures and findings. Start at the last function.

use super::balance::{self, SLOPE_ERROR};
use super::charge::{CellCharge, SlotOffset};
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
use crate::numeric::{finite_median, parallel_map, quantile};

/// A cell's present offset is the mean of this many slots.
const PRESENT_SLOTS: usize = 12;
/// The standard deviation of the voltage sensors' offsets.
const SENSOR_ERROR_V: f64 = 5e-4;
/// A relative figure is withheld if its standard error is above this.
const MAX_ERROR: f64 = 0.25;
/// A self-discharge is withheld if its standard error, in SOC a day, is above this.
const MAX_LOSS_ERROR_PER_DAY: f64 = 0.01;
/// A failing cell deviates before it raises an alarm, so its slots are left out from this long before the alarm.
const BEFORE_ALARM_S: f64 = 3600.0;
/// The largest number of points in a cell's plotted history.
const PLOTTED_TIMES: usize = 160;

#[derive(Default)]
pub(in crate::health) struct CellComparison {
    pub cells: Vec<CellHealth>,
    pub imbalance: Option<Imbalance>,
    pub findings: Vec<Finding>,
    pub history: OffsetHistory,
    /// How far the mean cell's IR-free voltage has moved, from its 5th to its 95th percentile.
    pub swing_v: f64,
}

/// The reference for the cells' offsets in a slot. One bad cell does not move it.
fn median_offset_v(slot: &Slot) -> f64 {
    finite_median(slot.offsets_v.iter().map(|&volts| f64::from(volts)))
}

/// The mean of a cell's last offsets. `None` if it has fewer than two.
fn present_offset_v(offsets: &[SlotOffset]) -> Option<Measured> {
    let recent = &offsets[offsets.len().saturating_sub(PRESENT_SLOTS)..];
    if recent.len() < 2 {
        return None;
    }
    let point = |&SlotOffset { conditions, offset_v }: &SlotOffset| Point {
        time_s: conditions.time_s,
        value: offset_v,
        weight: conditions.weight,
    };
    let series = Series::new(recent.iter().map(point).collect());
    Some(Measured {
        value: series.mean(0..recent.len()),
        error: series.error_of_mean(recent.len()).hypot(SENSOR_ERROR_V),
    })
}

/// The mean offset in each bin that ends at one of `times_s`. NaN where a bin has no offset.
fn binned_offsets_v(offsets: &[SlotOffset], times_s: &[f64]) -> Vec<f64> {
    let mut means = vec![WeightedMean::default(); times_s.len()];
    let mut bin = 0;
    for SlotOffset { conditions, offset_v } in offsets {
        while bin + 1 < times_s.len() && times_s[bin] < conditions.time_s {
            bin += 1;
        }
        means[bin].add(*offset_v, conditions.weight);
    }
    means.into_iter().map(WeightedMean::value).collect()
}

/// Divides the slots into bins of equal count for the plot, and returns the time of each bin's last slot.
fn plotted_times_s(gauge: &Gauge) -> Vec<f64> {
    let groups = gauge.conditions.chunks(gauge.conditions.len().div_ceil(PLOTTED_TIMES));
    groups.map(|group| group[group.len() - 1].time_s).collect()
}

struct Pack<'a> {
    digest: &'a Digest,
    gauge: Gauge,
    /// The median cell's offset in each slot.
    medians_v: Vec<f64>,
    excesses: Excesses,
    /// The times of the plot.
    times_s: Vec<f64>,
    cells_in_series: f64,
}

impl Pack<'_> {
    /// Estimates one cell from the slots before `until_s`. It also returns the cell's offsets to plot, from all slots.
    fn estimate_cell(&self, index: usize, until_s: f64) -> (Cell, Vec<f64>) {
        let resistance = CellResistance::new(
            self.excesses.against_median(index, until_s),
            self.excesses.against_companions(index, until_s),
        );
        let mut offsets = Vec::with_capacity(self.digest.slots.len());
        for ((slot, median_v), &conditions) in self.digest.slots.iter().zip(&self.medians_v).zip(&self.gauge.conditions)
        {
            // The drop across the cell's excess resistance is taken out of its offset.
            let excess = resistance.as_ref().map_or(0.0, |resistance| resistance.at(conditions.time_s));
            let offset_v = f64::from(slot.offsets_v[index]) - median_v + excess * conditions.drop_v;
            if offset_v.is_finite() {
                offsets.push(SlotOffset { conditions, offset_v });
            }
        }
        let used = &offsets[..offsets.partition_point(|offset| offset.conditions.time_s < until_s)];
        let name = self.digest.cell_names[index].clone();
        let cell = Cell { name, resistance, charge: CellCharge::new(used), offset_v: present_offset_v(used) };
        (cell, binned_offsets_v(&offsets, &self.times_s))
    }

    fn swing_v(&self) -> f64 {
        let slots = self.digest.slots.iter().zip(&self.gauge.conditions);
        let mut ir_free_v: Vec<f64> = slots.map(|(slot, conditions)| slot.voltage_v + conditions.drop_v).collect();
        quantile(&mut ir_free_v, 0.95) - quantile(&mut ir_free_v, 0.05)
    }

    /// A cell's part of the battery's resistance, from its excess resistance. `None` unless every cell has a column.
    fn resistance_ohm(&self, excess: Measured, health: &Health) -> Option<Interval> {
        let count = self.digest.cell_names.len() as f64;
        let has_all_cells = (self.cells_in_series / count - 1.0).abs() < 0.05;
        if !has_all_cells {
            return None;
        }
        let battery_ohm = health.resistance_ohm?;
        // The battery's resistance has a slow part that the slots' resistance lacks. The cell may or may not have its
        // excess in that part too, so the value is halfway between the two cases, and the error spans them.
        let fast_share = self.gauge.resistance_ohm * count / battery_ohm.value;
        let excess =
            excess.times(0.5 * (1.0 + fast_share)).with_relative_error(0.5 * (1.0 - fast_share) / (1.0 + fast_share));
        Some(scale_battery_value(battery_ohm, excess, count.recip()))
    }

    /// The figures to report of one cell.
    fn figures(&self, cell: &Cell, health: &Health) -> CellHealth {
        let is_informative = |share: &Measured| share.error < MAX_ERROR;
        let resistance = cell.resistance.as_ref().map(|resistance| resistance.present).filter(is_informative);
        let deficit = cell.charge.map(|charge| charge.capacity_deficit).filter(is_informative);
        let capacity = deficit.map(|deficit| Measured {
            value: (1.0 + deficit.value).recip() - 1.0,
            error: deficit.error / (1.0 + deficit.value).powi(2),
        });
        let soc = cell.charge.map(|charge| charge.soc).filter(is_informative);
        let loss = cell.charge.map(|charge| charge.loss_per_day).filter(|loss| loss.error < MAX_LOSS_ERROR_PER_DAY);

        let convert_soc = |soc: Option<Measured>, factor: Option<f64>| {
            Some(soc?.with_relative_error(SLOPE_ERROR).times(factor?).interval())
        };
        let points_per_soc = self.gauge.has_capacity.then_some(100.0);
        let capacity_ah = match (capacity, health.capacity_ah.value, health.capacity_ah.ci95) {
            (Some(excess), Some(value), Some(ci95)) => Some(scale_battery_value(Interval { value, ci95 }, excess, 1.0)),
            _ => None,
        };
        CellHealth {
            cell: cell.name.clone(),
            resistance_pct: resistance.map(|excess| excess.times(100.0).interval()),
            resistance_ohm: resistance.and_then(|excess| self.resistance_ohm(excess, health)),
            capacity_pct: capacity.map(|excess| excess.times(100.0).interval()),
            capacity_ah,
            offset_v: cell.offset_v.map(Measured::interval),
            soc_pct: convert_soc(soc, points_per_soc),
            charge_ah: convert_soc(soc, self.gauge.ah_per_soc),
            self_discharge_a: convert_soc(loss, self.gauge.ah_per_soc.map(|ah_per_soc| ah_per_soc / 24.0)),
            self_discharge_pct_per_day: convert_soc(loss, points_per_soc),
        }
    }

    /// The time up to which a cell's slots are used: shortly before its voltage alarm, if that is recent. An alarm that
    /// came and went long ago has spoilt only a slot or two.
    fn usable_until_s(&self, name: &String, health: &Health) -> f64 {
        let alarm = health
            .findings
            .iter()
            .find(|finding| finding.kind == FindingKind::CellVoltage && finding.cell.as_ref() == Some(name));
        let Some(alarm) = alarm else { return f64::INFINITY };
        let last_old_slot = self.gauge.conditions.iter().rev().nth(PRESENT_SLOTS);
        let is_recent = last_old_slot.is_none_or(|slot| slot.time_s < alarm.start_s);
        if is_recent { alarm.start_s - BEFORE_ALARM_S } else { f64::INFINITY }
    }

    fn finding_writer(&self) -> FindingWriter<'_> {
        FindingWriter { gauge: &self.gauge, epoch: self.digest.epoch }
    }

    /// For a log with a voltage for each cell.
    fn compare_each(&self, health: &Health) -> CellComparison {
        let names = &self.digest.cell_names;
        let estimate = |index: usize| self.estimate_cell(index, self.usable_until_s(&names[index], health));
        let (cells, offsets_v): (Vec<Cell>, Vec<Vec<f64>>) =
            parallel_map((0..names.len()).collect(), estimate).into_iter().unzip();
        let writer = self.finding_writer();
        let mut findings = writer.cell_findings(&cells);
        let explains_spread = |finding: &Finding| {
            matches!(finding.kind, FindingKind::Imbalance | FindingKind::SelfDischarge | FindingKind::LowCapacity)
        };
        let imbalance = balance::from_cells(&cells, &self.gauge);
        if !findings.iter().any(explains_spread)
            && let Some(imbalance) = &imbalance
            && let Some(spread) = balance::soc_spread(&cells)
            && let Some(finding) = writer.spread_finding(spread, imbalance.spread_v.value)
        {
            findings.push(finding);
        }
        CellComparison {
            cells: cells.iter().map(|cell| self.figures(cell, health)).collect(),
            imbalance,
            findings,
            swing_v: self.swing_v(),
            history: OffsetHistory { times_s: self.times_s.clone(), names: names.clone(), offsets_v },
        }
    }

    /// For a log with only the highest and the lowest cell voltage. The lowest is treated as a cell, against the
    /// highest.
    fn compare_extremes(&self) -> CellComparison {
        let mut offsets = Vec::new();
        for (slot, conditions) in self.digest.slots.iter().zip(&self.gauge.conditions) {
            let offset_v = -f64::from(slot.offsets_v[0] - slot.offsets_v[1]).abs();
            if offset_v.is_finite() {
                // A current in either direction drives the two apart, so the regression gets its magnitude.
                let conditions = Conditions { drop_v: conditions.abs_drop_v, ..*conditions };
                offsets.push(SlotOffset { conditions, offset_v });
            }
        }
        let Some(charge) = CellCharge::new(&offsets) else { return CellComparison::default() };
        let offset_v = charge.soc.times(self.gauge.slope_v);
        let names = vec![format!("{} - {}", self.digest.cell_names[1], self.digest.cell_names[0])];
        CellComparison {
            cells: Vec::new(),
            swing_v: self.swing_v(),
            imbalance: Some(balance::from_extremes(&charge, offset_v, &self.gauge)),
            findings: self.finding_writer().extremes_finding(&charge).into_iter().collect(),
            history: OffsetHistory {
                times_s: self.times_s.clone(),
                names,
                offsets_v: vec![binned_offsets_v(&offsets, &self.times_s)],
            },
        }
    }
}

/// `battery * factor * (1 + excess)`. The relative errors of `battery` and of `excess` add in quadrature.
fn scale_battery_value(battery: Interval, excess: Measured, factor: f64) -> Interval {
    let value = battery.value * factor * (1.0 + excess.value);
    let excess_margin = excess.interval().ci95[1] - excess.value;
    let [below, above] = battery.ci95.map(|end| (end / battery.value - 1.0).hypot(excess_margin));
    Interval { value, ci95: [value * (1.0 - below), value * (1.0 + above)] }
}

/// `health` supplies the OCV curve, the battery's figures and the findings of the raw readings.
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
