//! What an attempt's residuals ask for next: other weights on the rows, more segments of the OCV, a wider search, or nothing.

use std::sync::Arc;

use super::attempt::Attempt;
use super::ocv_segments::finer;
use super::plan::{Plan, Search};
use super::weights::Reweighting;
use crate::error::FitError;
use crate::estimate::problem::{CellProblem, Residuals, residuals};

/// Ends a fit whose weights never settle, as when a sample on the threshold goes in and out.
const MAX_ATTEMPTS: usize = 20;
/// After so many wide searches, the rows' weights no longer change the logger.
const MAX_WIDE: usize = 3;
/// A search is repeated if it took the residuals for more or less uneven than they are, by this factor.
const MISJUDGED: f64 = 1.5;

/// The last attempt on a cell.
pub struct Settled<'a> {
    pub attempt: Attempt<'a>,
    pub residuals: Residuals,
}

pub enum Next<'a> {
    Conclude(Box<Settled<'a>>),
    /// With the last pass's problem, if that will do.
    Attempt(Box<Plan<'a>>, Option<CellProblem<'a>>),
}

pub fn revise(mut last: Attempt<'_>, mut found: Residuals) -> Result<Next<'_>, FitError> {
    last.trial.choice.solution.summary.add_work(last.plan.counts);
    let rows = reweighting(&last, &mut found);
    // Spikes would pass for OCV or for a logger, so they go first.
    let rows_go_first = rows.is_some() && last.plan.rows.is_none();
    let finer = finer(&last.trial.problem, last.trial.segments()).filter(|_| !rows_go_first);
    let unevenness = found.moments.unevenness();
    let widens = !rows_go_first && last.wants_wide_search(unevenness);
    let misjudged = last.plan.search != Search::Done && (unevenness / last.plan.unevenness).ln().abs() > MISJUDGED.ln();
    let needs_pass = rows.is_some() || finer.is_some() || widens;
    // The wide columns cost the rows at the edges, which a log with no filter should keep.
    let narrows = matches!(last.plan.search, Search::Wide(_))
        && last.plan.logger.filter.strength() <= 0.0
        && last.plan.logger.late_rows == 0;
    if !(needs_pass || misjudged || narrows) || last.plan.attempts >= MAX_ATTEMPTS {
        return Ok(Next::Conclude(Box::new(Settled { attempt: last, residuals: found })));
    }

    let Attempt { trial, mut plan, .. } = last;
    let reach = plan.reach();
    plan.attempts += 1;
    plan.counts = trial.choice.solution.summary.counts;
    (plan.unevenness, plan.finest) = (unevenness, finer.unwrap_or(plan.finest));
    if let Some(rows) = rows {
        if let Some(voltage_v) = &rows.voltage_v {
            plan.voltage = Arc::new(plan.voltage.imputed(voltage_v));
        }
        plan.rows = Some(rows);
    }
    plan = match plan.search {
        Search::Near if widens => plan.widened()?,
        Search::Wide(earlier) if earlier + 1 >= MAX_WIDE || (narrows && !misjudged) => plan.with_logger_settled(),
        Search::Wide(earlier) => Plan { search: Search::Wide(earlier + 1), ..plan },
        _ => plan,
    };
    let problem = (!needs_pass && plan.reach() == reach).then(|| trial.problem.plain());
    Ok(Next::Attempt(Box::new(plan), problem))
}

/// New weights for the rows, unless those that they have will do.
fn reweighting(last: &Attempt, found: &mut Residuals) -> Option<Reweighting> {
    let plan = &last.plan;
    let earlier = last.plan.rows.as_ref();
    // Samples that are already left out do not show in the residuals' sums.
    if earlier.is_none() && !Reweighting::is_possible(&plan.voltage, &plan.logger, &found.moments) {
        return None;
    }
    if found.by_row_v.is_empty() {
        *found = residuals(&[&last.trial.model], true).remove(0);
    }
    // What looked like spikes may have been the logger.
    let next =
        Reweighting::new(&plan.voltage, &plan.logger, &found.by_row_v).or_else(|| earlier.map(Reweighting::undone))?;
    earlier.is_none_or(|earlier| !next.is_like(earlier)).then_some(next)
}
