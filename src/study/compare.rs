//! One problem, from the same start, on every solver.

use std::sync::Arc;
use std::time::Instant;

use ecmfit_solver::{Record, Solver, Termination};
use serde::{Deserialize, Serialize};

use super::gate::MAX_RUNS;
use crate::data::Log;
use crate::error::{Error, Result, Warning, require};
use crate::estimate::{Estimate, ParameterEstimate, Settings, fit};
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
    /// The time of the whole fit, with the pass over the log.
    pub seconds: f64,
    /// Where it ended.
    #[serde(serialize_with = "by_name")]
    pub parameters: Vec<ParameterEstimate>,
    /// The fraction of random starts from which it converged to the best answer of any solver.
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

/// Solvers run one after another, so that their times compare.
pub(crate) fn compare(
    settings: &Settings,
    log: &Log,
    solvers: Vec<Arc<dyn Solver>>,
    runs: usize,
    observer: &Observer,
) -> Result<Comparison> {
    require!(runs <= MAX_RUNS, "--runs (`compare.runs`) must be at most {MAX_RUNS}");
    let counter = Counter::new(observer, Some(solvers.len() * (runs + 1)));
    let mut settings = settings.clone();
    settings.fit.starts.get_or_insert(1);
    let fit = |settings: &Settings| {
        fit(settings, log)
            .map_err(Error::from)
            .and_then(|estimate| counter.tick().map(|()| Estimate { residual_v: Vec::new(), ..estimate }))
    };
    let mut fits = Vec::new();
    for solver in solvers {
        settings.solver = solver;
        let clock = Instant::now();
        let first = fit(&settings)?;
        let seconds = clock.elapsed().as_secs_f64();
        fits.push((
            first,
            seconds,
            (1..=runs).map(|run| fit(&settings.guessing(run as u64))).collect::<Result<Vec<_>>>()?,
        ));
    }
    let converged = fits
        .iter()
        .flat_map(|(first, _, others)| others.iter().chain([first]))
        .filter(|estimate| estimate.solver.converged);
    let best = converged.min_by(|a, b| a.fit.sum_of_squares.total_cmp(&b.fit.sum_of_squares)).cloned();
    let row = |(first, seconds, others): (Estimate, f64, Vec<Estimate>)| {
        let successes =
            others.iter().filter(|estimate| best.as_ref().is_some_and(|best| agrees(estimate, best))).count();
        SolverResult {
            name: first.solver.name,
            termination: first.solver.termination,
            converged: first.solver.converged,
            sum_of_squares: first.fit.sum_of_squares,
            evaluations: first.solver.evaluations,
            seconds,
            parameters: first.parameters,
            success_rate: (runs > 0).then(|| successes as f64 / runs as f64),
            message: first.solver.message,
            reason: first.solver.reason,
            history: first.solver.history,
        }
    };
    let solvers = fits.into_iter().map(row).collect();
    Ok(Comparison {
        log_name: log.name().to_owned(),
        circuit: settings.circuit.text.clone(),
        runs,
        solvers,
        warnings: best.map_or_else(|| log.warnings.clone(), |best| best.warnings),
    })
}
