//! Comparing a study with a stored one that has the same seeds. The runs are matched by number, for the tests of
//! `paired`.

use std::collections::BTreeMap;
use std::path::Path;

use serde::Deserialize;

use super::paired::{Outcome, Pair, detectable_loss_pct, is_significantly_positive, regressions};
use super::result::{Experiment, FailedRun, Study, StudyCommand};
use crate::data::read_text;
use crate::error::{Code, Result, Warning, input, require};

/// With fewer pairs of runs, no loss could be significant.
const MIN_RUNS: usize = 5;

/// The part of a stored study's JSON that the comparison needs.
#[derive(Deserialize)]
pub(crate) struct Baseline {
    #[serde(default)]
    pub command: StudyCommand,
    pub runs: usize,
    pub experiment: Experiment,
    failures: Vec<FailedRun>,
    parameters: BTreeMap<String, Stored>,
}

/// One parameter of the stored study.
#[derive(Deserialize)]
struct Stored {
    /// `None` where the value was withheld.
    errors_pct: Vec<Option<f64>>,
    /// Indices into `errors_pct`.
    misses: Vec<usize>,
}

/// One parameter's outcome in each run that did not fail, by the run's number. `misses` are indices into `errors_pct`.
fn outcomes_by_run(failures: &[FailedRun], errors_pct: &[f64], misses: &[usize]) -> BTreeMap<usize, Outcome> {
    let successful_runs = (0..).filter(|run| failures.binary_search_by_key(run, |failure| failure.run).is_err());
    let mut outcomes = BTreeMap::new();
    for (run, (index, &error_pct)) in successful_runs.zip(errors_pct.iter().enumerate()) {
        outcomes.insert(run, Outcome { error_pct, is_miss: misses.binary_search(&index).is_ok() });
    }
    outcomes
}

impl Baseline {
    pub fn load(path: &Path) -> Result<Self> {
        let refusal = |why: String| input!("{}: {why}; store one with `ecmfit study --json`", path.display());
        let document: serde_json::Value =
            serde_json::from_str(&read_text(path)?).map_err(|error| refusal(format!("it is not JSON: {error}")))?;
        if document.get("experiment").is_none() {
            return Err(refusal("it is no study, or one of a release that did not keep each run".to_owned()));
        }
        let baseline: Self = serde_path_to_error::deserialize(document)
            .map_err(|error| refusal(format!("`{}`: {}", error.path(), error.inner())))?;
        let has_every_run = |stored: &Stored| stored.errors_pct.len() + baseline.failures.len() == baseline.runs;
        if !baseline.parameters.values().all(has_every_run) {
            return Err(refusal("`errors_pct` does not have each of its runs".to_owned()));
        }
        Ok(baseline)
    }

    /// Adds each significant loss to the study's violations, and gives each parameter its minimum detectable loss.
    pub fn check_study(&self, study: &mut Study) -> Result<()> {
        let runs = self.runs.min(study.runs);
        require!(runs >= MIN_RUNS, "a baseline needs at least {MIN_RUNS} runs in common, and this has {runs}");
        let mut violations = Vec::new();
        let has_failed = |failures: &[FailedRun], run| f64::from(failures.iter().any(|failure| failure.run == run));
        let added_failures = (0..runs).map(|run| has_failed(&study.failures, run) - has_failed(&self.failures, run));
        if is_significantly_positive(added_failures) {
            violations.push(format!("{} runs failed, against {} in the baseline", study.failed, self.failures.len()));
        }
        for (name, stored) in &self.parameters {
            let Some(parameter) = study.parameters.iter_mut().find(|parameter| &parameter.name == name) else {
                return Err(input!("the baseline has `{name}`, and this study does not"));
            };
            let outcomes_now = outcomes_by_run(&study.failures, &parameter.errors_pct, &parameter.misses);
            let stored_pct: Vec<f64> = stored.errors_pct.iter().map(|error| error.unwrap_or(f64::NAN)).collect();
            let mut pairs = Vec::new();
            for (run, before) in outcomes_by_run(&self.failures, &stored_pct, &stored.misses) {
                if let Some(&now) = outcomes_now.get(&run) {
                    pairs.push(Pair { before, now });
                }
            }
            violations.extend(regressions(name, &pairs));
            parameter.detectable_loss_pct = Some(detectable_loss_pct(&pairs));
        }
        study.violations.get_or_insert_default().extend(violations);
        if let Some(warning) = self.different_logs_warning(&study.experiment) {
            study.warnings.push(warning);
        }
        Ok(())
    }

    /// A warning if a key of `[synth]` has another value than in the baseline.
    fn different_logs_warning(&self, experiment: &Experiment) -> Option<Warning> {
        let mut keys = Vec::new();
        for (key, stored_value) in self.experiment.synth.as_object()? {
            if experiment.synth.get(key).is_some_and(|value| value != stored_value) {
                keys.push(format!("`synth.{key}`"));
            }
        }
        if keys.is_empty() {
            return None;
        }
        let message = format!(
            "the baseline was simulated with another {}, so its logs differ from this study's",
            keys.join(", ")
        );
        Some(Warning::new(Code::BaselineDiffers, message))
    }
}
