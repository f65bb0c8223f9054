//! Experiments on the estimator: Monte Carlo accuracy, and problems on every solver.

mod baseline;
mod compare;
mod gate;
mod monte_carlo;
mod result;
mod suite;
mod timing;

pub use compare::{Comparison, SolverResult};
pub use result::{FailedRun, ParameterStudy, Study};
pub use suite::{SolverScore, Suite, SuiteProblem};

pub(crate) use baseline::Baseline;
pub(crate) use compare::{CompareConfig, compare};
pub(crate) use gate::StudyConfig;
pub(crate) use monte_carlo::study;
pub(crate) use result::Experiment;
pub(crate) use suite::{Cost, suite};
