//! Dense vector kernels, dispatched at run time to the processor's widest instruction set.
//!
//! Matrices are row-major, with rows padded to a multiple of [`PAD`].

use pulp::{Arch, Simd, WithSimd};

/// The lanes of the widest vector.
pub const PAD: usize = 8;

pub fn padded(length: usize) -> usize {
    length.next_multiple_of(PAD)
}

pub(super) const fn lanes<S: Simd>() -> usize {
    size_of::<S::f64s>() / size_of::<f64>()
}

/// Defines a function that takes an `Arch` first, from a body that is generic over `S: Simd`.
macro_rules! kernel {
    ($(#[$doc:meta])* $visibility:vis fn $name:ident($simd:ident, $($argument:ident: $type:ty),* $(,)?) $body:block) => {
        $(#[$doc])*
        $visibility fn $name<'a>(arch: Arch, $($argument: $type),*) {
            struct Call<'a> {
                $($argument: $type),*
            }
            impl WithSimd for Call<'_> {
                type Output = ();
                #[inline(always)]
                fn with_simd<S: Simd>(self, $simd: S) {
                    let Self { $($argument),* } = self;
                    $body
                }
            }
            arch.dispatch(Call { $($argument),* })
        }
    };
}
pub(super) use kernel;

kernel! {
    /// Adds `rows' rows` to `gram`, which has `width` rows and the first `inner` columns. Blocks
    /// above the diagonal are left out. `squares` gets the whole diagonal.
    pub fn add_gram(simd, rows: &'a [f64], inner: usize, gram: &'a mut [f64], squares: &'a mut [f64]) {
        let (width, lanes) = (squares.len(), lanes::<S>());
        let zero = simd.splat_f64s(0.0);
        let vectors = S::as_simd_f64s(rows).0;
        let gram = S::as_mut_simd_f64s(gram).0;
        let each_row = || rows.chunks_exact(width).zip(vectors.chunks_exact(width / lanes));
        for first in (0..width).step_by(PAD) {
            for column in 0..inner.min(first + PAD) / lanes {
                let mut sums = [zero; PAD];
                for (row, row_vectors) in each_row() {
                    let (left, right) = (&row[first..first + PAD], row_vectors[column]);
                    for k in 0..PAD {
                        sums[k] = simd.mul_add_e_f64s(simd.splat_f64s(left[k]), right, sums[k]);
                    }
                }
                for (k, sum) in sums.into_iter().enumerate() {
                    let entry = &mut gram[(first + k) * (inner / lanes) + column];
                    *entry = simd.add_f64s(*entry, sum);
                }
            }
        }
        let squares = S::as_mut_simd_f64s(squares).0;
        for (column, square) in squares.iter_mut().enumerate().skip(inner / lanes) {
            let mut sum = zero;
            for (_, row) in each_row() {
                sum = simd.mul_add_e_f64s(row[column], row[column], sum);
            }
            *square = simd.add_f64s(*square, sum);
        }
    }
}

kernel! {
    /// Turns each pair of rows `(a, b)` into `c a + s b` in `smooth` and `s a - c b` in `detail`.
    pub fn rotate_pairs(simd, rows: &'a [f64], width: usize, rotation: [f64; 2], smooth: &'a mut [f64], detail: &'a mut [f64]) {
        let width = width / lanes::<S>();
        let (c, s, minus_c) = (simd.splat_f64s(rotation[0]), simd.splat_f64s(rotation[1]), simd.splat_f64s(-rotation[0]));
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

kernel! {
    /// `out = sum_k factors[k] * rows[k]`, where each row is as long as `out`.
    pub fn combine(simd, factors: &'a [f64], rows: &'a [f64], out: &'a mut [f64]) {
        let out = S::as_mut_simd_f64s(out).0;
        let (rows, width) = (S::as_simd_f64s(rows).0, out.len());
        out.fill(simd.splat_f64s(0.0));
        for (&factor, row) in factors.iter().zip(rows.chunks_exact(width.max(1))) {
            let factor = simd.splat_f64s(factor);
            for (sum, &value) in out.iter_mut().zip(row) {
                *sum = simd.mul_add_e_f64s(factor, value, *sum);
            }
        }
    }
}

kernel! {
    /// `out[k] = rows[k] . vector`, where each row is as long as `vector`.
    pub fn multiply(simd, rows: &'a [f64], vector: &'a [f64], out: &'a mut [f64]) {
        let vector = S::as_simd_f64s(vector).0;
        for (row, out) in S::as_simd_f64s(rows).0.chunks_exact(vector.len()).zip(out) {
            let mut sum = simd.splat_f64s(0.0);
            for (&a, &b) in row.iter().zip(vector) {
                sum = simd.mul_add_e_f64s(a, b, sum);
            }
            *out = simd.reduce_sum_f64s(sum);
        }
    }
}
