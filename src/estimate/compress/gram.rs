//! The Gram matrix of a stream of padded rows.

use faer::MatRef;
use pulp::Arch;

use super::kernels::add_gram;
use crate::numeric::add_scaled;
use crate::numeric::simd::Buffer;

/// The product of each column with the first `inner` columns, and with itself. The product of two targets is never
/// needed, so a pack's cost grows only with the number of its cells.
#[derive(Default)]
pub struct Gram {
    pub rows: usize,
    /// The number of nuisance columns and features, padded.
    inner: usize,
    /// For each column, its products with the first `inner`.
    products: Buffer,
    /// Each column's sum of squares. Only the entries from `inner` on are valid.
    squares: Buffer,
}

impl Gram {
    /// Sets the sums to zero, for rows of this width.
    pub fn reset(&mut self, width: usize, inner: usize) {
        self.rows = 0;
        self.inner = inner;
        self.products.reuse(width * inner);
        self.products.fill(0.0);
        self.squares.reuse(width);
        self.squares.fill(0.0);
    }

    pub fn add_rows(&mut self, arch: Arch, rows: &[f64]) {
        self.rows += rows.len() / self.squares.len();
        add_gram(arch, rows, self.inner, &mut self.products, &mut self.squares);
    }

    pub fn add(&mut self, other: &Self) {
        self.rows += other.rows;
        add_scaled(&mut self.products, 1.0, &other.products);
        add_scaled(&mut self.squares, 1.0, &other.squares);
    }

    /// The matrix, of which only the entries on and above the diagonal are valid.
    pub fn upper(&self) -> MatRef<'_, f64> {
        MatRef::from_column_major_slice(&self.products, self.inner, self.squares.len())
    }

    /// One column of [`upper`](Self::upper).
    pub fn column(&self, column: usize) -> &[f64] {
        &self.products[column * self.inner..][..self.inner]
    }

    /// The product of two columns, at least one of which is among the first `inner`.
    pub fn between(&self, a: usize, b: usize) -> f64 {
        self.column(a.max(b))[a.min(b)]
    }

    pub fn square(&self, column: usize) -> f64 {
        if column < self.inner { self.between(column, column) } else { self.squares[column] }
    }
}
