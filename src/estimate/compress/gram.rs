//! The Gram matrix of a stream of padded rows.

use faer::MatRef;
use pulp::Arch;

use super::kernels::add_gram;
use crate::numeric::add_scaled;
use crate::numeric::simd::Buffer;

/// Each column against the first `inner`, and against itself. Two targets are never needed against
/// each other, so a pack's cost grows only with the number of its cells.
#[derive(Default)]
pub struct Gram {
    pub rows: usize,
    inner: usize,
    products: Buffer,
    /// Valid from `inner` on.
    squares: Buffer,
}

impl Gram {
    /// Empties it, for rows of this width.
    pub fn reset(&mut self, width: usize, inner: usize) {
        self.rows = 0;
        self.inner = inner;
        for (buffer, length) in [(&mut self.products, width * inner), (&mut self.squares, width)] {
            buffer.reuse(length);
            buffer.fill(0.0);
        }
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
