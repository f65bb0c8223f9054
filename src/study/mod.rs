//! Experiments on the estimator: its Monte Carlo accuracy, and comparisons of solvers.
//!
//! | Files | Job |
//! |---|---|
//! | `monte_carlo`, `health` | The studies of `fit` and of `health` |
//! | `scoring`, `result` | The statistics over a study's runs |
//! | `gate`, `baseline`, `paired` | Failing a study that breaks a limit, or is worse than a stored one |
//! | `frozen` | One least-squares problem for any solver |
//! | `compare`, `timing`, `judge` | Every solver on one such problem |
//! | `suite`, `catalogue` | Every solver on the built-in problems |

mod baseline;
mod catalogue;
mod compare;
mod frozen;
mod gate;
mod health;
mod judge;
mod monte_carlo;
mod paired;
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
