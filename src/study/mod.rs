//! Experiments on the estimator: Monte Carlo accuracy, and one problem on every solver.

mod compare;
mod gate;
mod monte_carlo;
mod result;

pub use compare::{Comparison, SolverResult};
pub use result::{FailedRun, ParameterStudy, Study};

pub(crate) use compare::{CompareConfig, compare};
pub(crate) use gate::StudyConfig;
pub(crate) use monte_carlo::study;
