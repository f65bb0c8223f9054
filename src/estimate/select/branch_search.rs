//! The published procedure: Valsa's ladder, with a search over its number of branches.
//!
//! This is the paper's Algorithm 1. The ladder is fitted with 1, 2, 3, ... branches, each time from the last
//! `(R0, Q, phi)`, until the largest relative change of those three is within the tolerance.

use std::f64::consts::PI;
use std::time::Instant;

use ecmfit_solver::Counts;
use rand::RngExt;

use super::choice::{BranchSearch, BranchStep, Choice};
use crate::error::{Code, Result, Warning, require};
use crate::estimate::prepare::PreparedLog;
use crate::estimate::problem::{Axis, CellProblem, Coordinates, LeastSquares, Solution, ValsaCoordinates};
use crate::estimate::settings::{FitConfig, Guess, Parameterisation};
use crate::estimate::terms::OcvSegments;
use crate::model::{Discretisation, Valsa};
use crate::numeric::{Stream, random, range};

// The order of the circuit's parameters.
const R0: usize = 0;
const Q: usize = 1;
const PHI: usize = 2;

/// The best of `fit.starts` searches.
pub fn search_branches(problem: &CellProblem, segments: OcvSegments) -> Result<Choice> {
    let mut best = search(problem, segments, 0)?;
    for start_number in 1..problem.settings().start_count() {
        best = best.or_better(search(problem, segments, start_number)?);
    }
    Ok(best)
}

/// One search, from the initial guess with this number.
fn search(problem: &CellProblem, segments: OcvSegments, start_number: usize) -> Result<Choice> {
    let config = &problem.settings().valsa;
    let f_max_bounds_hz = f_max_bounds_hz(problem.voltage.log)?;
    let axes = checked_axes(problem)?;
    let mut values = initial_guess(&problem.settings().fit, &axes, problem.regression_resistance_ohm(), start_number);
    let mut objective = problem.objective(segments);
    let mut n = config.branches.unwrap_or(1);
    let max_n = config.branches.unwrap_or(config.max_branches);
    let mut steps = Vec::new();
    let mut history = Vec::new();
    let mut earlier_work = Counts::default();
    let clock = Instant::now();
    loop {
        let valsa = Valsa::new(config.ripple_rad, n)?;
        let coordinates = ValsaCoordinates::new(valsa, config.parameterisation, axes.clone(), f_max_bounds_hz)?;
        let start = coordinates.start(&values);
        let coordinates = Coordinates::Valsa(coordinates);
        let earlier_seconds = clock.elapsed().as_secs_f64();
        let mut least_squares = LeastSquares::new(objective, coordinates.clone());
        let mut summary = least_squares.solve(&*problem.settings().solver, &start);
        objective = least_squares.into_objective();

        // The history and the counts run on over all solves of the search.
        for mut record in summary.history.drain(..) {
            record.evaluations += earlier_work.residuals + earlier_work.jacobians;
            record.seconds += earlier_seconds;
            history.push(record);
        }
        summary.add_work(earlier_work);
        earlier_work = summary.counts;

        let new_values = coordinates.values(&summary.x);
        let change = largest_relative_change(&values, &new_values);
        values = new_values;
        let f_max_hz = ValsaCoordinates::f_max_hz(&summary.x);
        let sum_of_squares = summary.sum_of_squares;
        steps.push(BranchStep { n, r0: values[R0], q: values[Q], phi: values[PHI], f_max_hz, sum_of_squares });
        let has_settled = steps.len() > 1 && change <= config.tolerance && summary.termination.is_converged();
        if has_settled || n == max_n {
            let mut warnings = Vec::new();
            if !has_settled && config.branches.is_none() {
                let message = format!(
                    "the search stopped at `valsa.max_branches` = {n} while the parameters still changed by {change:.1e} a step"
                );
                warnings.push(Warning::new(Code::BranchLimit, message));
            }
            summary.history = history;
            let branches = Some(BranchSearch { n, f_max_hz, steps, valsa });
            return Ok(Choice { coordinates, solution: Solution { summary, segments }, branches, warnings });
        }
        n += 1;
    }
}

fn largest_relative_change(old_values: &[f64], new_values: &[f64]) -> f64 {
    let changes =
        new_values.iter().zip(old_values).map(|(new, old)| (new - old).abs() / new.abs().max(f64::MIN_POSITIVE));
    let (_, largest) = range(changes);
    largest
}

/// The start for `(R0, Q, phi)`. The paper takes R0 from a regression, and draws Q and phi within their bounds.
pub fn initial_guess(fit: &FitConfig, axes: &[Axis], regression_ohm: f64, start_number: usize) -> Vec<f64> {
    let mut values: Vec<f64> = axes.iter().map(|axis| axis.start).collect();
    if !axes[R0].has_user_start {
        values[R0] = regression_ohm;
    }
    let mut rng = random(fit.seed, Stream::Start, start_number as u64);
    for (value, axis) in values.iter_mut().zip(axes).skip(Q) {
        if start_number > 0 || (fit.guess != Guess::Auto && !axis.has_user_start) {
            *value = axis.bounds[0] + (axis.bounds[1] - axis.bounds[0]) * rng.random::<f64>();
        }
    }
    values
}

/// The bounds on `f_max`. By default they run from the log's frequency resolution to forward Euler's stability limit.
fn f_max_bounds_hz(log: &PreparedLog) -> Result<[f64; 2]> {
    let settings = log.settings;
    let sampling = log.sampling;
    let is_euler = settings.discretisation() == Discretisation::Euler;
    let step_s = if is_euler { sampling.even_s.unwrap_or(sampling.longest_s) } else { sampling.median_s };
    let limit_hz = 1.0 / (PI * step_s);
    let resolution_hz = 1.0 / (sampling.duration_s + sampling.median_s);
    let [low, high] = settings.valsa.f_max_hz.unwrap_or([limit_hz.min(resolution_hz), limit_hz]);
    require!(
        !is_euler || high <= limit_hz * (1.0 + 1e-12),
        "`valsa.f_max_hz` reaches {high} Hz, past forward Euler's stability limit of {limit_hz:.6} Hz for a step of {step_s} s; lower it, or set `model.discretisation` to \"hold\""
    );
    Ok([low, high])
}

/// The axes of `(R0, Q, phi)`, if Valsa's ladder can have their bounds.
fn checked_axes(problem: &CellProblem) -> Result<Vec<Axis>> {
    let axes = Axis::of_circuit(problem.settings(), &problem.voltage.magnitudes)?;
    require!(axes[PHI].bounds[1] < 1.0, "Valsa's ladder needs `{}` below 1", axes[PHI].name);
    require!(
        problem.settings().valsa.parameterisation == Parameterisation::Physical
            || axes[Q].bounds[0] < axes[Q].bounds[1],
        "the reduced problem cannot hold `{}` fixed; set `valsa.parameterisation` to \"physical\"",
        axes[Q].name
    );
    Ok(axes)
}
