//! The mathematics that every layer uses, and that knows nothing of batteries.

mod cholesky;
mod gaussian;
pub(crate) mod kernels;
mod linear;
mod matrix;
mod parallel;
mod random;
pub(crate) mod simd;
mod statistics;

pub(crate) use cholesky::{Cholesky, RIDGE};
pub(crate) use ecmfit_solver::vector::{add_scaled, dot};
pub(crate) use gaussian::{Conditional, Gaussian, Moments, Posterior, Prior};
pub(crate) use linear::BoundedLinear;
pub(crate) use matrix::{add_product, set_product, set_vector_product};
pub(crate) use parallel::parallel_map;
pub(crate) use random::{Stream, normal, random};
pub(crate) use statistics::{
    MAD_TO_SIGMA, correlation, finite_median, line_slope, median, median_of_five, nth_largest, quantile, range,
    serial_inflation, student_975,
};
