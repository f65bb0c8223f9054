//! The `[study]` section, whose limits turn a study into a test.

use serde::{Deserialize, Serialize};

use super::result::{ParameterStudy, Study};
use crate::error::{Result, require};
use crate::values::ByName;

pub(super) const MAX_RUNS: usize = 1_000_000;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct StudyConfig {
    pub runs: usize,
    pub limits: Limits,
}

impl Default for StudyConfig {
    fn default() -> Self {
        Self { runs: 100, limits: Limits::default() }
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Limits {
    failed: Option<usize>,
    mean_error_pct: ByName<f64>,
    max_error_pct: ByName<f64>,
    bias_pct: ByName<f64>,
    /// A lower limit.
    coverage95: ByName<f64>,
}

type Figure = fn(&ParameterStudy) -> f64;

impl Limits {
    fn tables(&self) -> [(&'static str, &ByName<f64>, Figure); 4] {
        [
            ("mean_error_pct", &self.mean_error_pct, |parameter| parameter.mean_error_pct),
            ("max_error_pct", &self.max_error_pct, |parameter| parameter.max_error_pct),
            ("bias_pct", &self.bias_pct, |parameter| 100.0 * (parameter.mean / parameter.truth - 1.0).abs()),
            ("coverage95", &self.coverage95, |parameter| parameter.coverage95),
        ]
    }

    /// The limits that a study breaks, or `None` if there are no limits.
    pub fn violations(&self, study: &Study) -> Option<Vec<String>> {
        if self.failed.is_none() && self.tables().iter().all(|(_, table, _)| table.0.is_empty()) {
            return None;
        }
        let allowed = self.failed.unwrap_or(0);
        let mut violations: Vec<String> = (study.failed > allowed)
            .then(|| format!("{} runs failed, and the limit is {allowed}", study.failed))
            .into_iter()
            .collect();
        for (key, table, figure) in self.tables() {
            for parameter in &study.parameters {
                let (Some(limit), value) = (table.get(&parameter.name), figure(parameter)) else { continue };
                let holds = if key == "coverage95" { value >= limit } else { value <= limit };
                violations.extend(
                    (!holds).then(|| format!("{key} of {} is {value:.3}, and the limit is {limit}", parameter.name)),
                );
            }
        }
        Some(violations)
    }
}

impl StudyConfig {
    /// `names` are the parameters that have a truth.
    pub(super) fn check(&self, names: &[String]) -> Result<()> {
        require!((1..=MAX_RUNS).contains(&self.runs), "--runs (`study.runs`) must be from 1 to {MAX_RUNS}");
        require!(
            self.limits.coverage95.0.values().all(|limit| (0.0..=1.0).contains(limit)),
            "`study.limits.coverage95` takes fractions from 0 to 1"
        );
        self.limits
            .tables()
            .iter()
            .try_for_each(|(key, table, _)| table.check_names(&format!("study.limits.{key}"), names))
    }
}
