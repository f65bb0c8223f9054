//! From a log to parameters and their uncertainty. Solvers are seen only through their trait.
//!
//! `whole_log` repairs the current, `pack` deals with many cells, and `fit` runs the steps of a fit: start reading
//! there. `capacity` and `profile` follow a fit. `circuit_choice`, `spectrum` and `expected` use whole fits, or their
//! layers.
//!
//! Each layer uses only those before it: `settings`, `prepare`, `terms`, `compress`, `problem`, `select`, `infer`.
//! `docs/architecture.md` describes them.

mod aligned;
mod capacity;
mod circuit_choice;
mod compress;
mod expected;
mod fit;
mod infer;
mod pack;
mod plain_logger;
mod prepare;
mod problem;
mod profile;
mod relaxation;
mod select;
mod settings;
mod spectrum;
mod terms;
mod whole_log;

pub use infer::{
    BandDisagreement, CircuitCandidate, Estimate, FitQuality, JointSpectrum, Logger, OcvSummary, ParameterEstimate,
    ProfilePoint, ResidualStatistics, SolverOutcome,
};
pub use relaxation::Relaxation;
pub use select::{BranchSearch, BranchStep};
pub use settings::Loss;
pub use spectrum::{SpectrumFit, SpectrumFits};

pub(crate) use aligned::Aligned;
pub(crate) use circuit_choice::{USUAL_CIRCUITS, fit_best_circuit};
pub(crate) use expected::{ExpectedErrors, SensorNoise, expected_errors};
pub(crate) use infer::{CHI_SQUARE_95, MAX_RELATIVE_HALF_WIDTH, is_outside};
pub(crate) use pack::{PackFits, fit_pack, mean_cell_from_pack};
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
pub(crate) use spectrum::{USUAL_SPECTRUM_CIRCUIT, fit_jointly, fit_spectra};
pub(crate) use whole_log::{
    EstimatedLogger, adopt_assumed_discretisation, find_loggers, fit, fit_and_freeze, fit_with_capacity,
    screen_and_repair,
};
