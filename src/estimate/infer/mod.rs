//! Layer 7: the covariance, identifiability and warnings of a settled fit. Start at [`conclude()`], which builds the
//! [`Estimate`].

mod additions;
mod band_corrections;
mod birge_ratio;
mod conclude;
mod covariance;
mod fit_warnings;
mod fitted_ocv;
mod identify;
mod logger;
mod logger_comparison;
mod logger_error;
mod ocv_warnings;
mod quality;
mod result;

pub use additions::{BandDisagreement, CircuitCandidate, JointSpectrum, ProfilePoint};
pub(crate) use additions::{CHI_SQUARE_95, CostScale};
pub use conclude::conclude;
pub use covariance::{Covariance, STIFF_RIDGE_FACTOR};
pub use identify::{MAX_RELATIVE_HALF_WIDTH, is_outside, on_bound_note};
pub use logger::Logger;
pub use result::{Estimate, FitQuality, OcvSummary, ParameterEstimate, ResidualStatistics, SolverOutcome};
