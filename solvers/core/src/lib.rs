//! The interface between bound-constrained least-squares problems and their solvers.
//!
//! A [`Problem`] asks for the `x` within its [`Bounds`] that minimises the sum of its squared
//! residuals. A [`Solver`] answers with a [`Summary`]. To write a solver, read its settings with
//! an [`OptionReader`] and call the problem only through an [`Evaluator`].

mod bounds;
mod evaluator;
mod objective;
mod options;
mod problem;
mod summary;

pub use bounds::{Bounds, BoundsError};
pub use evaluator::{EvaluationError, Evaluator};
pub use options::{OptionError, OptionReader, OptionValue, Options};
pub use problem::{InvalidPoint, Problem, Solver};
pub use summary::{Record, Summary, Termination};
