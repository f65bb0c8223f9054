//! The correction of the OCV: an offset, a slope against charge, and hat functions of the charge.
//!
//! Together they are a hierarchical basis for a piecewise-linear function of the charge. Each halving of the segments
//! adds a hat function at the middle of every segment, so the columns of fewer segments are the first of those of more.

use std::ops::Range;

use pulp::Arch;

use super::term::Term;
use crate::estimate::prepare::{PreparedLog, Stretch};
use crate::estimate::settings::{MAX_OCV_SEGMENTS, OcvCorrection};
use crate::numeric::dot;
use crate::numeric::simd::{Rows, kernel, lanes, padded, store};

/// Each segment needs about this many samples to be determined.
const SAMPLES_PER_SEGMENT: usize = 32;

/// The number of straight pieces of the correction: 1, 2, 4 and so on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct OcvSegments {
    halvings: usize,
}

impl OcvSegments {
    pub const ONE: Self = Self { halvings: 0 };

    /// The largest allowed number of segments that does not exceed `count`, and at least one.
    pub fn at_most(count: usize) -> Self {
        Self { halvings: count.clamp(1, MAX_OCV_SEGMENTS).ilog2() as usize }
    }

    /// The most segments that a stretch has enough samples for.
    pub fn max_for(stretch: &Stretch) -> Self {
        Self::at_most(stretch.len() / SAMPLES_PER_SEGMENT)
    }

    pub fn count(self) -> usize {
        1 << self.halvings
    }

    /// The position of this number of segments in the sequence 1, 2, 4 and so on.
    pub fn index(self) -> usize {
        self.halvings
    }

    /// Every number of segments from one up to this.
    pub fn up_to(self) -> impl Iterator<Item = Self> {
        (0..=self.halvings).map(|halvings| Self { halvings })
    }
}

pub struct OcvTerm<'a> {
    arch: Arch,
    charge_as: &'a [f64],
    /// How many columns come before the hat functions: none, the offset, or the offset and the slope.
    linear_columns: usize,
    max_segments: OcvSegments,
    shapes: Shapes,
}

/// Each column as `max(0, 1 - |steepness q - middle|) + slope q`, where `q` is the charge. With one form for
/// the offset, the slope and the hat functions, a vector kernel computes them all at once.
#[derive(Default)]
struct Shapes {
    count: usize,
    steepness: Vec<f64>,
    middle: Vec<f64>,
    slope: Vec<f64>,
}

/// With a steepness of 0, this `middle` makes the hat function 0 everywhere.
const NO_HAT: f64 = 2.0;

impl Shapes {
    fn push_constant(&mut self) {
        self.push(0.0, 0.0, 0.0);
    }

    fn push_charge(&mut self) {
        self.push(0.0, NO_HAT, 1.0);
    }

    fn push_zero(&mut self) {
        self.push(0.0, NO_HAT, 0.0);
    }

    /// Adds the hat function that peaks at `knot`, where a range of charge is cut into `segments`.
    fn push_hat(&mut self, [low_as, high_as]: [f64; 2], segments: usize, knot: usize) {
        if high_as > low_as {
            let steepness = segments as f64 / (high_as - low_as);
            self.push(steepness, steepness * low_as + knot as f64, 0.0);
        } else {
            self.push_zero();
        }
    }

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
    pub fn new(log: &PreparedLog, stretch: &'a Stretch<'a>, max_segments: OcvSegments) -> Self {
        let correction = log.settings.fit.ocv_correction;
        let mut shapes = Shapes::default();
        // The charge that moved in a gap is unknown, so after one there is always an offset.
        if correction >= OcvCorrection::Offset || stretch.history.after_gap {
            shapes.push_constant();
        }
        if correction >= OcvCorrection::Linear {
            shapes.push_charge();
        }
        let linear_columns = shapes.count;
        let max_segments = max_segments.min(OcvSegments::max_for(stretch));
        for segments in max_segments.up_to().map(OcvSegments::count) {
            // The even knots already have hat functions from fewer segments.
            for knot in (1..segments).step_by(2) {
                shapes.push_hat(stretch.charge_range_as, segments, knot);
            }
        }
        Self { arch: log.arch, charge_as: &stretch.charge_as, linear_columns, max_segments, shapes }
    }

    /// The `wanted` segments, or as many as this stretch has room for.
    pub fn segments(&self, wanted: OcvSegments) -> OcvSegments {
        wanted.min(self.max_segments)
    }

    /// The number of leading columns that make up the `wanted` segments.
    pub fn column_count(&self, wanted: OcvSegments) -> usize {
        self.linear_columns + self.segments(wanted).count() - 1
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
