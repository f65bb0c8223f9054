//! The streaming pass. It takes rows part by part, and adds each part's Schur complement to the sums as the part ends.
//!
//! Call [`Compressor::begin_part`], [`push`](Compressor::push) and [`end_part`](Compressor::end_part) for each part,
//! and then [`finish`](Compressor::finish).

use std::ops::Range;
use std::sync::Arc;

use pulp::Arch;

use super::compressed::{Compressed, NuisanceBlock, Reduced, TimeScale, Unprojected};
use super::gram::Gram;
use super::products::Products;
use super::projection::Projection;
use super::pyramid::Pyramid;
use crate::numeric::simd::padded;

/// The difference between the sums of one choice of nuisance columns and those of the choice before it. A part in which
/// both use the same columns adds nothing, and so costs nothing.
struct Increment {
    total: Products,
    time_scales: Vec<TimeScale>,
    nuisance_count: usize,
}

pub struct Compressor {
    arch: Arch,
    features: usize,
    targets: usize,
    unprojected: Unprojected,
    /// One for each choice. The first holds that choice's whole sums.
    increments: Vec<Increment>,
    parts: Vec<NuisanceBlock>,
    /// How many nuisance columns of the open part each choice uses.
    columns_by_choice: Vec<usize>,
    /// The open part's Gram matrix at each time scale.
    pyramid: Pyramid,
    /// The sum of those matrices, once the part has ended.
    part_total: Gram,
}

impl Compressor {
    /// Each of the `choices` uses at least as many nuisance columns as the one before.
    pub fn new(arch: Arch, features: usize, targets: usize, choices: usize) -> Self {
        let zeros = || Products::zeros(features, targets);
        let increment = |_| Increment { total: zeros(), time_scales: Vec::new(), nuisance_count: 0 };
        Self {
            arch,
            features,
            targets,
            unprojected: Unprojected { total: zeros(), finest: zeros(), squares_in_means: vec![0.0; features] },
            increments: (0..choices).map(increment).collect(),
            parts: Vec::new(),
            columns_by_choice: Vec::new(),
            pyramid: Pyramid::new(arch),
            part_total: Gram::default(),
        }
    }

    /// How many nuisance columns the open part has.
    fn nuisance_columns(&self) -> usize {
        self.columns_by_choice[self.columns_by_choice.len() - 1]
    }

    /// Opens a part of at most `rows` rows. `columns_by_choice` says how many of the leading nuisance columns each
    /// choice uses, and the last must use all. Returns the width of a row, whose padding may hold anything.
    pub fn begin_part(&mut self, columns_by_choice: impl IntoIterator<Item = usize>, rows: usize) -> usize {
        self.columns_by_choice.clear();
        self.columns_by_choice.extend(columns_by_choice);
        let width = padded(self.nuisance_columns() + self.features + self.targets);
        let inner = padded(self.nuisance_columns() + self.features);
        self.pyramid.reset(width, inner, rows);
        self.part_total.reset(width, inner);
        width
    }

    /// Takes some rows, and may overwrite them. A row with a weight of 0 is left out, whatever it holds.
    pub fn push(&mut self, rows: &mut [f64], weights: Option<&[f64]>) {
        let length = match weights {
            Some(weights) if weights.iter().any(|weight| (weight - 1.0).abs() > 0.0) => apply_weights(rows, weights),
            _ => rows.len(),
        };
        self.pyramid.push(&rows[..length]);
    }

    /// Projects the part's nuisance columns out, and adds what remains to the sums.
    pub fn end_part(&mut self) {
        let nuisance_columns = self.nuisance_columns();
        self.pyramid.finish();
        for gram in self.pyramid.time_scales() {
            self.part_total.add(gram);
        }
        self.unprojected.add(&self.part_total, &self.pyramid, nuisance_columns);
        let mut projection = Projection::new(&self.part_total, nuisance_columns, self.features + self.targets);
        self.subtract_projection(&mut projection);
        self.add_part_to_first_choice();
        self.parts.push(NuisanceBlock {
            rows: self.part_total.rows,
            factor: projection.factor,
            features: self.features,
            coefficients: projection.coefficients,
        });
    }

    /// Subtracts from each increment what its additional nuisance columns explain. In the terms of [`Projection`], that
    /// is `C' C` in the total, and `C' X + X' C` at each time scale.
    fn subtract_projection(&mut self, projection: &mut Projection) {
        let rows = self.part_total.rows;
        // The choices that have additional columns in this part, with those columns.
        let mut additions: Vec<(Range<usize>, &mut Increment)> = Vec::new();
        let mut columns_before = 0;
        for (&columns, increment) in self.columns_by_choice.iter().zip(&mut self.increments) {
            increment.nuisance_count += columns.min(rows) - columns_before.min(rows);
            if columns > columns_before {
                additions.push((columns_before..columns, increment));
            }
            columns_before = columns;
        }
        for (columns, increment) in &mut additions {
            let coefficients = projection.coefficients().subrows(columns.start, columns.len());
            increment.total.subtract(coefficients, coefficients);
        }
        for (scale, gram) in self.pyramid.time_scales().enumerate() {
            projection.set_time_scale(gram);
            for (columns, increment) in &mut additions {
                let coefficients = projection.coefficients().subrows(columns.start, columns.len());
                let cross_term = projection.cross_term.as_ref().subrows(columns.start, columns.len());
                let sums = increment.time_scale(scale, self.features, self.targets);
                sums.products.subtract(coefficients, cross_term);
                sums.products.subtract(cross_term, coefficients);
                sums.nuisance_freedom += columns.clone().map(|column| projection.leverage[column]).sum::<f64>();
            }
        }
    }

    /// Adds the part's unprojected products to the first choice, from which all later choices inherit them.
    fn add_part_to_first_choice(&mut self) {
        let nuisance_columns = self.nuisance_columns();
        let first = &mut self.increments[0];
        first.total.add_gram(&self.part_total, nuisance_columns);
        for (scale, gram) in self.pyramid.time_scales().enumerate() {
            let sums = first.time_scale(scale, self.features, self.targets);
            sums.products.add_gram(gram, nuisance_columns);
            sums.rows += gram.rows;
        }
    }

    /// Accumulates the increments into each choice's sums, and factorises those.
    pub fn finish(self) -> Compressed {
        let Self { arch, mut unprojected, mut increments, parts, features, targets, .. } = self;
        for k in 1..increments.len() {
            let (earlier, later) = increments.split_at_mut(k);
            later[0].add(&earlier[k - 1], features, targets);
        }
        unprojected.total.fill_lower_triangle();
        unprojected.finest.fill_lower_triangle();
        let mut choices = Vec::with_capacity(increments.len());
        for mut sums in increments {
            for scale in &mut sums.time_scales {
                scale.products.fill_lower_triangle();
            }
            let reduced = Reduced::new(arch, &sums.total, &unprojected.total, sums.time_scales, sums.nuisance_count);
            choices.push(Arc::new(reduced));
        }
        Compressed { rows: parts.iter().map(|part| part.rows).sum(), unprojected, choices, parts }
    }
}

impl Unprojected {
    fn add(&mut self, total: &Gram, pyramid: &Pyramid, nuisance_columns: usize) {
        self.total.add_gram(total, nuisance_columns);
        self.finest.add_gram(pyramid.finest(), nuisance_columns);
        for (feature, square) in self.squares_in_means.iter_mut().enumerate() {
            *square += pyramid.mean().square(nuisance_columns + feature);
        }
    }
}

impl Increment {
    /// The sums of a time scale. They start at zero on the first call, which must come after those for the finer
    /// scales.
    fn time_scale(&mut self, scale: usize, features: usize, targets: usize) -> &mut TimeScale {
        if scale == self.time_scales.len() {
            self.time_scales.push(TimeScale {
                products: Products::zeros(features, targets),
                rows: 0,
                nuisance_freedom: 0.0,
            });
        }
        &mut self.time_scales[scale]
    }

    fn add(&mut self, other: &Self, features: usize, targets: usize) {
        self.total.add(&other.total);
        self.nuisance_count += other.nuisance_count;
        for (scale, other) in other.time_scales.iter().enumerate() {
            let sums = self.time_scale(scale, features, targets);
            sums.products.add(&other.products);
            sums.rows += other.rows;
            sums.nuisance_freedom += other.nuisance_freedom;
        }
    }
}

/// Scales each row by the root of its weight, and removes the rows of weight 0. Returns the number of values that
/// remain.
fn apply_weights(rows: &mut [f64], weights: &[f64]) -> usize {
    let width = rows.len() / weights.len();
    let mut kept = 0;
    for (k, weight) in weights.iter().enumerate().filter(|&(_, &weight)| weight > 0.0) {
        rows.copy_within(k * width..(k + 1) * width, kept * width);
        let root = weight.sqrt();
        for value in &mut rows[kept * width..][..width] {
            *value *= root;
        }
        kept += 1;
    }
    kept * width
}
