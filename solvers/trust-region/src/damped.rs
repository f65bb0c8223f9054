//! Linear least squares within a ball for many columns, by Cholesky factors of the damped normal equations (Moré and
//! Sorensen, 1983). It is far quicker than an SVD, and declines a problem that is too ill-conditioned for it.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::matmul::matmul;
use faer::linalg::triangular_solve::{solve_lower_triangular_in_place, solve_upper_triangular_in_place};
use faer::{Accum, Mat, MatRef, Par};

use crate::dense::{dot, norm};

/// Below this fraction of its diagonal entry, a pivot has fewer than four digits left.
const PIVOT_TOLERANCE: f64 = 1e-12;
/// How far a damped step may overshoot the radius. Each closer try costs a factorisation.
const RADIUS_SLACK: f64 = 1.05;
/// Newton's method needs about five.
const MAX_ITERATIONS: usize = 30;

/// `system` is `[A c]` by column, with `rows` rows. Fills `p`, and returns the damping `lambda` of
/// `(A'A + lambda) p = -A'c`, which is zero if the ball is no constraint.
pub fn solve_damped(system: &[f64], rows: usize, radius: f64, p: &mut [f64]) -> Option<f64> {
    let columns = p.len();
    let system = MatRef::from_column_major_slice(system, rows, columns + 1);
    let mut products = Mat::zeros(columns, columns + 1);
    matmul(products.as_mut(), Accum::Replace, system.subcols(0, columns).transpose(), system, 1.0, Par::Seq);

    // Newton's method on `1 / |p(lambda)| = 1 / radius`, which rises monotonically to the root.
    let mut damping = 0.0;
    for _ in 0..MAX_ITERATIONS {
        let lower = factor(&products, damping)?;
        let mut step = Mat::from_fn(columns, 1, |i, _| -products[(i, columns)]);
        solve_lower_triangular_in_place(lower.as_ref(), step.as_mut(), Par::Seq);
        solve_upper_triangular_in_place(lower.transpose(), step.as_mut(), Par::Seq);
        p.copy_from_slice(step.col_as_slice(0));
        let length = norm(p);
        if length <= RADIUS_SLACK * radius {
            return Some(damping);
        }
        solve_lower_triangular_in_place(lower.as_ref(), step.as_mut(), Par::Seq);
        let decay = dot(step.col_as_slice(0), step.col_as_slice(0));
        damping += (length / radius - 1.0) * length * length / decay;
    }
    None
}

/// The Cholesky factor of `A'A + damping`, in the lower triangle, if it is accurate.
fn factor(products: &Mat<f64>, damping: f64) -> Option<Mat<f64>> {
    let size = products.nrows();
    let mut lower = Mat::from_fn(size, size, |i, j| products[(i, j)] + if i == j { damping } else { 0.0 });
    let mut scratch = MemBuffer::new(cholesky_in_place_scratch::<f64>(size, Par::Seq, Default::default()));
    let stack = MemStack::new(&mut scratch);
    cholesky_in_place(lower.as_mut(), Default::default(), Par::Seq, stack, Default::default()).ok()?;
    let is_accurate = (0..size).all(|i| lower[(i, i)].powi(2) > PIVOT_TOLERANCE * products[(i, i)]);
    is_accurate.then_some(lower)
}
