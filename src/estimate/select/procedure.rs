//! The two ways to solve a cell once the OCV's segments are given.

use super::branch_search::search_branches;
use super::choice::Choice;
use super::starts::{from_earlier, from_starts};
use crate::error::Result;
use crate::estimate::problem::{CellProblem, CircuitCoordinates};
use crate::estimate::terms::OcvSegments;

#[derive(Clone, Copy)]
pub enum Procedure<'c> {
    OnGrid(&'c CircuitCoordinates),
    BranchSearch,
}

impl Procedure<'_> {
    pub fn solve(self, problem: &CellProblem, segments: OcvSegments) -> Result<Choice> {
        match self {
            Self::OnGrid(circuit) => Ok(from_starts(problem, circuit, segments)),
            Self::BranchSearch => search_branches(problem, segments),
        }
    }

    /// With other segments than an earlier answer had. A search is repeated whole, so that its steps
    /// and its number of branches are those of the model that is reported.
    pub fn solve_again(self, problem: &CellProblem, earlier: &Choice, segments: OcvSegments) -> Result<Choice> {
        match self {
            Self::OnGrid(circuit) => Ok(from_earlier(problem, circuit, earlier, earlier.x(), segments)),
            Self::BranchSearch => search_branches(problem, segments),
        }
    }

    /// Whether it calls the solver only once.
    pub fn is_quick(self, problem: &CellProblem) -> bool {
        matches!(self, Self::OnGrid(_)) && problem.settings().starts() == 1
    }
}
