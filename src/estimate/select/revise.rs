//! Deciding from an attempt's residuals whether the fit is finished, and revising its plan if not.
//!
//! Another attempt is needed for other row weights, more segments of the OCV, or another stage of the search for the
//! logger.

use std::sync::Arc;

use super::attempt::Attempt;
use super::ocv_segments::more_segments;
use super::plan::{LoggerSearch, Plan};
use super::row_weights::Reweighting;
use crate::error::FitError;
use crate::estimate::problem::{CellProblem, Residuals, residuals};
use crate::estimate::terms::OcvSegments;

/// Ends a fit whose row weights never converge, as when a sample on the threshold goes in and out.
const MAX_ATTEMPTS: usize = 20;
/// After this many wide searches the logger is fixed, even if the row weights still change.
const MAX_WIDE_SEARCHES: usize = 3;
/// The search for the logger is repeated if the heteroscedasticity that it assumed was wrong by this factor, either
/// way.
const HETEROSCEDASTICITY_TOLERANCE: f64 = 1.5;

/// The last attempt on a cell, and its residuals.
pub struct Settled<'a> {
    pub attempt: Attempt<'a>,
    pub residuals: Residuals,
}

/// What follows an attempt.
pub enum Next<'a> {
    Conclude(Box<Settled<'a>>),
    /// Another attempt. `problem` is that of the last pass, unless the revised plan needs a new pass.
    Repeat {
        plan: Box<Plan<'a>>,
        problem: Option<CellProblem<'a>>,
    },
}

/// The changes to a plan that an attempt's residuals require.
struct Revision {
    row_weights: Option<Reweighting>,
    max_segments: Option<OcvSegments>,
    /// As measured on the residuals.
    heteroscedasticity: f64,
    /// Whether the near search for the logger must be followed by a wide one.
    widen_search: bool,
    /// Whether the search assumed a heteroscedasticity that is too far from the measured one.
    repeat_search: bool,
    /// Whether a wide search found no filter and no delay. Its columns cost the rows at the stretches' edges, which
    /// such a log should keep.
    drop_wide_columns: bool,
}

impl Revision {
    fn new(attempt: &Attempt, residuals: &mut Residuals) -> Self {
        let Attempt { trial, plan, .. } = attempt;
        let row_weights = next_row_weights(attempt, residuals);
        let heteroscedasticity = residuals.moments.heteroscedasticity();

        // Spikes would pass for OCV or for a logger, so the first row weights go before either is refined.
        let is_first_reweighting = row_weights.is_some() && plan.row_weights.is_none();
        let max_segments = if is_first_reweighting { None } else { more_segments(&trial.problem, trial.segments()) };
        let widen_search = !is_first_reweighting && attempt.needs_wide_search(heteroscedasticity);

        let ln_error = (heteroscedasticity / plan.heteroscedasticity).ln().abs();
        let repeat_search = plan.search != LoggerSearch::Done && ln_error > HETEROSCEDASTICITY_TOLERANCE.ln();
        let found_no_logger = plan.logger.filter.strength() <= 0.0 && plan.logger.whole_delay_rows == 0;
        let drop_wide_columns = matches!(plan.search, LoggerSearch::Wide { .. }) && found_no_logger;
        Self { row_weights, max_segments, heteroscedasticity, widen_search, repeat_search, drop_wide_columns }
    }

    fn needs_new_pass(&self) -> bool {
        self.row_weights.is_some() || self.max_segments.is_some() || self.widen_search
    }

    fn needs_another_attempt(&self) -> bool {
        self.needs_new_pass() || self.repeat_search || self.drop_wide_columns
    }

    fn apply(self, mut plan: Plan<'_>) -> Result<Plan<'_>, FitError> {
        plan.heteroscedasticity = self.heteroscedasticity;
        if let Some(max_segments) = self.max_segments {
            plan.max_segments = max_segments;
        }
        if let Some(row_weights) = self.row_weights {
            if let Some(imputed_v) = &row_weights.imputed_v {
                plan.voltage = Arc::new(plan.voltage.imputed(imputed_v));
            }
            plan.row_weights = Some(row_weights);
        }
        match plan.search {
            LoggerSearch::Near if self.widen_search => plan.with_wide_search(),
            LoggerSearch::Near | LoggerSearch::Done => Ok(plan),
            LoggerSearch::Wide { completed } => {
                let completed = completed + 1;
                if completed >= MAX_WIDE_SEARCHES || (self.drop_wide_columns && !self.repeat_search) {
                    Ok(plan.with_logger_settled())
                } else {
                    Ok(Plan { search: LoggerSearch::Wide { completed }, ..plan })
                }
            }
        }
    }
}

/// Decides what follows an attempt that left these residuals.
pub fn revise(mut attempt: Attempt<'_>, mut residuals: Residuals) -> Result<Next<'_>, FitError> {
    attempt.trial.choice.solution.summary.add_work(attempt.plan.counts);
    let revision = Revision::new(&attempt, &mut residuals);
    if !revision.needs_another_attempt() || attempt.plan.attempts >= MAX_ATTEMPTS {
        return Ok(Next::Conclude(Box::new(Settled { attempt, residuals })));
    }

    let Attempt { trial, mut plan, .. } = attempt;
    plan.attempts += 1;
    plan.counts = trial.choice.solution.summary.counts;
    let needs_new_pass = revision.needs_new_pass();
    let neighbour_rows_before = plan.neighbour_rows();
    let plan = revision.apply(plan)?;
    let can_reuse_pass = !needs_new_pass && plan.neighbour_rows() == neighbour_rows_before;
    let problem = if can_reuse_pass { Some(trial.problem.with_default_view()) } else { None };
    Ok(Next::Repeat { plan: Box::new(plan), problem })
}

/// New weights for the rows, or `None` if the present ones will do. It computes each row's residual, if it needs them
/// and `attempt_residuals` has only their sums.
fn next_row_weights(attempt: &Attempt, attempt_residuals: &mut Residuals) -> Option<Reweighting> {
    let plan = &attempt.plan;
    // The sums can rule out only a first reweighting: samples that are already left out do not show in them.
    if plan.row_weights.is_none()
        && !Reweighting::may_be_needed(&plan.voltage, &plan.logger, &attempt_residuals.moments)
    {
        return None;
    }
    if attempt_residuals.by_row_v.is_empty() {
        *attempt_residuals = residuals(&[&attempt.trial.model], true).remove(0);
    }
    let next = Reweighting::new(&plan.voltage, &plan.logger, &attempt_residuals.by_row_v);
    let Some(present) = &plan.row_weights else { return next };
    // If no row needs a weight any more, what looked like spikes may have been the logger.
    let next = next.unwrap_or_else(|| present.with_unit_weights());
    if next.is_close_to(present) { None } else { Some(next) }
}
