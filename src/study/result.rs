//! What a study returns. The field names are the keys of the JSON output.

use serde::{Deserialize, Serialize};

use crate::data::shareable;
use crate::error::Warning;
use crate::synth::SynthConfig;
use crate::values::{Named, by_name};

/// The command whose accuracy a study measures.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum StudyCommand {
    /// The circuit's parameters, from [`Estimator::fit`](crate::Estimator::fit).
    #[default]
    Fit,
    /// The capacity, the resistance and their trends, from [`Estimator::health`](crate::Estimator::health).
    Health,
}

impl StudyCommand {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Fit => "fit",
            Self::Health => "health",
        }
    }
}

/// The estimator's accuracy over many simulated logs.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Study {
    /// What was scored.
    pub command: StudyCommand,
    /// The circuit that was fitted; for `health`, the one that was simulated.
    pub circuit: String,
    /// The solver's name.
    pub solver: String,
    /// How many fits were tried.
    pub runs: usize,
    /// How many of them gave no usable result. The statistics are of the others.
    pub failed: usize,
    /// Which runs failed, and why.
    pub failures: Vec<FailedRun>,
    /// Each parameter that has a true value.
    #[serde(serialize_with = "by_name")]
    pub parameters: Vec<ParameterStudy>,
    /// The limits of `study.limits` that were broken, and what is worse than the baseline; `None` if there is neither.
    pub violations: Option<Vec<String>>,
    /// What to know before using the result.
    pub warnings: Vec<Warning>,
    pub(crate) experiment: Experiment,
}

/// The seeds and settings that determine a study's logs, so that a later study can repeat them.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Experiment {
    pub seed: u64,
    pub fit_seed: u64,
    /// The `[synth]` section.
    pub synth: serde_json::Value,
}

impl Experiment {
    pub fn new(synth: &SynthConfig, fit_seed: u64) -> Self {
        let mut section = serde_json::json!(synth);
        section["frequency"] = serde_json::json!(synth.frequency.as_deref().map(shareable));
        section["current"] = serde_json::json!(synth.current.as_deref().map(shareable));
        Self { seed: synth.seed, fit_seed, synth: section }
    }
}

/// A run of a study that gave no usable result.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FailedRun {
    /// Its number, from 0.
    pub run: usize,
    /// Why it failed.
    pub reason: String,
}

/// One parameter over the runs of a study.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ParameterStudy {
    /// The parameter's name, such as `R0`.
    #[serde(skip)]
    pub name: String,
    /// The unit of `truth`, `mean`, `std` and `cramer_rao`.
    pub unit: String,
    /// The simulated cell's value.
    pub truth: f64,
    /// The mean of the estimates.
    pub mean: f64,
    /// Their standard deviation.
    pub std: f64,
    /// The mean of their absolute errors.
    pub mean_error_pct: f64,
    /// The smallest absolute error.
    pub min_error_pct: f64,
    /// The largest absolute error.
    pub max_error_pct: f64,
    /// The Cramér-Rao bound on `std`, counting only the voltage noise, taken as white. NaN for `health`.
    pub cramer_rao: f64,
    /// The fraction of 95 % intervals that hold the truth.
    pub coverage95: f64,
    /// With `fit.profile`: the fraction of profile-likelihood intervals that hold the truth.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub profile_coverage95: Option<f64>,
    /// The number of runs that did not identify the parameter. They count in the statistics, unless they withheld its
    /// value.
    pub unidentified: usize,
    /// The signed error of each run that did not fail. NaN where the value was withheld.
    pub errors_pct: Vec<f64>,
    /// With a baseline: the minimum detectable loss. If the errors grew by this much, the study would fail four times
    /// in five.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub detectable_loss_pct: Option<f64>,
    /// The indices into `errors_pct` of the runs that did not identify the parameter, or whose interval missed the
    /// truth.
    pub(super) misses: Vec<usize>,
}

impl Named for ParameterStudy {
    fn name(&self) -> &str {
        &self.name
    }
}

impl Study {
    /// Whether some run gave a result, and no limit was broken.
    pub fn passed(&self) -> bool {
        self.failed < self.runs && self.violations.as_ref().is_none_or(Vec::is_empty)
    }
}
