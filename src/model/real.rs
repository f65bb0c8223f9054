//! The numbers that the physics is generic over.

use num_dual::Dual64;

/// A number that may carry derivatives: `f64`, or a dual number of the `num-dual` crate.
///
/// - An `f64` goes on the right of an operator: write `x * 2.0`, not `2.0 * x`. A constant alone is `D::from(2.0)`.
/// - `x.re()` is the value without its derivatives, for a comparison.
/// - `sqrt`, `powf` and `powd` have no derivative at zero.
pub trait Real: num_dual::DualNum<Primitive = f64> + Copy {}

impl<D: num_dual::DualNum<Primitive = f64> + Copy> Real for D {}

/// The point `x` as dual numbers, seeded so that a function of them gives its partial derivative by `x[along]`.
pub(crate) fn seeded(x: &[f64], along: usize) -> impl Iterator<Item = Dual64> {
    x.iter().enumerate().map(move |(k, &x)| Dual64::new(x, f64::from(k == along)))
}
