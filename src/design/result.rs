//! What a design returns. The field names are the keys of the JSON output.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::error::Warning;

/// The errors to expect from a planned log.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Design {
    /// The circuit that would be fitted.
    pub circuit: String,
    /// The answer in sentences.
    pub verdict: Vec<String>,
    /// The names of its free parameters, in its order.
    pub parameters: Vec<String>,
    /// The values that were assumed for them.
    pub truth: BTreeMap<String, f64>,
    /// The length of the planned log.
    pub duration_s: f64,
    /// From the shortest. That length is among them, and longer ones if what is wanted needs them.
    pub durations: Vec<DurationErrors>,
    /// The relative standard errors that are wanted.
    pub want_pct: BTreeMap<String, f64>,
    /// The length that gives them. `None` if nothing is wanted, or no length does.
    pub needed_s: Option<f64>,
    /// Whether that is beyond the longest log that was worked out.
    pub needed_is_extrapolated: bool,
    /// The correlation of each pair of `parameters`, for the planned log.
    pub correlations: Vec<Vec<f64>>,
    /// The parameters that it can hardly tell apart.
    pub confounded: Vec<Confounded>,
    /// What a factor of two in each respect would give. First comes what helps most.
    pub remedies: Vec<Remedy>,
    /// What to know before using it.
    pub warnings: Vec<Warning>,
}

/// The errors from the start of a log.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct DurationErrors {
    /// How much of it.
    pub duration_s: f64,
    /// Each parameter's relative standard error. It is infinite (`null` in JSON) where the log says nothing.
    pub error_pct: BTreeMap<String, f64>,
}

/// Parameters whose errors go together, so that the log shows only their combination.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Confounded {
    /// One alone is confounded with the OCV or with the voltages at the log's start.
    pub parameters: Vec<String>,
    /// A joint change that is one standard error from the truth. Infinite if any will do.
    pub changes_pct: Vec<f64>,
    /// Whether it is so large that a fit would not identify them.
    pub is_unidentified: bool,
}

/// A change to the planned log.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Change {
    /// Twice as long.
    LongerLog,
    /// Twice as many rows a second.
    FasterLogger,
    /// Half the noise and half the step.
    BetterVoltageSensor,
    /// Likewise.
    BetterCurrentSensor,
}

impl std::fmt::Display for Change {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self {
            Self::LongerLog => "a log twice as long",
            Self::FasterLogger => "a logger twice as fast",
            Self::BetterVoltageSensor => "a voltage sensor twice as good",
            Self::BetterCurrentSensor => "a current sensor twice as good",
        })
    }
}

/// The errors after one change.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Remedy {
    /// Which.
    pub change: Change,
    /// As in [`DurationErrors`].
    pub error_pct: BTreeMap<String, f64>,
}
