//! One problem, from the same start, on every solver.

use std::sync::Arc;

use ecmfit_solver::{Counts, Record, Solver, Termination};
use serde::{Deserialize, Serialize};

use super::gate::MAX_RUNS;
use super::timing::{Timed, timed_fits};
use crate::data::Log;
use crate::error::{Code, Error, Result, Warning, require};
use crate::estimate::{Estimate, ParameterEstimate, Settings, fit};
use crate::model::Fineness;
use crate::progress::{Counter, Observer};
use crate::values::by_name;

/// The `[compare]` section.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct CompareConfig {
    /// Random starts, after the common one.
    pub runs: usize,
    /// Empty means every algorithm of every solver.
    pub solvers: Vec<String>,
}

/// The same fit on several solvers.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Comparison {
    /// The circuit that was fitted.
    pub circuit: String,
    /// The number of random starts behind each success rate.
    pub runs: usize,
    /// One for each solver and algorithm.
    pub solvers: Vec<SolverResult>,
    /// Those of the best fit, and which solvers are missing from this build.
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
    /// In V².
    pub sum_of_squares: f64,
    /// How often it evaluated the model.
    pub evaluations: usize,
    /// The same by kind, and the Hessians.
    pub counts: Counts,
    /// The time of the whole fit, with the pass over the log: the shortest of several, after a first.
    pub seconds: f64,
    /// The part of that in the solver and its evaluations.
    pub solver_seconds: f64,
    /// Whether it converged to the best answer that is known.
    pub found_best: bool,
    /// Where it ended.
    #[serde(serialize_with = "by_name")]
    pub parameters: Vec<ParameterEstimate>,
    /// The fraction of random starts from which it converged to that answer.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub success_rate: Option<f64>,
    /// The solver's own words on why it stopped. May be empty.
    pub message: String,
    /// Each improvement of the best point, from the common start.
    #[serde(skip)]
    pub history: Vec<Record>,
    #[serde(skip)]
    reason: Termination,
}

impl SolverResult {
    /// Why it stopped, as a value to match on.
    pub fn termination(&self) -> Termination {
        self.reason
    }
}

/// The same minimum, or one that the data cannot tell from it.
fn agrees(estimate: &Estimate, best: &Estimate) -> bool {
    let near = |(a, b): (&ParameterEstimate, &ParameterEstimate)| {
        b.identified && (a.value - b.value).abs() <= 0.5 * b.std_error
    };
    let as_low = estimate.fit.sum_of_squares <= best.fit.sum_of_squares * (1.0 + 1e-6);
    estimate.solver.converged && (as_low || estimate.parameters.iter().zip(&best.parameters).all(near))
}

/// A search of its own, so that solvers which all end in one false minimum do not pass for right. A circuit that
/// is simulated is too slow for it, and Valsa's ladder has minima that differ only in `f_max`.
fn thorough(settings: &Settings, log: &Log) -> Option<Estimate> {
    const STARTS: usize = 24;
    let mut settings = Settings { solver: Arc::new(ecmfit_trust_region::TrustRegion::default()), ..settings.clone() };
    if settings.circuit.is_linear() && settings.is_on_grid() {
        settings.fit.starts = Some(if settings.circuit.fineness > Fineness::Coarse { STARTS } else { STARTS / 4 });
    }
    (settings.constraints.start, settings.fit.start_range) = (Default::default(), None);
    fit(&settings, log).ok()
}

/// Solvers run one after another, so that their times compare.
pub(crate) fn compare(
    settings: &Settings,
    log: &Log,
    solvers: &[Arc<dyn Solver>],
    runs: usize,
    observer: &Observer,
) -> Result<Comparison> {
    require!(runs <= MAX_RUNS, "--runs (`compare.runs`) must be at most {MAX_RUNS}");
    let counter = Counter::new(observer, Some(solvers.len() * (runs + 1)));
    let mut settings = settings.clone();
    settings.fit.starts.get_or_insert(1);
    let firsts = timed_fits(&settings, log, solvers, &counter)?;
    let from_random_starts = |solver: &Arc<dyn Solver>| {
        let settings = Settings { solver: solver.clone(), ..settings.clone() };
        let run = |run: usize| {
            let estimate = fit(&settings.guessing_blindly(run as u64), log).map_err(Error::from)?;
            counter.tick().map(|()| Estimate { residual_v: Vec::new(), ..estimate })
        };
        (1..=runs).map(run).collect::<Result<Vec<_>>>()
    };
    let others = solvers.iter().map(from_random_starts).collect::<Result<Vec<_>>>()?;
    let reference = thorough(&settings, log);
    let all = firsts.iter().map(|first| &first.estimate).chain(others.iter().flatten()).chain(&reference);
    let best = all
        .filter(|estimate| estimate.solver.converged)
        .min_by(|a, b| a.fit.sum_of_squares.total_cmp(&b.fit.sum_of_squares))
        .cloned();
    let is_best = |estimate: &Estimate| best.as_ref().is_some_and(|best| agrees(estimate, best));
    let row = |(Timed { estimate: first, seconds, solver_seconds }, others): (Timed, Vec<Estimate>)| SolverResult {
        found_best: is_best(&first),
        success_rate: (runs > 0).then(|| others.iter().filter(|other| is_best(other)).count() as f64 / runs as f64),
        name: first.solver.name,
        termination: first.solver.termination,
        converged: first.solver.converged,
        sum_of_squares: first.fit.sum_of_squares,
        evaluations: first.solver.evaluations,
        counts: first.solver.counts,
        seconds,
        solver_seconds,
        parameters: first.parameters,
        message: first.solver.message,
        reason: first.solver.reason,
        history: first.solver.history,
    };
    let solvers: Vec<SolverResult> = firsts.into_iter().zip(others).map(row).collect();
    let mut warnings = best.as_ref().map_or_else(|| log.warnings.clone(), |best| best.warnings.clone());
    let stuck = solvers.iter().filter(|solver| solver.converged && !solver.found_best);
    let stuck: Vec<&str> = stuck.map(|solver| solver.name.as_str()).collect();
    if let Some(best) = best.filter(|_| !stuck.is_empty()) {
        let message = format!(
            "from the common start, {} ended in a false minimum; the lowest sum of squares that is known is {:.6e}",
            stuck.join(", "),
            best.fit.sum_of_squares
        );
        warnings.push(Warning::new(Code::FalseMinimum, message));
    }
    Ok(Comparison { log_name: log.name().to_owned(), circuit: settings.circuit.text.clone(), runs, solvers, warnings })
}
