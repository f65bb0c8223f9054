//! A cell whose resistances are smooth maps of SOC and temperature, with saturation and hysteresis.

mod maps;
mod run;
mod terms;

pub(crate) use maps::{Hysteresis, Knots, Maps, Resistance};
pub(crate) use run::{Inputs, Start, Stepper};
pub(crate) use terms::{arrhenius, hysteresis_step};
