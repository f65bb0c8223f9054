//! SIMD matrix-vector products, for row-major matrices whose rows are padded to a multiple of [`PAD`].

use pulp::Simd;

use super::simd::{PAD, kernel, lanes};

/// Computes one register tile of `SUMS` linear combinations of the rows, which share each load. The tile is `VECTORS`
/// vectors wide, and starts at the vector `first`. Returns `VECTORS`.
#[inline(always)]
fn combine_tile<S: Simd, const SUMS: usize, const VECTORS: usize>(
    simd: S,
    factors: &[&[f64]; SUMS],
    rows: &[f64],
    first: usize,
    outs: &mut [&mut [f64]; SUMS],
) -> usize {
    let mut sums = [[simd.splat_f64s(0.0); VECTORS]; SUMS];
    let width = outs[0].len();
    let count = factors[0].len().min(rows.len() / width);
    let factors = factors.map(|factors| &factors[..count]);
    let vectors_in_row = width / lanes::<S>();
    // This assertion lets the compiler drop the bounds checks in the loop.
    assert!(first < vectors_in_row && VECTORS <= vectors_in_row - first);
    for (k, row) in (0..count).zip(S::as_simd_f64s(rows).0.chunks_exact(vectors_in_row)) {
        let row = &row[first..][..VECTORS];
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

/// Computes `SUMS` linear combinations of the rows, in tiles as wide as the registers allow.
#[inline(always)]
fn combine_tiles<S: Simd, const SUMS: usize>(
    simd: S,
    factors: [&[f64]; SUMS],
    rows: &[f64],
    mut outs: [&mut [f64]; SUMS],
) {
    let mut done = 0;
    let count = outs[0].len() / lanes::<S>();
    // Only the widest instruction set has the registers for a wide tile of several sums.
    let wide_tiles_fit = SUMS == 1 || lanes::<S>() == PAD;
    while done < count {
        done += match count - done {
            5 if wide_tiles_fit => combine_tile::<S, SUMS, 5>(simd, &factors, rows, done, &mut outs),
            4.. if wide_tiles_fit => combine_tile::<S, SUMS, 4>(simd, &factors, rows, done, &mut outs),
            3 | 5.. => combine_tile::<S, SUMS, 3>(simd, &factors, rows, done, &mut outs),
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
    pub fn combine_each(simd, factors: &'a [&'a [f64]], rows: &'a [f64], width: usize, stride: usize, outs: &'a mut [f64]) {
        let mut outs = outs.chunks_mut(stride).map(|out| &mut out[..width]);
        let mut next = || outs.next().expect("there is room for each result");
        let (fours, rest) = factors.as_chunks::<4>();
        for &four in fours {
            combine_tiles(simd, four, rows, [next(), next(), next(), next()]);
        }
        for &factors in rest {
            combine_tiles(simd, [factors], rows, [next()]);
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
