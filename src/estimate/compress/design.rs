//! The columns that the voltage drop is linear in, generated a few rows at a time.
//!
//! In order: the response of each grid branch; free decays, which stand for unknown initial branch
//! voltages; the current, the charge, a constant and the time; hat functions of the charge, for a
//! piecewise OCV correction; and any explicit columns.

use std::ops::Range;

use pulp::{Arch, Simd, WithSimd};

use super::kernels::{PAD, kernel, padded};
use super::{Buffer, Filters};
use crate::estimate::config::{InitialState, OcvCorrection};
use crate::estimate::frame::{Frame, Stretch};

/// The OCV correction has `2^level` segments.
pub const MAX_LEVEL: usize = 6;
pub const CHUNK: usize = 64;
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

    fn shapes(&self) -> Shapes {
        let first = self.current() / PAD * PAD;
        // Until a column is given a shape, it is a hat that is zero everywhere.
        let mut lanes = vec![[0.0, 2.0, 0.0, 0.0, 0.0]; padded(self.hats(self.level).end) - first];
        lanes[self.current() - first][2] = 1.0;
        lanes[self.charge() - first][3] = 1.0;
        lanes[self.time() - first][4] = 1.0;
        lanes[self.constant() - first][1] = 0.0;
        let [low, high] = self.stretch.charge_range_as;
        let hats = (0..self.level)
            .flat_map(|level| (0..1 << level).map(move |hat| (f64::from(2 << level), f64::from(2 * hat + 1))));
        for (lane, (halves, middle)) in lanes[self.hats(0).start - first..].iter_mut().zip(hats).filter(|_| high > low)
        {
            lane[..2].copy_from_slice(&[halves / (high - low), halves * low / (high - low) + middle]);
        }
        let column = |k: usize| lanes.iter().map(|lane| lane[k]).collect();
        Shapes {
            first,
            filtered: (first..first + lanes.len()).map(|lane| f64::from(lane < self.current())).collect(),
            factors: [0, 1, 2, 3, 4].map(column),
        }
    }

    /// The sum of the columns that depend on the charge alone, with these coefficients, at some charges.
    pub fn of_charge(&self, coefficients: &[f64], charge_as: &[f64]) -> Vec<f64> {
        let (mut rows, zeros) = (vec![0.0; charge_as.len() * coefficients.len()], vec![0.0; charge_as.len()]);
        fill(self.frame.arch, &self.shapes(), [&zeros, charge_as, &zeros], 0.0, &mut rows, coefficients.len());
        rows.chunks_exact(coefficients.len()).map(|row| crate::estimate::linalg::dot(row, coefficients)).collect()
    }

    /// Calls `visit` with each run of samples and its rows, which are `width` long.
    /// What lies past the design's own columns is the visitor's to fill, and is zero until it does.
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
        let (shapes, explicit) = (self.shapes(), self.hats(self.level).end);
        let mut buffer = Buffer::zeros(CHUNK * width);
        for first in (0..stretch.len()).step_by(CHUNK) {
            let samples = first..stretch.len().min(first + CHUNK);
            let rows = &mut buffer[..samples.len() * width];
            filters.run(stretch.time_s, stretch.current_a, samples.clone(), rows, width);
            let inputs = [stretch.current_a, &stretch.charge_as, stretch.time_s].map(|input| &input[samples.clone()]);
            fill(frame.arch, &shapes, inputs, middle_s, rows, width);
            for (place, column) in (explicit..).zip(&self.explicit) {
                rows[place..]
                    .iter_mut()
                    .step_by(width)
                    .zip(&column[samples.clone()])
                    .for_each(|(entry, &value)| *entry = value);
            }
            visit(samples, rows);
        }
    }
}

/// The columns after the filters, from column `first`, in one form that suits a vector:
/// `max(0, 1 - |a q - b|) + c i + d q + e t`, with `factors` holding `a` to `e`.
struct Shapes {
    first: usize,
    /// 1 for the lanes of the first vector that still belong to filters.
    filtered: Vec<f64>,
    factors: [Vec<f64>; 5],
}

kernel! {
    /// `inputs` are the current, the charge and the time of each row.
    fn fill(simd, shapes: &'a Shapes, inputs: [&'a [f64]; 3], middle_s: f64, rows: &'a mut [f64], width: usize) {
        let (zero, one) = (simd.splat_f64s(0.0), simd.splat_f64s(1.0));
        for (j, &filtered) in S::as_simd_f64s(&shapes.filtered).0.iter().enumerate() {
            let [a, b, c, d, e] = shapes.factors.each_ref().map(|lanes| S::as_simd_f64s(lanes).0[j]);
            for (((row, &current), &charge), &time) in rows.chunks_exact_mut(width).zip(inputs[0]).zip(inputs[1]).zip(inputs[2]) {
                let (entry, charge) = (&mut S::as_mut_simd_f64s(&mut row[shapes.first..]).0[j], simd.splat_f64s(charge));
                let hat = simd.max_f64s(zero, simd.sub_f64s(one, simd.abs_f64s(simd.sub_f64s(simd.mul_f64s(a, charge), b))));
                let linear = simd.mul_add_e_f64s(c, simd.splat_f64s(current), simd.mul_add_e_f64s(d, charge, hat));
                *entry = simd.select_f64s(simd.greater_than_f64s(filtered, zero), *entry, simd.mul_add_e_f64s(e, simd.splat_f64s(time - middle_s), linear));
            }
        }
    }
}
