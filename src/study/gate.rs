//! The `[study]` section, whose limits turn a study into a test.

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
    /// A lower limit.
    coverage95: ByName<f64>,
    /// In runs.
    unidentified: ByName<f64>,
}

impl Limits {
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
            violations.extend(self.exceeded(parameter).chain(self.uncovered(parameter)));
        }
        Some(violations)
    }

    fn exceeded(&self, parameter: &ParameterStudy) -> impl Iterator<Item = String> {
        let figures = [
            ("mean_error_pct", &self.mean_error_pct, parameter.mean_error_pct),
            ("max_error_pct", &self.max_error_pct, parameter.max_error_pct),
            ("bias_pct", &self.bias_pct, 100.0 * (parameter.mean / parameter.truth - 1.0).abs()),
            ("unidentified", &self.unidentified, parameter.unidentified as f64),
        ];
        figures.into_iter().filter_map(|(key, table, value)| {
            let name = &parameter.name;
            let limit = table.get(&parameter.name)?;
            let holds = value <= limit;
            (!holds).then(|| format!("{key} of {name} is {value:.3}, and the limit is {limit}"))
        })
    }

    /// An interval that is too wide to use holds the truth at no cost. So a run that does not identify
    /// the parameter is a miss, unless such runs have a limit of their own; then it is left out.
    fn uncovered(&self, parameter: &ParameterStudy) -> Option<String> {
        let ParameterStudy { name, unidentified, .. } = parameter;
        let limit = self.coverage95.get(name)?;
        let left_out = if self.unidentified.get(name).is_some() { *unidentified } else { 0 };
        let runs = parameter.errors_pct.len();
        let coverage = (runs - parameter.misses.len()) as f64 / (runs - left_out) as f64;
        let cause = match *unidentified - left_out {
            0 => String::new(),
            misses => format!("; {misses} runs did not identify it, and count as misses"),
        };
        let holds = coverage >= limit;
        (!holds).then(|| format!("coverage95 of {name} is {coverage:.3}, and the limit is {limit}{cause}"))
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
            .try_for_each(|(key, table)| table.check_names(&format!("study.limits.{key}"), names))
    }
}
