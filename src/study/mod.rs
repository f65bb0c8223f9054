//! Experiments on the estimator: Monte Carlo accuracy, and one problem on every solver.

mod compare;
mod gate;
mod monte_carlo;

pub use compare::{Comparison, SolverResult};
pub use monte_carlo::{FailedRun, ParameterStudy, Study};

pub(crate) use compare::{CompareConfig, compare};
pub(crate) use gate::StudyConfig;
pub(crate) use monte_carlo::study;

const MAX_RUNS: usize = 1_000_000;
