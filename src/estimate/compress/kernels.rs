//! The two kernels in which a pass spends its time. Rows are padded to a multiple of [`PAD`].

use pulp::Simd;

use crate::numeric::simd::{PAD, kernel, lanes};

/// Adds one tile of `rows' rows` to `gram`: `ROWS` columns from `first`, against `VECTORS` vectors from `vector`.
/// Returns `VECTORS`.
#[inline(always)]
fn add_tile<S: Simd, const ROWS: usize, const VECTORS: usize>(
    simd: S,
    rows: &[f64],
    width: usize,
    first: usize,
    vector: usize,
    gram: &mut [f64],
    inner: usize,
) -> usize {
    let mut sums = [[simd.splat_f64s(0.0); VECTORS]; ROWS];
    let vectors_in_row = width / lanes::<S>();
    // This assertion lets the compiler drop the bounds checks in the loop.
    assert!(first < width && ROWS <= width - first && vector < vectors_in_row && VECTORS <= vectors_in_row - vector);
    for (row, vectors) in rows.chunks_exact(width).zip(S::as_simd_f64s(rows).0.chunks_exact(vectors_in_row)) {
        let left = &row[first..][..ROWS];
        let right = &vectors[vector..][..VECTORS];
        for i in 0..ROWS {
            for j in 0..VECTORS {
                sums[i][j] = simd.mul_add_e_f64s(simd.splat_f64s(left[i]), right[j], sums[i][j]);
            }
        }
    }
    for (i, sums) in sums.iter().enumerate() {
        let entries = &mut S::as_mut_simd_f64s(&mut gram[(first + i) * inner..][..inner]).0[vector..][..VECTORS];
        for j in 0..VECTORS {
            entries[j] = simd.add_f64s(entries[j], sums[j]);
        }
    }
    VECTORS
}

/// Covers the lower triangle with tiles of `ROWS` by up to three vectors, which fill the registers.
#[inline(always)]
fn add_tiles<S: Simd, const ROWS: usize>(simd: S, rows: &[f64], width: usize, gram: &mut [f64], inner: usize) {
    let is_zero = |&first: &usize| {
        rows.chunks_exact(width)
            .all(|row| row[first..][..ROWS].iter().fold(0, |bits, value| bits | value.to_bits()) == 0)
    };
    // Leading columns of zeros add nothing.
    let zeros = (0..inner).step_by(ROWS).take_while(is_zero).count() * ROWS;
    for first in (zeros..width).step_by(ROWS) {
        let count = inner.min(first + ROWS).div_ceil(lanes::<S>());
        let mut vector = zeros / lanes::<S>();
        while vector < count {
            // A tile of one vector loads more than it multiplies, so four vectors are split into two tiles of two.
            vector += match count - vector {
                1 => add_tile::<S, ROWS, 1>(simd, rows, width, first, vector, gram, inner),
                2 | 4 => add_tile::<S, ROWS, 2>(simd, rows, width, first, vector, gram, inner),
                _ => add_tile::<S, ROWS, 3>(simd, rows, width, first, vector, gram, inner),
            };
        }
    }
}

kernel! {
    /// Adds `rows' rows` to `gram`, whose row `k` has the products of column `k` with the first `inner` columns. Most
    /// entries above the diagonal are left out. `squares` gets the diagonal from `inner` on.
    pub fn add_gram(simd, rows: &'a [f64], inner: usize, gram: &'a mut [f64], squares: &'a mut [f64]) {
        let width = squares.len();
        let lanes = lanes::<S>();
        if lanes == PAD {
            add_tiles::<S, 8>(simd, rows, width, gram, inner);
        } else {
            add_tiles::<S, 4>(simd, rows, width, gram, inner);
        }
        if width > inner {
            let squares = S::as_mut_simd_f64s(&mut squares[inner..]).0;
            for row in rows.chunks_exact(width) {
                for (square, &value) in squares.iter_mut().zip(S::as_simd_f64s(&row[inner..]).0) {
                    *square = simd.mul_add_e_f64s(value, value, *square);
                }
            }
        }
    }
}

kernel! {
    /// Turns each pair of rows `(a, b)` into `c a + s b` in `smooth` and `s a - c b` in `detail`.
    pub fn rotate_pairs(simd, rows: &'a [f64], width: usize, rotation: [f64; 2], smooth: &'a mut [f64], detail: &'a mut [f64]) {
        let width = width / lanes::<S>();
        let c = simd.splat_f64s(rotation[0]);
        let s = simd.splat_f64s(rotation[1]);
        let minus_c = simd.splat_f64s(-rotation[0]);
        let outputs = S::as_mut_simd_f64s(smooth).0.chunks_exact_mut(width).zip(S::as_mut_simd_f64s(detail).0.chunks_exact_mut(width));
        for (pair, (smooth, detail)) in S::as_simd_f64s(rows).0.chunks_exact(2 * width).zip(outputs) {
            let (a, b) = pair.split_at(width);
            for (((&a, &b), smooth), detail) in a.iter().zip(b).zip(smooth).zip(detail) {
                *smooth = simd.mul_add_e_f64s(c, a, simd.mul_f64s(s, b));
                *detail = simd.add_f64s(simd.mul_f64s(s, a), simd.mul_f64s(minus_c, b));
            }
        }
    }
}
