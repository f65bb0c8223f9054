//! Whether the data determine a parameter and, if not, why and what would help.
//!
//! A parameter is not identified if the solver did not converge, if a parameter of its element is on a bound, if its
//! pair breaks a limit, if another term has the same effect, or if its interval is too wide.

use super::birge_ratio::Disagreement;
use super::result::ParameterEstimate;
use crate::estimate::problem::{Axis, Coordinates};
use crate::estimate::select::Choice;
use crate::estimate::settings::Settings;
use crate::model::Kind;

/// A parameter is identified if half the width of its 95 % interval is at most this fraction of its value.
pub const MAX_RELATIVE_HALF_WIDTH: f64 = 0.5;
/// A quantity of either sign may well be zero, so it is judged against at least this share of its range.
const MIN_SIZE_SHARE: f64 = 0.1;

/// What has widened an interval, apart from noise.
pub struct WidthCauses<'a> {
    /// The share of the variance that comes from the logger's uncertainty.
    pub logger_share: f64,
    pub disagreement: &'a Disagreement<'a>,
}

impl WidthCauses<'_> {
    /// The main cause of the width, or what would narrow the interval.
    fn advice(&self) -> String {
        if self.logger_share > 0.5 {
            return "this log does not determine the logger's timing; a longer log, or stating the timing in `[logger]` and `model.discretisation`, would narrow it".to_owned();
        }
        self.disagreement.reason().unwrap_or_else(|| {
            "a longer log, larger changes of current or a simpler circuit would narrow it".to_owned()
        })
    }
}

/// Why parameter `k` is not identified, or `None` if it is.
pub fn reason_not_identified(
    settings: &Settings,
    choice: &Choice,
    k: usize,
    parameter: &ParameterEstimate,
    causes: WidthCauses,
) -> Option<String> {
    if parameter.fixed {
        return None;
    }
    if !choice.is_converged() {
        return Some(format!(
            "the solver stopped without converging ({}); try more `fit.starts`, another solver or a simpler circuit",
            choice.solution.summary.termination
        ));
    }
    // A bound that holds one parameter back distorts the others of its element.
    let mut siblings = std::iter::once(k).chain(settings.circuit.parameters_of_same_part(k));
    if let Some(on_bound) = siblings.find(|&k| choice.coordinates.is_on_bound(choice.x(), k)) {
        return Some(bound_reason(settings, choice, on_bound));
    }
    if let Coordinates::Circuit(circuit) = &choice.coordinates
        && let Some(breach) = circuit.breaches(choice.x()).into_iter().find(|breach| breach.parameters.contains(&k))
    {
        let name = breach.name;
        let [low, high] = breach.limits;
        return Some(format!(
            "no fit was found that holds {name} between {low} and {high} as well; widen the pair's bounds"
        ));
    }
    if !parameter.std_error.is_finite() {
        return Some("another element, the OCV correction or the initial voltages have the same effect on this log; drop or fix it".to_owned());
    }
    let axis = &choice.coordinates.axes()[k];
    let size = if axis.kind == Kind::Bounded {
        parameter.value.abs().max(MIN_SIZE_SHARE * (axis.bounds[1] - axis.bounds[0]))
    } else {
        parameter.value
    };
    let [low, high] = parameter.ci95;
    let half_width = (0.5 * (high - low)).max(1.96 * parameter.std_error);
    if half_width <= MAX_RELATIVE_HALF_WIDTH * size {
        return None;
    }
    Some(format!("its 95 % interval runs from {low:.3e} to {high:.3e}; {}", causes.advice()))
}

/// The note for coordinate `k`, which has ended on a bound.
fn bound_reason(settings: &Settings, choice: &Choice, k: usize) -> String {
    let axis = &choice.coordinates.axes()[k];
    let x = choice.x();
    let value = if axis.kind == Kind::TimeConstant { axis.value(x[k]) } else { choice.coordinates.values(x)[k] };
    let is_lower = (value - axis.bounds[0]).abs() < (value - axis.bounds[1]).abs();
    on_bound_note(settings, axis, is_lower)
}

/// Whether a value has passed one of its limits by more than round-off.
pub fn is_outside(value: f64, [low, high]: [f64; 2]) -> bool {
    const ROUND_OFF: f64 = 1e-9;
    value < low - ROUND_OFF * low.abs() || value > high + ROUND_OFF * high.abs()
}

/// Says that a quantity sits on its lower or upper bound, and what would help.
pub fn on_bound_note(settings: &Settings, axis: &Axis, is_lower: bool) -> String {
    let tau_limit_s = if is_lower { settings.model.tau_min_s } else { settings.model.tau_max_s };
    let is_users_bound = axis.has_user_bounds || (axis.kind == Kind::TimeConstant && tau_limit_s.is_some());
    let advice = match (axis.kind, is_lower) {
        _ if is_users_bound => "widen the bounds, or fix it there if that is what you mean",
        (Kind::NonNegative, true) => "check the sign of the current (--discharge), or drop the element",
        (Kind::TimeConstant, true) => "the process is faster than the sampling; drop the element, or log faster",
        (Kind::TimeConstant, false) => {
            "the process is slower than the log is long; use a longer log, or fix its time constant"
        }
        _ => "the element does not suit these data; try another circuit, or fix the parameter",
    };
    let side = if is_lower { "lower" } else { "upper" };
    format!("{} sits on its {side} bound: {advice}", axis.name)
}
