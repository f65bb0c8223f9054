//! The published procedure: Valsa's ladder, with a search over its number of branches.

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

/// The best of `fit.starts` searches.
pub fn search_branches(problem: &CellProblem, segments: OcvSegments) -> Result<Choice> {
    let first = search(problem, segments, 0)?;
    (1..problem.settings().starts())
        .try_fold(first, |best, start| Ok(best.or_better(search(problem, segments, start)?)))
}

/// The paper's Algorithm 1, from the `start`-th initial guess.
fn search(problem: &CellProblem, segments: OcvSegments, start: usize) -> Result<Choice> {
    let config = &problem.settings().valsa;
    let f_max_bounds_hz = f_max_bounds_hz(problem.voltage.log)?;
    let axes = axes(problem)?;
    let mut values = initial_guess(&problem.settings().fit, &axes, problem.plain_resistance_ohm(), start);
    let mut objective = problem.objective(segments);
    let (mut n, last) = config.branches.map_or((1, config.max_branches), |n| (n, n));
    let mut steps = Vec::new();
    let mut history = Vec::new();
    let mut earlier = Counts::default();
    let clock = Instant::now();
    loop {
        let valsa = Valsa::new(config.ripple_rad, n)?;
        let coordinates = ValsaCoordinates::new(valsa, config.parameterisation, axes.clone(), f_max_bounds_hz)?;
        let start = coordinates.start(&values);
        let coordinates = Coordinates::Valsa(coordinates);
        let seconds = clock.elapsed().as_secs_f64();
        let mut least_squares = LeastSquares::new(objective, coordinates.clone());
        let mut summary = least_squares.solve(&*problem.settings().solver, &start);
        objective = least_squares.into_objective();
        history.extend(summary.history.drain(..).map(|mut record| {
            record.evaluations += earlier.residuals + earlier.jacobians;
            record.seconds += seconds;
            record
        }));
        summary.add_work(earlier);
        earlier = summary.counts;

        let before = std::mem::replace(&mut values, coordinates.values(&summary.x));
        let relative = |(new, old): (&f64, &f64)| (new - old).abs() / new.abs().max(f64::MIN_POSITIVE);
        let change = range(values.iter().zip(&before).map(relative)).1;
        let f_max_hz = ValsaCoordinates::f_max_hz(&summary.x);
        let sum_of_squares = summary.sum_of_squares;
        steps.push(BranchStep { n, r0: values[0], q: values[1], phi: values[2], f_max_hz, sum_of_squares });
        let settled = steps.len() > 1 && change <= config.tolerance && summary.termination.is_converged();
        if settled || n == last {
            let mut warnings = Vec::new();
            if !settled && config.branches.is_none() {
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

/// `(R0, Q, phi)`. The paper regresses for the first, and draws the others within their bounds.
pub fn initial_guess(fit: &FitConfig, axes: &[Axis], plain_resistance_ohm: f64, start: usize) -> Vec<f64> {
    let mut values: Vec<f64> = axes.iter().map(|axis| axis.start).collect();
    if !axes[0].started {
        values[0] = plain_resistance_ohm;
    }
    let mut rng = random(fit.seed, Stream::Start, start as u64);
    for (value, axis) in values.iter_mut().zip(axes).skip(1) {
        if start > 0 || (fit.guess != Guess::Auto && !axis.started) {
            *value = axis.bounds[0] + (axis.bounds[1] - axis.bounds[0]) * rng.random::<f64>();
        }
    }
    values
}

/// By default from the log's resolution to forward Euler's stability limit.
fn f_max_bounds_hz(log: &PreparedLog) -> Result<[f64; 2]> {
    let settings = log.settings;
    let sampling = log.sampling;
    let euler = settings.rule() == Discretisation::Euler;
    let step_s = if euler { sampling.even_s.unwrap_or(sampling.longest_s) } else { sampling.median_s };
    let limit_hz = 1.0 / (PI * step_s);
    let [low, high] =
        settings.valsa.f_max_hz.unwrap_or([limit_hz.min(1.0 / (sampling.duration_s + sampling.median_s)), limit_hz]);
    require!(
        !euler || high <= limit_hz * (1.0 + 1e-12),
        "`valsa.f_max_hz` reaches {high} Hz, past forward Euler's stability limit of {limit_hz:.6} Hz for a step of {step_s} s; lower it, or set `model.discretisation` to \"hold\""
    );
    Ok([low, high])
}

fn axes(problem: &CellProblem) -> Result<Vec<Axis>> {
    let axes = Axis::of_circuit(problem.settings(), &problem.voltage.magnitudes)?;
    require!(axes[2].bounds[1] < 1.0, "Valsa's ladder needs `{}` below 1", axes[2].name);
    require!(
        problem.settings().valsa.parameterisation == Parameterisation::Physical
            || axes[1].bounds[0] < axes[1].bounds[1],
        "the reduced problem cannot hold `{}` fixed; set `valsa.parameterisation` to \"physical\"",
        axes[1].name
    );
    Ok(axes)
}
