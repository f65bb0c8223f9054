//! Each cell's excess resistance in the slots whose current shows one.
//!
//! A BMS reads its cells module by module, each at another moment of a changing current. In a car that scatters a cell's
//! excess by 20 % from hour to hour, and cells of one module scatter alike. So a step shows more clearly against the cell's
//! *companions*: the cells whose excess moves most like its own.

use crate::health::change_point::Point;
use crate::health::slots::Slot;
use crate::numeric::finite_median;

/// A slot shows resistances if its current changes by this share of the mean slot's, in the sum of squares. The mean cell
/// must also answer by more than its readings' last digit.
const LEAST_EXCITATION: f64 = 0.05;
const LEAST_RESPONSE_V: f64 = 0.005;
/// The median of so many cannot be moved by one faulty cell, and a small module has them.
const COMPANIONS: usize = 3;
/// They are chosen on the last so many slots, which keeps a long history cheap.
const COMPARED_SLOTS: usize = 200;

struct Excited {
    start_s: f64,
    end_s: f64,
    /// The squared answer of the mean cell to the current's changes.
    weight: f64,
}

pub(super) struct Excesses {
    slots: Vec<Excited>,
    /// For each cell and each of those slots, or NaN: by what share its resistance is above the median cell's.
    by_cell: Vec<Vec<f64>>,
}

impl Excesses {
    pub fn new(all: &[Slot], cells: usize) -> Self {
        let least_a2 = LEAST_EXCITATION * all.iter().map(|slot| slot.excitation_a2).sum::<f64>() / all.len() as f64;
        let mut slots = Vec::new();
        let mut by_cell = vec![Vec::new(); cells];
        for slot in all {
            let response_v = slot.resistance_ohm * slot.excitation_a2.sqrt();
            if slot.excitation_a2 > least_a2 && response_v > LEAST_RESPONSE_V {
                let ratios = || slot.excess_resistances.iter().map(|&excess| 1.0 + f64::from(excess));
                let median_ratio = finite_median(ratios());
                slots.push(Excited { start_s: slot.start_s, end_s: slot.end_s, weight: response_v * response_v });
                for (excesses, ratio) in by_cell.iter_mut().zip(ratios()) {
                    excesses.push(ratio / median_ratio - 1.0);
                }
            }
        }
        Self { slots, by_cell }
    }

    /// `value` takes a slot's index.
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

    /// The mean change of two cells' difference from slot to slot. A step in one of them is only one term of it.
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

    /// Empty in a pack so small that they would be most of it.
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
            let of_companions: [f64; COMPANIONS] = std::array::from_fn(|rank| self.by_cell[companions[rank]][k]);
            let reference = match of_companions {
                [a, b, c] if (a + b + c).is_finite() => f64::max(a.min(b), c.min(a.max(b))),
                _ => finite_median(of_companions.into_iter()),
            };
            self.by_cell[cell][k] - reference
        })
    }
}
