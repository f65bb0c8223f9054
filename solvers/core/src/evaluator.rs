//! The guard and bookkeeper between a solver and a problem.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Instant;

use crate::linearisation::Linearisation;
use crate::vector::dot;
use crate::{Bounds, Counts, InvalidPoint, Problem, Record, Summary, Termination};

/// Why an evaluation gave no values.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum EvaluationError {
    /// The point is outside the box, was refused, or gave a non-finite value. Try another.
    #[error("the problem is not defined at this point")]
    InvalidPoint,
    /// The solve is over, and every later evaluation fails too.
    #[error("the solve has stopped: {0}")]
    Stopped(Termination),
}

/// Wraps a [`Problem`] for one solve.
///
/// It counts evaluations, enforces their budget, never lets the problem see a point outside the
/// box, turns non-finite values into invalid points, catches panics (so its methods are safe in
/// callbacks from C), remembers the best point, and builds the [`Summary`].
pub struct Evaluator<'a> {
    problem: &'a mut dyn Problem,
    bounds: Bounds,
    residual_count: usize,
    negligible_reduction: f64,
    is_scaled: bool,
    max_evaluations: usize,
    evaluations: usize,
    pub(crate) counts: Counts,
    start: Vec<f64>,
    best: Vec<f64>,
    history: Vec<Record>,
    began: Instant,
    stopped: Option<(Termination, String)>,
    pub(crate) cache: Linearisation,
}

impl<'a> Evaluator<'a> {
    /// Begins a solve. A `start` that has the wrong length or cannot be clipped to a finite point
    /// stops it at once: see [`stopped`](Self::stopped).
    pub fn new(problem: &'a mut dyn Problem, start: &[f64], max_evaluations: usize) -> Self {
        let bounds = problem.bounds().clone();
        let mut start = start.to_vec();
        bounds.clip(&mut start);
        let stopped = (!bounds.contains(&start)).then(|| {
            let message = format!("the start must be {} finite values, not {start:?}", bounds.len());
            (Termination::InvalidStart, message)
        });
        Self {
            residual_count: problem.residual_count(),
            negligible_reduction: problem.negligible_reduction(),
            is_scaled: problem.is_scaled(),
            max_evaluations: max_evaluations.min(problem.evaluation_limit()),
            problem,
            bounds,
            evaluations: 0,
            counts: Counts::default(),
            best: start.clone(),
            start,
            history: Vec::with_capacity(32),
            began: Instant::now(),
            stopped,
            cache: Linearisation::default(),
        }
    }

    /// The problem, for what it says of itself. It cannot be evaluated this way.
    pub fn problem(&self) -> &dyn Problem {
        self.problem
    }

    /// The problem's box.
    pub fn bounds(&self) -> &Bounds {
        &self.bounds
    }

    /// The problem's number of residuals.
    pub fn residual_count(&self) -> usize {
        self.residual_count
    }

    /// The problem's [`negligible_reduction`](Problem::negligible_reduction).
    pub fn negligible_reduction(&self) -> f64 {
        self.negligible_reduction
    }

    /// Whether the problem says that it [is scaled](Problem::is_scaled).
    pub fn is_scaled(&self) -> bool {
        self.is_scaled
    }

    /// The start, clipped to the box.
    pub fn start(&self) -> &[f64] {
        &self.start
    }

    /// The lowest point so far and its sum of squares, if any point was valid.
    pub fn best(&self) -> Option<(&[f64], f64)> {
        Some((&self.best, self.history.last()?.sum_of_squares))
    }

    /// Why no more evaluations are possible: a malformed start, the budget or a panic.
    pub fn stopped(&self) -> Option<Termination> {
        self.stopped.as_ref().map(|(termination, _)| *termination)
    }

    /// Fills the residuals and returns their sum of squares.
    pub fn residuals(&mut self, x: &[f64], residuals: &mut [f64]) -> Result<f64, EvaluationError> {
        self.admit(x)?;
        self.counts.residuals += 1;
        self.guard(|problem| problem.residuals(x, residuals))?;
        self.record(x, residuals)
    }

    /// Fills the residuals and the column-major Jacobian, and returns the sum of squares.
    pub fn jacobian(&mut self, x: &[f64], residuals: &mut [f64], jacobian: &mut [f64]) -> Result<f64, EvaluationError> {
        self.admit(x)?;
        self.counts.jacobians += 1;
        self.guard(|problem| problem.jacobian(x, residuals, jacobian))?;
        require_finite(jacobian)?;
        self.record(x, residuals)
    }

    /// Ends the solve at the best point.
    ///
    /// What the evaluator saw overrules the solver's `termination` and `message`: a solve that
    /// was [`stopped`](Self::stopped), or that met no valid point, has not converged.
    pub fn finish(self, termination: Termination, message: impl Into<String>) -> Summary {
        let lowest = self.history.last().map(|record| record.sum_of_squares);
        let (termination, message) = match self.stopped {
            Some(stopped) => stopped,
            None if lowest.is_none() && (self.evaluations > 0 || termination.is_converged()) => {
                (Termination::InvalidStart, "the problem has no finite residuals or derivatives at the start".into())
            }
            None => (termination, message.into()),
        };
        Summary {
            x: self.best,
            sum_of_squares: lowest.unwrap_or(f64::INFINITY),
            termination,
            message,
            evaluations: self.evaluations,
            counts: self.counts,
            history: self.history,
        }
    }

    /// As [`finish`](Self::finish), but a converged solve ends at `x`, a point that was evaluated
    /// to `sum_of_squares`.
    ///
    /// Within about 1e-8 of a minimum, round-off decides which sum of squares is lowest. A solver
    /// that follows the gradient further knows better than the evaluator which point is best.
    pub fn finish_at(
        self,
        x: &[f64],
        sum_of_squares: f64,
        termination: Termination,
        message: impl Into<String>,
    ) -> Summary {
        let usable = self.bounds.contains(x) && sum_of_squares.is_finite();
        let mut summary = self.finish(termination, message);
        if usable && summary.termination.is_converged() {
            summary.x.copy_from_slice(x);
            summary.sum_of_squares = sum_of_squares;
        }
        summary
    }

    /// Calls the problem, and stops the solve if it panics.
    pub(crate) fn guard(
        &mut self,
        call: impl FnOnce(&mut dyn Problem) -> Result<(), InvalidPoint>,
    ) -> Result<(), EvaluationError> {
        // A problem that panicked is never called again, so its broken state is never seen.
        match catch_unwind(AssertUnwindSafe(|| call(self.problem))) {
            Ok(result) => result.map_err(|InvalidPoint| EvaluationError::InvalidPoint),
            Err(payload) => {
                let text = payload.downcast_ref::<String>().map(String::as_str);
                let text = text.or(payload.downcast_ref::<&str>().copied());
                Err(self.stop(Termination::ProblemPanicked, text.unwrap_or_default().into()))
            }
        }
    }

    /// Charges an evaluation at `x` to the budget, if it may go ahead.
    fn admit(&mut self, x: &[f64]) -> Result<(), EvaluationError> {
        if let Some(termination) = self.stopped() {
            return Err(EvaluationError::Stopped(termination));
        }
        if self.evaluations >= self.max_evaluations {
            let message = format!("reached the limit of {} evaluations", self.max_evaluations);
            return Err(self.stop(Termination::BudgetExhausted, message));
        }
        if !self.bounds.contains(x) {
            return Err(EvaluationError::InvalidPoint);
        }
        self.evaluations += 1;
        Ok(())
    }

    fn stop(&mut self, termination: Termination, message: String) -> EvaluationError {
        self.stopped = Some((termination, message));
        EvaluationError::Stopped(termination)
    }

    fn record(&mut self, x: &[f64], residuals: &[f64]) -> Result<f64, EvaluationError> {
        let sum_of_squares = dot(residuals, residuals);
        require_finite(&[sum_of_squares])?;
        if self.best().is_none_or(|(_, best)| sum_of_squares < best) {
            self.best.copy_from_slice(x);
            self.history.push(Record {
                evaluations: self.evaluations,
                seconds: self.began.elapsed().as_secs_f64(),
                sum_of_squares,
            });
        }
        Ok(sum_of_squares)
    }
}

pub(crate) fn require_finite(values: &[f64]) -> Result<(), EvaluationError> {
    // Without an early exit the loop vectorises.
    let finite = values.iter().fold(true, |all, value| all & value.is_finite());
    finite.then_some(()).ok_or(EvaluationError::InvalidPoint)
}
