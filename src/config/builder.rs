//! The common settings as typed methods. Each sets the key of the same meaning.

use std::ops::RangeInclusive;
use std::path::Path;

use serde::Serialize;

use super::keys::{Config, ConfigError};
use crate::data::Discharge;
use crate::estimate::Loss;
use crate::model::Discretisation;
use crate::study::StudyCommand;

/// Makes a [`Config`] without TOML. The first mistake comes out of [`build`](Self::build).
///
/// ```
/// use ecmfit::{Config, Loss};
///
/// let config = Config::builder()
///     .circuit("R0-p(R1,C1)")
///     .ocv_curve([(0.0, 3.18), (1.0, 4.18)])
///     .capacity_ah(60.0)
///     .bounds("C1.tau", 1.0..=600.0)
///     .loss(Loss::Huber)
///     .set("fit.drift", "false")
///     .build()?;
/// # Ok::<(), ecmfit::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct ConfigBuilder(Result<Config, ConfigError>);

impl Config {
    /// Starts from the defaults. To start from a config, use `ConfigBuilder::from`.
    pub fn builder() -> ConfigBuilder {
        Self::default().into()
    }
}

impl From<Config> for ConfigBuilder {
    fn from(config: Config) -> Self {
        Self(Ok(config))
    }
}

impl ConfigBuilder {
    /// The circuit, in impedance.py's notation.
    pub fn circuit(self, circuit: &str) -> Self {
        self.with("model.circuit", circuit)
    }

    /// What the current does between samples.
    pub fn discretisation(self, discretisation: Discretisation) -> Self {
        self.with("model.discretisation", discretisation)
    }

    /// The cell's capacity.
    pub fn capacity_ah(self, capacity_ah: f64) -> Self {
        self.with("cell.capacity_ah", capacity_ah)
    }

    /// The SOC at the log's first sample, from 0 to 1.
    pub fn soc0(self, soc0: f64) -> Self {
        self.with("cell.soc0", soc0)
    }

    /// The OCV curve, as pairs of an SOC and a voltage.
    pub fn ocv_curve(self, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        self.with("cell.ocv", points.into_iter().collect::<Vec<_>>())
    }

    /// The OCV curve, from a table or a slow test in a file.
    pub fn ocv_file(self, path: impl AsRef<Path>) -> Self {
        self.with("cell.ocv", path.as_ref())
    }

    /// The sign that files give to a discharging current.
    pub fn discharge(self, sign: Discharge) -> Self {
        self.with("data.discharge", sign)
    }

    /// Reads a log from this time after its first sample.
    pub fn from_s(self, from_s: f64) -> Self {
        self.with("data.from_s", from_s)
    }

    /// Reads a log until this time after its first sample.
    pub fn until_s(self, until_s: f64) -> Self {
        self.with("data.until_s", until_s)
    }

    /// How the fit treats samples that lie far from the model.
    pub fn loss(self, loss: Loss) -> Self {
        self.with("fit.loss", loss)
    }

    /// How many starts the solver gets.
    pub fn starts(self, starts: usize) -> Self {
        self.with("fit.starts", starts)
    }

    /// Keeps a parameter, such as `CPE1.phi`, within bounds.
    pub fn bounds(self, parameter: &str, bounds: RangeInclusive<f64>) -> Self {
        self.with(&format!("bounds.{parameter}"), bounds.into_inner())
    }

    /// Holds a parameter at a value.
    pub fn fixed(self, parameter: &str, value: f64) -> Self {
        self.with(&format!("fixed.{parameter}"), value)
    }

    /// A parameter's starting value.
    pub fn start(self, parameter: &str, value: f64) -> Self {
        self.with(&format!("start.{parameter}"), value)
    }

    /// The solver, as `NAME` or `NAME:ALGORITHM`.
    pub fn solver(self, name: &str) -> Self {
        self.with("solver.name", name)
    }

    /// The length of a track's windows.
    pub fn window_s(self, window_s: f64) -> Self {
        self.with("track.window", window_s)
    }

    /// The time from one window's start to the next.
    pub fn step_s(self, step_s: f64) -> Self {
        self.with("track.step", step_s)
    }

    /// The width of a track's SOC bins, in place of windows.
    pub fn soc_step(self, soc_step: f64) -> Self {
        self.with("track.soc_step", soc_step)
    }

    /// The command whose accuracy a study measures.
    pub fn study_command(self, command: StudyCommand) -> Self {
        self.with("study.command", command)
    }

    /// Any other key, as [`Config::set`] takes it.
    pub fn set(self, key: &str, value: &str) -> Self {
        Self(self.0.and_then(|mut config| config.set_text(key, value).map(|()| config)))
    }

    /// Returns the config, or the first mistake. A setting that depends on the elements or the solvers, such as a
    /// circuit, is checked when an [`Estimator`](crate::Estimator) first uses it.
    pub fn build(self) -> Result<Config, ConfigError> {
        self.0
    }

    fn with(self, key: &str, value: impl Serialize) -> Self {
        let value = toml::Value::try_from(value)
            .map_err(|error| ConfigError::InvalidValue { key: key.to_owned(), message: format!("`{key}`: {error}") });
        Self(self.0.and_then(|mut config| config.set_value(key, value?).map(|()| config)))
    }
}
