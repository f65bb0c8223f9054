//! The two ways to solve a cell once the OCV's segments are given.

use super::branch_search::search_branches;
use super::choice::Choice;
use super::starts::{solve_following, solve_from_all_starts};
use crate::error::Result;
use crate::estimate::problem::{CellProblem, CircuitCoordinates};
use crate::estimate::terms::OcvSegments;

#[derive(Clone, Copy)]
pub enum Procedure<'c> {
    /// The default: a circuit on the fixed grid of time constants, in these coordinates.
    OnGrid(&'c CircuitCoordinates),
    /// The published one: Valsa's ladder, with a search over its number of branches.
    BranchSearch,
}

impl Procedure<'_> {
    pub fn solve(self, problem: &CellProblem, segments: OcvSegments) -> Result<Choice> {
        match self {
            Self::OnGrid(circuit) => Ok(solve_from_all_starts(problem, circuit, segments)),
            Self::BranchSearch => search_branches(problem, segments),
        }
    }

    /// Solves with other segments than an earlier solution had. A branch search is repeated whole, so that its steps
    /// and its number of branches are those of the model that is reported.
    pub fn solve_again(self, problem: &CellProblem, earlier: &Choice, segments: OcvSegments) -> Result<Choice> {
        match self {
            Self::OnGrid(circuit) => Ok(solve_following(problem, circuit, earlier, earlier.x(), segments)),
            Self::BranchSearch => search_branches(problem, segments),
        }
    }

    /// Whether the procedure calls the solver only once.
    pub fn is_single_solve(self, problem: &CellProblem) -> bool {
        matches!(self, Self::OnGrid(_)) && problem.settings().start_count() == 1
    }
}
