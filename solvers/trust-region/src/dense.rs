//! Kernels on column-major slices. None allocates. `docs/performance.md` measures them against faer's.

pub use ecmfit_solver::vector::{add_scaled, dot};
use faer::linalg::householder::make_householder_in_place;
use faer::{ColMut, ColRef};

/// The Euclidean norm, safe from overflow and underflow.
#[inline]
pub fn norm(a: &[f64]) -> f64 {
    let square = dot(a, a);
    if (1e-280..1e280).contains(&square) { square.sqrt() } else { ColRef::from_slice(a).norm_l2() }
}

/// Column `j` of a matrix with `rows` rows.
#[inline]
pub fn column(matrix: &[f64], rows: usize, j: usize) -> &[f64] {
    &matrix[j * rows..][..rows]
}

/// Reflects the first `columns` columns to upper-triangular form, and the later ones with them.
///
/// faer's own QR drops columns that it judges dependent, by a threshold that grows with the
/// number of rows. Here the rank is decided later, for each set of free variables.
pub fn triangularise(matrix: &mut [f64], rows: usize, columns: usize) {
    for j in 0..columns.min(rows) {
        let (pivot, later) = matrix[j * rows..].split_at_mut(rows);
        let (head, tail) = pivot[j..].split_at_mut(1);
        if tail.iter().all(|&entry| entry == 0.0) {
            continue;
        }
        let tau = make_householder_in_place(&mut head[0], ColMut::from_slice_mut(tail)).tau;
        for other in later.chunks_exact_mut(rows) {
            let factor = -(other[j] + dot(tail, &other[j + 1..])) / tau;
            other[j] += factor;
            add_scaled(&mut other[j + 1..], factor, tail);
        }
        tail.fill(0.0);
    }
}

/// One-sided Jacobi SVD of `k` columns: `A` becomes `U Sigma`, and `v` the `k` by `k` matrix `V`.
///
/// Unlike bidiagonalisation, it stays accurate when columns differ in size by more than 1e16.
pub fn orthogonalise(a: &mut [f64], rows: usize, v: &mut [f64], k: usize) {
    const MAX_SWEEPS: usize = 30;
    v[..k * k].fill(0.0);
    for j in 0..k {
        v[j * k + j] = 1.0;
    }
    for _ in 0..MAX_SWEEPS {
        let mut rotated = false;
        for q in 1..k {
            for p in 0..q {
                let left = column(a, rows, p);
                let right = column(a, rows, q);
                let pp = dot(left, left);
                let qq = dot(right, right);
                let pq = dot(left, right);
                if pq.abs() <= 4.0 * f64::EPSILON * pp.sqrt() * qq.sqrt() + f64::MIN_POSITIVE {
                    continue;
                }
                let half_gap = 0.5 * (qq - pp);
                let tan = pq / (half_gap + norm(&[half_gap, pq]).copysign(half_gap));
                let cos = (1.0 + tan * tan).sqrt().recip();
                rotate(a, rows, (p, q), cos, cos * tan);
                rotate(v, k, (p, q), cos, cos * tan);
                rotated = true;
            }
        }
        if !rotated {
            break;
        }
    }
}

fn rotate(matrix: &mut [f64], rows: usize, (p, q): (usize, usize), cos: f64, sin: f64) {
    let (before, after) = matrix.split_at_mut(q * rows);
    for (a, b) in before[p * rows..][..rows].iter_mut().zip(after) {
        (*a, *b) = (cos * *a - sin * *b, sin * *a + cos * *b);
    }
}
