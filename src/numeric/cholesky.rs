//! Cholesky factors of Gram matrices that may be singular to working precision.
//!
//! A small ridge is added to the diagonal (Tikhonov regularisation), and each column is scaled by the root of its
//! ridge. faer then does the factorisation.

use faer::dyn_stack::MemStack;
use faer::linalg::cholesky::llt::factor::{LltRegularization, cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::triangular_solve::{solve_lower_triangular_in_place, solve_upper_triangular_in_place};
use faer::{MatMut, MatRef, Par};

/// The default ridge, relative to the diagonal. Neighbouring responses and decays are collinear to round-off. A ridge,
/// unlike a rank decision, keeps the solution a smooth function of the data.
pub(crate) const RIDGE: f64 = 1e-13;
/// The ridge of a column of zeros. Its square is still a normal number.
const MIN_RIDGE: f64 = 1e-150;

/// `L`, with `L L' = G + ridge`. A leading block of it is the factor of that block of `G`, so
/// every solve takes its size from the right-hand side.
#[derive(Clone, Debug)]
pub(crate) struct Cholesky {
    size: usize,
    /// `L` in column-major order. It has no padding, since a log may keep thousands of small factors.
    lower: Vec<f64>,
    /// Whether round-off outweighed the ridge, so that a pivot had to be raised.
    pub was_indefinite: bool,
}

impl Cholesky {
    /// Factorises with the default [`RIDGE`]. `gram` is called only for `(i, j)` with `i >= j`.
    pub fn new(size: usize, gram: impl Fn(usize, usize) -> f64) -> Self {
        Self::with_ridge(size, &gram, |i| RIDGE * gram(i, i))
    }

    /// Factorises with `ridge(i)` added to diagonal entry `i`. A matrix that is not finite gives a factor of NaN.
    pub fn with_ridge(size: usize, gram: impl Fn(usize, usize) -> f64, ridge: impl Fn(usize) -> f64) -> Self {
        let scales: Vec<f64> = (0..size).map(|i| ridge(i).max(MIN_RIDGE).sqrt()).collect();
        let mut lower = vec![0.0; size * size];
        for j in 0..size {
            for i in j..size {
                lower[j * size + i] = gram(i, j) / (scales[i] * scales[j]) + f64::from(i == j);
            }
        }
        Self::factorise(lower, &scales)
    }

    /// Factorises the scaled matrix, and undoes the scaling.
    ///
    /// The scaled ridge is 1, so no pivot is below 1 in exact arithmetic. A pivot that round-off takes below 0.5 is
    /// raised to 1.
    fn factorise(mut lower: Vec<f64>, scales: &[f64]) -> Self {
        let size = scales.len();
        let floor = LltRegularization { dynamic_regularization_delta: 1.0, dynamic_regularization_epsilon: 0.5 };
        // faer aligns its scratch within ours. An aligned allocation would cost more than a small factor does.
        let needed = cholesky_in_place_scratch::<f64>(size, Par::Seq, Default::default());
        let mut scratch: Vec<u8> = Vec::with_capacity(needed.unaligned_bytes_required());
        let matrix = MatMut::from_column_major_slice_mut(&mut lower, size, size);
        let stack = MemStack::new(scratch.spare_capacity_mut());
        let outcome = cholesky_in_place(matrix, floor, Par::Seq, stack, Default::default());
        let was_indefinite = match outcome {
            Ok(info) => info.dynamic_regularization_count > 0,
            Err(_) => {
                lower.fill(f64::NAN);
                true
            }
        };
        for (j, column) in lower.chunks_exact_mut(size.max(1)).enumerate() {
            column[..j].fill(0.0);
            for (entry, scale) in column.iter_mut().zip(scales) {
                *entry *= scale;
            }
        }
        Self { size, lower, was_indefinite }
    }

    pub fn lower(&self) -> MatRef<'_, f64> {
        MatRef::from_column_major_slice(&self.lower, self.size, self.size)
    }

    /// The factor of the first `size` columns.
    pub fn leading(&self, size: usize) -> MatRef<'_, f64> {
        self.lower().submatrix(0, 0, size, size)
    }

    /// `X = L^-1 X`.
    pub fn forward_each(&self, columns: MatMut<f64>) {
        solve_lower_triangular_in_place(self.leading(columns.nrows()), columns, Par::Seq);
    }

    /// `x = L^-1 x`.
    pub fn forward(&self, x: &mut [f64]) {
        self.forward_each(column(x));
    }

    fn backward_each(&self, columns: MatMut<f64>) {
        solve_upper_triangular_in_place(self.leading(columns.nrows()).transpose(), columns, Par::Seq);
    }

    /// `x = L'^-1 x`.
    pub fn backward(&self, x: &mut [f64]) {
        self.backward_each(column(x));
    }

    /// `X = G^-1 X`.
    pub fn solve_each(&self, mut columns: MatMut<f64>) {
        self.forward_each(columns.as_mut());
        self.backward_each(columns);
    }

    /// `x = G^-1 x`.
    pub fn solve(&self, x: &mut [f64]) {
        self.solve_each(column(x));
    }

    /// The logarithm of the determinant of `G`.
    pub fn ln_determinant(&self) -> f64 {
        self.lower.iter().step_by(self.size + 1).map(|pivot| 2.0 * pivot.ln()).sum()
    }

    /// `G^-1`, in column-major order.
    pub fn inverse(&self) -> Vec<f64> {
        let mut inverse = vec![0.0; self.size * self.size];
        for diagonal in inverse.iter_mut().step_by(self.size + 1) {
            *diagonal = 1.0;
        }
        self.solve_each(MatMut::from_column_major_slice_mut(&mut inverse, self.size, self.size));
        inverse
    }
}

fn column(x: &mut [f64]) -> MatMut<'_, f64> {
    let rows = x.len();
    MatMut::from_column_major_slice_mut(x, rows, 1)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_close;

    #[test]
    fn solves_a_badly_scaled_system() {
        // [[4, 2], [2, 3]] with its second unknown in units of 1e-20.
        let gram = [[4.0, 2e20], [2e20, 3e40]];
        let mut x = [8.0, 8e20];
        Cholesky::new(2, |i, j| gram[i][j]).solve(&mut x);
        assert_close(x[0], 1.0, 1e-11);
        assert_close(x[1], 2e-20, 1e-11);
    }

    #[test]
    fn equal_columns_share_and_a_column_of_zeros_gets_nothing() {
        let gram = [[1.0, 1.0, 0.0], [1.0, 1.0, 0.0], [0.0, 0.0, 0.0]];
        let mut x = [2.0, 2.0, 0.0];
        Cholesky::new(3, |i, j| gram[i][j]).solve(&mut x);
        assert_close(x[0] + x[1], 2.0, 1e-11);
        assert!((x[0] - x[1]).abs() < 0.1 && x[2] == 0.0, "{x:?}");
    }
}
