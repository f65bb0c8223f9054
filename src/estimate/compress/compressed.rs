//! The result of a pass: a problem of a few dozen rows with the same sum of squares as all the original rows.
//!
//! Let `F` be the features and `y` a target, both with the nuisance columns projected out, and let `F' F = L L'`. Then
//! `|F w - y|^2 = |A w - target|^2 + floor`, with `A = L'`, `target = L^-1 F' y` and `floor = y' y - |target|^2`.

use std::sync::Arc;

use faer::{MatMut, MatRef};
use pulp::Arch;

use super::products::Products;
use crate::numeric::kernels::combine;
use crate::numeric::simd::{Buffer, padded};
use crate::numeric::{Cholesky, RIDGE, add_scaled, dot, set_vector_product};

/// The largest relative ridge. A larger one would bias the answer.
const MAX_RIDGE: f64 = 1e-8;

pub struct Compressed {
    /// The number of rows with a positive weight.
    pub rows: usize,
    pub unprojected: Unprojected,
    /// The problem for each choice of nuisance columns, from the fewest.
    pub choices: Vec<Arc<Reduced>>,
    /// The nuisance parameters of each part.
    pub parts: Vec<NuisanceBlock>,
}

/// Sums over the rows as they came, with nothing projected out.
pub struct Unprojected {
    pub total: Products,
    /// The products at the finest time scale, which has the differences between neighbouring rows.
    pub finest: Products,
    /// For each feature, the part of its sum of squares that the parts' means account for.
    pub squares_in_means: Vec<f64>,
}

/// The Haar details of one width, with the nuisance columns projected out.
#[derive(Clone)]
pub struct TimeScale {
    pub products: Products,
    pub rows: usize,
    /// The degrees of freedom that the nuisance parameters take from those rows: the sum of their leverages.
    pub nuisance_freedom: f64,
}

/// `|A weights - target|^2 + floor` for each target, with the nuisance columns projected out.
pub struct Reduced {
    arch: Arch,
    /// The length of a column of `A` and of a target. Both are padded with zeros.
    height: usize,
    /// `A`, column by column.
    matrix: Buffer,
    /// The index, among the targets of the pass, of the first one in `targets` and `floors`.
    first_target: usize,
    targets: Vec<f64>,
    floors: Vec<f64>,
    /// What was added to the diagonal, relative to the columns before the projection.
    pub ridge: f64,
    /// The sums at each time scale, from the finest.
    pub time_scales: Vec<TimeScale>,
    /// How many nuisance parameters were projected out, over all parts.
    pub nuisance_count: usize,
}

impl Reduced {
    pub(super) fn new(
        arch: Arch,
        total: &Products,
        unprojected: &Products,
        time_scales: Vec<TimeScale>,
        nuisance_count: usize,
    ) -> Self {
        let gram = total.of_features();
        let features = gram.nrows();
        // The projection leaves round-off in proportion to the columns as they were before it.
        let with_ridge =
            |ridge: f64| Cholesky::with_ridge(features, |i, j| gram[(j, i)], |i| ridge * unprojected.feature_square(i));
        // Single time scales have more round-off than their sum, so a weighted sum of them may need a larger ridge.
        let mut factor = with_ridge(RIDGE);
        let mut ridge = RIDGE;
        while factor.was_indefinite && ridge < MAX_RIDGE {
            ridge *= 10.0;
            factor = with_ridge(ridge);
        }
        let height = padded(features);
        let target_count = total.of_targets().ncols();
        let mut matrix = Buffer::zeros(height * features);
        let mut targets = vec![0.0; height * target_count];
        let unpadded =
            |values, columns| MatMut::from_column_major_slice_mut(values, height, columns).subrows_mut(0, features);
        unpadded(&mut matrix, features).copy_from(factor.lower().transpose());
        let mut rotated = unpadded(&mut targets, target_count);
        rotated.copy_from(total.of_targets());
        factor.forward_each(rotated);
        let floor = |(k, target): (usize, &[f64])| (total.target_square(k) - dot(target, target)).max(0.0);
        let floors = targets.chunks_exact(height).enumerate().map(floor).collect();
        Self { arch, height, matrix, first_target: 0, targets, floors, ridge, time_scales, nuisance_count }
    }

    /// The problem of one target, with a weight of at most 1 on each time scale. The result has no `time_scales`.
    pub fn weighted(&self, target: usize, weights: &[f64], unprojected: &Products) -> Self {
        let mut total = Products::zeros(unprojected.of_features().nrows(), 1);
        for (scale, &weight) in self.time_scales.iter().zip(weights) {
            total.add_one_target(weight, &scale.products, target);
        }
        Self { first_target: target, ..Self::new(self.arch, &total, unprojected, Vec::new(), self.nuisance_count) }
    }

    pub fn target(&self, target: usize) -> &[f64] {
        &self.targets[(target - self.first_target) * self.height..][..self.height]
    }

    /// The part of the sum of squares that no weights can change.
    pub fn floor(&self, target: usize) -> f64 {
        self.floors[target - self.first_target]
    }

    /// The unconstrained weights that fit a target best. The largest ridge keeps them small enough to be used with the
    /// sums of single time scales.
    pub fn unconstrained_weights(&self, target: usize) -> Vec<f64> {
        let columns: Vec<&[f64]> = self.matrix.chunks_exact(self.height).collect();
        let gram = |i: usize, j: usize| dot(columns[i], columns[j]);
        let mut weights: Vec<f64> = columns.iter().map(|column| dot(column, self.target(target))).collect();
        Cholesky::with_ridge(columns.len(), gram, |i| MAX_RIDGE * gram(i, i)).solve(&mut weights);
        weights
    }

    /// `out = A weights`.
    pub fn apply(&self, weights: &[f64], out: &mut [f64]) {
        combine(self.arch, weights, &self.matrix, out);
    }

    /// `A weights`, in a new vector.
    pub fn image(&self, weights: &[f64]) -> Vec<f64> {
        let mut image = vec![0.0; self.height];
        self.apply(weights, &mut image);
        image
    }
}

/// Recovers one part's nuisance parameters by back-substitution, once the features' weights are known.
///
/// The nuisance columns `N` have `N' N = L L'`, so the columns of `U = N L'^-1` are orthonormal. Each method uses the
/// first `count` of them. `weights` are those of the features, `w`.
pub struct NuisanceBlock {
    pub rows: usize,
    /// `L`.
    pub factor: Cholesky,
    pub(super) features: usize,
    /// `U' [F y]`, by column: each feature, and then each target, in the orthonormal basis.
    pub(super) coefficients: Vec<f64>,
}

impl NuisanceBlock {
    /// `U' F w`.
    fn model_coefficients(&self, count: usize, weights: &[f64]) -> Vec<f64> {
        let size = self.factor.lower().nrows();
        let features = MatRef::from_column_major_slice(&self.coefficients[..size * self.features], size, self.features);
        let mut coefficients = vec![0.0; count];
        set_vector_product(&mut coefficients, features.subrows(0, count), weights);
        coefficients
    }

    /// `U' (y - F w)`.
    fn residual_coefficients(&self, count: usize, target: usize, weights: &[f64]) -> Vec<f64> {
        let size = self.factor.lower().nrows();
        let mut coefficients = self.coefficients[(self.features + target) * size..][..count].to_vec();
        add_scaled(&mut coefficients, -1.0, &self.model_coefficients(count, weights));
        coefficients
    }

    /// The weights of the nuisance columns that best fit `y - F w`.
    pub fn solve(&self, count: usize, target: usize, weights: &[f64]) -> Vec<f64> {
        let mut solution = self.residual_coefficients(count, target, weights);
        self.factor.backward(&mut solution);
        solution
    }

    /// The weights of the nuisance columns that best cancel `F w`.
    pub fn solve_to_cancel(&self, count: usize, weights: &[f64]) -> Vec<f64> {
        let mut solution = self.model_coefficients(count, weights);
        self.factor.backward(&mut solution);
        solution.iter().map(|weight| -weight).collect()
    }

    /// `N' (y - F w)`: the right-hand side of the normal equations of [`solve`](Self::solve).
    pub fn products_with_residual(&self, count: usize, target: usize, weights: &[f64]) -> Vec<f64> {
        let mut products = vec![0.0; count];
        set_vector_product(
            &mut products,
            self.factor.leading(count),
            &self.residual_coefficients(count, target, weights),
        );
        products
    }
}
