//! Solving a circuit on the grid of time constants, from one start or by multistart.

use super::choice::Choice;
use crate::estimate::problem::{CellProblem, CircuitCoordinates, Coordinates, LeastSquares, Solution};
use crate::estimate::settings::{FitConfig, Guess};
use crate::estimate::terms::OcvSegments;
use crate::numeric::{Stream, random};

/// The start with this number among `fit.starts`. All are random, except the first under the automatic guess.
pub fn start_point(fit: &FitConfig, circuit: &CircuitCoordinates, number: usize) -> Vec<f64> {
    if number == 0 && fit.guess == Guess::Auto {
        return circuit.start();
    }
    let keep_users_starts = number == 0;
    circuit.random_start(&mut random(fit.seed, Stream::Start, number as u64), keep_users_starts)
}

/// The start to try when an earlier solution turns out to be a poor one.
pub fn fallback_start(problem: &CellProblem, circuit: &CircuitCoordinates) -> Vec<f64> {
    let fit = &problem.settings().fit;
    if fit.guess == Guess::Blind { start_point(fit, circuit, 0) } else { circuit.start() }
}

/// The best of `fit.starts` solves.
pub fn solve_from_all_starts(problem: &CellProblem, circuit: &CircuitCoordinates, segments: OcvSegments) -> Choice {
    let fit = &problem.settings().fit;
    let mut least_squares = least_squares(problem, circuit, segments);
    let mut best = solve(problem, &mut least_squares, circuit, segments, &start_point(fit, circuit, 0));
    for number in 1..problem.settings().start_count() {
        let start = start_point(fit, circuit, number);
        best = best.or_better(solve(problem, &mut least_squares, circuit, segments, &start));
    }
    best
}

/// One solve from `start`, which keeps the iteration history of the `earlier` solution that it follows.
pub fn solve_following(
    problem: &CellProblem,
    circuit: &CircuitCoordinates,
    earlier: &Choice,
    start: &[f64],
    segments: OcvSegments,
) -> Choice {
    let mut least_squares = least_squares(problem, circuit, segments);
    let mut choice = solve(problem, &mut least_squares, circuit, segments, start);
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
    circuit.sort_like_parts(&mut summary.x);
    Choice { coordinates, solution: Solution { summary, segments }, branches: None, warnings: Vec::new() }
}
