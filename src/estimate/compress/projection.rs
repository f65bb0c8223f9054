//! Taking a part's own columns out of the shared ones, at every time scale.

use faer::{Mat, MatMut, MatRef};

use super::gram::Gram;
use crate::numeric::{Cholesky, add_product, set_product};

/// One part's own columns as an orthonormal basis `U`, and what taking them out does to a time scale.
///
/// The shared columns `S` become `S - U C`, with `C = U' S`. If `W` picks the details of one scale,
/// their products there fall by `C' X + X' C`, where `X = U' W S - T C`, and `T` is the lower triangle
/// of `U' W U` with half its diagonal. Row `k` of `C` and `X` involves only the own columns up to `k`,
/// so each choice takes out its own rows.
pub struct Projection {
    pub factor: Cholesky,
    /// `L^-1`, which turns the own columns into `U`.
    inverse: Mat<f64>,
    /// `C`, by column.
    pub along: Vec<f64>,
    /// `X`, and the diagonal of `U' W U`, for the scale in focus.
    pub share: Mat<f64>,
    pub leverage: Vec<f64>,
    scratch: [Mat<f64>; 2],
}

impl Projection {
    pub fn new(total: &Gram, own: usize, shared: usize) -> Self {
        let factor = Cholesky::new(own, |i, j| total.between(i, j));
        let mut inverse = Mat::identity(own, own);
        factor.forward_each(inverse.as_mut());
        let mut along = Vec::with_capacity(own * shared);
        (own..own + shared).for_each(|column| along.extend_from_slice(&total.column(column)[..own]));
        factor.forward_each(MatMut::from_column_major_slice_mut(&mut along, own, shared));
        let share = Mat::zeros(own, shared);
        let scratch = [Mat::zeros(own, own), Mat::zeros(own, own)];
        Self { factor, inverse, along, share, leverage: vec![0.0; own], scratch }
    }

    pub fn along(&self) -> MatRef<'_, f64> {
        MatRef::from_column_major_slice(&self.along, self.share.nrows(), self.share.ncols())
    }

    pub fn focus_on(&mut self, scale: &Gram) {
        let [overlap, half] = &mut self.scratch;
        let (own, shared) = self.share.shape();
        for j in 0..own {
            overlap.col_as_slice_mut(j).iter_mut().enumerate().for_each(|(i, entry)| *entry = scale.between(i, j));
        }
        set_product(half.as_mut(), overlap.as_ref(), self.inverse.transpose());
        set_product(overlap.as_mut(), self.inverse.as_ref(), half.as_ref());
        for j in 0..own {
            let column = overlap.col_as_slice_mut(j);
            self.leverage[j] = column[j].clamp(0.0, 1.0);
            column[..j].fill(0.0);
            column[j] *= 0.5;
        }
        let along = MatRef::from_column_major_slice(&self.along, own, shared);
        set_product(self.share.as_mut(), self.inverse.as_ref(), scale.upper().submatrix(0, own, own, shared));
        add_product(self.share.as_mut(), -1.0, overlap.as_ref(), along);
    }
}
