//! A study and a comparison as text.

use std::fmt;

use super::format::{Facts, Table, significant, write_facts};
use crate::study::{Comparison, Study, StudyCommand, Suite};

const MAX_FAILURES_LISTED: usize = 5;

fn percent(fraction: f64) -> String {
    if fraction.is_nan() { "-".to_owned() } else { format!("{:.1} %", 100.0 * fraction) }
}

/// Names what the study scored, for a heading.
pub(super) fn study_subject(study: &Study) -> String {
    match study.command {
        StudyCommand::Fit => study.circuit.clone(),
        StudyCommand::Health => format!("health on {}", study.circuit),
    }
}

pub(super) fn study_table(study: &Study) -> Table {
    let mut table =
        Table::new(["parameter", "truth", "mean", "std", "Cramer-Rao", "mean error %", "min %", "max %", "coverage"]);
    for parameter in &study.parameters {
        let figures = [
            (parameter.truth, 5),
            (parameter.mean, 5),
            (parameter.std, 3),
            (parameter.cramer_rao, 3),
            (parameter.mean_error_pct, 3),
            (parameter.min_error_pct, 2),
            (parameter.max_error_pct, 3),
        ];
        table.push(
            [parameter.name.clone()]
                .into_iter()
                .chain(figures.map(|(value, digits)| significant(value, digits)))
                .chain([percent(parameter.coverage95)]),
        );
    }
    table
}

/// For a study with a baseline, says how much the errors could have grown without failing the gate.
fn detectable_losses(study: &Study) -> Option<String> {
    let mut losses = Vec::new();
    for parameter in &study.parameters {
        let Some(loss_pct) = parameter.detectable_loss_pct else { continue };
        if loss_pct.is_finite() {
            losses.push(format!("{} % in {}", significant(loss_pct, 2), parameter.name));
        } else {
            losses.push(format!("any amount in {}", parameter.name));
        }
    }
    (!losses.is_empty()).then(|| format!("errors that grow by less than {} may pass", losses.join(", ")))
}

pub(super) fn study_facts(study: &Study) -> Facts {
    let mut facts = vec![("runs", format!("{}, of which {} failed, with {}", study.runs, study.failed, study.solver))];
    for failure in study.failures.iter().take(MAX_FAILURES_LISTED) {
        facts.push(("failed", format!("run {}: {}", failure.run, failure.reason)));
    }
    if study.failed > MAX_FAILURES_LISTED {
        facts.push(("failed", format!("{} more, which --json lists", study.failed - MAX_FAILURES_LISTED)));
    }
    for parameter in study.parameters.iter().filter(|parameter| parameter.unidentified > 0) {
        facts.push(("doubtful", format!("{} was not identified in {} runs", parameter.name, parameter.unidentified)));
    }
    for parameter in &study.parameters {
        if let Some(coverage) = parameter.profile_coverage95 {
            let text =
                format!("the intervals of {} contain the truth in {} of runs", parameter.name, percent(coverage));
            facts.push(("profile", text));
        }
    }
    if let Some(violations) = &study.violations {
        if violations.is_empty() {
            facts.push(("gate", "passed".to_owned()));
        }
        facts.extend(violations.iter().map(|violation| ("gate", format!("FAILED: {violation}"))));
    }
    if let Some(text) = detectable_losses(study) {
        facts.push(("detectable", text));
    }
    facts
}

impl fmt::Display for Study {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}\n\n{}", study_subject(self), study_table(self))?;
        write_facts(f, &study_facts(self))
    }
}

pub(super) fn comparison_table(comparison: &Comparison) -> Table {
    let mut header = vec!["solver", "termination", "sum of squares"];
    if let Some(first) = comparison.solvers.first() {
        header.extend(first.parameters.iter().map(|parameter| parameter.name.as_str()));
    }
    header.extend(["residuals", "Jacobians", "Hessians", "ms"]);
    if comparison.runs > 0 {
        header.push("success");
    }
    if comparison.solvers.iter().any(|solver| !solver.converged) {
        header.push("message");
    }
    let mut table = Table::new(header);
    for solver in &comparison.solvers {
        let termination = format!("{}{}", if solver.converged { "" } else { "FAILED: " }, solver.termination);
        let mut row = vec![solver.name.clone(), termination, significant(solver.sum_of_squares, 7)];
        row.extend(solver.parameters.iter().map(|parameter| significant(parameter.value, 5)));
        row.extend(
            [solver.counts.residuals, solver.counts.jacobians, solver.counts.hessians].map(|count| count.to_string()),
        );
        row.push(significant(1e3 * solver.seconds, 3));
        row.extend(solver.success_rate.map(percent));
        if !solver.converged {
            row.push(solver.message.replace('\n', " "));
        }
        table.push(row);
    }
    table
}

impl fmt::Display for Comparison {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}\n\n{}", self.circuit, comparison_table(self))
    }
}

pub(super) fn suite_table(suite: &Suite) -> Table {
    let mut table = Table::new(["solver", "solved", "false minima", "failed", "fastest", "time / best", "work / best"]);
    for score in &suite.solvers {
        let counts = [score.solved, score.false_minima, score.failed, score.fastest].map(|count| count.to_string());
        let ratios = [score.time_ratio, score.work_ratio].map(|ratio| significant(ratio, 2));
        table.push([score.name.clone()].into_iter().chain(counts).chain(ratios));
    }
    table
}

/// A table of each solver's milliseconds on each problem, or of the reason why it did not solve the problem.
pub(super) fn problems_table(suite: &Suite) -> Table {
    let mut table =
        Table::new(["problem", "variables"].into_iter().chain(suite.solvers.iter().map(|score| score.name.as_str())));
    for problem in &suite.problems {
        let cells = problem.solvers.iter().map(|result| match (result.found_best, result.converged) {
            (true, _) => significant(1e3 * result.solver_seconds, 2),
            (false, true) => "false minimum".to_owned(),
            (false, false) => result.termination.clone(),
        });
        table.push([problem.name.clone(), problem.variables.to_string()].into_iter().chain(cells));
    }
    table
}

impl fmt::Display for Suite {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let count = self.problems.len();
        let by_problem = problems_table(self);
        write!(
            f,
            "Milliseconds in the solver\n\n{by_problem}\nOver all {count} problems; the ratios are medians\n\n{}",
            suite_table(self)
        )
    }
}
