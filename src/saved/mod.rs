//! Saved models: what a fit found, complete enough to predict with and to hand to other tools.

mod build;
mod calibrated;
mod coverage;
mod errors;
mod format_2;
mod model;
mod outcome;
mod parameters;
mod predict;
mod runnable;
mod small_signal;
mod thevenin;

pub use model::Model;
pub use outcome::{Energy, Stop, StopReason};
pub use parameters::ModelParameter;
pub use predict::Prediction;

pub(crate) use calibrated::{Calibrated, Course, Loss};
pub(crate) use coverage::{Coverage, Sample};
pub(crate) use errors::{ErrorLevels, Misfit, ModelErrors};
pub(crate) use model::Resolved;
pub(crate) use predict::predict;
pub(crate) use runnable::Runnable;
pub(crate) use small_signal::{PlainCircuit, Surroundings};
pub(crate) use thevenin::Thevenin;
