//! The physics: circuit elements, their RC ladders, and stepping them through time.
//!
//! Everything here is written once, generic over [`Real`]. With `f64` it gives values, and with
//! dual numbers exact first and second derivatives.

mod circuit;
mod element;
mod elements;
mod grid;
mod ladder;
mod notation;
mod parameter;
mod step;
mod valsa;

pub use element::{Element, NonlinearElement};
pub use ladder::Ladder;
/// The complex number type of impedances.
pub use num_complex::Complex64;
pub use parameter::{Parameter, Scales};

pub(crate) use circuit::{Circuit, Part};
pub(crate) use element::{Drive, Scalar};
pub(crate) use elements::Elements;
pub(crate) use grid::Grid;
pub(crate) use parameter::Kind;
pub(crate) use step::{Discretisation, simulate};
pub(crate) use valsa::Valsa;

/// A number that may carry derivatives: `f64`, or a dual number of the `num-dual` crate.
///
/// Write `x * 2.0`, not `2.0 * x`, and `D::from(2.0)` for a constant.
pub trait Real: num_dual::DualNum<Primitive = f64> + Copy {}

impl<D: num_dual::DualNum<Primitive = f64> + Copy> Real for D {}

#[cfg(test)]
mod tests;
