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

/// Adds one tile of `rows' rows` to `gram`: `ROWS` columns from `first`, against `VECTORS` vectors from `vector`.
#[inline(always)]
fn add_tile<S: Simd, const ROWS: usize, const VECTORS: usize>(
    simd: S,
    rows: &[f64],
    width: usize,
    first: usize,
    vector: usize,
    gram: &mut [f64],
    inner: usize,
) {
    let mut sums = [[simd.splat_f64s(0.0); VECTORS]; ROWS];
    for row in rows.chunks_exact(width) {
        let (left, right) = (&row[first..][..ROWS], &S::as_simd_f64s(row).0[vector..][..VECTORS]);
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
}

/// Covers the lower triangle with tiles of `ROWS` by up to three vectors, which fill the registers.
#[inline(always)]
fn add_tiles<S: Simd, const ROWS: usize>(simd: S, rows: &[f64], width: usize, gram: &mut [f64], inner: usize) {
    for first in (0..width).step_by(ROWS) {
        let count = inner.min(first + ROWS).div_ceil(lanes::<S>());
        for vector in (0..count).step_by(3) {
            match count - vector {
                1 => add_tile::<S, ROWS, 1>(simd, rows, width, first, vector, gram, inner),
                2 => add_tile::<S, ROWS, 2>(simd, rows, width, first, vector, gram, inner),
                _ => add_tile::<S, ROWS, 3>(simd, rows, width, first, vector, gram, inner),
            }
        }
    }
}

kernel! {
    /// Adds `rows' rows` to `gram`, which has a row for each column, against the first `inner`. Much
    /// of what lies above the diagonal is left out. `squares` gets the diagonal from `inner` on.
    pub fn add_gram(simd, rows: &'a [f64], inner: usize, gram: &'a mut [f64], squares: &'a mut [f64]) {
        let (width, lanes) = (squares.len(), lanes::<S>());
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

/// `VECTORS` vectors from `first` of `SUMS` combinations, which share each load.
#[inline(always)]
fn combine_tile<S: Simd, const SUMS: usize, const VECTORS: usize>(
    simd: S,
    factors: &[&[f64]; SUMS],
    rows: &[f64],
    first: usize,
    outs: &mut [&mut [f64]; SUMS],
) -> usize {
    let (mut sums, width) = ([[simd.splat_f64s(0.0); VECTORS]; SUMS], outs[0].len());
    let count = factors[0].len().min(rows.len() / width);
    let factors = factors.map(|factors| &factors[..count]);
    for (k, row) in (0..count).zip(rows.chunks_exact(width)) {
        let row = &S::as_simd_f64s(row).0[first..][..VECTORS];
        for i in 0..SUMS {
            for j in 0..VECTORS {
                sums[i][j] = simd.mul_add_e_f64s(simd.splat_f64s(factors[i][k]), row[j], sums[i][j]);
            }
        }
    }
    for (out, sums) in outs.iter_mut().zip(&sums) {
        S::as_mut_simd_f64s(out).0[first..][..VECTORS].copy_from_slice(sums);
    }
    VECTORS
}

#[inline(always)]
fn combine_tiles<S: Simd, const SUMS: usize>(
    simd: S,
    factors: [&[f64]; SUMS],
    rows: &[f64],
    mut outs: [&mut [f64]; SUMS],
) {
    let (mut done, count) = (0, outs[0].len() / lanes::<S>());
    // Only the widest instruction set has the registers for a wide tile of several sums.
    let roomy = SUMS == 1 || lanes::<S>() == PAD;
    while done < count {
        done += match count - done {
            5 if roomy => combine_tile::<S, SUMS, 5>(simd, &factors, rows, done, &mut outs),
            4.. if roomy => combine_tile::<S, SUMS, 4>(simd, &factors, rows, done, &mut outs),
            3 => combine_tile::<S, SUMS, 3>(simd, &factors, rows, done, &mut outs),
            2.. => combine_tile::<S, SUMS, 2>(simd, &factors, rows, done, &mut outs),
            _ => combine_tile::<S, SUMS, 1>(simd, &factors, rows, done, &mut outs),
        };
    }
}

kernel! {
    /// `out = sum_k factors[k] * rows[k]`, where each row is as long as `out`.
    pub fn combine(simd, factors: &'a [f64], rows: &'a [f64], out: &'a mut [f64]) {
        combine_tiles(simd, [factors], rows, [out]);
    }
}

kernel! {
    /// [`combine`] for each of several lists of factors. Their results are `width` long, and `stride` apart in `outs`.
    pub fn combine_each(simd, factors: &'a [Vec<f64>], rows: &'a [f64], width: usize, stride: usize, outs: &'a mut [f64]) {
        let mut outs = outs.chunks_mut(stride).map(|out| &mut out[..width]);
        let mut next = || outs.next().expect("there is room for each result");
        let (fours, rest) = factors.as_chunks::<4>();
        for [a, b, c, d] in fours {
            combine_tiles(simd, [a, b, c, d].map(Vec::as_slice), rows, [next(), next(), next(), next()]);
        }
        for factors in rest {
            combine_tiles(simd, [factors.as_slice()], rows, [next()]);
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

/// Calls `add` with each vector of some equally long slices. The last is filled up with zeros.
#[inline(always)]
fn for_each_vector<S: Simd, const N: usize>(simd: S, slices: [&[f64]; N], mut add: impl FnMut([S::f64s; N])) {
    let parts = slices.map(S::as_simd_f64s);
    let count = parts[0].0.len();
    let whole = parts.map(|(vectors, _)| &vectors[..count]);
    for k in 0..count {
        add(whole.map(|vectors| vectors[k]));
    }
    if !parts[0].1.is_empty() {
        let mut last = [simd.splat_f64s(0.0); N];
        for (vector, (_, rest)) in last.iter_mut().zip(parts) {
            *vector = simd.partial_load_f64s(rest);
        }
        add(last);
    }
}

kernel! {
    /// Adds up the first four powers of `values`.
    pub fn add_powers(simd, values: &'a [f64], totals: &'a mut [f64; 4]) {
        let mut sums = [simd.splat_f64s(0.0); 4];
        for_each_vector(simd, [values], #[inline(always)] |[value]| {
            let square = simd.mul_f64s(value, value);
            sums = [simd.add_f64s(sums[0], value), simd.add_f64s(sums[1], square), simd.mul_add_e_f64s(square, value, sums[2]), simd.mul_add_e_f64s(square, square, sums[3])];
        });
        for (total, sum) in totals.iter_mut().zip(sums) {
            *total += simd.reduce_sum_f64s(sum);
        }
    }
}

kernel! {
    /// Over consecutive entries, adds up the squared changes of `a`, those of `b`, and their products.
    /// The last total is the largest squared change of `a`.
    pub fn add_changes(simd, a: &'a [f64], b: &'a [f64], totals: &'a mut [f64; 4]) {
        let (mut sums, last) = ([simd.splat_f64s(0.0); 4], a.len() - 1);
        for_each_vector(simd, [&a[1..], &a[..last], &b[1..], &b[..last]], #[inline(always)] |[a, a_before, b, b_before]| {
            let (a, b) = (simd.sub_f64s(a, a_before), simd.sub_f64s(b, b_before));
            let (a, b) = (simd.mul_f64s(a, a), simd.mul_f64s(b, b));
            sums = [simd.add_f64s(sums[0], a), simd.add_f64s(sums[1], b), simd.mul_add_e_f64s(a, b, sums[2]), simd.max_f64s(sums[3], a)];
        });
        for k in 0..3 {
            totals[k] += simd.reduce_sum_f64s(sums[k]);
        }
        totals[3] = totals[3].max(simd.reduce_max_f64s(sums[3]));
    }
}
