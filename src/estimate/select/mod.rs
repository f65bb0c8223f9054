//! Layer 6: the choices of a fit. Starts, Valsa's branches, the OCV's segments, the logger, and the
//! weights of the rows and of the time scales each have their own files. What comes out is plain data.
//!
//! A `Plan` asks for a pass over the log. `attempt` does what that pass allows, and `revise` says what is next.

mod attempt;
mod branch_search;
mod choice;
mod deadband;
mod distribution;
mod frozen;
mod logger_evidence;
mod logger_kinds;
mod logger_real_cell;
mod logger_search;
mod logger_starts;
mod ocv_segments;
mod plan;
mod procedure;
mod refit;
mod revise;
mod rule;
mod starts;
mod time_scales;
mod trial;
mod weights;

pub use attempt::{Attempt, attempt};
pub use choice::{BranchSearch, BranchStep, Choice};
pub use distribution::distribution;
pub use frozen::FrozenFit;
pub use ocv_segments::expected_segments;
pub use plan::Plan;
pub use refit::{Refit, Refitter};
pub use revise::{Next, Settled, revise};
pub use rule::best_rule;
pub use time_scales::{Noise, expected_weights};
pub use trial::Trial;
pub use weights::{HUBER_SIGMAS, Reweighting};
