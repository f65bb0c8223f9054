//! From a log to parameters and their uncertainty. Solvers are seen only through their trait.
//!
//! A [`Plan`] holds the checked settings. It lays a log out as a `Frame`, which `compress` reduces
//! to a few small matrices. Each cell is then a `Case`, solved in the coordinates of a `Space`.

mod case;
mod compress;
mod conclude;
mod config;
mod direct;
mod fit;
mod frame;
mod identify;
mod linalg;
mod loss;
mod objective;
mod ocv;
mod plan;
mod residuals;
mod result;
mod search;
mod solve;
mod space;
mod uncertainty;
mod voltage;

pub use result::{
    BranchSearch, BranchStep, Estimate, FitQuality, OcvSummary, ParameterEstimate, ResidualStatistics, SolverOutcome,
};

pub(crate) use config::{Constraints, FitConfig, ModelConfig, ValsaConfig};
pub(crate) use frame::{Frame, History, MIN_SAMPLES, Stretch};
pub(crate) use linalg::Cholesky;
pub(crate) use objective::seeded;
pub(crate) use plan::Plan;
pub(crate) use voltage::{Probe, find_soc0};

#[cfg(test)]
mod tests;
