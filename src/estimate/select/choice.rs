//! The solution that a search has chosen, and the record of the search over Valsa's branches.

use serde::Serialize;

use crate::error::Warning;
use crate::estimate::problem::{Coordinates, Solution};
use crate::model::Valsa;

/// A solution, and the coordinates that it is in.
#[derive(Clone)]
pub struct Choice {
    pub coordinates: Coordinates,
    pub solution: Solution,
    /// Only the published procedure has this.
    pub branches: Option<BranchSearch>,
    pub warnings: Vec<Warning>,
}

impl Choice {
    pub fn x(&self) -> &[f64] {
        &self.solution.summary.x
    }

    pub fn sum_of_squares(&self) -> f64 {
        self.solution.summary.sum_of_squares
    }

    pub fn is_converged(&self) -> bool {
        self.solution.summary.termination.is_converged()
    }

    /// Counts the work of another solve as part of this one.
    pub(super) fn adding_work_of(mut self, other: &Self) -> Self {
        self.solution.summary.add_work(other.solution.summary.counts);
        self
    }

    /// The better of two, with the work of both. Ties go to this one, so that round-off does not choose.
    pub(super) fn or_better(self, other: Self) -> Self {
        // A converged solve is preferred until the other is lower by more than solvers' tolerances.
        let required_ratio = match (self.is_converged(), other.is_converged()) {
            (false, true) => 1.0 + 1e-5,
            (true, false) => 1.0 - 1e-5,
            _ => 1.0 - 1e-9,
        };
        let is_lower = other.sum_of_squares() < required_ratio * self.sum_of_squares();
        if is_lower || !self.sum_of_squares().is_finite() {
            other.adding_work_of(&self)
        } else {
            self.adding_work_of(&other)
        }
    }
}

/// The published search over the number of branches.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct BranchSearch {
    /// The number of branches at which the search stopped.
    pub n: usize,
    /// The characteristic frequency of the fastest branch there.
    pub f_max_hz: f64,
    /// The fit with each number of branches.
    pub steps: Vec<BranchStep>,
    #[serde(skip)]
    pub(crate) valsa: Valsa,
}

/// The fit with one number of branches.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct BranchStep {
    /// The number of branches.
    pub n: usize,
    /// The series resistance in ohms.
    #[serde(rename = "R0")]
    pub r0: f64,
    /// The CPE's coefficient.
    #[serde(rename = "Q")]
    pub q: f64,
    /// The CPE's exponent.
    pub phi: f64,
    /// The characteristic frequency of the fastest branch.
    pub f_max_hz: f64,
    /// The residuals' sum of squares, in V².
    pub sum_of_squares: f64,
}
