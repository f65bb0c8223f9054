//! Comparing solvers on one frozen problem.
//!
//! Each solver is timed from the same *common start*. Further runs from random starts give its success rate.

use std::sync::Arc;

use ecmfit_solver::{Counts, Problem, Record, Solver, Summary, Termination};
use serde::{Deserialize, Serialize};

use super::frozen::FrozenProblem;
use super::gate::MAX_RUNS;
use super::judge::Judge;
use super::timing::{Attempt, timed_attempts};
use crate::error::{Code, Result, Warning, require};
use crate::estimate::ParameterEstimate;
use crate::progress::{Counter, Observer};
use crate::values::by_name;

/// The `[compare]` section.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct CompareConfig {
    /// The number of runs from random starts, after the one from the common start.
    pub runs: usize,
    /// The solvers to compare. Empty means every algorithm of every solver.
    pub solvers: Vec<String>,
    /// The names of the suite's problems to run. Empty means all.
    pub problems: Vec<String>,
}

/// The same fit on several solvers.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Comparison {
    /// The circuit that was fitted.
    pub circuit: String,
    /// The number of random starts behind each success rate.
    pub runs: usize,
    /// One result for each solver and algorithm.
    pub solvers: Vec<SolverResult>,
    /// The warnings of the fit from which the problem was frozen, and which solvers are missing from this build.
    pub warnings: Vec<Warning>,
    #[serde(skip)]
    pub(crate) log_name: String,
}

/// How one solver did.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct SolverResult {
    /// Its name, with the algorithm if it has several.
    pub name: String,
    /// Why it stopped.
    pub termination: String,
    /// Whether that reason means that it found a minimum.
    pub converged: bool,
    /// The final sum of squares, in V². In a calibration of the suite it is of standardised residuals, with the priors.
    pub sum_of_squares: f64,
    /// How often it evaluated the model.
    pub evaluations: usize,
    /// The evaluations of the residuals, of the Jacobian and of the Hessian.
    pub counts: Counts,
    /// The time of the fit from which the problem was frozen, plus `solver_seconds`.
    pub seconds: f64,
    /// The time in the solver and its evaluations: the shortest of several repeats.
    pub solver_seconds: f64,
    /// Whether it reached the best answer that is known.
    pub found_best: bool,
    /// Where it ended. Empty in a calibration of the suite.
    #[serde(serialize_with = "by_name")]
    pub parameters: Vec<ParameterEstimate>,
    /// The fraction of random starts from which it reached that answer.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub success_rate: Option<f64>,
    /// The solver's message on why it stopped. May be empty.
    pub message: String,
    /// Each improvement of the best point, from the common start.
    pub history: Vec<Record>,
    #[serde(skip)]
    reason: Termination,
    /// The number of variables that the solver could move.
    #[serde(skip)]
    pub(super) variables: usize,
}

impl SolverResult {
    /// Why it stopped, as a value to match on.
    pub fn termination(&self) -> Termination {
        self.reason
    }
}

/// The starts of one attempt: `fit.starts` of them, or else one. Run 0 is the common start, and the others are
/// random.
fn starts(problem: &FrozenProblem, run: usize) -> Result<Vec<Vec<f64>>> {
    let Some((frozen, reference)) = problem.as_fit() else { return Ok(vec![problem.start().to_vec()]) };
    let settings = if run == 0 { reference.settings.clone() } else { reference.settings.with_blind_start(run as u64) };
    (0..settings.fit.starts.unwrap_or(1)).map(|number| frozen.start(&settings, number)).collect()
}

/// One solver's result, from its attempt at the common start and its solves from random starts.
fn solver_result(
    problem: &FrozenProblem,
    judge: &Judge,
    name: String,
    common: Attempt,
    random: &[Summary],
) -> SolverResult {
    let successes = random.iter().filter(|summary| judge.is_success(summary)).count();
    let reference_fit_s = problem.as_fit().map_or(0.0, |(_, reference)| reference.seconds);
    let bounds = problem.bounds();
    let mut summary = common.summary;
    for record in &mut summary.history {
        record.sum_of_squares += problem.floor();
    }
    SolverResult {
        name,
        termination: summary.termination.as_str().to_owned(),
        converged: summary.termination.is_converged(),
        sum_of_squares: summary.sum_of_squares + problem.floor(),
        evaluations: summary.evaluations,
        counts: summary.counts,
        seconds: reference_fit_s + common.seconds,
        solver_seconds: common.seconds,
        found_best: judge.is_success(&summary),
        parameters: judge.parameters(&summary),
        success_rate: (!random.is_empty()).then(|| successes as f64 / random.len() as f64),
        message: summary.message,
        history: summary.history,
        reason: summary.termination,
        variables: bounds.lower().iter().zip(bounds.upper()).filter(|(lower, upper)| lower < upper).count(),
    }
}

fn false_minimum_warning(solvers: &[SolverResult], lowest: f64) -> Option<Warning> {
    let stuck = solvers.iter().filter(|solver| solver.converged && !solver.found_best);
    let names: Vec<&str> = stuck.map(|solver| solver.name.as_str()).collect();
    if names.is_empty() {
        return None;
    }
    let message = format!(
        "from the common start, {} ended in a false minimum; the lowest sum of squares that is known is {lowest:.6e}",
        names.join(", ")
    );
    Some(Warning::new(Code::FalseMinimum, message))
}

/// Solvers run one after another, so that their times are comparable.
pub(crate) fn compare(
    problem: &FrozenProblem,
    solvers: &[Arc<dyn Solver>],
    runs: usize,
    observer: &Observer,
) -> Result<Comparison> {
    require!(runs <= MAX_RUNS, "--runs (`compare.runs`) must be at most {MAX_RUNS}");
    let counter = Counter::new(observer, Some(solvers.len() * (runs + 1)));
    let common = timed_attempts(problem, solvers, &starts(problem, 0)?, &counter)?;
    let mut random: Vec<Vec<Summary>> = vec![Vec::new(); solvers.len()];
    for run in 1..=runs {
        let starts = starts(problem, run)?;
        for (solver, summaries) in solvers.iter().zip(&mut random) {
            let mut summary = Attempt::new(problem, &**solver, &starts).summary;
            summary.history = Vec::new();
            summaries.push(summary);
            counter.tick()?;
        }
    }

    let judge = Judge::new(problem, common.iter().map(|attempt| &attempt.summary).chain(random.iter().flatten()));
    let mut results = Vec::new();
    for ((solver, common), random) in solvers.iter().zip(common).zip(&random) {
        results.push(solver_result(problem, &judge, solver.name(), common, random));
    }
    let mut warnings = problem.warnings().to_vec();
    if let Some(warning) = false_minimum_warning(&results, judge.lowest_cost + problem.floor()) {
        warnings.push(warning);
    }
    Ok(Comparison {
        log_name: problem.name().to_owned(),
        circuit: problem.circuit().to_owned(),
        runs,
        solvers: results,
        warnings,
    })
}
