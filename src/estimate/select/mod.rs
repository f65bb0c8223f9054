//! Layer 6: model selection. The starts, Valsa's branches, the OCV's segments, the logger, and the weights of the rows
//! and of the time scales each have their own files. What comes out is plain data.
//!
//! A `Plan` says what a cell needs of a pass over the log. `attempt` solves the problem that the pass gives, usually
//! several times, and each solution is a `Trial`. `revise` then decides from the residuals whether to go on with
//! another plan.
//!
//! The files on the logger are best read in this order: `logger_kinds` (the priors), `logger_likelihood`,
//! `logger_evidence` (the choice near one solution), `logger_search` (the iteration), `logger_starts` and
//! `logger_real_cell`.

mod attempt;
mod branch_search;
mod choice;
mod deadband;
mod discretisation;
mod distribution;
mod frozen;
mod logger_evidence;
mod logger_kinds;
mod logger_likelihood;
mod logger_real_cell;
mod logger_search;
mod logger_starts;
mod ocv_segments;
mod plan;
mod procedure;
mod refit;
mod revise;
mod row_weights;
mod starts;
mod time_scales;
mod trial;

pub use attempt::{Attempt, attempt};
pub use choice::{BranchSearch, BranchStep, Choice};
pub use discretisation::best_discretisation;
pub use distribution::fit_distribution;
pub use frozen::FrozenFit;
pub use ocv_segments::expected_segments;
pub use plan::Plan;
pub use refit::{Refit, Refitter};
pub use revise::{Next, Settled, revise};
pub use row_weights::{HUBER_SIGMAS, Reweighting};
pub use time_scales::{Noise, expected_weights};
pub use trial::Trial;
