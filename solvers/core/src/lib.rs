//! The interface between bound-constrained least-squares problems and their solvers.
//!
//! A [`Problem`] asks for the `x` within its [`Bounds`] that minimises the sum of its squared
//! residuals. A [`Solver`] answers with a [`Summary`]. To write a solver, read its settings with
//! an [`OptionReader`] and call the problem only through an [`Evaluator`], or, for a general optimiser,
//! through [`ScaledObjective`]. Then test it with [`conformance::check`].

mod bounds;
pub mod conformance;
mod evaluator;
mod linearisation;
mod objective;
mod options;
mod problem;
mod scaled;
mod stationarity;
mod summary;
#[doc(hidden)]
pub mod vector;

pub use bounds::{Bounds, BoundsError};
pub use evaluator::{EvaluationError, Evaluator};
pub use options::{OptionError, OptionReader, OptionValue, Options};
pub use problem::{InvalidPoint, Problem, Solver};
pub use scaled::ScaledObjective;
/// Another name for [`ScaledObjective`].
pub use scaled::ScaledObjective as Scaled;
pub use summary::{Counts, Record, Summary, Termination};
