//! The columns that the voltage drop is linear in, generated a few rows at a time.
//!
//! In order: the response of each grid branch; free decays, which stand for unknown initial branch
//! voltages; the current, the charge, a constant and the time; hat functions of the charge, for a
//! piecewise OCV correction; and any explicit columns.

use std::ops::Range;

use super::Filters;
use crate::estimate::config::{InitialState, OcvCorrection};
use crate::estimate::frame::{Frame, Stretch};

/// The OCV correction has `2^level` segments.
pub const MAX_LEVEL: usize = 6;
const CHUNK: usize = 64;
/// The ratio of neighbouring decays. They follow any smooth relaxation to about 0.1 %.
const DECAY_RATIO: f64 = 2.5;
/// A branch has forgotten its initial voltage after this many time constants of known current.
const FORGOTTEN: f64 = 5.0;

/// Each segment needs samples to stand on.
fn finest_level(stretch: &Stretch) -> usize {
    MAX_LEVEL.min((stretch.len() / 32).max(1).ilog2() as usize)
}

#[derive(Clone)]
pub struct Design<'a> {
    pub frame: &'a Frame<'a>,
    pub stretch: &'a Stretch<'a>,
    filters: usize,
    decays_s: Vec<f64>,
    pub level: usize,
    /// Columns with a value for each sample, in place of the grid's responses.
    explicit: Vec<Vec<f64>>,
}

impl<'a> Design<'a> {
    pub fn new(frame: &'a Frame<'a>, stretch: &'a Stretch<'a>, level: usize) -> Self {
        let mut decays_s = Vec::new();
        // A model that is simulated directly starts each stretch from rest, whatever came before.
        let (known_s, lost) = if frame.direct { (0.0, stretch.age_s > 0.0) } else { (stretch.age_s, false) };
        if frame.plan.fit.initial_state == InitialState::Free || stretch.after_gap || lost {
            let fastest_s = (0.6 * frame.sampling.median_s).max(known_s / FORGOTTEN);
            let slowest_s = stretch.duration_s();
            decays_s.extend(
                std::iter::successors(Some(slowest_s), |tau| Some(tau / DECAY_RATIO))
                    .take_while(|&tau| tau >= fastest_s),
            );
        }
        let level = level.min(finest_level(stretch));
        let filters = if frame.direct { 0 } else { frame.grid.taus_s().len() };
        Self { frame, stretch, filters, decays_s, level, explicit: Vec::new() }
    }

    pub fn has_room_for(&self, level: usize) -> bool {
        level <= finest_level(self.stretch)
    }

    /// The same nuisance columns, with these in place of the responses.
    pub fn with_explicit(&self, explicit: Vec<Vec<f64>>) -> Self {
        Self { explicit, ..self.clone() }
    }

    pub fn current(&self) -> usize {
        self.filters + self.decays_s.len()
    }

    pub fn charge(&self) -> usize {
        self.current() + 1
    }

    pub fn constant(&self) -> usize {
        self.current() + 2
    }

    pub fn time(&self) -> usize {
        self.current() + 3
    }

    /// The hats of every level up to `level`. Each level halves the segments of the one before.
    pub fn hats(&self, level: usize) -> Range<usize> {
        self.current() + 4..self.current() + 3 + (1 << level.min(self.level))
    }

    /// Each decay's column and time constant.
    pub fn decays(&self) -> impl Iterator<Item = (usize, f64)> {
        (self.filters..).zip(self.decays_s.iter().copied())
    }

    pub fn columns(&self) -> usize {
        self.hats(self.level).end + self.explicit.len()
    }

    /// The columns that are projected out. Those of a coarser level are a prefix of a finer one's.
    pub fn nuisance(&self, level: usize) -> Vec<usize> {
        let plan = self.frame.plan;
        let correction = plan.fit.ocv_correction;
        let offset = correction >= OcvCorrection::Offset || self.stretch.after_gap;
        let simple = [(self.constant(), offset), (self.time(), plan.drift())];
        let mut columns: Vec<usize> = simple.into_iter().filter_map(|(column, used)| used.then_some(column)).collect();
        columns.extend(self.decays().map(|(column, _)| column));
        columns.extend((correction >= OcvCorrection::Linear).then_some(self.charge()));
        columns.extend(self.hats(level));
        columns
    }

    /// The columns that the model weights, in the order of its features.
    pub fn features(&self) -> Vec<usize> {
        if self.frame.direct {
            (self.hats(self.level).end..self.columns()).collect()
        } else {
            (0..self.filters).chain([self.current(), self.charge()]).collect()
        }
    }

    /// Writes the columns that depend on the charge alone.
    pub fn fill_charge(&self, charge_as: f64, row: &mut [f64]) {
        row[self.charge()] = charge_as;
        row[self.constant()] = 1.0;
        let hats = &mut row[self.hats(self.level)];
        hats.fill(0.0);
        let [low, high] = self.stretch.charge_range_as;
        let mut place = (charge_as - low) / (high - low).max(f64::MIN_POSITIVE);
        for level in 0..self.level {
            let count = 1 << level;
            let hat = (place as usize).min(count - 1);
            hats[count - 1 + hat] = (1.0 - (2.0 * (place - hat as f64) - 1.0).abs()).max(0.0);
            place *= 2.0;
        }
    }

    /// Calls `visit` with each run of samples and its rows, which are `width` long.
    /// What lies past the design's own columns is the visitor's to fill, and is finite.
    pub fn for_each_chunk(&self, width: usize, mut visit: impl FnMut(Range<usize>, &mut [f64])) {
        let (frame, stretch) = (self.frame, self.stretch);
        let driven_s = &frame.grid.taus_s()[..self.filters];
        let mut filters = Filters::new(
            frame.arch,
            frame.plan.model.discretisation,
            frame.sampling.even_s,
            driven_s,
            &stretch.state,
            &self.decays_s,
        );
        let middle_s = stretch.time_s[0] + 0.5 * stretch.duration_s();
        let (current, time, explicit) = (self.current(), self.time(), self.hats(self.level).end);
        let mut buffer = vec![0.0; CHUNK * width];
        for first in (0..stretch.len()).step_by(CHUNK) {
            let samples = first..stretch.len().min(first + CHUNK);
            let rows = &mut buffer[..samples.len() * width];
            filters.run(stretch.time_s, stretch.current_a, samples.clone(), rows, width);
            for (k, row) in samples.clone().zip(rows.chunks_exact_mut(width)) {
                row[current] = stretch.current_a[k];
                row[time] = stretch.time_s[k] - middle_s;
                self.fill_charge(stretch.charge_as[k], row);
                for (value, column) in row[explicit..].iter_mut().zip(&self.explicit) {
                    *value = column[k];
                }
            }
            visit(samples, rows);
        }
    }
}
