//! Solving a circuit on the grid, from one start or from several.

use super::choice::Choice;
use crate::estimate::problem::{CellProblem, CircuitCoordinates, Coordinates, Objective, Solution};
use crate::estimate::settings::Guess;
use crate::estimate::terms::OcvSegments;
use crate::numeric::{Stream, random};

fn point(problem: &CellProblem, circuit: &CircuitCoordinates, start: usize) -> Vec<f64> {
    let fit = &problem.settings().fit;
    match (start, fit.guess) {
        (0, Guess::Auto) => circuit.start(),
        _ => circuit.random_start(&mut random(fit.seed, Stream::Start, start as u64), start == 0),
    }
}

/// Where to try again when a solution is a poor start.
pub fn second_try(problem: &CellProblem, circuit: &CircuitCoordinates) -> Vec<f64> {
    if problem.settings().fit.guess == Guess::Blind { point(problem, circuit, 0) } else { circuit.start() }
}

/// The best of `fit.starts` solves.
pub fn from_starts(problem: &CellProblem, circuit: &CircuitCoordinates, segments: OcvSegments) -> Choice {
    let mut objective = problem.objective(segments);
    let mut solve = |start: usize| solve(problem, &mut *objective, circuit, segments, &point(problem, circuit, start));
    let first = solve(0);
    (1..problem.settings().starts()).map(solve).fold(first, Choice::or_better)
}

/// One solve from `start` that follows an earlier answer, and keeps its history.
pub fn from_earlier(
    problem: &CellProblem,
    circuit: &CircuitCoordinates,
    earlier: &Choice,
    start: &[f64],
    segments: OcvSegments,
) -> Choice {
    let mut choice = solve(problem, &mut *problem.objective(segments), circuit, segments, start);
    choice.solution.summary.history.clone_from(&earlier.solution.summary.history);
    choice
}

fn solve<'a>(
    problem: &CellProblem<'a>,
    objective: &mut dyn Objective<'a>,
    circuit: &CircuitCoordinates,
    segments: OcvSegments,
    start: &[f64],
) -> Choice {
    let coordinates = Coordinates::Circuit(circuit.clone());
    let mut summary = problem.solve(objective, &coordinates, start);
    circuit.order(&mut summary.x);
    Choice { coordinates, solution: Solution { summary, segments }, branches: None, warnings: Vec::new() }
}
