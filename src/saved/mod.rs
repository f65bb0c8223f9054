//! Saved models: what a fit found, complete enough to predict with and to hand to other tools.

mod build;
mod model;
mod parameters;
mod predict;
mod thevenin;

pub use model::Model;
pub use parameters::ModelParameter;
pub use predict::Prediction;

pub(crate) use model::Resolved;
pub(crate) use predict::predict;
pub(crate) use thevenin::Thevenin;
