//! Layer 7: covariance, identifiability and warnings. It builds the [`Estimate`], once.

mod conclude;
mod covariance;
mod fitted_ocv;
mod identify;
mod ocv_warnings;
mod quality;
mod result;

pub use conclude::conclude;
pub use result::{Estimate, FitQuality, OcvSummary, ParameterEstimate, ResidualStatistics, SolverOutcome};
