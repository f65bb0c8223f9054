//! Slots: hourly summaries of each cell against the mean cell. Comparing the cells row by row cancels what they share:
//! SOC, weather and load.
//!
//! Rows are first averaged over minutes, so it matters little that a BMS reads its cells one after the other. A cell's
//! *excess resistance* is the share by which its resistance exceeds the mean cell's. It is estimated with an
//! instrumental variable:
//!
//! ```text
//! excess = sum(Dd z) / sum(Dv z)
//! ```
//!
//! `v` is the mean cell's voltage, `d` the cell's offset from it, and `D` the change from one minute to the next. The
//! instrument `z` is the part of `Di` that the earlier minute's current does not predict. So the OCV's change and the
//! slow polarisation under that current do not count.

use std::ops::Range;

use crate::data::{Channel, Log};
use crate::numeric::median;

/// Slots begin on the hour, so that they do not depend on where a file does.
const SLOT_S: f64 = 3600.0;
const MINUTE_S: f64 = 60.0;
/// A reading that is further than this share from the median cell is a placeholder or an alarm, and is left out.
const MAX_RELATIVE_OFFSET: f64 = 0.12;

#[derive(Clone, Debug)]
pub(super) struct Slot {
    pub start_s: f64,
    pub end_s: f64,
    /// The time without gaps, to the minute.
    pub logged_s: f64,
    /// The mean current.
    pub current_a: f64,
    /// The mean of the current's magnitude.
    pub abs_current_a: f64,
    /// The mean cell's mean voltage.
    pub voltage_v: f64,
    /// The sum of the squares of the instrument.
    pub excitation_a2: f64,
    /// The mean cell's resistance, by the same instrument.
    pub resistance_ohm: f64,
    /// Each cell's mean offset from the mean cell, or NaN.
    pub offsets_v: Vec<f32>,
    /// Each cell's excess resistance, or NaN.
    pub excess_resistances: Vec<f32>,
}

/// Sums over rows, or over minutes.
#[derive(Clone, Default)]
struct Sums {
    count: f64,
    current_a: f64,
    abs_current_a: f64,
    voltage_v: f64,
    /// The sum of each cell's offsets.
    offsets_v: Vec<f64>,
    /// How many offsets each cell had.
    counts: Vec<f64>,
}

impl Sums {
    fn new(cells: usize) -> Self {
        Self { offsets_v: vec![0.0; cells], counts: vec![0.0; cells], ..Self::default() }
    }

    fn add(&mut self, means: &Means) {
        self.count += 1.0;
        self.current_a += means.current_a;
        self.abs_current_a += means.abs_current_a;
        self.voltage_v += means.voltage_v;
        for ((sum, count), &offset_v) in self.offsets_v.iter_mut().zip(&mut self.counts).zip(&means.offsets_v) {
            *sum += if offset_v.is_nan() { 0.0 } else { offset_v };
            *count += f64::from(!offset_v.is_nan());
        }
    }

    /// Writes the means, and resets the sums.
    fn take_means(&mut self, means: &mut Means) {
        means.current_a = std::mem::take(&mut self.current_a) / self.count;
        means.abs_current_a = std::mem::take(&mut self.abs_current_a) / self.count;
        means.voltage_v = std::mem::take(&mut self.voltage_v) / self.count;
        means.offsets_v.clear();
        means.offsets_v.extend(self.offsets_v.iter().zip(&self.counts).map(|(sum, count)| sum / count));
        self.offsets_v.fill(0.0);
        self.counts.fill(0.0);
        self.count = 0.0;
    }
}

/// The values of one row, or their means over a minute or a slot.
#[derive(Clone, Default)]
struct Means {
    current_a: f64,
    abs_current_a: f64,
    voltage_v: f64,
    offsets_v: Vec<f64>,
}

impl Means {
    /// Loads one row. Returns false if it has fewer than two plausible cell voltages.
    fn read(&mut self, cells: &[Channel], row: usize, current_a: f64) -> bool {
        self.current_a = current_a;
        self.abs_current_a = current_a.abs();
        self.offsets_v.clear();
        self.offsets_v.extend(cells.iter().map(|cell| cell.voltage_v[row]));
        self.voltage_v = self.offsets_v.iter().sum::<f64>() / cells.len() as f64;
        let is_near = |volts: f64, centre_v: f64| (volts - centre_v).abs() < MAX_RELATIVE_OFFSET * centre_v;
        let are_all_near = self.offsets_v.iter().fold(true, |all, &volts| all & is_near(volts, self.voltage_v));
        if !are_all_near {
            let mut plausible_v: Vec<f64> = self.offsets_v.iter().copied().filter(|volts| *volts > 0.0).collect();
            let median_v = median(&mut plausible_v);
            plausible_v.retain(|&volts| is_near(volts, median_v));
            if plausible_v.len() < 2 {
                return false;
            }
            self.voltage_v = plausible_v.iter().sum::<f64>() / plausible_v.len() as f64;
            for volts in &mut self.offsets_v {
                if !is_near(*volts, median_v) {
                    *volts = f64::NAN;
                }
            }
        }
        for volts in &mut self.offsets_v {
            *volts -= self.voltage_v;
        }
        true
    }
}

/// The sums of a change's products with the current's change (the step), and with the current before it (the level).
#[derive(Clone, Copy, Default)]
struct Products {
    with_step: f64,
    with_level: f64,
}

impl Products {
    fn add(&mut self, change: f64, step_a: f64, level_a: f64) {
        self.with_step += change * step_a;
        self.with_level += change * level_a;
    }

    /// The sum of the change's products with the instrument, `step - slope * level`.
    fn with_instrument(self, slope: f64) -> f64 {
        self.with_step - slope * self.with_level
    }
}

/// The sums that give one slot's resistances.
#[derive(Clone, Default)]
struct ResistanceSums {
    level_a2: f64,
    current: Products,
    mean_cell: Products,
    /// For each cell, the products of its offset's change.
    offsets: Vec<Products>,
    /// For each cell, the products of the mean cell's change, over the minutes in which that cell has a voltage.
    references: Vec<Products>,
}

impl ResistanceSums {
    fn new(cells: usize) -> Self {
        let zeros = vec![Products::default(); cells];
        Self { offsets: zeros.clone(), references: zeros, ..Self::default() }
    }

    fn add(&mut self, before: &Means, after: &Means) {
        let level_a = before.current_a;
        let step_a = after.current_a - level_a;
        let mean_cell_v = after.voltage_v - before.voltage_v;
        self.level_a2 += level_a * level_a;
        self.current.add(step_a, step_a, level_a);
        self.mean_cell.add(mean_cell_v, step_a, level_a);
        for cell in 0..self.offsets.len() {
            let change_v = after.offsets_v[cell] - before.offsets_v[cell];
            if !change_v.is_nan() {
                self.offsets[cell].add(change_v, step_a, level_a);
                self.references[cell].add(mean_cell_v, step_a, level_a);
            }
        }
    }

    /// The regression slope of the current's change on its level.
    fn slope(&self) -> f64 {
        if self.level_a2 > 0.0 { self.current.with_level / self.level_a2 } else { 0.0 }
    }
}

/// Builds slots from rows as they arrive.
#[derive(Clone)]
pub(super) struct SlotMaker {
    slots: Vec<Slot>,
    /// Added to a row's time, this gives the calendar time.
    clock_offset_s: f64,
    /// The times of the first and the last row of the open slot.
    span_s: Option<[f64; 2]>,
    row: Means,
    minute_sums: Sums,
    minute: Means,
    /// The minute before the open one, unless a gap lies between.
    earlier_minute: Option<Means>,
    slot_sums: Sums,
    resistance_sums: ResistanceSums,
}

impl SlotMaker {
    pub fn new(cells: usize, clock_offset_s: f64) -> Self {
        Self {
            slots: Vec::new(),
            clock_offset_s,
            span_s: None,
            row: Means::default(),
            minute_sums: Sums::new(cells),
            minute: Means::default(),
            earlier_minute: None,
            slot_sums: Sums::new(cells),
            resistance_sums: ResistanceSums::new(cells),
        }
    }

    /// Adds some rows of `log`. `follows_gap` says that a gap lies before the first of them.
    pub fn add(&mut self, log: &Log, cells: &[Channel], rows: Range<usize>, follows_gap: bool) {
        for row in rows.clone() {
            let time_s = log.time_s[row];
            let is_gap = (follows_gap && row == rows.start) || log.gaps.binary_search(&row).is_ok();
            if let Some([_, last_s]) = self.span_s {
                let clock_offset_s = self.clock_offset_s;
                let crosses = |length_s: f64| {
                    ((time_s + clock_offset_s) / length_s).floor() > ((last_s + clock_offset_s) / length_s).floor()
                };
                if is_gap || crosses(MINUTE_S) {
                    self.close_minute();
                }
                if crosses(SLOT_S) {
                    self.close_slot();
                }
            }
            if is_gap {
                self.earlier_minute = None;
            }
            if self.row.read(cells, row, log.current_a[row]) {
                self.minute_sums.add(&self.row);
                let first_s = self.span_s.map_or(time_s, |[first_s, _]| first_s);
                self.span_s = Some([first_s, time_s]);
            }
        }
    }

    fn close_minute(&mut self) {
        if self.minute_sums.count < 1.0 {
            return;
        }
        self.minute_sums.take_means(&mut self.minute);
        self.slot_sums.add(&self.minute);
        match &mut self.earlier_minute {
            Some(earlier) => {
                self.resistance_sums.add(earlier, &self.minute);
                std::mem::swap(earlier, &mut self.minute);
            }
            None => self.earlier_minute = Some(self.minute.clone()),
        }
    }

    fn close_slot(&mut self) {
        let Some([start_s, end_s]) = self.span_s.take() else { return };
        let logged_s = MINUTE_S * self.slot_sums.count;
        let mut means = Means::default();
        self.slot_sums.take_means(&mut means);
        let resistance_sums = std::mem::replace(&mut self.resistance_sums, ResistanceSums::new(means.offsets_v.len()));
        let slope = resistance_sums.slope();
        let excitation_a2 = resistance_sums.current.with_instrument(slope).max(0.0);
        let excess = |(offset, reference): (&Products, &Products)| {
            (offset.with_instrument(slope) / reference.with_instrument(slope)) as f32
        };
        self.slots.push(Slot {
            start_s,
            end_s,
            logged_s,
            current_a: means.current_a,
            abs_current_a: means.abs_current_a,
            voltage_v: means.voltage_v,
            excitation_a2,
            resistance_ohm: -resistance_sums.mean_cell.with_instrument(slope) / excitation_a2,
            offsets_v: means.offsets_v.iter().map(|&volts| volts as f32).collect(),
            excess_resistances: resistance_sums.offsets.iter().zip(&resistance_sums.references).map(excess).collect(),
        });
    }

    /// Returns the slots, with times that count from `origin_s`. `sign` is -1 if the current turned out to have the
    /// wrong sign.
    pub fn finish(mut self, origin_s: f64, sign: f64) -> Vec<Slot> {
        self.close_minute();
        self.close_slot();
        for slot in &mut self.slots {
            slot.start_s -= origin_s;
            slot.end_s -= origin_s;
            slot.current_a *= sign;
            slot.resistance_ohm *= sign;
        }
        self.slots
    }
}
