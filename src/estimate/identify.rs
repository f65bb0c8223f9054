//! Whether the data determine a parameter and, if not, why and what would help.

use super::case::{Case, Solution};
use super::result::ParameterEstimate;
use super::space::Space;
use crate::model::Kind;

/// A parameter is identified if its 95 % interval is within this fraction of it.
const WIDEST_INTERVAL: f64 = 0.5;
/// How near a coordinate is when it is on a bound. Interior-point solvers never quite arrive.
const ON_BOUND: f64 = 1e-6;
/// A current that varies by less than this share of its size is constant: the rest is the sensor.
const LEAST_VARIATION: f64 = 0.01;

/// Whether a coordinate that is free to move has ended on a bound.
pub(super) fn is_on_bound(space: &impl Space, x: &[f64], k: usize) -> bool {
    !space.is_fixed(k) && (x[k] - space.bounds().lower()[k]).min(space.bounds().upper()[k] - x[k]) <= ON_BOUND
}

/// What is wrong with the current, if it cannot excite the circuit.
pub(super) fn weak_current(case: &Case) -> Option<String> {
    let (mut count, mut sum, mut squares, mut varying, mut finest) = (0.0, 0.0, 0.0, 0.0, 0.0);
    for block in case.blocks.iter() {
        let current = block.design.current();
        count += block.total.rows as f64;
        sum += block.total.row(current)[block.design.constant()];
        squares += block.total.square(current);
        finest += block.scales[0].square(current);
        varying += block.scales.iter().rev().skip(1).map(|scale| scale.square(current)).sum::<f64>();
    }
    let (mean_a, rms_a) = (sum / count, (squares / count).sqrt());
    let steady = varying <= LEAST_VARIATION.powi(2) * squares;
    // White noise has half of its variance at the finest scale. A voltage that follows it is signal.
    let unanswered = finest > 0.4 * varying && {
        let product: f64 =
            case.blocks.iter().map(|block| block.scales[0].row(block.target(case.cell))[block.design.current()]).sum();
        let voltage: f64 = case.blocks.iter().map(|block| block.scales[0].square(block.target(case.cell))).sum();
        product * product <= 25.0 * finest * voltage / (0.5 * count)
    };
    if rms_a <= 0.0 || (unanswered && mean_a * mean_a * count < 25.0 * varying) {
        Some("the battery is at rest: the current is zero or only sensor noise, so the voltage says nothing about the circuit; use a log in which it charges or discharges".to_owned())
    } else if (steady || unanswered) && !case.frame.plan.knows_the_start() {
        Some(format!(
            "the current is constant ({mean_a:.4} A), so a resistance cannot be told from an offset of the OCV; use a log in which the current changes"
        ))
    } else {
        None
    }
}

fn bound_reason(case: &Case, space: &impl Space, x: &[f64], k: usize) -> String {
    let axis = &space.axes()[k];
    let value = if axis.kind == Kind::TimeConstant { axis.value(x[k]) } else { space.values_at(x)[k] };
    let lower = (value - axis.bounds[0]).abs() < (value - axis.bounds[1]).abs();
    let plan = case.frame.plan;
    let limited =
        axis.kind == Kind::TimeConstant && if lower { plan.model.tau_min_s } else { plan.model.tau_max_s }.is_some();
    let help = match (axis.kind, lower) {
        _ if axis.constrained || limited => "widen the bounds, or fix it there if that is what you mean",
        (Kind::NonNegative, true) => "check the sign of the current (--discharge), or drop the element",
        (Kind::TimeConstant, true) => "the process is faster than the sampling; drop the element, or log faster",
        (Kind::TimeConstant, false) => {
            "the process is slower than the log is long; use a longer log, or fix its time constant"
        }
        _ => "the element does not suit these data; try another circuit, or fix the parameter",
    };
    format!("{} sits on its {} bound: {help}", axis.name, if lower { "lower" } else { "upper" })
}

/// Why each parameter is not identified, or `None` where it is.
pub(super) fn doubts(
    case: &Case,
    space: &impl Space,
    solution: &Solution,
    parameters: &[ParameterEstimate],
) -> Vec<Option<String>> {
    let (summary, plan) = (&solution.summary, case.frame.plan);
    let doubt = |(k, parameter): (usize, &ParameterEstimate)| {
        if parameter.fixed {
            return None;
        }
        if !summary.termination.is_converged() {
            return Some(format!(
                "the solver stopped without converging ({}); try more `fit.starts`, another solver or a simpler circuit",
                summary.termination.as_str()
            ));
        }
        // A bound that holds one parameter back distorts the others of its element.
        let mut siblings = std::iter::once(k).chain(plan.element_of(k));
        if let Some(held) = siblings.find(|&k| is_on_bound(space, &summary.x, k)) {
            return Some(bound_reason(case, space, &summary.x, held));
        }
        if !parameter.std_error.is_finite() {
            return Some("another element, the OCV correction or the initial voltages have the same effect on this log; drop or fix it".to_owned());
        }
        let axis = &space.axes()[k];
        let size = if axis.kind == Kind::Bounded {
            parameter.value.abs().max(0.1 * (axis.bounds[1] - axis.bounds[0]))
        } else {
            parameter.value
        };
        let [low, high] = parameter.ci95;
        let narrow = (0.5 * (high - low)).max(1.96 * parameter.std_error) <= WIDEST_INTERVAL * size;
        (!narrow).then(|| format!("its 95 % interval runs from {low:.3e} to {high:.3e}; a longer log, larger changes of current or a simpler circuit would narrow it"))
    };
    parameters.iter().enumerate().map(doubt).collect()
}
