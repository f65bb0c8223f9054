//! Saved models: what a fit found, complete enough to predict with and to hand to other tools.

mod build;
mod calibrated;
mod coverage;
mod format_2;
mod model;
mod parameters;
mod predict;
mod small_signal;
mod thevenin;

pub use model::Model;
pub use parameters::ModelParameter;
pub use predict::Prediction;

pub(crate) use calibrated::{Calibrated, Course, Loss};
pub(crate) use coverage::{Coverage, Sample};
pub(crate) use model::Resolved;
pub(crate) use predict::predict;
pub(crate) use small_signal::{PlainCircuit, Surroundings};
pub(crate) use thevenin::Thevenin;
