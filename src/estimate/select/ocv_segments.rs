//! Choosing the number of segments of the OCV correction, by a penalised sum of squares like Mallows' `Cp`.
//!
//! Each segment adds nuisance parameters, and so variance. The number is the one that minimises
//!
//! ```text
//! sum of squares + PENALTY * absorbed noise
//! ```
//!
//! The *absorbed noise* is the sum of squares that the nuisance parameters would take out of pure noise with the
//! residuals' variance at each time scale. Slow noise is far easier to take for OCV than white noise.

use super::choice::Choice;
use super::procedure::Procedure;
use crate::error::Result;
use crate::estimate::prepare::CellVoltage;
use crate::estimate::problem::{CellProblem, Linearised, bands, pooled, variances};
use crate::estimate::settings::{MAX_OCV_SEGMENTS, OcvCorrection};
use crate::estimate::terms::OcvSegments;

/// The first pass has a segment for each swing of the voltage by this share of itself.
const SWING_PER_SEGMENT: f64 = 0.008;
/// The first pass has at least this many segments, which is enough to see whether the OCV is curved at all.
const MIN_INITIAL_SEGMENTS: usize = 4;
/// If all the segments of a pass are chosen, the next pass has this many times as many.
const REFINEMENT_FACTOR: usize = 4;
/// A segment must explain this many times what it would of noise alone.
const PENALTY: f64 = 5.0;
/// Fewer segments are never chosen if they multiply the sum of squares by more than this. Otherwise what even the most
/// segments cannot follow, such as the knee near empty, would pass for noise.
const MAX_SQUARES_RATIO: f64 = 1.2;
/// The least variance that is assumed of the noise: in a log without noise, a microvolt is the least that is worth a
/// segment.
const MIN_VARIANCE_V2: f64 = 1e-12;

/// The most segments that the first pass over a cell has columns for.
pub fn initial_max_segments(voltage: &CellVoltage) -> OcvSegments {
    let fit = &voltage.log.settings.fit;
    if let Some(stated) = fit.ocv_segments {
        return OcvSegments::at_most(stated);
    }
    if fit.ocv_correction != OcvCorrection::Piecewise {
        return OcvSegments::ONE;
    }
    let for_swing = (voltage.relative_ocv_range / SWING_PER_SEGMENT).ceil() as usize;
    OcvSegments::at_most(for_swing.clamp(MIN_INITIAL_SEGMENTS, MAX_OCV_SEGMENTS / 2).next_power_of_two())
}

/// The most segments for another pass, if all of this pass's were chosen and some stretch has room for more.
pub fn more_segments(problem: &CellProblem, chosen: OcvSegments) -> Option<OcvSegments> {
    let has_room = problem.voltage.log.stretches.iter().any(|stretch| OcvSegments::max_for(stretch) > chosen);
    if has_choice(problem) && chosen == problem.max_segments && has_room {
        Some(OcvSegments::at_most(REFINEMENT_FACTOR * chosen.count()))
    } else {
        None
    }
}

/// Whether the number of segments is left to the data.
fn has_choice(problem: &CellProblem) -> bool {
    problem.max_segments > OcvSegments::ONE && problem.settings().fit.ocv_segments.is_none()
}

/// Solves a cell with the segments that have the lowest penalised sum of squares.
pub fn solve_with_best_segments(problem: &CellProblem, procedure: Procedure) -> Result<Choice> {
    if !has_choice(problem) {
        return procedure.solve(problem, problem.max_segments);
    }
    // A narrow range of voltage seldom needs more than a straight OCV, so trying that first saves a solve.
    let tries_straight_first =
        problem.max_segments.count() <= MIN_INITIAL_SEGMENTS && procedure.is_single_solve(problem);
    let finest = if tries_straight_first {
        let straight = procedure.solve(problem, OcvSegments::ONE)?;
        if is_straight_ocv_enough(problem, &straight) {
            return Ok(straight);
        }
        procedure.solve(problem, problem.max_segments)?.adding_work_of(&straight)
    } else {
        procedure.solve(problem, problem.max_segments)?
    };
    drop_needless_segments(problem, procedure, finest)
}

fn linearised<'a>(problem: &CellProblem<'a>, choice: &Choice) -> Linearised<'a> {
    problem.linearise(choice.solution.segments, &choice.coordinates, choice.x(), choice.coordinates.free())
}

/// Whether, judged from a solution with a straight OCV, no more segments would be chosen even under white noise.
fn is_straight_ocv_enough(problem: &CellProblem, straight: &Choice) -> bool {
    let model = linearised(problem, straight);
    let gains_too_little = |segments: OcvSegments| {
        let added_unknowns = problem.nuisance_count(segments) - problem.nuisance_count(OcvSegments::ONE);
        let required_ratio = (1.0 + PENALTY * added_unknowns as f64 / problem.samples() as f64).min(MAX_SQUARES_RATIO);
        straight.sum_of_squares() <= model.sum_of_squares_after_a_step(segments) * required_ratio
    };
    straight.is_converged() && problem.max_segments.up_to().skip(1).all(gains_too_little)
}

/// Replaces `finest`, the solution with the most segments, by one with fewer if that has a lower penalised sum of
/// squares.
fn drop_needless_segments(problem: &CellProblem, procedure: Procedure, finest: Choice) -> Result<Choice> {
    if !finest.is_converged() {
        return Ok(finest);
    }
    let model = linearised(problem, &finest);
    let absorbed = absorbed_noise(&model, &variances(&pooled(bands(&model, &[]))));
    let penalised = |sum_of_squares: f64, segments: OcvSegments| sum_of_squares + PENALTY * absorbed[segments.index()];
    let max_squares = (MAX_SQUARES_RATIO * finest.sum_of_squares()).max(MIN_VARIANCE_V2 * problem.samples() as f64);

    // One Gauss-Newton step predicts the sum of squares for each number of segments.
    let mut predicted_costs = Vec::new();
    for segments in problem.max_segments.up_to() {
        let sum_of_squares = model.sum_of_squares_after_a_step(segments);
        if sum_of_squares <= max_squares {
            predicted_costs.push((segments, penalised(sum_of_squares, segments)));
        }
    }
    let best = match predicted_costs.into_iter().min_by(|(_, a), (_, b)| a.total_cmp(b)) {
        Some((segments, _)) if segments != problem.max_segments => segments,
        _ => return Ok(finest),
    };

    // The prediction may be too low, so a solve must confirm it.
    let coarser = procedure.solve_again(problem, &finest, best)?;
    let is_confirmed =
        penalised(coarser.sum_of_squares(), best) <= penalised(finest.sum_of_squares(), problem.max_segments);
    if coarser.is_converged() && is_confirmed {
        Ok(coarser.adding_work_of(&finest))
    } else {
        Ok(finest.adding_work_of(&coarser))
    }
}

/// The segments that a fit would choose on average, if noise with these variances at each time scale were added to
/// the log. `model` has the most segments, and is of the log without noise.
pub fn expected_segments(problem: &CellProblem, model: &Linearised, variances: &[f64]) -> OcvSegments {
    if !has_choice(problem) {
        return problem.max_segments;
    }
    let absorbed = absorbed_noise(model, variances);
    // In a noisy log the absorbed noise lowers the sum of squares, which offsets one unit of the penalty.
    let expected_cost = |segments: OcvSegments| {
        model.sum_of_squares_after_a_step(segments) + (PENALTY - 1.0) * absorbed[segments.index()]
    };
    problem
        .max_segments
        .up_to()
        .min_by(|&a, &b| expected_cost(a).total_cmp(&expected_cost(b)))
        .unwrap_or(problem.max_segments)
}

/// The absorbed noise for each number of segments up to the model's, if the time scales have these variances.
fn absorbed_noise(model: &Linearised, variances: &[f64]) -> Vec<f64> {
    let absorbed_by = |segments: OcvSegments| {
        let time_scales = &model.compressed.reduced(segments).time_scales;
        time_scales
            .iter()
            .zip(variances)
            .map(|(scale, variance)| scale.nuisance_freedom * variance.max(MIN_VARIANCE_V2))
            .sum()
    };
    model.segments.up_to().map(absorbed_by).collect()
}
