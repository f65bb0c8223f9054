//! How many segments the OCV correction gets. Each costs variance, so the data must ask for it.

use super::choice::Choice;
use super::procedure::Procedure;
use crate::error::Result;
use crate::estimate::prepare::CellVoltage;
use crate::estimate::problem::{CellProblem, Linearised, bands, pooled, variances};
use crate::estimate::settings::{MAX_OCV_SEGMENTS, OcvCorrection};
use crate::estimate::terms::OcvSegments;

/// The first pass offers a segment for each of these fractions of the voltage that the log swings.
const SWING_PER_SEGMENT: f64 = 0.008;
/// It offers at least so many, which is enough to see whether the OCV is curved at all.
const FEWEST_OFFERED: usize = 4;
/// Where the data take all that were offered, another pass offers this many times more.
const WIDENING: usize = 4;
/// A segment must explain this many times what it would of noise alone.
const PENALTY: f64 = 5.0;
/// Nor are fewer taken if they multiply the sum of squares by more than this. What even the most
/// cannot follow, such as the knee near empty, would pass for noise.
const MOST_LOSS: f64 = 1.2;
/// Without noise, a microvolt is the least that is worth a segment.
const LEAST_VARIANCE: f64 = 1e-12;

/// The most segments that the first pass over a cell allows for.
pub fn first_finest(voltage: &CellVoltage) -> OcvSegments {
    let fit = &voltage.log.settings.fit;
    match (fit.ocv_segments, fit.ocv_correction) {
        (Some(given), _) => OcvSegments::at_most(given),
        (None, OcvCorrection::Piecewise) => {
            let wanted = (voltage.swing / SWING_PER_SEGMENT).ceil() as usize;
            OcvSegments::at_most(wanted.clamp(FEWEST_OFFERED, MAX_OCV_SEGMENTS / 2).next_power_of_two())
        }
        (None, _) => OcvSegments::ONE,
    }
}

/// More segments to offer in another pass, if the data asked for all of this one's.
pub fn finer(problem: &CellProblem, chosen: OcvSegments) -> Option<OcvSegments> {
    let has_room = problem.voltage.log.stretches.iter().any(|stretch| OcvSegments::room_in(stretch) > chosen);
    (is_open(problem) && chosen == problem.finest && has_room).then(|| OcvSegments::at_most(WIDENING * chosen.count()))
}

/// Whether there is a choice to make.
fn is_open(problem: &CellProblem) -> bool {
    problem.finest > OcvSegments::ONE && problem.settings().fit.ocv_segments.is_none()
}

/// Solves a cell with the segments that have the best penalised sum of squares.
pub fn solve_with_best(problem: &CellProblem, procedure: Procedure) -> Result<Choice> {
    if !is_open(problem) {
        return procedure.solve(problem, problem.finest);
    }
    // A narrow range of voltage seldom needs more than a straight OCV, and that saves a solve.
    let is_narrow = problem.finest.count() <= FEWEST_OFFERED && procedure.is_quick(problem);
    let straight = is_narrow.then(|| procedure.solve(problem, OcvSegments::ONE)).transpose()?;
    match straight {
        Some(straight) if suffices(problem, &straight) => Ok(straight),
        _ => {
            let finest = straight.iter().fold(procedure.solve(problem, problem.finest)?, Choice::after);
            simplified(problem, procedure, finest)
        }
    }
}

fn linearised<'a>(problem: &CellProblem<'a>, choice: &Choice) -> Linearised<'a> {
    problem.linearise(choice.solution.segments, &choice.coordinates, choice.x(), choice.coordinates.free())
}

/// Whether, from a solution with a straight OCV, no more segments would be chosen even under white noise.
fn suffices(problem: &CellProblem, straight: &Choice) -> bool {
    let model = linearised(problem, straight);
    let is_not_worth = |segments: OcvSegments| {
        let added = problem.own_unknowns(segments) - problem.own_unknowns(OcvSegments::ONE);
        let allowance = (1.0 + PENALTY * added as f64 / problem.samples() as f64).min(MOST_LOSS);
        straight.sum_of_squares() <= model.sum_of_squares_after_a_step(segments) * allowance
    };
    straight.is_converged() && problem.finest.and_fewer().skip(1).all(is_not_worth)
}

/// From a solution with the most segments, one with fewer if that scores better.
fn simplified(problem: &CellProblem, procedure: Procedure, finest: Choice) -> Result<Choice> {
    if !finest.is_converged() {
        return Ok(finest);
    }
    let model = linearised(problem, &finest);
    let noise = noise_taken(&model);
    let score = |sum_of_squares: f64, segments: OcvSegments| sum_of_squares + PENALTY * noise[segments.index()];
    let most = (MOST_LOSS * finest.sum_of_squares()).max(LEAST_VARIANCE * problem.samples() as f64);
    let candidates = problem.finest.and_fewer().filter_map(|segments| {
        let sum_of_squares = model.sum_of_squares_after_a_step(segments);
        (sum_of_squares <= most).then(|| (score(sum_of_squares, segments), segments))
    });
    let best = candidates.min_by(|a, b| a.0.total_cmp(&b.0)).map_or(problem.finest, |(_, segments)| segments);
    if best == problem.finest {
        return Ok(finest);
    }
    // The linearised model may promise more than the real one keeps.
    let simpler = procedure.solve_again(problem, &finest, best)?;
    let holds = score(simpler.sum_of_squares(), best) <= score(finest.sum_of_squares(), problem.finest);
    Ok(if simpler.is_converged() && holds { simpler.after(&finest) } else { finest.after(&simpler) })
}

/// For each number of segments up to the model's, the sum of squares that the own unknowns would take
/// out of noise like its residuals. Slow noise is far easier to take for OCV than white noise.
fn noise_taken(model: &Linearised) -> Vec<f64> {
    taken_from(model, &variances(&pooled(bands(model, &[]))))
}

/// The segments that a fit would choose on average. `model` has the most, and is of a log without noise, to which noise
/// with these variances at each time scale would come.
pub fn expected_segments(problem: &CellProblem, model: &Linearised, variances: &[f64]) -> OcvSegments {
    if !is_open(problem) {
        return problem.finest;
    }
    let noise = taken_from(model, variances);
    // The noise that segments take lowers a real sum of squares, and earns part of the penalty back.
    let score =
        |segments: OcvSegments| model.sum_of_squares_after_a_step(segments) + (PENALTY - 1.0) * noise[segments.index()];
    problem.finest.and_fewer().min_by(|&a, &b| score(a).total_cmp(&score(b))).unwrap_or(problem.finest)
}

/// As [`noise_taken`], for noise with these variances at each time scale.
fn taken_from(model: &Linearised, variances: &[f64]) -> Vec<f64> {
    let taken = |segments: OcvSegments| {
        let time_scales = &model.compressed.reduced(segments).time_scales;
        time_scales.iter().zip(variances).map(|(scale, variance)| scale.taken * variance.max(LEAST_VARIANCE)).sum()
    };
    model.segments.and_fewer().map(taken).collect()
}
