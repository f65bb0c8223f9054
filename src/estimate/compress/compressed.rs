//! What a pass leaves: a problem of a few dozen rows with the same sum of squares as all of them.

use std::sync::Arc;

use faer::{MatMut, MatRef};
use pulp::Arch;

use super::products::Products;
use crate::numeric::kernels::combine;
use crate::numeric::simd::{Buffer, padded};
use crate::numeric::{Cholesky, RIDGE, add_scaled, dot, set_image};

/// A ridge of more than this would show in the answer.
const STIFFEST: f64 = 1e-8;

pub struct Compressed {
    pub rows: usize,
    pub plain: Unprojected,
    /// One for each choice of how many own columns to use, from the fewest.
    pub choices: Vec<Arc<Reduced>>,
    /// One for each part.
    pub parts: Vec<OwnUnknowns>,
}

/// Sums over the rows as they came, with nothing projected out.
pub struct Unprojected {
    pub total: Products,
    /// Of the differences between neighbouring rows: the finest time scale.
    pub finest: Products,
    /// The part of each feature's square that is in the parts' means.
    pub in_means: Vec<f64>,
}

/// The Haar details of one width, with the own columns projected out.
#[derive(Clone)]
pub struct TimeScale {
    pub products: Products,
    pub rows: usize,
    /// The degrees of freedom that the own unknowns take from those rows.
    pub taken: f64,
}

/// `|A weights - target|^2 + floor` for each target, with the own columns projected out.
pub struct Reduced {
    arch: Arch,
    /// The length of a column of `A` and of a target. Both are padded with zeros.
    height: usize,
    /// `A`, column by column.
    matrix: Buffer,
    /// The targets that it has, from this one on.
    first_target: usize,
    targets: Vec<f64>,
    floors: Vec<f64>,
    /// What was added to the diagonal, relative to the columns before the projection.
    pub ridge: f64,
    /// From the finest.
    pub time_scales: Vec<TimeScale>,
    /// How many own unknowns that took, over all parts.
    pub own_unknowns: usize,
}

impl Reduced {
    pub(super) fn new(
        arch: Arch,
        total: &Products,
        plain: &Products,
        time_scales: Vec<TimeScale>,
        own_unknowns: usize,
    ) -> Self {
        let gram = total.of_features();
        let features = total.of_features().nrows();
        // The projection leaves round-off in proportion to the columns as they were before it.
        let with_ridge =
            |ridge: f64| Cholesky::with_ridge(features, |i, j| gram[(j, i)], |i| ridge * plain.feature_square(i));
        // It leaves more in single time scales than in their sum, so weights on them may need a stiffer ridge.
        let mut factor = with_ridge(RIDGE);
        let mut ridge = RIDGE;
        while factor.was_indefinite && ridge < STIFFEST {
            ridge *= 10.0;
            factor = with_ridge(ridge);
        }
        let height = padded(features);
        let count = total.of_targets().ncols();
        let mut matrix = Buffer::zeros(height * features);
        let mut targets = vec![0.0; height * count];
        let unpadded =
            |values, columns| MatMut::from_column_major_slice_mut(values, height, columns).subrows_mut(0, features);
        unpadded(&mut matrix, features).copy_from(factor.lower().transpose());
        let mut rotated = unpadded(&mut targets, count);
        rotated.copy_from(total.of_targets());
        factor.forward_each(rotated);
        let floor = |(k, target): (usize, &[f64])| (total.target_square(k) - dot(target, target)).max(0.0);
        let floors = targets.chunks_exact(height).enumerate().map(floor).collect();
        Self { arch, height, matrix, first_target: 0, targets, floors, ridge, time_scales, own_unknowns }
    }

    /// The problem of one target, with a weight of at most 1 on each time scale. It keeps no time scales of its own.
    pub fn weighted(&self, target: usize, weights: &[f64], plain: &Products) -> Self {
        let mut total = Products::zeros(plain.of_features().nrows(), 1);
        self.time_scales
            .iter()
            .zip(weights)
            .for_each(|(scale, &weight)| total.add_one_target(weight, &scale.products, target));
        Self { first_target: target, ..Self::new(self.arch, &total, plain, Vec::new(), self.own_unknowns) }
    }

    pub fn target(&self, target: usize) -> &[f64] {
        &self.targets[(target - self.first_target) * self.height..][..self.height]
    }

    /// The part of the sum of squares that no weights can change.
    pub fn floor(&self, target: usize) -> f64 {
        self.floors[target - self.first_target]
    }

    /// The weights that fit a target best. A stiff ridge keeps them small enough to be used with the time scales.
    pub fn free_weights(&self, target: usize) -> Vec<f64> {
        let columns: Vec<&[f64]> = self.matrix.chunks_exact(self.height).collect();
        let gram = |i: usize, j: usize| dot(columns[i], columns[j]);
        let mut weights: Vec<f64> = columns.iter().map(|column| dot(column, self.target(target))).collect();
        Cholesky::with_ridge(columns.len(), gram, |i| STIFFEST * gram(i, i)).solve(&mut weights);
        weights
    }

    /// `out = A weights`.
    pub fn apply(&self, weights: &[f64], out: &mut [f64]) {
        combine(self.arch, weights, &self.matrix, out);
    }

    pub fn image(&self, weights: &[f64]) -> Vec<f64> {
        let mut image = vec![0.0; self.height];
        self.apply(weights, &mut image);
        image
    }
}

/// What it takes to find one part's own unknowns, once the features' weights are known.
pub struct OwnUnknowns {
    pub rows: usize,
    /// Of the own columns' Gram matrix. Its inverse makes them orthonormal.
    pub factor: Cholesky,
    pub(super) features: usize,
    /// Each feature, and then each target, along those orthonormal columns.
    pub(super) along: Vec<f64>,
}

impl OwnUnknowns {
    /// The weighted features along the first `count` orthonormal columns.
    fn explained(&self, count: usize, weights: &[f64]) -> Vec<f64> {
        let size = self.factor.lower().nrows();
        let of_features = MatRef::from_column_major_slice(&self.along[..size * self.features], size, self.features);
        let mut explained = vec![0.0; count];
        set_image(&mut explained, of_features.subrows(0, count), weights);
        explained
    }

    /// What they leave of a target there.
    fn left(&self, count: usize, target: usize, weights: &[f64]) -> Vec<f64> {
        let mut left = self.along[(self.features + target) * self.factor.lower().nrows()..][..count].to_vec();
        add_scaled(&mut left, -1.0, &self.explained(count, weights));
        left
    }

    /// The weights of the first `count` own columns that best fit what the weighted features leave of a target.
    pub fn solve(&self, count: usize, target: usize, weights: &[f64]) -> Vec<f64> {
        let mut own = self.left(count, target, weights);
        self.factor.backward(&mut own);
        own
    }

    /// The weights of the first `count` own columns that best cancel the weighted features.
    pub fn cancel(&self, count: usize, weights: &[f64]) -> Vec<f64> {
        let mut own = self.explained(count, weights);
        self.factor.backward(&mut own);
        own.iter().map(|weight| -weight).collect()
    }

    /// The right-hand side of the normal equations of [`solve`](Self::solve): each own column against what is left.
    pub fn products_with_left(&self, count: usize, target: usize, weights: &[f64]) -> Vec<f64> {
        let mut products = vec![0.0; count];
        set_image(&mut products, self.factor.leading(count), &self.left(count, target, weights));
        products
    }
}
