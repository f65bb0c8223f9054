//! The numbers that the physics is generic over.

use num_dual::Dual64;

/// A number that may carry derivatives: `f64`, or a dual number of the `num-dual` crate.
///
/// Write `x * 2.0`, not `2.0 * x`, and `D::from(2.0)` for a constant.
pub trait Real: num_dual::DualNum<Primitive = f64> + Copy {}

impl<D: num_dual::DualNum<Primitive = f64> + Copy> Real for D {}

/// The point `x`, with a unit derivative along one coordinate.
pub(crate) fn seeded(x: &[f64], along: usize) -> impl Iterator<Item = Dual64> {
    x.iter().enumerate().map(move |(k, &x)| Dual64::new(x, f64::from(k == along)))
}
