//! The pass: takes rows part by part, and folds each part into the sums as it ends.

use std::sync::Arc;

use pulp::Arch;

use super::compressed::{Compressed, OwnUnknowns, Reduced, TimeScale, Unprojected};
use super::gram::Gram;
use super::products::Products;
use super::projection::Projection;
use super::pyramid::Pyramid;
use crate::numeric::simd::padded;

/// What one choice of own columns adds to the sums of the choice before it. A part that has no more
/// columns to offer adds nothing, and so costs nothing.
struct Increment {
    total: Products,
    time_scales: Vec<TimeScale>,
    own_unknowns: usize,
}

pub struct Compressor {
    arch: Arch,
    features: usize,
    targets: usize,
    plain: Unprojected,
    increments: Vec<Increment>,
    parts: Vec<OwnUnknowns>,
    /// Of the part that is open: how many own columns each choice uses, and its rows so far.
    own_counts: Vec<usize>,
    pyramid: Pyramid,
    total: Gram,
}

impl Compressor {
    /// Each of the `choices` uses more of the parts' own columns than the one before, or as many.
    pub fn new(arch: Arch, features: usize, targets: usize, choices: usize) -> Self {
        let zeros = || Products::zeros(features, targets);
        let increment = |_| Increment { total: zeros(), time_scales: Vec::new(), own_unknowns: 0 };
        Self {
            arch,
            features,
            targets,
            plain: Unprojected { total: zeros(), finest: zeros(), in_means: vec![0.0; features] },
            increments: (0..choices).map(increment).collect(),
            parts: Vec::new(),
            own_counts: Vec::new(),
            pyramid: Pyramid::new(arch),
            total: Gram::default(),
        }
    }

    fn own(&self) -> usize {
        self.own_counts[self.own_counts.len() - 1]
    }

    /// Opens a part of at most `rows` rows. Each choice uses so many of its leading own columns, and
    /// the last uses all. Returns the width of a row, whose padding may hold anything.
    pub fn begin_part(&mut self, own_counts: impl IntoIterator<Item = usize>, rows: usize) -> usize {
        self.own_counts.clear();
        self.own_counts.extend(own_counts);
        let width = padded(self.own() + self.features + self.targets);
        let inner = padded(self.own() + self.features);
        self.pyramid.reset(width, inner, rows);
        self.total.reset(width, inner);
        width
    }

    /// Takes some rows, and may overwrite them. One with a weight of 0 is left out, whatever it holds.
    pub fn push(&mut self, rows: &mut [f64], weights: Option<&[f64]>) {
        let weights = weights.filter(|weights| weights.iter().any(|weight| (weight - 1.0).abs() > 0.0));
        let length = weights.map_or(rows.len(), |weights| apply_weights(rows, weights));
        self.pyramid.push(&rows[..length]);
    }

    /// Projects the part's own columns out, and adds what remains to the sums.
    pub fn end_part(&mut self) {
        let own = self.own();
        let features = self.features;
        let targets = self.targets;
        self.pyramid.finish();
        self.pyramid.time_scales().for_each(|gram| self.total.add(gram));
        self.plain.add(&self.total, &self.pyramid, own);
        let mut projection = Projection::new(&self.total, own, features + targets);

        let mut used = 0;
        let mut steps = Vec::new();
        for (&count, increment) in self.own_counts.iter().zip(&mut self.increments) {
            increment.own_unknowns += count.min(self.total.rows) - used.min(self.total.rows);
            if count > used {
                steps.push((used..count, increment));
            }
            used = count;
        }
        for (columns, increment) in &mut steps {
            let along = projection.along().subrows(columns.start, columns.len());
            increment.total.subtract(along, along);
        }
        for (scale, gram) in self.pyramid.time_scales().enumerate() {
            projection.focus_on(gram);
            for (columns, increment) in &mut steps {
                let sums = increment.time_scale(scale, features, targets);
                let [along, share] = [projection.along(), projection.share.as_ref()]
                    .map(|rows| rows.subrows(columns.start, columns.len()));
                sums.products.subtract(along, share);
                sums.products.subtract(share, along);
                sums.taken += columns.clone().map(|column| projection.leverage[column]).sum::<f64>();
            }
        }

        let first = &mut self.increments[0];
        first.total.add_gram(&self.total, own);
        for (scale, gram) in self.pyramid.time_scales().enumerate() {
            let sums = first.time_scale(scale, features, targets);
            sums.products.add_gram(gram, own);
            sums.rows += gram.rows;
        }
        self.parts.push(OwnUnknowns {
            rows: self.total.rows,
            factor: projection.factor,
            features,
            along: projection.along,
        });
    }

    pub fn finish(self) -> Compressed {
        let Self { arch, mut plain, mut increments, parts, features, targets, .. } = self;
        for k in 1..increments.len() {
            let ([.., before], [increment, ..]) = increments.split_at_mut(k) else { unreachable!("k is inside") };
            increment.add(before, features, targets);
        }
        plain.total.complete();
        plain.finest.complete();
        let reduce = |mut sums: Increment| {
            sums.time_scales.iter_mut().for_each(|scale| scale.products.complete());
            Arc::new(Reduced::new(arch, &sums.total, &plain.total, sums.time_scales, sums.own_unknowns))
        };
        let choices = increments.into_iter().map(reduce).collect();
        Compressed { rows: parts.iter().map(|part| part.rows).sum(), plain, choices, parts }
    }
}

impl Unprojected {
    fn add(&mut self, total: &Gram, pyramid: &Pyramid, own: usize) {
        self.total.add_gram(total, own);
        self.finest.add_gram(pyramid.finest(), own);
        for (feature, square) in self.in_means.iter_mut().enumerate() {
            *square += pyramid.mean().square(own + feature);
        }
    }
}

impl Increment {
    /// The sums of a time scale. The finer ones must have been asked for before.
    fn time_scale(&mut self, scale: usize, features: usize, targets: usize) -> &mut TimeScale {
        if scale == self.time_scales.len() {
            self.time_scales.push(TimeScale { products: Products::zeros(features, targets), rows: 0, taken: 0.0 });
        }
        &mut self.time_scales[scale]
    }

    fn add(&mut self, other: &Self, features: usize, targets: usize) {
        self.total.add(&other.total);
        self.own_unknowns += other.own_unknowns;
        for (scale, other) in other.time_scales.iter().enumerate() {
            let sums = self.time_scale(scale, features, targets);
            sums.products.add(&other.products);
            sums.rows += other.rows;
            sums.taken += other.taken;
        }
    }
}

/// Scales each row by the root of its weight, and closes up those that have none. Returns the length that remains.
fn apply_weights(rows: &mut [f64], weights: &[f64]) -> usize {
    let width = rows.len() / weights.len();
    let mut kept = 0;
    for (k, weight) in weights.iter().enumerate().filter(|&(_, &weight)| weight > 0.0) {
        rows.copy_within(k * width..(k + 1) * width, kept * width);
        let root = weight.sqrt();
        rows[kept * width..][..width].iter_mut().for_each(|value| *value *= root);
        kept += 1;
    }
    kept * width
}
