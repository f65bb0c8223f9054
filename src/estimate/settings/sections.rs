//! The `[model]`, `[valsa]`, `[logger]` and `[fit]` sections, and the tables of parameter constraints.

use serde::{Deserialize, Serialize};

use crate::model::Discretisation;
use crate::values::{ByName, Seconds};

/// The largest number of segments in the OCV correction.
pub const MAX_OCV_SEGMENTS: usize = 64;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum LadderKind {
    #[default]
    Grid,
    Valsa,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct ModelConfig {
    pub circuit: String,
    /// The circuits among which the circuit `auto` chooses.
    pub candidates: Option<Vec<String>>,
    pub ladder: LadderKind,
    /// `None` leaves the discretisation to the data, or to the default in [`Settings`](super::Settings).
    pub discretisation: Option<Discretisation>,
    pub tau_min_s: Option<Seconds>,
    pub tau_max_s: Option<Seconds>,
}

impl ModelConfig {
    /// The user's lower and upper limit on every time constant. They are 0 and infinity if not stated.
    pub fn tau_limits_s(&self) -> [f64; 2] {
        [self.tau_min_s.map_or(0.0, |tau| tau.0), self.tau_max_s.map_or(f64::INFINITY, |tau| tau.0)]
    }
}

impl Default for ModelConfig {
    fn default() -> Self {
        Self {
            circuit: "R0-CPE1".to_owned(),
            candidates: None,
            ladder: LadderKind::Grid,
            discretisation: None,
            tau_min_s: None,
            tau_max_s: None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Parameterisation {
    /// `(R0, R1, a, f_max)`.
    Reduced,
    /// `(R0, Q, phi, f_max)`.
    Physical,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct ValsaConfig {
    pub ripple_rad: f64,
    pub parameterisation: Parameterisation,
    /// Fits this many branches, with no search.
    pub branches: Option<usize>,
    pub max_branches: usize,
    pub tolerance: f64,
    pub f_max_hz: Option<[f64; 2]>,
}

impl Default for ValsaConfig {
    fn default() -> Self {
        Self {
            ripple_rad: 0.0,
            parameterisation: Parameterisation::Reduced,
            branches: None,
            max_branches: 25,
            tolerance: 1e-4,
            f_max_hz: None,
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum InitialState {
    #[default]
    Free,
    Rest,
}

/// The terms that correct the OCV curve. Each variant includes the terms of the one before.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum OcvCorrection {
    None,
    Offset,
    Linear,
    #[default]
    Piecewise,
}

/// Where the solver starts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Guess {
    #[default]
    Auto,
    Random,
    /// A random start, with no second try from the automatic start. `compare` uses it.
    #[serde(skip)]
    Blind,
}

/// How a fit treats samples that lie far from the model.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Loss {
    /// Least squares, without isolated spikes.
    #[default]
    Spikes,
    /// Least squares, in which every sample counts.
    Squares,
    /// Huber's loss, which also withstands bursts and heavy tails.
    Huber,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Weighting {
    /// Each time scale is weighted by the inverse of its residuals' variance.
    TimeScale,
    None,
}

/// How the cells of a pack are fitted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum PackFit {
    #[default]
    Auto,
    Each,
    AgainstMean,
}

/// What the user states about the logger. A field that is `None` is found from the data, and 0 switches its effect off.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct LoggerConfig {
    pub find: Option<bool>,
    /// The voltage's delay behind the current. Below 0, the current is the one that is late.
    pub delay_s: Option<f64>,
    pub voltage_smoothing_s: Option<Seconds>,
    pub current_smoothing_s: Option<Seconds>,
    pub voltage_refresh_s: Option<Seconds>,
    pub current_refresh_s: Option<Seconds>,
    pub voltage_deadband_v: Option<f64>,
    pub false_zeros: Option<bool>,
}

impl LoggerConfig {
    pub fn states_timing(&self) -> bool {
        self.delay_s.is_some() || self.states_smoothing()
    }

    pub fn states_smoothing(&self) -> bool {
        self.voltage_smoothing_s.is_some() || self.current_smoothing_s.is_some()
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct FitConfig {
    pub loss: Loss,
    pub weighting: Option<Weighting>,
    /// Whether the errors get the Birge-ratio inflation from jackknife fits.
    pub guard: Option<bool>,
    pub pack: PackFit,
    pub initial_state: InitialState,
    pub ocv_correction: OcvCorrection,
    pub ocv_segments: Option<usize>,
    pub drift: Option<bool>,
    pub guess: Guess,
    pub seed: u64,
    pub starts: Option<usize>,
    /// A random start lies within this factor, each way, of the automatic start.
    pub start_range: Option<f64>,
    pub profile: Option<bool>,
}

/// The `[bounds]`, `[fixed]` and `[start]` tables.
#[derive(Clone, Debug, Default)]
pub(crate) struct Constraints {
    pub bounds: ByName<[f64; 2]>,
    pub fixed: ByName<f64>,
    pub start: ByName<f64>,
}

impl Constraints {
    pub fn names(&self) -> impl Iterator<Item = &String> {
        self.bounds.0.keys().chain(self.fixed.0.keys()).chain(self.start.0.keys())
    }

    /// Removes every constraint on the chosen parameters, and returns the keys that were removed.
    pub fn remove(&mut self, is_removed: impl Fn(&String) -> bool) -> Vec<String> {
        fn remove_from<T>(table: &mut ByName<T>, section: &str, is_removed: impl Fn(&String) -> bool) -> Vec<String> {
            let keys = table.0.keys().filter(|name| is_removed(name)).map(|name| format!("{section}.{name}")).collect();
            table.0.retain(|name, _| !is_removed(name));
            keys
        }
        let mut keys = remove_from(&mut self.bounds, "bounds", &is_removed);
        keys.extend(remove_from(&mut self.fixed, "fixed", &is_removed));
        keys.extend(remove_from(&mut self.start, "start", &is_removed));
        keys
    }

    /// The interval to which the user has bounded or fixed a positive quantity.
    pub fn limits(&self, name: &str) -> Option<[f64; 2]> {
        if let Some(value) = self.fixed.get(name) {
            return Some([value; 2]);
        }
        let [low, high] = self.bounds.get(name)?;
        Some([if low.is_infinite() { 0.0 } else { low }, high])
    }
}
