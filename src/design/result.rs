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
    /// The errors at several lengths, from the shortest. They include the planned length, and longer ones if `want_pct`
    /// needs them.
    pub durations: Vec<DurationErrors>,
    /// The relative standard errors that are wanted.
    pub want_pct: BTreeMap<String, f64>,
    /// The length that gives those errors. `None` if nothing is wanted, or no length does.
    pub needed_s: Option<f64>,
    /// Whether `needed_s` is beyond the longest log that was simulated.
    pub needed_is_extrapolated: bool,
    /// The correlation of each pair of `parameters`, for the planned log.
    pub correlations: Vec<Vec<f64>>,
    /// The parameters that the planned log can hardly tell apart.
    pub confounded: Vec<Confounded>,
    /// The errors after each improvement by a factor of two. The one that helps most is the first.
    pub remedies: Vec<Remedy>,
    /// What to know before using the result.
    pub warnings: Vec<Warning>,
}

/// The errors from the first part of a log.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct DurationErrors {
    /// The length of that part.
    pub duration_s: f64,
    /// Each parameter's relative standard error. It is infinite (`null` in JSON) where the log says nothing.
    pub error_pct: BTreeMap<String, f64>,
}

/// Parameters whose errors go together, so that the log shows only their combination.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Confounded {
    /// Their names. A single parameter is confounded with the OCV or with the voltages at the log's start.
    pub parameters: Vec<String>,
    /// A joint change that is one standard error from the truth. Infinite if a change of any size fits equally well.
    pub changes_pct: Vec<f64>,
    /// Whether that change is so large that a fit would not identify them.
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
    /// Half the voltage's noise and half its quantisation step.
    BetterVoltageSensor,
    /// Half the current's noise and half its quantisation step.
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
    /// The change.
    pub change: Change,
    /// Each parameter's relative standard error, as in [`DurationErrors`].
    pub error_pct: BTreeMap<String, f64>,
}
