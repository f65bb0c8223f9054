//! Whether a solve reached the best answer that is known, and what its parameters are worth.

use ecmfit_solver::{Problem, Summary};

use super::frozen::FrozenProblem;
use crate::estimate::ParameterEstimate;

const ELSEWHERE: &str = "this solver ended away from the minimum at which `fit` works out the errors";

pub(super) struct Judge<'a> {
    problem: &'a FrozenProblem,
    /// The lowest sum of squares of the problem's own search and of any solver.
    pub lowest: f64,
}

impl<'a> Judge<'a> {
    pub fn new<'s>(problem: &'a FrozenProblem, summaries: impl Iterator<Item = &'s Summary>) -> Self {
        let mut lowest = problem.best_cost();
        for summary in summaries {
            if problem.as_fit().is_none_or(|(frozen, _)| frozen.keeps_all_limits(&summary.x)) {
                lowest = lowest.min(summary.sum_of_squares);
            }
        }
        Self { problem, lowest }
    }

    /// The lowest minimum, or one that the data cannot tell from it. What the solver says of itself does not count.
    pub fn is_success(&self, summary: &Summary) -> bool {
        let is_lowest = |cost: f64| cost <= self.lowest + self.problem.tolerance();
        let reference_is_lowest = self.problem.as_fit().is_some_and(|(_, reference)| is_lowest(reference.cost));
        is_lowest(summary.sum_of_squares) || (reference_is_lowest && self.is_within_errors(summary))
    }

    /// Whether it is a minimum within half a standard error of the reference in every parameter. Where the residuals are
    /// correlated, that allows more than the sum of squares does.
    fn is_within_errors(&self, summary: &Summary) -> bool {
        let Some((_, reference)) = self.problem.as_fit() else { return false };
        let values = self.problem.parameters_at(&summary.x);
        let is_near = |(known, (_, value)): (&ParameterEstimate, &(String, f64))| {
            known.fixed || (known.identified && (value - known.value).abs() <= 0.5 * known.std_error)
        };
        summary.termination.is_converged() && reference.estimate.parameters.iter().zip(&values).all(is_near)
    }

    /// The solver's values. At the reference's minimum they have its errors, and elsewhere none.
    pub fn parameters(&self, summary: &Summary) -> Vec<ParameterEstimate> {
        let Some((_, reference)) = self.problem.as_fit() else { return Vec::new() };
        let is_as_low = (summary.sum_of_squares - reference.cost).abs() <= self.problem.tolerance();
        let is_same_minimum = is_as_low || self.is_within_errors(summary);
        let mut parameters = reference.estimate.parameters.clone();
        for (parameter, (_, value)) in parameters.iter_mut().zip(self.problem.parameters_at(&summary.x)) {
            if parameter.fixed {
                continue;
            }
            parameter.value = value;
            if !is_same_minimum {
                parameter.std_error = f64::INFINITY;
                parameter.ci95 = [f64::NEG_INFINITY, f64::INFINITY];
                parameter.identified = false;
                parameter.note = Some(ELSEWHERE.to_owned());
            }
        }
        parameters
    }
}
