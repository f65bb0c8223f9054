//! Estimates a battery's low-frequency equivalent circuit from its everyday voltage and current.
//!
//! An [`Estimator`] does everything, as its [`Config`] says:
//!
//! ```
//! use ecmfit::{Config, Estimator};
//!
//! let estimator = Estimator::new(Config::default());
//! let log = estimator.synth()?.log; // or `estimator.read("log.csv")?`
//! let estimate = estimator.fit(&log)?;
//! let r0 = estimate.parameter("R0").expect("the default circuit is R0-CPE1");
//! assert!(r0.identified && (r0.value / 1.4e-3 - 1.0).abs() < 0.03);
//! # Ok::<(), ecmfit::Error>(())
//! ```
//!
//! The method is that of V. Sovljanski and M. Paolone, "Identifiability of Low Frequency Li-ion
//! Battery Parameters in Time Domain", extended to logs that do not start at rest.

#[doc(hidden)]
pub mod binding;
mod calibrate;
mod config;
mod data;
mod design;
mod error;
mod estimate;
mod estimator;
mod health;
mod memory;
pub mod model;
mod numeric;
mod progress;
mod report;
mod run;
mod saved;
mod soc;
mod solvers;
mod study;
mod synth;
#[cfg(test)]
mod testing;
mod track;
mod values;

#[cfg(doctest)]
#[doc = include_str!("../docs/rust.md")]
struct TheManual;

pub use calibrate::{CalibratedParameter, Calibration, Dependence, Interval, LogScore};
pub use config::{Config, ConfigBuilder, ConfigError};
pub use data::{
    ColumnInfo, Columns, Discharge, Extent, Feed, Inspection, Log, LogError, Repair, SamplingInfo, Source, Spectrum,
};
pub use design::{Change, Confounded, Design, DurationErrors, Remedy};
pub use ecmfit_solver as solver;
pub use error::{Error, FitError, Level, Result, Warning};
pub use estimate::{
    BandDisagreement, BranchSearch, BranchStep, CircuitCandidate, Estimate, FitQuality, JointSpectrum, Logger, Loss,
    OcvSummary, ParameterEstimate, ProfilePoint, Relaxation, ResidualStatistics, SolverOutcome, SpectrumFit,
    SpectrumFits,
};
pub use estimator::{Demo, Estimator};
pub use health::{
    Basis, Capacity, CapacityEvidence, CellHealth, EvidenceKind, Finding, FindingKind, Health, HealthStatus,
    HealthTrend, Imbalance, Period, Throughput,
};
pub use progress::Progress;
pub use report::{Export, Html, LeftOut, Reduction, Report};
pub use run::{Jacobians, Simulator, Step};
pub use saved::{Energy, Model, ModelParameter, Prediction, Stop, StopReason};
pub use soc::{SocEstimate, SocRow};
pub use study::{
    Comparison, FailedRun, FrozenProblem, ParameterStudy, SolverResult, SolverScore, Study, StudyCommand, Suite,
    SuiteProblem,
};
pub use synth::Synthetic;
pub use track::{LoggerChange, Outlier, Pack, Referred, Status, Track, TrackRow, Trend};
