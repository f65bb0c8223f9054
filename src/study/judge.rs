//! Whether a solver reached the best known minimum of a frozen problem, and which standard errors its parameters get.
//!
//! The *reference* is the fit from which the problem was frozen. Only its minimum has standard errors.

use ecmfit_solver::{Problem, Summary};

use super::frozen::FrozenProblem;
use crate::estimate::ParameterEstimate;

/// The note on the parameters of a solver that did not reach the reference's minimum.
const OTHER_MINIMUM_NOTE: &str = "this solver ended away from the minimum at which `fit` works out the errors";

pub(super) struct Judge<'a> {
    problem: &'a FrozenProblem,
    /// The lowest sum of squares of the problem's multi-start search, and of any solver that ended within all limits.
    pub lowest_cost: f64,
}

impl<'a> Judge<'a> {
    pub fn new<'s>(problem: &'a FrozenProblem, summaries: impl Iterator<Item = &'s Summary>) -> Self {
        let mut lowest_cost = problem.best_cost();
        for summary in summaries {
            if problem.as_fit().is_none_or(|(frozen, _)| frozen.keeps_all_limits(&summary.x)) {
                lowest_cost = lowest_cost.min(summary.sum_of_squares);
            }
        }
        Self { problem, lowest_cost }
    }

    /// Whether a solve ended at the lowest minimum, or at one that the data cannot tell from it. A solver's claim to
    /// have converged is not enough.
    pub fn is_success(&self, summary: &Summary) -> bool {
        let is_lowest = |cost: f64| cost <= self.lowest_cost + self.problem.tolerance();
        let reference_is_lowest = self.problem.as_fit().is_some_and(|(_, reference)| is_lowest(reference.cost));
        is_lowest(summary.sum_of_squares) || (reference_is_lowest && self.is_within_errors(summary))
    }

    /// Whether a solve converged to within half a standard error of the reference in every parameter. Where the
    /// residuals are correlated, that is more lenient than the tolerance on the sum of squares.
    fn is_within_errors(&self, summary: &Summary) -> bool {
        let Some((_, reference)) = self.problem.as_fit() else { return false };
        let values = self.problem.parameters_at(&summary.x);
        let is_near = |(fitted, (_, value)): (&ParameterEstimate, &(String, f64))| {
            fitted.fixed || (fitted.identified && (value - fitted.value).abs() <= 0.5 * fitted.std_error)
        };
        summary.termination.is_converged() && reference.estimate.parameters.iter().zip(&values).all(is_near)
    }

    /// The solver's values. At the reference's minimum they get its standard errors, and elsewhere infinite ones.
    pub fn parameters(&self, summary: &Summary) -> Vec<ParameterEstimate> {
        let Some((_, reference)) = self.problem.as_fit() else { return Vec::new() };
        let has_same_cost = (summary.sum_of_squares - reference.cost).abs() <= self.problem.tolerance();
        let is_same_minimum = has_same_cost || self.is_within_errors(summary);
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
                parameter.note = Some(OTHER_MINIMUM_NOTE.to_owned());
            }
        }
        parameters
    }
}
