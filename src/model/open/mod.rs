//! The calibrated model: a cell over its whole range of SOC, temperature and current. It is called *open* because its
//! list of terms can be extended.
//!
//! ```text
//! terminal voltage = OCV(SOC + sum of the terms' SOC shifts) + sum of the terms' voltages
//! ```
//!
//! | Word | Means |
//! |---|---|
//! | [`Term`] | One physical effect with its states, such as hysteresis. Each is one file of `terms/`, generic over dual numbers |
//! | Parameter | A value in a term's equations, such as a resistance |
//! | [`Map`] | A parameter as a function of SOC and temperature |
//! | Coefficient | One number of a map. The coefficients are what a calibration fits |
//!
//! [`Stepper`] runs the model, and gives the Jacobians of one step for a filter. [`Sensitivities`] gives the voltage's
//! gradient by the coefficients for a fit.

mod cell;
mod linearise;
mod map;
mod proposal;
mod sensitivities;
mod simulator;
mod term;
mod term_sensitivities;
pub(crate) mod terms;

pub(crate) use cell::{Cell, Entry, OpenModel, Speed, secant_activation_kj_mol, secant_slope};
pub(crate) use linearise::{LinearisedStep, TransitionEntry};
pub(crate) use map::{Link, Map, Part, Spline};
pub(crate) use proposal::{DifferenceOrder, Effect, MapPrior, PriorFamily, ProposedParameter, Survey};
pub(crate) use sensitivities::{Columns, Sensitivities};
pub(crate) use simulator::{Simulator, Stepper, Voltages};
pub(crate) use term::{Branch, Row, Term};
pub(crate) use terms::Proposal;

#[cfg(test)]
mod tests;
