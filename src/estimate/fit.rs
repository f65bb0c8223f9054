//! The steps of a fit, from top to bottom.

use super::infer::{Estimate, conclude};
use super::prepare::{PreparedLog, VoltageLogger};
use super::problem::{CellProblem, Linearised, Request, residuals};
use super::select::{Next, Plan, Settled, attempt, revise};
use super::settings::{OcvCorrection, Settings};
use crate::error::FitError;
use crate::numeric::each;

/// Cells are fitted in groups of at most this size, whatever the number of threads. A group's rows fit the cache.
const GROUP: usize = 128;

pub(super) type Fitted<T> = Result<T, FitError>;

/// A cell that is not yet settled.
struct Open<'a> {
    cell: usize,
    plan: Plan<'a>,
    /// From a pass over the log, once there is one that suits the plan.
    problem: Option<CellProblem<'a>>,
}

/// Fits some cells in series, in rounds. They share each round's two passes over the log, as far as they can.
pub(super) fn fit_group<T: Send>(
    log: &PreparedLog,
    cells: &[usize],
    known: &[Option<VoltageLogger>],
    keep_residuals: bool,
    conclude: impl Fn(Settled) -> T + Send + Sync,
) -> Vec<Fitted<T>> {
    Group::new(log, cells, known).fit(keep_residuals, conclude)
}

struct Group<'a, T> {
    open: Vec<Open<'a>>,
    /// With the number of each cell.
    fits: Vec<(usize, Fitted<T>)>,
}

impl<'a, T: Send> Group<'a, T> {
    fn new(log: &'a PreparedLog<'a>, cells: &[usize], known: &[Option<VoltageLogger>]) -> Self {
        let mut open = Vec::new();
        let mut fits = Vec::new();
        for &cell in cells {
            match Plan::new(log, cell, known.get(cell).and_then(Option::as_ref)) {
                Ok(plan) => open.push(Open { cell, plan, problem: None }),
                Err(error) => fits.push((cell, Err(error))),
            }
        }
        Self { open, fits }
    }

    fn fit(self, keep_residuals: bool, conclude: impl Fn(Settled) -> T + Send + Sync) -> Vec<Fitted<T>> {
        let Self { mut open, mut fits } = self;
        while !open.is_empty() {
            share_passes(&mut open);
            let attempts = each(std::mem::take(&mut open), |Open { cell, plan, problem }| {
                (cell, attempt(problem.unwrap_or_else(|| CellProblem::alone(&plan.request())), plan))
            });
            let models: Vec<&Linearised> =
                attempts.iter().flat_map(|(_, attempt)| attempt).map(|attempt| &attempt.trial.model).collect();
            let mut found = residuals(&models, keep_residuals).into_iter();
            let mut with_residuals = |attempt| (attempt, found.next().expect("each attempt has residuals"));
            let attempts =
                attempts.into_iter().map(|(cell, attempt)| (cell, attempt.map(&mut with_residuals))).collect();
            let outcomes =
                each(attempts, |(cell, attempt)| match attempt.and_then(|(attempt, found)| revise(attempt, found)) {
                    Ok(Next::Attempt(plan, problem)) => Err(Box::new(Open { cell, plan: *plan, problem })),
                    Ok(Next::Conclude(settled)) => Ok((cell, Ok(conclude(*settled)))),
                    Err(error) => Ok((cell, Err(error))),
                });
            for outcome in outcomes {
                outcome.map_or_else(|still_open| open.push(*still_open), |fit| fits.push(fit));
            }
        }
        fits.sort_by_key(|&(cell, _)| cell);
        fits.into_iter().map(|(_, fit)| fit).collect()
    }
}

/// One pass for all cells that need the same rows and columns. One that turns out to lack a voltage is left without.
fn share_passes(open: &mut [Open]) {
    let mut sharers: Vec<&mut Open> =
        open.iter_mut().filter(|open| open.problem.is_none() && open.plan.may_share()).collect();
    sharers.sort_by_key(|open| open.plan.reach());
    for alike in sharers.chunk_by_mut(|a, b| a.plan.reach() == b.plan.reach()) {
        let requests: Vec<Request> = alike.iter().map(|open| open.plan.request()).collect();
        alike.iter_mut().zip(CellProblem::together(&requests)).for_each(|(open, problem)| open.problem = problem);
    }
}

/// Fits every cell, unless they could not share one round of passes, as the first pass and a try on one of them show.
pub(super) fn fit_cells_if_alike(log: &PreparedLog) -> Option<Vec<Fitted<Estimate>>> {
    let conclude = |settled: Settled| conclude(settled, false);
    let of_group = |cells: Vec<usize>| {
        let mut group = Group::new(log, &cells, &[]);
        share_passes(&mut group.open);
        let Open { plan, problem, .. } = group.open.iter().find(|open| open.problem.is_some())?;
        let wants_more = attempt(problem.clone()?, plan.clone()).is_ok_and(|attempt| {
            let found = residuals(&[&attempt.trial.model], false).remove(0);
            matches!(revise(attempt, found), Ok(Next::Attempt(_, None)))
        });
        let alone = group.open.iter().filter(|open| open.problem.is_none()).count();
        (!wants_more && 4 * alone <= cells.len()).then(|| group.fit(false, conclude))
    };
    let cells: Vec<usize> = (0..log.whole.channels.len()).collect();
    let fits: Vec<_> =
        each(groups(&cells), of_group).into_iter().collect::<Option<Vec<_>>>()?.into_iter().flatten().collect();
    // A mistake in the settings is reported on the usual way.
    (check_ocv(log).is_ok() && !fits.iter().any(|fit| matches!(fit, Err(FitError::Settings(_))))).then_some(fits)
}

fn groups(cells: &[usize]) -> Vec<Vec<usize>> {
    let size = cells.len().div_ceil(cells.len().div_ceil(GROUP).max(1)).max(1);
    cells.chunks(size).map(<[usize]>::to_vec).collect()
}

fn check_ocv(log: &PreparedLog) -> Fitted<()> {
    let Settings { cell, fit, .. } = log.settings;
    let knows_the_ocv = cell.ocv.is_some() && (cell.capacity_ah.is_some() || log.whole.soc.is_some());
    if !knows_the_ocv && fit.ocv_correction < OcvCorrection::Linear {
        return Err(FitError::settings(
            "this `fit.ocv_correction` cannot estimate the OCV: give --ocv and --capacity, or set it to \"piecewise\"",
        ));
    }
    Ok(())
}

/// Fits every cell of a log. `known` has the logger of each cell for which that is settled already. The
/// outer error is a mistake in the settings, which no cell escapes.
pub(crate) fn fit_cells(
    log: &PreparedLog,
    known: &[Option<VoltageLogger>],
    keep_residuals: bool,
) -> Fitted<Vec<Fitted<Estimate>>> {
    check_ocv(log)?;
    let cells: Vec<usize> = (0..log.whole.channels.len()).collect();
    let fits = fit_with_loggers(log, &cells, known, keep_residuals);
    match fits.iter().find(|fit| matches!(fit, Err(FitError::Settings(_)))) {
        Some(Err(error)) => Err(error.clone()),
        _ => Ok(fits),
    }
}

/// Fits some of the cells, which are in order. `known` goes by the log's cells.
pub(super) fn fit_with_loggers(
    log: &PreparedLog,
    cells: &[usize],
    known: &[Option<VoltageLogger>],
    keep_residuals: bool,
) -> Vec<Fitted<Estimate>> {
    let conclude = |settled: Settled| conclude(settled, keep_residuals);
    let fits = each(groups(cells), |group| fit_group(log, &group, known, keep_residuals, conclude));
    fits.into_iter().flatten().collect()
}
