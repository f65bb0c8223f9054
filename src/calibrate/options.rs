//! The `[calibrate]` and `[depends]` sections, and all else that a calibration reads of a config.

use std::path::PathBuf;
use std::sync::Arc;

use ecmfit_solver::Solver;
use serde::{Deserialize, Serialize};

use crate::data::{Cell, CellConfig, DataConfig};
use crate::estimate::{Guess, InitialState, LoggerConfig, Loss, OcvCorrection, Settings, Weighting};
use crate::model::{Discretisation, Elements, Formulas, StateFormulas};
use crate::solvers::SolverConfig;
use crate::values::{ByName, Seconds};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct CalibrateConfig {
    pub circuit: Option<String>,
    /// Built-in terms. By default there are all of them without a circuit, and none with one.
    pub terms: Option<Vec<String>>,
    pub logs: Vec<LogConfig>,
}

/// The settings that apply to one log only.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct LogConfig {
    pub path: PathBuf,
    pub soc0: Option<f64>,
    pub temperature_c: Option<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Dependency {
    Soc,
    Temperature,
}

/// The keys of a config that a calibration reads. It sees no others, so any other that is given gets a warning.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Options {
    data: DataConfig,
    cell: CellConfig,
    pub solver: SolverConfig,
    pub elements: Formulas,
    pub logger: LoggerConfig,
    pub calibrate: CalibrateConfig,
    pub depends: Option<ByName<Vec<Dependency>>>,
    pub states: StateFormulas,
    pub bounds: ByName<[f64; 2]>,
    pub fixed: ByName<f64>,
    pub start: ByName<f64>,
    pub model: ModelOptions,
    pub fit: FitOptions,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct ModelOptions {
    pub discretisation: Option<Discretisation>,
    pub tau_min_s: Option<Seconds>,
    pub tau_max_s: Option<Seconds>,
}

impl ModelOptions {
    /// The limits on time constants, which default to 0 and infinity.
    pub fn tau_limits_s(&self) -> [f64; 2] {
        [self.tau_min_s.map_or(0.0, |tau| tau.0), self.tau_max_s.map_or(f64::INFINITY, |tau| tau.0)]
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct FitOptions {
    pub loss: Loss,
    pub weighting: Option<Weighting>,
    pub initial_state: InitialState,
    pub ocv_correction: OcvCorrection,
    pub drift: Option<bool>,
    /// `starts`, `guess`, `seed` and `start_range` are for the fit that gives a user's circuit its starting values.
    pub starts: Option<usize>,
    pub guess: Option<Guess>,
    pub seed: Option<u64>,
    pub start_range: Option<f64>,
}

/// Everything that decides a calibration, apart from the logs.
pub(crate) struct Job {
    pub options: Options,
    /// The settings of the fit that finds each log's logger and spikes.
    pub preparation: Settings,
    pub cell: Arc<Cell>,
    /// The circuit elements, with the config's formulas and without its states.
    pub elements: Elements,
    pub solver: Arc<dyn Solver>,
    /// The parameters of `fit`'s circuit, which a config may constrain too.
    pub names_of_fit: Vec<String>,
    /// The config as text, for the saved model.
    pub toml: Arc<str>,
}
