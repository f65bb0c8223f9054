//! The correction of the OCV: an offset, a slope against charge, and hat functions of the charge.

use std::ops::Range;

use pulp::Arch;

use super::term::Term;
use crate::estimate::prepare::{PreparedLog, Stretch};
use crate::estimate::settings::{MAX_OCV_SEGMENTS, OcvCorrection};
use crate::numeric::dot;
use crate::numeric::simd::{Rows, kernel, lanes, padded, store};

/// Each segment needs about this many samples to stand on.
const SAMPLES_PER_SEGMENT: usize = 32;

/// The number of straight pieces of the correction: 1, 2, 4 and so on. Each halving adds hats, so
/// the columns of fewer segments are the first of those of more.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct OcvSegments {
    halvings: usize,
}

impl OcvSegments {
    pub const ONE: Self = Self { halvings: 0 };

    /// As many as there can be within `count`.
    pub fn at_most(count: usize) -> Self {
        Self { halvings: count.clamp(1, MAX_OCV_SEGMENTS).ilog2() as usize }
    }

    /// The most that a stretch can carry.
    pub fn room_in(stretch: &Stretch) -> Self {
        Self::at_most(stretch.len() / SAMPLES_PER_SEGMENT)
    }

    pub fn count(self) -> usize {
        1 << self.halvings
    }

    /// Its place in [`and_fewer`](Self::and_fewer).
    pub fn index(self) -> usize {
        self.halvings
    }

    /// From one segment up to these.
    pub fn and_fewer(self) -> impl Iterator<Item = Self> {
        (0..=self.halvings).map(|halvings| Self { halvings })
    }
}

pub struct OcvTerm<'a> {
    arch: Arch,
    charge_as: &'a [f64],
    /// How many columns come before the hats: none, the offset, or the offset and the slope.
    straight: usize,
    finest: OcvSegments,
    shapes: Shapes,
}

/// Each column as `max(0, 1 - |steepness q - middle|) + slope q`, one form that suits a vector.
#[derive(Default)]
struct Shapes {
    count: usize,
    steepness: Vec<f64>,
    middle: Vec<f64>,
    slope: Vec<f64>,
}

/// With no steepness, a hat whose middle lies here is zero everywhere.
const OUT_OF_REACH: f64 = 2.0;

impl Shapes {
    fn push(&mut self, steepness: f64, middle: f64, slope: f64) {
        if self.count == self.slope.len() {
            for lanes in [&mut self.steepness, &mut self.middle, &mut self.slope] {
                lanes.resize(padded(self.count + 1), 0.0);
            }
        }
        self.steepness[self.count] = steepness;
        self.middle[self.count] = middle;
        self.slope[self.count] = slope;
        self.count += 1;
    }
}

impl<'a> OcvTerm<'a> {
    pub fn new(log: &PreparedLog, stretch: &'a Stretch<'a>, finest: OcvSegments) -> Self {
        let correction = log.settings.fit.ocv_correction;
        let mut shapes = Shapes::default();
        // No charge is known to have moved in a gap, so after one there is always an offset.
        if correction >= OcvCorrection::Offset || stretch.history.after_gap {
            shapes.push(0.0, 0.0, 0.0);
        }
        if correction >= OcvCorrection::Linear {
            shapes.push(0.0, OUT_OF_REACH, 1.0);
        }
        let straight = shapes.count;
        let finest = finest.min(OcvSegments::room_in(stretch));
        let [low, high] = stretch.charge_range_as;
        for segments in finest.and_fewer().map(OcvSegments::count) {
            for knot in (1..segments).step_by(2) {
                let steepness = segments as f64 / (high - low);
                match high > low {
                    true => shapes.push(steepness, steepness * low + knot as f64, 0.0),
                    false => shapes.push(0.0, OUT_OF_REACH, 0.0),
                }
            }
        }
        Self { arch: log.arch, charge_as: &stretch.charge_as, straight, finest, shapes }
    }

    /// What this stretch has room for, of the segments that are wanted.
    pub fn segments(&self, wanted: OcvSegments) -> OcvSegments {
        wanted.min(self.finest)
    }

    /// How many of the leading columns make those segments.
    pub fn columns_of(&self, wanted: OcvSegments) -> usize {
        self.straight + self.segments(wanted).count() - 1
    }

    /// The sum of the leading columns, with these weights, at some charges.
    pub fn at(&self, weights: &[f64], charge_as: &[f64]) -> Vec<f64> {
        let width = padded(self.columns().max(1));
        let mut rows = vec![0.0; charge_as.len() * width];
        write_shapes(self.arch, &self.shapes, charge_as, Rows::new(&mut rows, width));
        rows.chunks_exact(width).map(|row| dot(weights, row)).collect()
    }
}

impl Term for OcvTerm<'_> {
    fn columns(&self) -> usize {
        self.shapes.count
    }

    fn write(&mut self, samples: Range<usize>, rows: Rows) {
        write_shapes(self.arch, &self.shapes, &self.charge_as[samples], rows);
    }
}

kernel! {
    fn write_shapes(simd, shapes: &'a Shapes, charge_as: &'a [f64], rows: Rows<'a>) {
        let mut rows = rows;
        let zero = simd.splat_f64s(0.0);
        let one = simd.splat_f64s(1.0);
        for (vector, first) in (0..shapes.count).step_by(lanes::<S>()).enumerate() {
            let steepness = S::as_simd_f64s(&shapes.steepness).0[vector];
            let middle = S::as_simd_f64s(&shapes.middle).0[vector];
            let slope = S::as_simd_f64s(&shapes.slope).0[vector];
            for (row, &charge) in rows.skip(first).each().zip(charge_as) {
                let charge = simd.splat_f64s(charge);
                let distance = simd.abs_f64s(simd.sub_f64s(simd.mul_f64s(steepness, charge), middle));
                let hat = simd.max_f64s(zero, simd.sub_f64s(one, distance));
                store(simd, row, [simd.mul_add_e_f64s(slope, charge, hat)]);
            }
        }
    }
}
