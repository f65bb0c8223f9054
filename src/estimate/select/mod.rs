//! Layer 6: the choices of a fit. Starts, Valsa's branches, the OCV's segments and the samples'
//! weights each have one file. What comes out is plain data.

mod attempt;
mod branch_search;
mod choice;
mod ocv_segments;
mod procedure;
mod starts;
mod weights;

pub use attempt::{Attempt, Settled, attempt, settle};
pub use choice::{BranchSearch, BranchStep, Choice};
pub use ocv_segments::first_finest;
