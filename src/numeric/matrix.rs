//! Products of dense matrices, by faer on the calling thread.

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};

/// `out = left right`.
pub(crate) fn set_product(out: MatMut<f64>, left: MatRef<f64>, right: MatRef<f64>) {
    matmul(out, Accum::Replace, left, right, 1.0, Par::Seq);
}

/// `out += factor left right`.
pub(crate) fn add_product(out: MatMut<f64>, factor: f64, left: MatRef<f64>, right: MatRef<f64>) {
    matmul(out, Accum::Add, left, right, factor, Par::Seq);
}

/// `out = matrix vector`.
pub(crate) fn set_vector_product(out: &mut [f64], matrix: MatRef<f64>, vector: &[f64]) {
    let vector = MatRef::from_column_major_slice(vector, vector.len(), 1);
    set_product(MatMut::from_column_major_slice_mut(out, matrix.nrows(), 1), matrix, vector);
}
