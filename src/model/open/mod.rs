//! The open model: a cell over its whole range, whose voltage is a sum of terms.
//!
//! A [`Term`] states its physics once, generic over dual numbers, in one file of `terms/`. Its parameters are [`Map`]s of
//! SOC and temperature. [`Stepper`] runs the model and gives the Jacobians of a step. [`Sensitivities`] does the chain rule
//! for the coefficients.

mod cell;
mod linearise;
mod map;
mod proposal;
mod sensitivities;
mod simulator;
mod term;
pub(crate) mod terms;

pub(crate) use cell::{Cell, Entry, OpenModel, Speed, secant_activation_kj_mol, secant_slope};
pub(crate) use linearise::{Element, LinearisedStep};
pub(crate) use map::{Link, Map, Part, Spline};
pub(crate) use proposal::{Belief, Effect, Family, Order, Proposed, Survey};
pub(crate) use sensitivities::{Columns, Sensitivities};
pub(crate) use simulator::{Simulator, Stepper, Voltages};
pub(crate) use term::{Branch, Row, Term};
pub(crate) use terms::Proposal;

#[cfg(test)]
mod tests;
