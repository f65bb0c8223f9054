//! From a log to parameters and their uncertainty. Solvers are seen only through their trait.
//!
//! `fit` runs the steps. Each layer uses only those before it: `settings`, `prepare`, `terms`,
//! `compress`, `problem`, `select`, `infer`. `docs/architecture.md` describes them.

mod compress;
mod fit;
mod infer;
mod prepare;
mod problem;
mod select;
mod settings;
mod terms;

pub use infer::{Estimate, FitQuality, OcvSummary, ParameterEstimate, ResidualStatistics, SolverOutcome};
pub use select::{BranchSearch, BranchStep};
pub use settings::Loss;

pub(crate) use fit::{fit, fit_cells};
pub(crate) use prepare::{History, MIN_SAMPLES, PreparedLog, Probe, Stretch, common_soc, find_soc0, grid_for};
pub(crate) use settings::{Constraints, FitConfig, ModelConfig, OcvCorrection, Settings, ValsaConfig, check, unused};
