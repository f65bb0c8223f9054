//! Experiments on the estimator: Monte Carlo accuracy, and problems on every solver.

mod baseline;
mod catalogue;
mod compare;
mod frozen;
mod gate;
mod health;
mod judge;
mod monte_carlo;
mod result;
mod scoring;
mod suite;
mod timing;

pub use compare::{Comparison, SolverResult};
pub use frozen::FrozenProblem;
pub use result::{FailedRun, ParameterStudy, Study, StudyCommand};
pub use suite::{SolverScore, Suite, SuiteProblem};

pub(crate) use baseline::Baseline;
pub(crate) use catalogue::{Recipe, recipes};
pub(crate) use compare::{CompareConfig, compare};
pub(crate) use gate::StudyConfig;
pub(crate) use health::HealthBench;
pub(crate) use monte_carlo::study;
pub(crate) use result::Experiment;
pub(crate) use suite::{Cost, suite};
