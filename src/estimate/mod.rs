//! From a log to parameters and their uncertainty. Solvers are seen only through their trait.
//!
//! `whole_log` repairs the current, `pack` deals with many cells, and `fit` runs the steps. `capacity` comes after them.
//! Each layer uses only those before it: `settings`, `prepare`, `terms`,
//! `compress`, `problem`, `select`, `infer`. `docs/architecture.md` describes them.

mod aligned;
mod capacity;
mod compress;
mod fit;
mod infer;
mod pack;
mod plain_logger;
mod prepare;
mod problem;
mod relaxation;
mod select;
mod settings;
mod terms;
mod whole_log;

pub use infer::{Estimate, FitQuality, Logger, OcvSummary, ParameterEstimate, ResidualStatistics, SolverOutcome};
pub use relaxation::Relaxation;
pub use select::{BranchSearch, BranchStep};
pub use settings::Loss;

pub(crate) use aligned::Aligned;
pub(crate) use infer::{WIDEST_INTERVAL, is_outside};
pub(crate) use pack::{PackFits, fit_pack, from_pack};
pub(crate) use prepare::{
    CurrentLogger, History, MIN_SAMPLES, PreparedLog, Probe, Screened, Stretch, VoltageLogger, common_soc, find_soc0,
    grid_for, soc_at_first_row, starts_at_rest,
};
pub(crate) use problem::Axis;
pub(crate) use select::{FrozenFit, HUBER_SIGMAS};
pub(crate) use settings::{
    Constraints, FitConfig, Guess, InitialState, LoggerConfig, ModelConfig, OcvCorrection, Settings, ValsaConfig,
    Weighting, check, unused,
};
pub(crate) use whole_log::{
    FoundLogger, adopt_assumed_rule, find_loggers, fit, fit_and_freeze, fit_with_capacity, repaired,
};
