//! Profile-likelihood intervals: how far a parameter can move while the others make up for it.
//!
//! A parameter is held at one value after another, and the rest are fitted again on the frozen problem. The interval
//! ends where the sum of squares has risen by `t^2 V / V0`, with `V` the parameter's sandwich variance and `V0` its
//! variance under unit white noise. That adjusts the profile for correlated residuals (Stafford, 1996), and gives the
//! usual interval wherever the sum of squares is quadratic.
//!
//! An element that the log hardly shows can follow the noise instead, at any time constant (Davies' problem). For a
//! parameter that is not identified, the rise is therefore that of two degrees of freedom, and an end must hold from
//! every start.

use super::infer::{CHI_SQUARE_95, ParameterEstimate, ProfilePoint};
use super::select::Refitter;
use super::settings::Settings;
use crate::error::{Code, Result, Warning};
use crate::model::{Kind, Parameter};
use crate::values::significant;

/// A positive parameter counts as unbounded if it can go this factor beyond both its estimate and its usual size. Its
/// partner in a slow pair must then move by the square of this, which is within its default bounds.
const SEARCH_RANGE_FACTOR: f64 = 1e2;
/// During a profile, time constants may leave the log's band by this factor. It is larger than the search's range, so
/// that it is never what ends an interval.
const TAU_RANGE_FACTOR: f64 = 1e4;
/// No exponent is tried below this, where a CPE is a resistor.
const MIN_EXPONENT: f64 = 0.01;
/// The longest step of a positive parameter, as a factor. Over a longer one, the last fit is too poor a start to stay
/// in its valley.
const MAX_STEP_FACTOR: f64 = 3.0;
/// The longest step of an exponent, for the same reason.
const MAX_EXPONENT_STEP: f64 = 0.1;
/// The root rise that a step aims at: a little past the interval's end, which is at 1.
const TARGET_ROOT_RISE: f64 = 1.15;
/// The interval's end counts as found when a fit's root rise is within this of 1.
const ROOT_RISE_TOLERANCE: f64 = 0.02;
/// A solve may stop short of its minimum by this share of the rise at the interval's end.
const SOLVE_TOLERANCE: f64 = 1e-3;
/// The 95 % quantile of chi-square with two degrees of freedom.
const CHI_SQUARE_2_95: f64 = 5.991_464_547_107_979;
/// Steps that double cross any range in fewer than this.
const MAX_STEPS: usize = 60;
const MAX_REFINEMENTS: usize = 8;

/// The best fit with the profiled parameter held at one value.
#[derive(Clone)]
struct HeldFit {
    /// That value, or its logarithm for a positive parameter.
    coordinate: f64,
    /// The *root rise*: `sqrt(rise / rise at the interval's end)`. It is linear in the coordinate where the sum of
    /// squares is quadratic.
    root_rise: f64,
    /// The values of all parameters.
    values: Vec<f64>,
}

fn to_coordinate(kind: Kind, value: f64) -> f64 {
    if kind.is_logarithmic() { value.ln() } else { value }
}

fn to_value(kind: Kind, coordinate: f64) -> f64 {
    if kind.is_logarithmic() { coordinate.exp() } else { coordinate }
}

/// The derivative of a parameter's value with respect to its coordinate.
fn value_per_coordinate(kind: Kind, value: f64) -> f64 {
    if kind.is_logarithmic() { value } else { 1.0 }
}

/// The search for one end of one parameter's interval.
struct EndSearch<'a> {
    refitter: &'a Refitter,
    settings: &'a Settings,
    name: &'a str,
    kind: Kind,
    /// The sum of squares at the estimate.
    estimate_cost: f64,
    /// The rise of the sum of squares at which the interval ends.
    end_rise: f64,
    /// Whether a fit that is past the end is repeated from a fit's usual starts, in case another minimum is lower.
    tries_all_starts: bool,
    /// Every fit is added to these points of the profile.
    points: &'a mut Vec<ProfilePoint>,
}

impl EndSearch<'_> {
    /// Fits the other parameters from `start`, with this one held. Returns `None` if the model cannot be evaluated
    /// there.
    fn fit_held_at(&mut self, coordinate: f64, start: &HeldFit) -> Option<HeldFit> {
        let value = to_value(self.kind, coordinate);
        let mut settings = self.settings.clone();
        settings.constraints.fixed.0.insert(self.name.to_owned(), value);
        let negligible_cost = SOLVE_TOLERANCE * self.end_rise;
        let mut refit = self.refitter.solve_from(&settings, &start.values, negligible_cost).ok()?;
        if self.tries_all_starts && refit.cost() > self.estimate_cost + self.end_rise {
            refit = self.refitter.solve_multistart(&settings, &refit.values, negligible_cost).ok()?;
        }
        let rise = refit.cost() - self.estimate_cost;
        if !rise.is_finite() {
            return None;
        }
        let relative_rise = rise / self.end_rise;
        self.points.push(ProfilePoint { value, chi_square: CHI_SQUARE_95 * relative_rise });
        Some(HeldFit { coordinate, root_rise: relative_rise.max(0.0).sqrt(), values: refit.values })
    }

    /// Steps from `inside` towards the coordinate `limit` until the interval's end is bracketed. Returns the
    /// parameter's value at that end, or `None` if there is no end up to the limit.
    fn find_end(&mut self, mut inside: HeldFit, first_step: f64, limit: f64) -> Option<f64> {
        let max_step = match self.kind {
            Kind::Exponent => MAX_EXPONENT_STEP,
            kind if kind.is_logarithmic() => MAX_STEP_FACTOR.ln(),
            _ => f64::INFINITY,
        };
        let mut step = first_step;
        for _ in 0..MAX_STEPS {
            let to_limit = limit - inside.coordinate;
            step = step.min(max_step);
            let reaches_limit = step >= to_limit.abs();
            let coordinate = if reaches_limit { limit } else { inside.coordinate + step.copysign(to_limit) };
            let next = self.fit_held_at(coordinate, &inside)?;
            if next.root_rise >= 1.0 {
                return Some(to_value(self.kind, self.refine(inside, next)));
            }
            if reaches_limit {
                return None;
            }
            // The next step extrapolates linearly to the target, but at most doubles.
            let increase = next.root_rise - inside.root_rise;
            step *= if increase > 0.0 { ((TARGET_ROOT_RISE - next.root_rise) / increase).min(2.0) } else { 2.0 };
            inside = next;
        }
        None
    }

    /// The coordinate where the root rise is 1, by false position. Each trial is kept off the bracket's ends, so that
    /// the bracket also closes on a kink.
    fn refine(&mut self, mut inside: HeldFit, mut outside: HeldFit) -> f64 {
        self.tries_all_starts = false;
        for _ in 0..MAX_REFINEMENTS {
            if (1.0 - inside.root_rise).min(outside.root_rise - 1.0) < ROOT_RISE_TOLERANCE {
                break;
            }
            let fraction = ((1.0 - inside.root_rise) / (outside.root_rise - inside.root_rise)).clamp(0.1, 0.9);
            let coordinate = inside.coordinate + fraction * (outside.coordinate - inside.coordinate);
            let Some(next) = self.fit_held_at(coordinate, &inside) else { break };
            if next.root_rise < 1.0 {
                inside = next;
            } else {
                outside = next;
            }
        }
        let width = outside.coordinate - inside.coordinate;
        inside.coordinate + width * (1.0 - inside.root_rise) / (outside.root_rise - inside.root_rise)
    }
}

/// The lowest and the highest value that are tried.
fn search_limits(settings: &Settings, parameter: &ParameterEstimate, description: &Parameter) -> [f64; 2] {
    let value = parameter.value;
    let [low, high] = match description.kind {
        Kind::Exponent => [MIN_EXPONENT, 1.0],
        Kind::NonNegative | Kind::Bounded => description.bounds,
        Kind::Positive | Kind::TimeConstant => {
            [value.min(description.start) / SEARCH_RANGE_FACTOR, value.max(description.start) * SEARCH_RANGE_FACTOR]
        }
    };
    let [stated_low, stated_high] = match settings.constraints.bounds.get(&parameter.name) {
        Some(bounds) => bounds,
        None if description.kind == Kind::TimeConstant => settings.model.tau_limits_s(),
        None => [low, high],
    };
    [low.max(stated_low).min(value), high.min(stated_high).max(value)]
}

/// The rise of the sum of squares at the interval's lower (0) or upper (1) end.
fn end_rise(parameter: &ParameterEstimate, kind: Kind, end: usize) -> f64 {
    let scale = parameter.cost_scale;
    // The usual interval may have been widened since the covariance was worked out, so its margin gives a rise too.
    let coordinate_margin = to_coordinate(kind, parameter.ci95[end]) - to_coordinate(kind, parameter.value);
    let margin = value_per_coordinate(kind, parameter.value) * coordinate_margin;
    let margin_rise = margin * margin / scale.unit_variance;
    let margin_rise = if margin_rise.is_finite() { margin_rise } else { 0.0 };
    let min_rise = if parameter.identified { 0.0 } else { CHI_SQUARE_2_95 * scale.noise_variance };
    scale.rises[end].max(margin_rise).max(min_rise).max(f64::MIN_POSITIVE)
}

/// What the profiles of all parameters share.
struct Profiler<'a> {
    refitter: &'a Refitter,
    settings: &'a Settings,
    /// The estimate of every parameter.
    values: Vec<f64>,
    /// The sum of squares there.
    estimate_cost: f64,
}

/// One parameter's profile.
struct Profile {
    /// In order of rising value.
    points: Vec<ProfilePoint>,
    /// An end that was not found is infinite.
    interval: [f64; 2],
}

impl Profiler<'_> {
    fn profile(&self, parameter: &ParameterEstimate, description: &Parameter) -> Profile {
        let kind = description.kind;
        let limits = search_limits(self.settings, parameter, description);
        let estimate =
            HeldFit { coordinate: to_coordinate(kind, parameter.value), root_rise: 0.0, values: self.values.clone() };
        let mut points = vec![ProfilePoint { value: parameter.value, chi_square: 0.0 }];
        let mut interval = [f64::NEG_INFINITY, f64::INFINITY];
        for end in 0..2 {
            let end_rise = end_rise(parameter, kind, end);
            let limit = to_coordinate(kind, limits[end]);
            let distance_if_quadratic =
                (end_rise * parameter.cost_scale.unit_variance).sqrt() / value_per_coordinate(kind, parameter.value);
            let first_step = 0.5 * distance_if_quadratic.min((limit - estimate.coordinate).abs());
            let mut search = EndSearch {
                refitter: self.refitter,
                settings: self.settings,
                name: &parameter.name,
                kind,
                estimate_cost: self.estimate_cost,
                end_rise,
                tries_all_starts: !parameter.identified,
                points: &mut points,
            };
            if let Some(value) = search.find_end(estimate.clone(), first_step, limit) {
                interval[end] = value;
            }
        }
        points.sort_by(|a, b| a.value.total_cmp(&b.value));
        Profile { points, interval }
    }
}

/// The note for a parameter whose profile does not bound it on both sides.
fn open_ends_note(parameter: &ParameterEstimate, [low, high]: [f64; 2]) -> Option<String> {
    let unit = if parameter.unit == "1" { String::new() } else { format!(" {}", parameter.unit) };
    match (low.is_finite(), high.is_finite()) {
        (true, true) => None,
        (true, false) => Some(format!("the data bound it only from below, at {}{unit}", significant(low, 3))),
        (false, true) => Some(format!("the data bound it only from above, at {}{unit}", significant(high, 3))),
        (false, false) => Some("the data bound it on neither side".to_owned()),
    }
}

/// Gives each free parameter its profile, and rewrites the `warnings` of those that are not identified.
pub(super) fn add_profiles(
    mut refitter: Refitter,
    settings: &Settings,
    parameters: &mut [ParameterEstimate],
    warnings: &mut Vec<Warning>,
) -> Result<()> {
    let values: Vec<f64> = parameters.iter().map(|parameter| parameter.value).collect();
    let descriptions = settings.circuit.parameters(&refitter.magnitudes);
    let [fastest_s, slowest_s] = refitter.magnitudes.tau_range_s;
    refitter.magnitudes.tau_range_s = [fastest_s / TAU_RANGE_FACTOR, slowest_s * TAU_RANGE_FACTOR];
    let estimate_cost = refitter.cost_at(settings, &values)?;
    let profiler = Profiler { refitter: &refitter, settings, values, estimate_cost };

    for (parameter, description) in parameters.iter_mut().zip(&descriptions) {
        if parameter.fixed {
            continue;
        }
        let Profile { points, interval } = profiler.profile(parameter, description);
        parameter.profile = points;
        parameter.profile_ci95 = Some(interval);

        // An exponent or a bounded value may be well known, and still reach the end of its range.
        let has_range =
            !description.kind.is_logarithmic() || settings.constraints.bounds.get(&parameter.name).is_some();
        if parameter.identified && has_range {
            continue;
        }
        if let Some(note) = open_ends_note(parameter, interval) {
            parameter.identified = false;
            parameter.note = Some(note);
        }
    }
    warnings.retain(|warning| !warning.is(Code::NotIdentified));
    warnings.extend(parameters.iter().filter_map(ParameterEstimate::warning));
    Ok(())
}
