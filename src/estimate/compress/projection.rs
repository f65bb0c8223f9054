//! Projects a part's nuisance columns out of the shared columns (the features and the targets), at every time scale.
//!
//! Let `U` be an orthonormal basis of the nuisance columns. The shared columns `S` become `S - U C`, with `C = U' S`,
//! and their Gram matrix becomes the Schur complement `S' S - C' C`.
//!
//! If `W` picks the details of one scale, the products there fall by `C' X + X' C`, where `X = U' W S - T C`, and `T`
//! is the lower triangle of `U' W U` with half its diagonal. Row `k` of `C` and `X` involves only the nuisance columns
//! up to `k`. So a choice of the first few columns needs only the first few rows.

use faer::{Mat, MatMut, MatRef};

use super::gram::Gram;
use crate::numeric::{Cholesky, add_product, set_product};

pub struct Projection {
    /// `L`, where the nuisance columns `N` have `N' N = L L'`.
    pub factor: Cholesky,
    /// `L^-1`, which gives `U' = L^-1 N'`.
    inverse: Mat<f64>,
    /// `C`, by column.
    pub coefficients: Vec<f64>,
    /// `X`, for the time scale that was last set.
    pub cross_term: Mat<f64>,
    /// The diagonal of `U' W U` for that scale: the degrees of freedom that each nuisance column takes from it.
    pub leverage: Vec<f64>,
    /// `T`, for that scale.
    triangle: Mat<f64>,
    scratch: Mat<f64>,
}

impl Projection {
    /// `total` is the Gram matrix of a part with these numbers of nuisance and shared columns.
    pub fn new(total: &Gram, nuisance: usize, shared: usize) -> Self {
        let factor = Cholesky::new(nuisance, |i, j| total.between(i, j));
        let mut inverse = Mat::identity(nuisance, nuisance);
        factor.forward_each(inverse.as_mut());
        let mut coefficients = Vec::with_capacity(nuisance * shared);
        for column in nuisance..nuisance + shared {
            coefficients.extend_from_slice(&total.column(column)[..nuisance]);
        }
        factor.forward_each(MatMut::from_column_major_slice_mut(&mut coefficients, nuisance, shared));
        Self {
            factor,
            inverse,
            coefficients,
            cross_term: Mat::zeros(nuisance, shared),
            leverage: vec![0.0; nuisance],
            triangle: Mat::zeros(nuisance, nuisance),
            scratch: Mat::zeros(nuisance, nuisance),
        }
    }

    /// `C`, as a matrix.
    pub fn coefficients(&self) -> MatRef<'_, f64> {
        MatRef::from_column_major_slice(&self.coefficients, self.cross_term.nrows(), self.cross_term.ncols())
    }

    /// Computes `X` and the leverages from the Gram matrix of one scale's details.
    pub fn set_time_scale(&mut self, scale: &Gram) {
        let (nuisance, shared) = self.cross_term.shape();
        // `triangle` holds `N' W N`, then `U' W U`, and then `T`.
        for j in 0..nuisance {
            for (i, entry) in self.triangle.col_as_slice_mut(j).iter_mut().enumerate() {
                *entry = scale.between(i, j);
            }
        }
        set_product(self.scratch.as_mut(), self.triangle.as_ref(), self.inverse.transpose());
        set_product(self.triangle.as_mut(), self.inverse.as_ref(), self.scratch.as_ref());
        for j in 0..nuisance {
            let column = self.triangle.col_as_slice_mut(j);
            self.leverage[j] = column[j].clamp(0.0, 1.0);
            column[..j].fill(0.0);
            column[j] *= 0.5;
        }
        let coefficients = MatRef::from_column_major_slice(&self.coefficients, nuisance, shared);
        let nuisance_by_shared = scale.upper().submatrix(0, nuisance, nuisance, shared);
        set_product(self.cross_term.as_mut(), self.inverse.as_ref(), nuisance_by_shared);
        add_product(self.cross_term.as_mut(), -1.0, self.triangle.as_ref(), coefficients);
    }
}
