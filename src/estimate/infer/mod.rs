//! Layer 7: covariance, identifiability and warnings. It builds the [`Estimate`].

mod additions;
mod conclude;
mod covariance;
mod fitted_ocv;
mod guard;
mod identify;
mod logger;
mod logger_comparison;
mod ocv_warnings;
mod quality;
mod result;

pub use additions::{BandDisagreement, CircuitCandidate, JointSpectrum, ProfilePoint};
pub(crate) use additions::{CHI_SQUARE_95, CostScale};
pub use conclude::conclude;
pub use covariance::{Covariance, STIFFER};
pub use identify::{WIDEST_INTERVAL, is_outside, on_bound_note};
pub use logger::Logger;
pub use result::{Estimate, FitQuality, OcvSummary, ParameterEstimate, ResidualStatistics, SolverOutcome};
