//! The physics: circuit elements, their RC ladders, and stepping them through time.
//!
//! Everything here is written once, generic over [`Real`]. With `f64` it gives values, and with
//! dual numbers exact first and second derivatives.

mod circuit;
mod dimension;
mod element;
mod elements;
mod filters;
mod formula;
mod grid;
mod ladder;
pub(crate) mod logger;
pub(crate) mod mapped;
mod network;
mod notation;
mod parameter;
mod passive;
mod phasor;
mod real;
mod sampler;
mod step;
mod valsa;

pub use element::{Conditions, Element, Impedance, NonlinearElement};
pub use ladder::Ladder;
/// The complex number type of impedances.
pub use num_complex::Complex64;
/// Another name for [`Magnitudes`].
pub use parameter::Magnitudes as Scales;
pub use parameter::{Magnitudes, Parameter};
pub use phasor::Phasor;
pub use real::Real;
pub use step::Discretisation;

pub(crate) use circuit::{Circuit, Part, pair_tau};
pub(crate) use dimension::Dimension;
pub(crate) use element::{Course, Scalar};
pub(crate) use elements::Elements;
pub(crate) use filters::Filters;
pub(crate) use formula::Formulas;
pub(crate) use grid::{Fineness, Grid};
pub(crate) use parameter::{Kind, Role};
pub(crate) use real::seeded;
pub(crate) use sampler::INSTANT;
pub(crate) use step::{Drive, simulate};
pub(crate) use valsa::Valsa;

#[cfg(test)]
mod tests;
