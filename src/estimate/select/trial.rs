//! One solved problem, and solving it again as the way of looking at it changes.

use super::choice::Choice;
use super::ocv_segments::solve_with_best;
use super::procedure::Procedure;
use super::starts::{from_earlier, from_starts, second_try};
use crate::error::Result;
use crate::estimate::problem::{CellProblem, CircuitCoordinates, Coordinates, Linearised, Pairings};
use crate::estimate::settings::LadderKind;
use crate::estimate::terms::OcvSegments;
use crate::model::logger::Filter;

#[derive(Clone)]
pub struct Trial<'a> {
    pub problem: CellProblem<'a>,
    pub choice: Choice,
    /// Near the solution.
    pub model: Linearised<'a>,
}

impl<'a> Trial<'a> {
    /// With the segments of the OCV that suit it best. The problem has no weights on its time scales.
    pub fn new(problem: CellProblem<'a>) -> Result<Self> {
        let choice = match problem.settings().model.ladder {
            LadderKind::Grid => {
                solve_on_grid(&problem, |circuit| solve_with_best(&problem, Procedure::OnGrid(circuit)))
            }
            LadderKind::Valsa => solve_with_best(&problem, Procedure::BranchSearch),
        };
        Ok(Self::at(problem, choice?))
    }

    /// From every start, on the grid, with these segments.
    pub fn with_segments(problem: CellProblem<'a>, segments: OcvSegments) -> Result<Self> {
        let choice = solve_on_grid(&problem, |circuit| Ok(from_starts(&problem, circuit, segments)))?;
        Ok(Self::at(problem, choice))
    }

    /// At a point that some solve gave.
    pub fn at(problem: CellProblem<'a>, choice: Choice) -> Self {
        // A coordinate on a bound stays in, as the cautious choice, unless it is no parameter: `f_max`
        // on the stability limit sits in a needle that says nothing about the rest.
        let coordinates = &choice.coordinates;
        let x = choice.x();
        let mut along = coordinates.free();
        along.retain(|&k| k < coordinates.axes().len() || !coordinates.is_on_bound(x, k));
        let model = problem.linearise(choice.solution.segments, coordinates, x, along);
        Self { problem, choice, model }
    }

    pub fn segments(&self) -> OcvSegments {
        self.choice.solution.segments
    }

    /// Another view of the same cell, from every start. The work so far is counted in.
    pub fn afresh(&self, problem: CellProblem<'a>) -> Result<Self> {
        Ok(Self::with_segments(problem, self.segments())?.after(self))
    }

    /// The same from this solution. One that a bound holds says little of the next, and the usual start is tried too.
    pub fn again(&self, problem: CellProblem<'a>) -> Result<Self> {
        let Coordinates::Circuit(circuit) = &self.choice.coordinates else { return self.afresh(problem) };
        let mut choice = from_earlier(&problem, circuit, &self.choice, self.choice.x(), self.segments());
        let is_held = |choice: &Choice| (0..choice.x().len()).any(|k| choice.coordinates.is_on_bound(choice.x(), k));
        if is_held(&choice) || !choice.is_converged() {
            choice = choice.or_better(from_earlier(
                &problem,
                circuit,
                &self.choice,
                &second_try(&problem, circuit),
                self.segments(),
            ));
        }
        if !circuit.breaches(choice.x()).is_empty() {
            return self.afresh(problem);
        }
        Ok(Self::at(problem, choice).after(self))
    }

    /// The same cell and weights through another filter.
    pub fn through(&self, filter: &Filter, ocv_elastance: f64) -> Result<Self> {
        self.again(self.problem.clone().through(filter, ocv_elastance))
    }

    /// Counts the work of another as part of this one.
    pub fn after(self, other: &Self) -> Self {
        Self { choice: self.choice.after(&other.choice), ..self }
    }
}

/// Solves again in other coordinates for as long as a pair's derived quantity breaks its limits.
fn solve_on_grid(problem: &CellProblem, solve: impl Fn(&CircuitCoordinates) -> Result<Choice>) -> Result<Choice> {
    let mut pairings = Pairings::default();
    let mut earlier = None;
    loop {
        let circuit = CircuitCoordinates::new(problem.settings(), &problem.voltage.magnitudes, &pairings)?;
        let choice = earlier.iter().fold(solve(&circuit)?, Choice::after);
        match circuit.repaired(choice.x()) {
            Some(repaired) => (pairings, earlier) = (repaired, Some(choice)),
            None => return Ok(choice),
        }
    }
}
