//! The inner products among the columns that all parts share: `F' F`, `F' y` and `y' y`, for the features `F` and each
//! target `y`.

use faer::{MatMut, MatRef};

use super::gram::Gram;
use crate::numeric::{add_product, add_scaled, dot};

#[derive(Clone)]
pub struct Products {
    features: usize,
    /// `F' [F y]`, by column. Until [`fill_lower_triangle`](Self::fill_lower_triangle) is called,
    /// only the entries on and above the diagonal are valid.
    with_features: Vec<f64>,
    /// `y' y` for each target.
    target_squares: Vec<f64>,
}

impl Products {
    pub(super) fn zeros(features: usize, targets: usize) -> Self {
        Self { features, with_features: vec![0.0; features * (features + targets)], target_squares: vec![0.0; targets] }
    }

    /// Adds the products in the Gram matrix of rows whose features come after `nuisance` other columns.
    pub(super) fn add_gram(&mut self, gram: &Gram, nuisance: usize) {
        for (k, column) in self.with_features.chunks_exact_mut(self.features).enumerate() {
            add_scaled(column, 1.0, &gram.column(nuisance + k)[nuisance..]);
        }
        for (k, square) in self.target_squares.iter_mut().enumerate() {
            *square += gram.square(nuisance + self.features + k);
        }
    }

    pub(super) fn add(&mut self, other: &Self) {
        add_scaled(&mut self.with_features, 1.0, &other.with_features);
        add_scaled(&mut self.target_squares, 1.0, &other.target_squares);
    }

    /// Adds `factor` times the products of `other`. `self` has a single target, which is number `target` in `other`.
    pub(super) fn add_one_target(&mut self, factor: f64, other: &Self, target: usize) {
        let (of_features, of_target) = self.with_features.split_at_mut(self.features * self.features);
        add_scaled(of_features, factor, &other.with_features);
        add_scaled(of_target, factor, other.of_target(target));
        self.target_squares[0] += factor * other.target_square(target);
    }

    /// Subtracts `a' b`. Both have a column for each feature and target.
    pub(super) fn subtract(&mut self, a: MatRef<f64>, b: MatRef<f64>) {
        let features = self.features;
        let shared = a.ncols();
        let out = MatMut::from_column_major_slice_mut(&mut self.with_features, features, shared);
        add_product(out, -1.0, a.subcols(0, features).transpose(), b);
        for (square, column) in self.target_squares.iter_mut().zip(features..) {
            *square -= a.col(column).iter().zip(b.col(column).iter()).map(|(a, b)| a * b).sum::<f64>();
        }
    }

    /// Mirrors the products of the features across the diagonal.
    pub(super) fn fill_lower_triangle(&mut self) {
        for j in 0..self.features {
            for i in 0..j {
                self.with_features[i * self.features + j] = self.with_features[j * self.features + i];
            }
        }
    }

    fn matrix(&self) -> MatRef<'_, f64> {
        MatRef::from_column_major_slice(&self.with_features, self.features, self.features + self.target_squares.len())
    }

    /// `F' F`.
    pub fn of_features(&self) -> MatRef<'_, f64> {
        self.matrix().subcols(0, self.features)
    }

    /// `F' y`, with a column for each target.
    pub(super) fn of_targets(&self) -> MatRef<'_, f64> {
        self.matrix().subcols(self.features, self.target_squares.len())
    }

    /// `F' y` for one target.
    pub fn of_target(&self, target: usize) -> &[f64] {
        &self.with_features[(self.features + target) * self.features..][..self.features]
    }

    pub fn feature_square(&self, feature: usize) -> f64 {
        self.with_features[feature * self.features + feature]
    }

    pub fn target_square(&self, target: usize) -> f64 {
        self.target_squares[target]
    }

    /// `|y - F weights|^2`, where `model_squares` is `|F weights|^2`.
    pub fn residual_sum_of_squares(&self, target: usize, weights: &[f64], model_squares: f64) -> f64 {
        self.target_square(target) - 2.0 * dot(weights, self.of_target(target)) + model_squares
    }
}
