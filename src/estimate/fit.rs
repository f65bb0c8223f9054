//! The steps of a fit, for the cells of one log.
//!
//! A fit goes in rounds. Each round has four steps, which `Group::fit` runs:
//!
//! 1. The first pass over the log compresses it to a small least-squares problem for each cell.
//! 2. Each problem is solved, together with the logger and the weights of the time scales.
//! 3. The residual pass computes the residuals of each solution, row by row.
//! 4. If a cell's residuals require other row weights, more OCV segments or a wider search for the logger, its plan is
//!    revised for another round. Otherwise the cell is concluded.
//!
//! Cells in series carry the same current, so a group of them shares both passes as far as their plans allow.

use super::infer::{Estimate, conclude};
use super::prepare::{PreparedLog, VoltageLogger};
use super::problem::{CellProblem, Linearised, Request, Residuals, residuals};
use super::select::{Attempt, Next, Plan, Settled, attempt, revise};
use super::settings::{OcvCorrection, Settings};
use crate::error::FitError;
use crate::numeric::parallel_map;

/// The largest number of cells in a group, whatever the number of threads. The rows of such a group fit the cache.
const MAX_GROUP_SIZE: usize = 128;

pub(super) type Fitted<T> = Result<T, FitError>;

/// Cells of one log that are fitted together. `T` is what a finished fit is turned into.
struct Group<'a, T> {
    open: Vec<OpenCell<'a>>,
    finished: Vec<FinishedCell<T>>,
}

/// A cell that needs another round.
struct OpenCell<'a> {
    cell: usize,
    plan: Plan<'a>,
    /// The compressed problem, once a first pass has been made for this plan.
    problem: Option<CellProblem<'a>>,
}

/// A cell in the middle of a round: solved, but not yet judged by its residuals.
struct SolvedCell<'a> {
    cell: usize,
    attempt: Attempt<'a>,
}

/// A cell that has its result, or has failed.
struct FinishedCell<T> {
    cell: usize,
    fit: Fitted<T>,
}

/// Where a round leaves a cell.
enum Outcome<'a, T> {
    Finished(FinishedCell<T>),
    StillOpen(Box<OpenCell<'a>>),
}

impl<'a, T: Send> Group<'a, T> {
    fn new(log: &'a PreparedLog<'a>, cells: &[usize], known_loggers: &[Option<VoltageLogger>]) -> Self {
        let mut open = Vec::new();
        let mut finished = Vec::new();
        for &cell in cells {
            let known_logger = known_loggers.get(cell).and_then(Option::as_ref);
            match Plan::new(log, cell, known_logger) {
                Ok(plan) => open.push(OpenCell { cell, plan, problem: None }),
                Err(error) => finished.push(FinishedCell { cell, fit: Err(error) }),
            }
        }
        Self { open, finished }
    }

    /// Runs rounds until every cell is finished. The fits are in the order of the cells' numbers.
    fn fit(mut self, keep_residuals: bool, conclude: impl Fn(Settled) -> T + Send + Sync) -> Vec<Fitted<T>> {
        while !self.open.is_empty() {
            self.first_pass();
            let solved = self.solve();
            let residuals = residual_pass(&solved, keep_residuals);
            self.revise_or_conclude(solved, residuals, &conclude);
        }
        self.finished.sort_by_key(|finished| finished.cell);
        self.finished.into_iter().map(|finished| finished.fit).collect()
    }

    /// Makes one pass for each set of cells that need the same rows and columns. A cell that cannot share a pass, or
    /// that turns out to lack a voltage in some row, is left without a problem.
    fn first_pass(&mut self) {
        let mut sharing: Vec<&mut OpenCell> =
            self.open.iter_mut().filter(|open| open.problem.is_none() && open.plan.may_share_pass()).collect();
        sharing.sort_by_key(|open| open.plan.neighbour_rows());
        for same_columns in sharing.chunk_by_mut(|a, b| a.plan.neighbour_rows() == b.plan.neighbour_rows()) {
            let requests: Vec<Request> = same_columns.iter().map(|open| open.plan.request()).collect();
            let problems = CellProblem::in_shared_pass(&requests);
            for (open, problem) in same_columns.iter_mut().zip(problems) {
                open.problem = problem;
            }
        }
    }

    /// Takes all open cells and solves them in parallel. A cell without a problem first gets a pass to itself.
    fn solve(&mut self) -> Vec<SolvedCell<'a>> {
        let attempts = parallel_map(std::mem::take(&mut self.open), |OpenCell { cell, plan, problem }| {
            let problem = problem.unwrap_or_else(|| CellProblem::in_separate_pass(&plan.request()));
            (cell, attempt(problem, plan))
        });
        let mut solved = Vec::new();
        for (cell, attempt) in attempts {
            match attempt {
                Ok(attempt) => solved.push(SolvedCell { cell, attempt }),
                Err(error) => self.finished.push(FinishedCell { cell, fit: Err(error) }),
            }
        }
        solved
    }

    /// Judges each solved cell by its residuals, in parallel, and files it as finished or as open.
    fn revise_or_conclude(
        &mut self,
        solved: Vec<SolvedCell<'a>>,
        residuals: Vec<Residuals>,
        conclude: &(impl Fn(Settled) -> T + Send + Sync),
    ) {
        let with_residuals = solved.into_iter().zip(residuals).collect();
        let outcomes = parallel_map(with_residuals, |(SolvedCell { cell, attempt }, residuals)| {
            match revise(attempt, residuals) {
                Ok(Next::Repeat { plan, problem }) => {
                    Outcome::StillOpen(Box::new(OpenCell { cell, plan: *plan, problem }))
                }
                Ok(Next::Conclude(settled)) => Outcome::Finished(FinishedCell { cell, fit: Ok(conclude(*settled)) }),
                Err(error) => Outcome::Finished(FinishedCell { cell, fit: Err(error) }),
            }
        });
        for outcome in outcomes {
            match outcome {
                Outcome::Finished(finished) => self.finished.push(finished),
                Outcome::StillOpen(open) => self.open.push(*open),
            }
        }
    }
}

/// The residuals of each solved cell, in the same order.
fn residual_pass(solved: &[SolvedCell], keep_residuals: bool) -> Vec<Residuals> {
    let models: Vec<&Linearised> = solved.iter().map(|solved| &solved.attempt.trial.model).collect();
    residuals(&models, keep_residuals)
}

/// Fits some cells as one group. `conclude` turns each cell's last round into its result.
pub(super) fn fit_group<T: Send>(
    log: &PreparedLog,
    cells: &[usize],
    known_loggers: &[Option<VoltageLogger>],
    keep_residuals: bool,
    conclude: impl Fn(Settled) -> T + Send + Sync,
) -> Vec<Fitted<T>> {
    Group::new(log, cells, known_loggers).fit(keep_residuals, conclude)
}

/// Fits every cell of a log. `known_loggers` has the logger of each cell for which that is settled already. The
/// outer error is a mistake in the settings, which affects every cell.
pub(crate) fn fit_cells(
    log: &PreparedLog,
    known_loggers: &[Option<VoltageLogger>],
    keep_residuals: bool,
) -> Fitted<Vec<Fitted<Estimate>>> {
    check_ocv(log)?;
    let fits = fit_some_cells(log, &all_cells(log), known_loggers, keep_residuals);
    match settings_error(&fits) {
        Some(error) => Err(error.clone()),
        None => Ok(fits),
    }
}

/// Fits `cells`, whose numbers must rise. `known_loggers` is indexed by a cell's number in the log.
pub(super) fn fit_some_cells(
    log: &PreparedLog,
    cells: &[usize],
    known_loggers: &[Option<VoltageLogger>],
    keep_residuals: bool,
) -> Vec<Fitted<Estimate>> {
    let conclude = |settled: Settled| conclude(settled, keep_residuals);
    let fits =
        parallel_map(split_into_groups(cells), |group| fit_group(log, &group, known_loggers, keep_residuals, conclude));
    fits.into_iter().flatten().collect()
}

/// Fits every cell, if the cells of each group can share one round of passes. Otherwise returns `None`.
///
/// A mistake in the settings also gives `None`, so that the caller's usual way of fitting reports it.
pub(super) fn fit_cells_if_alike(log: &PreparedLog) -> Option<Vec<Fitted<Estimate>>> {
    let mut fits = Vec::new();
    for group_fits in parallel_map(split_into_groups(&all_cells(log)), |cells| fit_group_if_alike(log, &cells)) {
        fits.extend(group_fits?);
    }
    if check_ocv(log).is_err() || settings_error(&fits).is_some() {
        return None;
    }
    Some(fits)
}

/// Fits a group, unless over a quarter of its cells cannot share the first pass, or a trial round on one cell shows
/// that it needs another pass.
fn fit_group_if_alike(log: &PreparedLog, cells: &[usize]) -> Option<Vec<Fitted<Estimate>>> {
    let mut group = Group::new(log, cells, &[]);
    group.first_pass();
    let sample = group.open.iter().find(|open| open.problem.is_some())?;
    if needs_another_pass(sample.problem.clone()?, sample.plan.clone()) {
        return None;
    }
    let not_sharing = group.open.iter().filter(|open| open.problem.is_none()).count();
    if 4 * not_sharing > cells.len() {
        return None;
    }
    let keep_residuals = false;
    Some(group.fit(keep_residuals, |settled: Settled| conclude(settled, keep_residuals)))
}

/// Whether one round on this problem ends with a plan for which the log must be compressed again.
fn needs_another_pass<'a>(problem: CellProblem<'a>, plan: Plan<'a>) -> bool {
    let Ok(attempt) = attempt(problem, plan) else { return false };
    let residuals = residuals(&[&attempt.trial.model], false).remove(0);
    matches!(revise(attempt, residuals), Ok(Next::Repeat { problem: None, .. }))
}

fn all_cells(log: &PreparedLog) -> Vec<usize> {
    (0..log.whole.channels.len()).collect()
}

/// Splits cells into as few groups as possible, of about equal size.
fn split_into_groups(cells: &[usize]) -> Vec<Vec<usize>> {
    let groups = cells.len().div_ceil(MAX_GROUP_SIZE).max(1);
    let group_size = cells.len().div_ceil(groups).max(1);
    cells.chunks(group_size).map(<[usize]>::to_vec).collect()
}

/// The first error that is a mistake in the settings.
fn settings_error(fits: &[Fitted<Estimate>]) -> Option<&FitError> {
    let mut errors = fits.iter().filter_map(|fit| fit.as_ref().err());
    errors.find(|error| matches!(error, FitError::Settings(_)))
}

/// Checks that the OCV is either known or can be estimated.
fn check_ocv(log: &PreparedLog) -> Fitted<()> {
    let Settings { cell, fit, .. } = log.settings;
    let is_ocv_known = cell.ocv.is_some() && (cell.capacity_ah.is_some() || log.whole.soc.is_some());
    if !is_ocv_known && fit.ocv_correction < OcvCorrection::Linear {
        return Err(FitError::settings(
            "this `fit.ocv_correction` cannot estimate the OCV: give --ocv and --capacity, or set it to \"piecewise\"",
        ));
    }
    Ok(())
}
