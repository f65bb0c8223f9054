//! Each cell's excess resistance (the share by which it exceeds the median cell's), in the slots whose current changes
//! enough to show it.
//!
//! A BMS reads its cells module by module, each at another moment of a changing current. In a car, that scatters a
//! cell's excess by 20 % from hour to hour, and the cells of one module scatter alike. So a sudden rise shows more
//! clearly against a cell's *companions*: the cells whose excess moves most like that cell's.

use crate::health::change_point::Point;
use crate::health::slots::Slot;
use crate::numeric::finite_median;

/// A slot is used if its excitation, a sum of squares, exceeds this share of the mean slot's.
const MIN_EXCITATION_SHARE: f64 = 0.05;
/// The mean cell's response must also exceed this, which is more than the last digit of its readings.
const MIN_RESPONSE_V: f64 = 0.005;
/// One faulty cell cannot move the median of this many companions, and even a small module has them.
const COMPANIONS: usize = 3;
/// The companions are chosen on this many of the last slots, which keeps a long history cheap.
const COMPARED_SLOTS: usize = 200;

/// A slot whose current changes enough to show resistances.
struct ExcitedSlot {
    start_s: f64,
    end_s: f64,
    /// The square of the mean cell's response to the current's changes.
    weight: f64,
}

pub(super) struct Excesses {
    slots: Vec<ExcitedSlot>,
    /// Each cell's excess resistance in each of those slots, or NaN.
    by_cell: Vec<Vec<f64>>,
}

impl Excesses {
    pub fn new(all_slots: &[Slot], cells: usize) -> Self {
        let min_excitation_a2 = MIN_EXCITATION_SHARE * all_slots.iter().map(|slot| slot.excitation_a2).sum::<f64>()
            / all_slots.len() as f64;
        let mut slots = Vec::new();
        let mut by_cell = vec![Vec::new(); cells];
        for slot in all_slots {
            let response_v = slot.resistance_ohm * slot.excitation_a2.sqrt();
            if slot.excitation_a2 > min_excitation_a2 && response_v > MIN_RESPONSE_V {
                let ratios = || slot.excess_resistances.iter().map(|&excess| 1.0 + f64::from(excess));
                let median_ratio = finite_median(ratios());
                slots.push(ExcitedSlot { start_s: slot.start_s, end_s: slot.end_s, weight: response_v * response_v });
                for (excesses, ratio) in by_cell.iter_mut().zip(ratios()) {
                    excesses.push(ratio / median_ratio - 1.0);
                }
            }
        }
        Self { slots, by_cell }
    }

    /// The series of `value`, which takes a slot's index, over the slots that end before `until_s`.
    fn points(&self, until_s: f64, value: impl Fn(usize) -> f64) -> Vec<Point> {
        let slots = self.slots.iter().enumerate().filter(|(_, slot)| slot.end_s < until_s);
        let all = slots.map(|(k, slot)| Point { time_s: slot.start_s, value: value(k), weight: slot.weight });
        let mut points = Vec::with_capacity(self.slots.len());
        points.extend(all.filter(|point| point.value.is_finite()));
        points
    }

    pub fn against_median(&self, cell: usize, until_s: f64) -> Vec<Point> {
        self.points(until_s, |k| self.by_cell[cell][k])
    }

    /// The mean absolute change of two cells' difference from slot to slot. A sudden rise in one cell is only one term
    /// of that mean.
    fn dissimilarity(&self, cell: usize, other: usize) -> f64 {
        let difference = |k: usize| self.by_cell[cell][k] - self.by_cell[other][k];
        let mut sum = 0.0;
        let mut count = 0.0;
        for k in self.slots.len().saturating_sub(COMPARED_SLOTS) + 1..self.slots.len() {
            let change = difference(k) - difference(k - 1);
            if change.is_finite() {
                sum += change.abs();
                count += 1.0;
            }
        }
        if count > 0.0 { sum / count } else { f64::INFINITY }
    }

    /// A cell's excess less the median of its companions'. It is empty in a pack so small that the companions would be
    /// most of it.
    pub fn against_companions(&self, cell: usize, until_s: f64) -> Vec<Point> {
        let cells = self.by_cell.len();
        if cells <= 2 * COMPANIONS {
            return Vec::new();
        }
        let dissimilarities: Vec<f64> = (0..cells).map(|other| self.dissimilarity(cell, other)).collect();
        let mut companions: Vec<usize> = (0..cells).filter(|&other| other != cell).collect();
        companions.sort_by(|&a, &b| dissimilarities[a].total_cmp(&dissimilarities[b]));
        companions.truncate(COMPANIONS);
        self.points(until_s, |k| {
            let companion_excesses: [f64; COMPANIONS] = std::array::from_fn(|rank| self.by_cell[companions[rank]][k]);
            // The first arm is the median of three, without an allocation.
            let reference = match companion_excesses {
                [a, b, c] if (a + b + c).is_finite() => f64::max(a.min(b), c.min(a.max(b))),
                _ => finite_median(companion_excesses.into_iter()),
            };
            self.by_cell[cell][k] - reference
        })
    }
}
