//! Experiment design: the errors to expect from a planned log, and how long it must be.

mod confounding;
mod experiment;
mod options;
mod planner;
mod result;
mod verdict;

pub(crate) use options::DesignConfig;
pub(crate) use planner::Planner;
pub use result::{Change, Confounded, Design, DurationErrors, Remedy};
