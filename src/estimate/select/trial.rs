//! A trial: one solution of a cell's problem, with the model linearised there.
//!
//! Model selection solves the same cell many times, with other filters and other weights on the time scales. The
//! `refit` methods do that, and carry the count of the solver's work along.

use super::choice::Choice;
use super::ocv_segments::solve_with_best_segments;
use super::procedure::Procedure;
use super::starts::{fallback_start, solve_following, solve_from_all_starts};
use crate::error::Result;
use crate::estimate::problem::{CellProblem, CircuitCoordinates, Coordinates, Linearised, Pairings};
use crate::estimate::settings::LadderKind;
use crate::estimate::terms::OcvSegments;
use crate::model::logger::Filter;

#[derive(Clone)]
pub struct Trial<'a> {
    pub problem: CellProblem<'a>,
    pub choice: Choice,
    /// The model, linearised at the solution.
    pub model: Linearised<'a>,
}

impl<'a> Trial<'a> {
    /// Solves a problem, and chooses the OCV's segments. The problem must have no weights on its time scales.
    pub fn new(problem: CellProblem<'a>) -> Result<Self> {
        let choice = match problem.settings().model.ladder {
            LadderKind::Grid => {
                solve_within_limits(&problem, |circuit| solve_with_best_segments(&problem, Procedure::OnGrid(circuit)))?
            }
            LadderKind::Valsa => solve_with_best_segments(&problem, Procedure::BranchSearch)?,
        };
        Ok(Self::linearised_at(problem, choice))
    }

    /// Solves a problem on the grid, from every start, with these segments of the OCV.
    pub fn with_segments(problem: CellProblem<'a>, segments: OcvSegments) -> Result<Self> {
        let choice = solve_within_limits(&problem, |circuit| Ok(solve_from_all_starts(&problem, circuit, segments)))?;
        Ok(Self::linearised_at(problem, choice))
    }

    /// Linearises a problem at a solution, which may be that of another problem. Nothing is solved.
    pub fn linearised_at(problem: CellProblem<'a>, choice: Choice) -> Self {
        let coordinates = &choice.coordinates;
        let x = choice.x();
        // A parameter on a bound keeps its derivative, as the cautious choice. Valsa's `f_max` is no parameter, and on
        // the stability limit it sits in a very narrow minimum whose curvature says nothing about the rest.
        let is_parameter = |k: usize| k < coordinates.axes().len();
        let mut differentiated = coordinates.free();
        differentiated.retain(|&k| is_parameter(k) || !coordinates.is_on_bound(x, k));
        let model = problem.linearise(choice.solution.segments, coordinates, x, differentiated);
        Self { problem, choice, model }
    }

    pub fn segments(&self) -> OcvSegments {
        self.choice.solution.segments
    }

    /// Solves another problem of the same cell from every start.
    pub fn refit_from_all_starts(&self, problem: CellProblem<'a>) -> Result<Self> {
        Ok(Self::with_segments(problem, self.segments())?.adding_work_of(self))
    }

    /// Solves another problem of the same cell, warm-started from this solution.
    pub fn refit(&self, problem: CellProblem<'a>) -> Result<Self> {
        let Coordinates::Circuit(circuit) = &self.choice.coordinates else {
            return self.refit_from_all_starts(problem);
        };
        let solve_from = |start: &[f64]| solve_following(&problem, circuit, &self.choice, start, self.segments());
        let mut choice = solve_from(self.choice.x());
        // A solution that a bound holds says little about the next one, so the usual start is tried too.
        let is_on_a_bound = (0..choice.x().len()).any(|k| choice.coordinates.is_on_bound(choice.x(), k));
        if is_on_a_bound || !choice.is_converged() {
            choice = choice.or_better(solve_from(&fallback_start(&problem, circuit)));
        }
        if !circuit.breaches(choice.x()).is_empty() {
            return self.refit_from_all_starts(problem);
        }
        Ok(Self::linearised_at(problem, choice).adding_work_of(self))
    }

    /// Solves the same problem, with the same weights, under another filter of the logger.
    pub fn refit_with_filter(&self, filter: &Filter, ocv_elastance: f64) -> Result<Self> {
        self.refit(self.problem.clone().with_logger(filter, ocv_elastance))
    }

    /// Counts the solver's work on another trial as part of this one.
    pub fn adding_work_of(self, other: &Self) -> Self {
        Self { choice: self.choice.adding_work_of(&other.choice), ..self }
    }
}

/// Calls `solve` until every RC pair keeps the limits on its R, C and time constant.
///
/// The solver's box bounds only two of those three, and the third is derived. If the derived one breaks its limits,
/// the problem is solved again in coordinates that derive another.
fn solve_within_limits(problem: &CellProblem, solve: impl Fn(&CircuitCoordinates) -> Result<Choice>) -> Result<Choice> {
    let mut pairings = Pairings::default();
    let mut rejected = None;
    loop {
        let circuit = CircuitCoordinates::new(problem.settings(), &problem.voltage.magnitudes, &pairings)?;
        let mut choice = solve(&circuit)?;
        if let Some(rejected) = &rejected {
            choice = choice.adding_work_of(rejected);
        }
        let Some(next_pairings) = circuit.next_pairings(choice.x()) else { return Ok(choice) };
        pairings = next_pairings;
        rejected = Some(choice);
    }
}
