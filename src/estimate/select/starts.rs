//! Solving a circuit on the grid, from one start or from several.

use super::choice::Choice;
use crate::estimate::problem::{CellProblem, CircuitCoordinates, Coordinates, LeastSquares, Solution};
use crate::estimate::settings::{FitConfig, Guess};
use crate::estimate::terms::OcvSegments;
use crate::numeric::{Stream, random};

/// The `start`-th of `fit.starts`.
pub fn point(fit: &FitConfig, circuit: &CircuitCoordinates, start: usize) -> Vec<f64> {
    match (start, fit.guess) {
        (0, Guess::Auto) => circuit.start(),
        _ => circuit.random_start(&mut random(fit.seed, Stream::Start, start as u64), start == 0),
    }
}

/// Where to try again when a solution is a poor start.
pub fn second_try(problem: &CellProblem, circuit: &CircuitCoordinates) -> Vec<f64> {
    let fit = &problem.settings().fit;
    if fit.guess == Guess::Blind { point(fit, circuit, 0) } else { circuit.start() }
}

/// The best of `fit.starts` solves.
pub fn from_starts(problem: &CellProblem, circuit: &CircuitCoordinates, segments: OcvSegments) -> Choice {
    let mut least_squares = least_squares(problem, circuit, segments);
    let fit = &problem.settings().fit;
    let mut solve = |start: usize| solve(problem, &mut least_squares, circuit, segments, &point(fit, circuit, start));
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
    let mut choice = solve(problem, &mut least_squares(problem, circuit, segments), circuit, segments, start);
    choice.solution.summary.history.clone_from(&earlier.solution.summary.history);
    choice
}

fn least_squares(problem: &CellProblem, circuit: &CircuitCoordinates, segments: OcvSegments) -> LeastSquares {
    LeastSquares::new(problem.objective(segments), Coordinates::Circuit(circuit.clone()))
}

fn solve(
    problem: &CellProblem,
    least_squares: &mut LeastSquares,
    circuit: &CircuitCoordinates,
    segments: OcvSegments,
    start: &[f64],
) -> Choice {
    let coordinates = least_squares.coordinates().clone();
    let mut summary = least_squares.solve(&*problem.settings().solver, start);
    circuit.order(&mut summary.x);
    Choice { coordinates, solution: Solution { summary, segments }, branches: None, warnings: Vec::new() }
}
