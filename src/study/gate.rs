//! The `[study]` section of the config. Its limits turn a study into a test that passes or fails.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::result::{ParameterStudy, Study, StudyCommand};
use crate::error::{Result, require};
use crate::values::ByName;

pub(super) const MAX_RUNS: usize = 1_000_000;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct StudyConfig {
    pub command: StudyCommand,
    pub runs: usize,
    pub limits: Limits,
    /// The JSON of an earlier study.
    pub baseline: Option<PathBuf>,
}

impl Default for StudyConfig {
    fn default() -> Self {
        Self { command: StudyCommand::Fit, runs: 100, limits: Limits::default(), baseline: None }
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Limits {
    failed: Option<usize>,
    mean_error_pct: ByName<f64>,
    max_error_pct: ByName<f64>,
    bias_pct: ByName<f64>,
    /// A lower limit, whereas all others are upper limits.
    coverage95: ByName<f64>,
    /// The number of runs that may leave a parameter not identified.
    unidentified: ByName<f64>,
}

impl Limits {
    /// Each table of limits by parameter, with its key in the config.
    fn tables(&self) -> [(&'static str, &ByName<f64>); 5] {
        [
            ("mean_error_pct", &self.mean_error_pct),
            ("max_error_pct", &self.max_error_pct),
            ("bias_pct", &self.bias_pct),
            ("coverage95", &self.coverage95),
            ("unidentified", &self.unidentified),
        ]
    }

    /// The limits that a study breaks, or `None` if there are no limits.
    pub fn violations(&self, study: &Study) -> Option<Vec<String>> {
        if self.failed.is_none() && self.tables().iter().all(|(_, table)| table.0.is_empty()) {
            return None;
        }
        let mut violations = Vec::new();
        let allowed = self.failed.unwrap_or(0);
        if study.failed > allowed {
            violations.push(format!("{} runs failed, and the limit is {allowed}", study.failed));
        }
        for parameter in &study.parameters {
            violations.extend(self.upper_limit_violations(parameter));
            if let Some(violation) = self.coverage_violation(parameter) {
                violations.push(violation);
            }
        }
        Some(violations)
    }

    fn upper_limit_violations(&self, parameter: &ParameterStudy) -> Vec<String> {
        let figures = [
            ("mean_error_pct", &self.mean_error_pct, parameter.mean_error_pct),
            ("max_error_pct", &self.max_error_pct, parameter.max_error_pct),
            ("bias_pct", &self.bias_pct, 100.0 * (parameter.mean / parameter.truth - 1.0).abs()),
            ("unidentified", &self.unidentified, parameter.unidentified as f64),
        ];
        let name = &parameter.name;
        let mut violations = Vec::new();
        for (key, table, value) in figures {
            let Some(limit) = table.get(name) else { continue };
            // A NaN is not within its limit.
            let is_within_limit = value <= limit;
            if !is_within_limit {
                violations.push(format!("{key} of {name} is {value:.3}, and the limit is {limit}"));
            }
        }
        violations
    }

    /// An interval that is too wide to use holds the truth at no cost. So a run that does not identify
    /// the parameter is a miss, unless such runs have a separate limit; then it is left out.
    fn coverage_violation(&self, parameter: &ParameterStudy) -> Option<String> {
        let ParameterStudy { name, unidentified, .. } = parameter;
        let limit = self.coverage95.get(name)?;
        let left_out = if self.unidentified.get(name).is_some() { *unidentified } else { 0 };
        let runs = parameter.errors_pct.len();
        let coverage = (runs - parameter.misses.len()) as f64 / (runs - left_out) as f64;
        if coverage >= limit {
            return None;
        }
        let cause = match *unidentified - left_out {
            0 => String::new(),
            misses => format!("; {misses} runs did not identify it, and count as misses"),
        };
        Some(format!("coverage95 of {name} is {coverage:.3}, and the limit is {limit}{cause}"))
    }
}

impl StudyConfig {
    /// `names` are the parameters that have a true value.
    pub(super) fn check(&self, names: &[String]) -> Result<()> {
        require!((1..=MAX_RUNS).contains(&self.runs), "--runs (`study.runs`) must be from 1 to {MAX_RUNS}");
        require!(
            self.limits.coverage95.0.values().all(|limit| (0.0..=1.0).contains(limit)),
            "`study.limits.coverage95` takes fractions from 0 to 1"
        );
        for (key, table) in self.limits.tables() {
            table.check_names(&format!("study.limits.{key}"), names)?;
        }
        Ok(())
    }
}
