//! Each cell against the others, hour by hour. Comparing them row by row cancels what they share: SOC, weather and load.
//!
//! Rows are first averaged over minutes, on which it matters little that a BMS reads its cells one after the other.
//! With `d` a cell's distance from the mean cell `v`, and `D` the change from one minute to the next, its resistance exceeds
//! the mean cell's by `sum(Dd z) / sum(Dv z)`. The instrument `z` is the part of `Di` that the earlier minute's current does
//! not predict, so the OCV's change and the slow polarisation under that current do not count.

use std::ops::Range;

use crate::data::{Channel, Log};
use crate::numeric::median;

/// Slots begin on the hour, so that they do not depend on where a file does.
const SLOT_S: f64 = 3600.0;
const MINUTE_S: f64 = 60.0;
/// A reading that is further than this share from the median cell is a placeholder or an alarm, and is left out.
const FURTHEST: f64 = 0.12;

#[derive(Clone, Debug)]
pub(super) struct Slot {
    pub start_s: f64,
    pub end_s: f64,
    /// Without its gaps, to the minute.
    pub logged_s: f64,
    /// Means: of the current, of its size, and of the mean cell's voltage.
    pub current_a: f64,
    pub abs_current_a: f64,
    pub voltage_v: f64,
    /// The sum of the squares of the instrument, and the mean cell's resistance by it.
    pub excitation_a2: f64,
    pub resistance_ohm: f64,
    /// For each cell, or NaN: its mean distance from the mean cell, and by what share its resistance is the larger.
    pub offsets_v: Vec<f32>,
    pub excess_resistances: Vec<f32>,
}

/// Sums over rows, or over minutes.
#[derive(Clone, Default)]
struct Sums {
    count: f64,
    current_a: f64,
    abs_current_a: f64,
    voltage_v: f64,
    /// For each cell.
    offsets_v: Vec<f64>,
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

    /// Writes the means, and starts again.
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

/// Of one row, or of one minute.
#[derive(Clone, Default)]
struct Means {
    current_a: f64,
    abs_current_a: f64,
    voltage_v: f64,
    offsets_v: Vec<f64>,
}

impl Means {
    /// Takes one row. It returns false if that has fewer than two cells.
    fn read(&mut self, cells: &[Channel], row: usize, current_a: f64) -> bool {
        self.current_a = current_a;
        self.abs_current_a = current_a.abs();
        self.offsets_v.clear();
        self.offsets_v.extend(cells.iter().map(|cell| cell.voltage_v[row]));
        self.voltage_v = self.offsets_v.iter().sum::<f64>() / cells.len() as f64;
        let is_near = |volts: f64, middle_v: f64| (volts - middle_v).abs() < FURTHEST * middle_v;
        if !self.offsets_v.iter().fold(true, |all, &volts| all & is_near(volts, self.voltage_v)) {
            let mut sound_v: Vec<f64> = self.offsets_v.iter().copied().filter(|volts| *volts > 0.0).collect();
            let middle_v = median(&mut sound_v);
            sound_v.retain(|&volts| is_near(volts, middle_v));
            if sound_v.len() < 2 {
                return false;
            }
            self.voltage_v = sound_v.iter().sum::<f64>() / sound_v.len() as f64;
            self.offsets_v.iter_mut().filter(|volts| !is_near(**volts, middle_v)).for_each(|volts| *volts = f64::NAN);
        }
        self.offsets_v.iter_mut().for_each(|volts| *volts -= self.voltage_v);
        true
    }
}

/// The sums of a change's products with the change of the current, and with the current before it.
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

    /// With the instrument `step - slope level`.
    fn with_instrument(self, slope: f64) -> f64 {
        self.with_step - slope * self.with_level
    }
}

/// What one slot's resistances are made of.
#[derive(Clone, Default)]
struct Responses {
    level_a2: f64,
    current: Products,
    mean_cell: Products,
    /// For each cell: of its distance, and of the mean cell over the same minutes.
    offsets: Vec<Products>,
    references: Vec<Products>,
}

impl Responses {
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

    /// Of the current's change on its level.
    fn slope(&self) -> f64 {
        if self.level_a2 > 0.0 { self.current.with_level / self.level_a2 } else { 0.0 }
    }
}

/// Makes slots of rows as they come.
#[derive(Clone)]
pub(super) struct SlotMaker {
    slots: Vec<Slot>,
    /// What is added to the rows' times to give the calendar's.
    clock_s: f64,
    /// Of the open slot's first row and of its last.
    span_s: Option<[f64; 2]>,
    row: Means,
    of_minute: Sums,
    minute: Means,
    /// The minute before the open one, unless a gap lies between.
    earlier_minute: Option<Means>,
    of_slot: Sums,
    responses: Responses,
}

impl SlotMaker {
    pub fn new(cells: usize, clock_s: f64) -> Self {
        Self {
            slots: Vec::new(),
            clock_s,
            span_s: None,
            row: Means::default(),
            of_minute: Sums::new(cells),
            minute: Means::default(),
            earlier_minute: None,
            of_slot: Sums::new(cells),
            responses: Responses::new(cells),
        }
    }

    /// Takes some rows of `log`, of which the first may follow a gap.
    pub fn add(&mut self, log: &Log, cells: &[Channel], rows: Range<usize>, follows_gap: bool) {
        for row in rows.clone() {
            let time_s = log.time_s[row];
            let is_gap = (follows_gap && row == rows.start) || log.gaps.binary_search(&row).is_ok();
            if let Some([_, last_s]) = self.span_s {
                let clock_s = self.clock_s;
                let crosses =
                    |length_s: f64| ((time_s + clock_s) / length_s).floor() > ((last_s + clock_s) / length_s).floor();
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
                self.of_minute.add(&self.row);
                self.span_s.get_or_insert([time_s; 2])[1] = time_s;
            }
        }
    }

    fn close_minute(&mut self) {
        if self.of_minute.count < 1.0 {
            return;
        }
        self.of_minute.take_means(&mut self.minute);
        self.of_slot.add(&self.minute);
        match &mut self.earlier_minute {
            Some(earlier) => {
                self.responses.add(earlier, &self.minute);
                std::mem::swap(earlier, &mut self.minute);
            }
            None => self.earlier_minute = Some(self.minute.clone()),
        }
    }

    fn close_slot(&mut self) {
        let Some([start_s, end_s]) = self.span_s.take() else { return };
        let logged_s = MINUTE_S * self.of_slot.count;
        let mut means = Means::default();
        self.of_slot.take_means(&mut means);
        let responses = std::mem::replace(&mut self.responses, Responses::new(means.offsets_v.len()));
        let slope = responses.slope();
        let excitation_a2 = responses.current.with_instrument(slope).max(0.0);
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
            resistance_ohm: -responses.mean_cell.with_instrument(slope) / excitation_a2,
            offsets_v: means.offsets_v.iter().map(|&volts| volts as f32).collect(),
            excess_resistances: responses.offsets.iter().zip(&responses.references).map(excess).collect(),
        });
    }

    /// Their times count from `origin_s`. `sign` is -1 if the current has turned out to be the wrong way round.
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
