//! A small dense symmetric matrix `P`, with the updates of a Kalman filter: `P + c a b'`, and `F P F'` for a sparse
//! `F`.

use crate::model::open::TransitionEntry;
use crate::numeric::{add_scaled, dot};

#[derive(Clone)]
pub(super) struct Symmetric {
    size: usize,
    entries: Vec<f64>,
}

impl Symmetric {
    pub fn zeros(size: usize) -> Self {
        Self { size, entries: vec![0.0; size * size] }
    }

    pub fn row(&self, k: usize) -> &[f64] {
        &self.entries[k * self.size..][..self.size]
    }

    pub fn diagonal(&self, k: usize) -> f64 {
        self.entries[k * (self.size + 1)]
    }

    pub fn add_to_diagonal(&mut self, k: usize, value: f64) {
        self.entries[k * (self.size + 1)] += value;
    }

    pub fn times(&self, vector: &[f64]) -> Vec<f64> {
        self.entries.chunks_exact(self.size).map(|row| dot(row, vector)).collect()
    }

    /// Adds `factor a b'`. A vector that is too short is padded with zeros.
    pub fn add_outer_product(&mut self, factor: f64, a: &[f64], b: &[f64]) {
        for (row, &entry) in self.entries.chunks_exact_mut(self.size).zip(a) {
            add_scaled(&mut row[..b.len()], factor * entry, b);
        }
    }

    /// `(F P)'` for the transition `F`. This intermediate result need not be symmetric.
    fn transposed_product(&self, transition: impl Iterator<Item = TransitionEntry>) -> Self {
        let size = self.size;
        let mut product = Self::zeros(size);
        for TransitionEntry { row, column, value } in transition {
            add_scaled(&mut product.entries[row * size..][..size], value, self.row(column));
        }
        for i in 0..size {
            for j in 0..i {
                product.entries.swap(i * size + j, j * size + i);
            }
        }
        product
    }

    /// `F P F'`, where `transition` lists the nonzero elements of `F`.
    pub fn transformed(&self, transition: impl Iterator<Item = TransitionEntry> + Clone) -> Self {
        self.transposed_product(transition.clone()).transposed_product(transition)
    }
}
