//! Profile-likelihood intervals: how far a parameter can move while the others make up for it.
//!
//! A parameter is held at one value after another, and the rest are fitted again on the frozen problem. The interval ends
//! where the sum of squares has risen by `t^2 V / V0`, with `V` the parameter's sandwich variance and `V0` its variance
//! under unit white noise. That adjusts the profile for correlated residuals (Stafford, 1996), and gives the usual interval
//! wherever the sum of squares is quadratic.
//!
//! An element that the log hardly shows can follow the noise instead, at any time constant (Davies' problem). For a parameter
//! that is not identified, the rise is therefore that of two degrees of freedom, and an end must hold from every start.

use super::infer::{CHI_SQUARE_95, ParameterEstimate, ProfilePoint};
use super::select::Refitter;
use super::settings::Settings;
use crate::error::{Code, Result, Warning};
use crate::model::{Kind, Parameter};
use crate::values::significant;

/// A positive parameter has no bound if it can go this factor beyond both its estimate and its usual size. Its partner in a
/// slow pair must then move by the square of this, which is within its default bounds.
const FURTHEST_FACTOR: f64 = 1e2;
/// Time constants may leave the log's band by this factor meanwhile. It is larger, so that it is never what stops them.
const TAU_FREEDOM: f64 = 1e4;
/// No exponent is tried below this, where a CPE is a resistor.
const LEAST_EXPONENT: f64 = 0.01;
/// Over longer steps, the last fit is too poor a start to stay in its valley.
const LONGEST_FACTOR: f64 = 3.0;
const LONGEST_EXPONENT_STEP: f64 = 0.1;
/// In the root of the rise, which is 1 at the interval's end: where a step aims, and how near the end a fit must come.
const AIM: f64 = 1.15;
const NEAR: f64 = 0.02;
/// A solve may stop this share of the end's rise short of its minimum.
const NEGLIGIBLE: f64 = 1e-3;
/// The 95 % quantile of chi-square with two degrees of freedom.
const CHI_SQUARE_2_95: f64 = 5.991_464_547_107_979;
/// Doubling steps cross any range in fewer.
const MOST_STEPS: usize = 60;
const MOST_REFINEMENTS: usize = 8;

/// The best fit with the parameter held.
#[derive(Clone)]
struct Held {
    /// The value, or its logarithm.
    place: f64,
    /// The root of the rise, as a share of that at the interval's end.
    root: f64,
    values: Vec<f64>,
}

/// One parameter's way from its estimate, in one direction.
struct Walk<'a> {
    refitter: &'a Refitter,
    settings: &'a Settings,
    name: &'a str,
    kind: Kind,
    estimate_cost: f64,
    end_rise: f64,
    /// Whether an end is tried from a fit's usual starts too.
    tries_other_valleys: bool,
    points: Vec<ProfilePoint>,
}

fn place_of(kind: Kind, value: f64) -> f64 {
    if kind.is_logarithmic() { value.ln() } else { value }
}

fn value_at(kind: Kind, place: f64) -> f64 {
    if kind.is_logarithmic() { place.exp() } else { place }
}

/// Where the root is 1, if it is linear between two fits.
fn crossing(inside: &Held, outside: &Held) -> f64 {
    inside.place + (outside.place - inside.place) * (1.0 - inside.root) / (outside.root - inside.root)
}

impl Walk<'_> {
    /// `None` if the model cannot be evaluated there.
    fn hold(&mut self, place: f64, start: &Held) -> Option<Held> {
        let value = value_at(self.kind, place);
        let mut settings = self.settings.clone();
        settings.constraints.fixed.0.insert(self.name.to_owned(), value);
        let negligible_cost = NEGLIGIBLE * self.end_rise;
        let mut refit = self.refitter.solve_from(&settings, &start.values, negligible_cost).ok()?;
        if self.tries_other_valleys && refit.cost() > self.estimate_cost + self.end_rise {
            refit = self.refitter.solve_widely(&settings, &refit.values, negligible_cost).ok()?;
        }
        let share = Some(refit.cost() - self.estimate_cost).filter(|rise| rise.is_finite())? / self.end_rise;
        self.points.push(ProfilePoint { value, chi_square: CHI_SQUARE_95 * share });
        Some(Held { place, root: share.max(0.0).sqrt(), values: refit.values })
    }

    /// The interval's end, or `None` if there is none up to `limit`.
    fn run(&mut self, mut inside: Held, first_step: f64, limit: f64) -> Option<f64> {
        let longest = match self.kind {
            Kind::Exponent => LONGEST_EXPONENT_STEP,
            kind if kind.is_logarithmic() => LONGEST_FACTOR.ln(),
            _ => f64::INFINITY,
        };
        let mut step = first_step;
        for _ in 0..MOST_STEPS {
            let left = limit - inside.place;
            step = step.min(longest);
            let is_last = step >= left.abs();
            let next = self.hold(if is_last { limit } else { inside.place + step.copysign(left) }, &inside)?;
            if next.root >= 1.0 {
                return Some(value_at(self.kind, self.refine(inside, next)));
            }
            if is_last {
                return None;
            }
            let gain = next.root - inside.root;
            step *= if gain > 0.0 { ((AIM - next.root) / gain).min(2.0) } else { 2.0 };
            inside = next;
        }
        None
    }

    /// By false position, kept off the bracket's ends so that it also closes on a kink.
    fn refine(&mut self, mut inside: Held, mut outside: Held) -> f64 {
        self.tries_other_valleys = false;
        for _ in 0..MOST_REFINEMENTS {
            if (1.0 - inside.root).min(outside.root - 1.0) < NEAR {
                break;
            }
            let share = ((1.0 - inside.root) / (outside.root - inside.root)).clamp(0.1, 0.9);
            let Some(next) = self.hold(inside.place + share * (outside.place - inside.place), &inside) else { break };
            if next.root < 1.0 {
                inside = next;
            } else {
                outside = next;
            }
        }
        crossing(&inside, &outside)
    }
}

/// The lowest and the highest value that are tried.
fn limits(settings: &Settings, parameter: &ParameterEstimate, described: &Parameter) -> [f64; 2] {
    let value = parameter.value;
    let [low, high] = match described.kind {
        Kind::Exponent => [LEAST_EXPONENT, 1.0],
        Kind::NonNegative | Kind::Bounded => described.bounds,
        Kind::Positive | Kind::TimeConstant => {
            [value.min(described.start) / FURTHEST_FACTOR, value.max(described.start) * FURTHEST_FACTOR]
        }
    };
    let of_model = (described.kind == Kind::TimeConstant).then(|| settings.model.tau_limits_s());
    let given = settings.constraints.bounds.get(&parameter.name).or(of_model).unwrap_or([low, high]);
    [low.max(given[0]).min(value), high.min(given[1]).max(value)]
}

/// The rise at each end. An interval may have been widened since its covariance was worked out.
fn end_rises(parameter: &ParameterEstimate, kind: Kind) -> [f64; 2] {
    let scale = parameter.cost_scale;
    let per_place = if kind.is_logarithmic() { parameter.value } else { 1.0 };
    [0, 1].map(|end| {
        let reach = per_place * (place_of(kind, parameter.ci95[end]) - place_of(kind, parameter.value));
        let of_interval = Some(reach * reach / scale.unit_variance).filter(|rise| rise.is_finite());
        let least = if parameter.identified { 0.0 } else { CHI_SQUARE_2_95 * scale.noise_variance };
        scale.rises[end].max(of_interval.unwrap_or(0.0)).max(least).max(f64::MIN_POSITIVE)
    })
}

/// What the profile says of a positive parameter that it does not bound on both sides.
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
    refitter.magnitudes.tau_range_s = [fastest_s / TAU_FREEDOM, slowest_s * TAU_FREEDOM];
    let estimate_cost = refitter.cost_at(settings, &values)?;

    for (parameter, described) in parameters.iter_mut().zip(&descriptions).filter(|(parameter, _)| !parameter.fixed) {
        let kind = described.kind;
        let limits = limits(settings, parameter, described);
        let rises = end_rises(parameter, kind);
        let per_place = if kind.is_logarithmic() { parameter.value } else { 1.0 };
        let mut points = vec![ProfilePoint { value: parameter.value, chi_square: 0.0 }];
        let mut interval = [f64::NEG_INFINITY, f64::INFINITY];
        for end in 0..2 {
            let start = Held { place: place_of(kind, parameter.value), root: 0.0, values: values.clone() };
            let limit = place_of(kind, limits[end]);
            let if_quadratic = (rises[end] * parameter.cost_scale.unit_variance).sqrt() / per_place;
            let first_step = 0.5 * if_quadratic.min((limit - start.place).abs());
            let name = &parameter.name;
            let mut walk = Walk {
                refitter: &refitter,
                settings,
                name,
                kind,
                estimate_cost,
                end_rise: rises[end],
                tries_other_valleys: !parameter.identified,
                points,
            };
            interval[end] = walk.run(start, first_step, limit).unwrap_or(interval[end]);
            points = walk.points;
        }
        points.sort_by(|a, b| a.value.total_cmp(&b.value));
        parameter.profile = points;
        parameter.profile_ci95 = Some(interval);

        // An exponent or a bounded value may be well known, and still reach the end of its range.
        let has_no_range = kind.is_logarithmic() && settings.constraints.bounds.get(&parameter.name).is_none();
        if let Some(note) = open_ends_note(parameter, interval).filter(|_| has_no_range || !parameter.identified) {
            parameter.identified = false;
            parameter.note = Some(note);
        }
    }
    warnings.retain(|warning| !warning.is(Code::NotIdentified));
    warnings.extend(parameters.iter().filter_map(ParameterEstimate::warning));
    Ok(())
}
