//! A study and a comparison as text.

use std::fmt;

use super::format::{Facts, Table, significant, write_facts};
use crate::study::{Comparison, Study, StudyCommand, Suite};

const FAILURES_SHOWN: usize = 5;

fn percent(fraction: f64) -> String {
    if fraction.is_nan() { "-".to_owned() } else { format!("{:.1} %", 100.0 * fraction) }
}

/// What was scored.
pub(super) fn study_subject(study: &Study) -> String {
    match study.command {
        StudyCommand::Fit => study.circuit.clone(),
        StudyCommand::Health => format!("health on {}", study.circuit),
    }
}

pub(super) fn study_table(study: &Study) -> Table {
    let mut table =
        Table::new(["parameter", "truth", "mean", "std", "Cramer-Rao", "mean error %", "min %", "max %", "coverage"]);
    for p in &study.parameters {
        let figures = [
            (p.truth, 5),
            (p.mean, 5),
            (p.std, 3),
            (p.cramer_rao, 3),
            (p.mean_error_pct, 3),
            (p.min_error_pct, 2),
            (p.max_error_pct, 3),
        ];
        table.push(
            [p.name.clone()]
                .into_iter()
                .chain(figures.map(|(value, digits)| significant(value, digits)))
                .chain([percent(p.coverage95)]),
        );
    }
    table
}

/// With a baseline: how much a gate that passed has ruled out.
fn detectable_losses(study: &Study) -> Option<String> {
    let mut losses = Vec::new();
    for parameter in &study.parameters {
        losses.extend(parameter.detectable_loss_pct.map(|loss_pct| match loss_pct.is_finite() {
            true => format!("{} % in {}", significant(loss_pct, 2), parameter.name),
            false => format!("any amount in {}", parameter.name),
        }));
    }
    (!losses.is_empty()).then(|| format!("errors that grow by less than {} may pass", losses.join(", ")))
}

pub(super) fn study_facts(study: &Study) -> Facts {
    let mut facts = vec![("runs", format!("{}, of which {} failed, with {}", study.runs, study.failed, study.solver))];
    facts.extend(
        study
            .failures
            .iter()
            .take(FAILURES_SHOWN)
            .map(|failure| ("failed", format!("run {}: {}", failure.run, failure.reason))),
    );
    facts.extend(
        (study.failed > FAILURES_SHOWN)
            .then(|| ("failed", format!("{} more, which --json lists", study.failed - FAILURES_SHOWN))),
    );
    let doubted = study.parameters.iter().filter(|parameter| parameter.unidentified > 0);
    facts.extend(doubted.map(|parameter| {
        ("doubtful", format!("{} was not identified in {} runs", parameter.name, parameter.unidentified))
    }));
    for parameter in &study.parameters {
        let in_words = |coverage| format!("its intervals of {} cover {}", parameter.name, percent(coverage));
        facts.extend(parameter.profile_coverage95.map(|coverage| ("profile", in_words(coverage))));
    }
    if let Some(violations) = &study.violations {
        facts.extend(violations.is_empty().then(|| ("gate", "passed".to_owned())));
        facts.extend(violations.iter().map(|violation| ("gate", format!("FAILED: {violation}"))));
    }
    facts.extend(detectable_losses(study).map(|text| ("detectable", text)));
    facts
}

impl fmt::Display for Study {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}\n\n{}", study_subject(self), study_table(self))?;
        write_facts(f, &study_facts(self))
    }
}

pub(super) fn comparison_table(comparison: &Comparison) -> Table {
    let names = comparison
        .solvers
        .iter()
        .take(1)
        .flat_map(|solver| &solver.parameters)
        .map(|parameter| parameter.name.as_str());
    let header = ["solver", "termination", "sum of squares"].into_iter().chain(names).chain([
        "residuals",
        "Jacobians",
        "Hessians",
        "ms",
    ]);
    let has_failure = comparison.solvers.iter().any(|solver| !solver.converged);
    let mut table =
        Table::new(header.chain((comparison.runs > 0).then_some("success")).chain(has_failure.then_some("message")));
    for solver in &comparison.solvers {
        let termination = format!("{}{}", if solver.converged { "" } else { "FAILED: " }, solver.termination);
        let mut row = vec![solver.name.clone(), termination, significant(solver.sum_of_squares, 7)];
        row.extend(solver.parameters.iter().map(|parameter| significant(parameter.value, 5)));
        row.extend(
            [solver.counts.residuals, solver.counts.jacobians, solver.counts.hessians].map(|count| count.to_string()),
        );
        row.push(significant(1e3 * solver.seconds, 3));
        row.extend(solver.success_rate.map(percent));
        row.extend((!solver.converged).then(|| solver.message.replace('\n', " ")));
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

/// The milliseconds in the solver, or what went wrong.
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
        let each = problems_table(self);
        write!(
            f,
            "Milliseconds in the solver\n\n{each}\nOver all {count} problems; the ratios are medians\n\n{}",
            suite_table(self)
        )
    }
}
