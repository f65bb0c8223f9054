//! Running a saved model: step by step from the user's code, on a power profile, and up to its voltage limits.

mod limits;
mod power;
mod profile;
mod pulse_search;
mod reserve;
mod simulator;

pub(crate) use limits::LimitsConfig;
pub(crate) use profile::predict_within_limits;
pub(crate) use reserve::ReserveEstimator;
pub use simulator::{Jacobians, Simulator, Step};
