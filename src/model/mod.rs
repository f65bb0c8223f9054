//! The physics: circuit elements, their RC ladders, and stepping them through time.
//!
//! To add an element to the circuit, implement [`Impedance`], [`Element`] or [`NonlinearElement`]. In the time domain
//! every linear element is a Foster [`Ladder`].
//!
//! Each equation is written once, generic over [`Real`]. With `f64` it gives values, and with dual numbers it gives
//! exact first and second derivatives (forward-mode automatic differentiation).

mod any_element;
mod circuit;
mod dimension;
mod element;
mod elements;
mod filters;
mod formula;
mod grid;
mod ladder;
pub(crate) mod logger;
mod network;
mod notation;
pub(crate) mod open;
mod parameter;
mod part;
mod passive;
mod phasor;
mod real;
mod sampler;
mod step;
mod temperature;
mod valsa;
mod vector_dual;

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

pub(crate) use any_element::{Scalar, SocAndTemperature};
pub(crate) use circuit::Circuit;
pub(crate) use dimension::Dimension;
pub(crate) use elements::Elements;
pub(crate) use filters::Filters;
pub(crate) use formula::{Formulas, StateFormulas, StateSystem};
pub(crate) use grid::{Fineness, Grid};
pub(crate) use parameter::{Kind, Role};
pub(crate) use part::{Part, pair_tau};
pub(crate) use real::seeded;
pub(crate) use sampler::INFINITE_FREQUENCY;
pub(crate) use step::{Drive, simulate};
pub(crate) use temperature::arrhenius;
pub(crate) use valsa::Valsa;
pub(crate) use vector_dual::VectorDual;

#[cfg(test)]
mod tests;
