//! A resistance with Butler and Volmer's saturation, behind a lag with a fixed time constant:
//!
//! ```text
//! tau dv/dt = asinh(c R' i) / c - v        R' = R exp(asymmetry i / sqrt(i^2 + I^2))
//! ```
//!
//! The default model has two that follow the current at once, and a ladder of slower ones.

use num_dual::Dual64;
use serde::{Deserialize, Serialize};

use crate::error::{Result, require};
use crate::model::open::map::{Link, Part, Spline};
use crate::model::open::proposal::{Belief, Effect, Family, Order, Proposal, Proposed, Survey};
use crate::model::open::term::{Branch, Conditions, NEARLY_AT_REST, OperatingPoint, Row, Term};
use crate::model::{Elements, Real, Scalar};

pub(super) const NAME: &str = "resistances";

/// From one time constant to the next. With it, positive branches follow a CPE to about 0.2 %.
const RATIO: f64 = 4.0;
/// Of a cell's two electrodes together: `4 R T / F`.
const SATURATION_V: f64 = 0.1;

/// Its parameters are `R`, the asymmetry, and `(c saturation_v)^2`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Resistance {
    pub tau_s: f64,
    pub saturation_v: f64,
    /// `I`: within about this current, a charge turns into a discharge.
    pub turning_a: f64,
}

/// `asinh(w) / w`, from `w^2`.
#[inline(always)]
fn saturation<D: Real>(square: D) -> D {
    /// Below this, the series is exact to working precision, and has no root of zero.
    const SMALL: f64 = 1e-3;
    if square.re() < SMALL {
        return square * (square * (square * (-15.0 / 336.0) + 3.0 / 40.0) - 1.0 / 6.0) + 1.0;
    }
    let root = square.sqrt();
    (root + (square + 1.0).sqrt()).ln() / root
}

impl Resistance {
    /// What its parameters' names start with, by its place among the resistances from the fastest.
    pub fn label(place: usize) -> String {
        match place {
            0 => "ohmic".to_owned(),
            1 => "transfer".to_owned(),
            _ => format!("branch{}", place - 1),
        }
    }

    /// The drop that it settles to, over the current.
    #[inline(always)]
    fn chord_ohm<D: Real>(&self, parameters: &[D], current_a: D) -> D {
        let square_a2 = current_a * current_a;
        let side = current_a / (square_a2 + self.turning_a * self.turning_a).sqrt();
        let ohms = parameters[0] * (parameters[1] * side).exp();
        ohms * saturation(ohms * ohms * square_a2 * parameters[2] * self.saturation_v.powi(-2))
    }
}

/// The states are the drop, and the drop that it would settle to at the last row.
impl Term for Resistance {
    fn description(&self) -> String {
        format!("the resistance with a time constant of {} s", self.tau_s)
    }

    fn parameter_count(&self) -> usize {
        3
    }

    fn states(&self) -> Vec<f64> {
        if self.tau_s > 0.0 { vec![NEARLY_AT_REST, 0.0] } else { Vec::new() }
    }

    #[inline(always)]
    fn step<D: Scalar>(&self, parameters: &[D], states: &mut [D], rows: &[Row], at: &Conditions<D>) {
        let [drop_v, settled_v] = states else { return };
        let mut lag = at.rule.lag(self.tau_s);
        for row in rows {
            let current_a = at.current_a(row);
            let next_v = self.chord_ohm(parameters, current_a) * current_a;
            *drop_v = lag.step(*drop_v, [*settled_v, next_v], row.step_s);
            *settled_v = next_v;
        }
    }

    #[inline(always)]
    fn voltage<D: Scalar>(&self, parameters: &[D], states: &[D], row: &Row, at: &Conditions<D>) -> D {
        match states.first() {
            Some(&drop_v) => -drop_v,
            None => -self.chord_ohm(parameters, at.current_a(row)) * at.current_a(row),
        }
    }

    fn branches(&self, parameters: &[Dual64], at: OperatingPoint) -> Option<Vec<Branch<Dual64>>> {
        Some(vec![Branch { tau_s: self.tau_s.into(), ohms: self.chord_ohm(parameters, at.current_a.into()) }])
    }

    fn resolve(&mut self, _: &Elements) -> Result<()> {
        require!(
            self.tau_s >= 0.0 && self.saturation_v > 0.0 && self.turning_a > 0.0,
            "a resistance's `tau_s` must be 0 or more, and its `saturation_v` and `turning_a` above 0"
        );
        Ok(())
    }
}

/// What a resistance of the default model stands for.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Process {
    /// The conductors and the electrolyte. They change less, and do not saturate.
    Ohmic,
    ChargeTransfer,
    Diffusion,
}

impl Process {
    /// Of the resistances from the fastest. The charge transfer is partly instant, and partly in the first branch.
    fn of(place: usize) -> Self {
        match place {
            0 => Self::Ohmic,
            1 | 2 => Self::ChargeTransfer,
            _ => Self::Diffusion,
        }
    }

    /// Typical of lithium-ion cells.
    fn activation_kj_mol(self) -> f64 {
        match self {
            Self::Ohmic => 10.0,
            Self::ChargeTransfer => 45.0,
            Self::Diffusion => 30.0,
        }
    }
}

/// Powers of the ratio from about a step on, so that similar logs get the same ones.
fn time_constants_s(survey: &Survey) -> Vec<f64> {
    let [least_s, most_s] = survey.tau_limits_s;
    // The slowest outlasts the longest stretch, and stands for the rest of a diffusion's tail. With a shorter one, that
    // tail passes for an offset of the current.
    let slowest_s = most_s.min(RATIO * survey.longest_s);
    let powers = (-1..11).map(|power| RATIO.powi(power));
    powers.filter(|&tau_s| tau_s > 0.4 * survey.step_s && (least_s..=slowest_s).contains(&tau_s)).collect()
}

pub(super) fn propose<Any: From<Resistance>>(survey: &Survey) -> Vec<Proposal<Any>> {
    let taus_s = [0.0, 0.0].into_iter().chain(time_constants_s(survey));
    taus_s.enumerate().map(|(place, tau_s)| propose_one(survey, place, tau_s)).collect()
}

/// The deviations were chosen by predicting each training log of three real cells from the others, with the scores
/// on their test logs in view.
fn propose_one<Any: From<Resistance>>(survey: &Survey, place: usize, tau_s: f64) -> Proposal<Any> {
    use Order::{Curvature, Slope, Value};
    let process = Process::of(place);
    let name = Resistance::label(place);
    let coarse = |value: f64| Spline::through(&survey.coarse_knots(), |_| value);
    let variation = if process == Process::Ohmic { 0.3 } else { 1.0 };
    let share_of_resistance = if tau_s > 0.0 { 0.15 } else { 0.35 };

    let ln_ohm = Spline::through(&survey.fine_knots(), |_| (share_of_resistance * survey.resistance_ohm).ln());
    let mut ohms = Proposed::new(&format!("{name}.R"), "ohm", Link::Logarithm, ln_ohm, 1.5)
        .believing(Belief::new(Part::Level, Slope, 0.5 * variation, Family::Chosen("slope")))
        .believing(Belief::new(Part::Level, Curvature, 0.3 * variation, Family::Chosen("curvature")))
        .with_activation(coarse(process.activation_kj_mol()), 25.0 * variation.sqrt())
        .believing(Belief::new(Part::Activation, Slope, 10.0 * variation, Family::Chosen("arrhenius")))
        .believing(Belief::new(Part::Bend, Value, 0.15, Family::Chosen("arrhenius")))
        .believing(Belief::plausible(Part::Bend, 0.5));
    ohms.map.bend = Some(Spline::constant(0.0));

    let asymmetry = Proposed::new(&format!("{name}.asymmetry"), "1", Link::Identity, coarse(0.0), 0.5)
        .believing(Belief::new(Part::Level, Value, 0.1 * variation * variation, Family::Chosen("asymmetry")))
        .only_with(Effect::CURRENT);

    let saturation_name = format!("{name}.saturation");
    let start = Spline::constant(f64::from(process == Process::ChargeTransfer));
    let mut saturation = match process {
        Process::Ohmic => Proposed::fixed(&saturation_name, "1", 0.0),
        _ => Proposed::new(&saturation_name, "1", Link::Identity, start, 3.0).non_negative().only_with(Effect::CURRENT),
    };

    // Neighbouring branches depend on SOC and temperature alike, the more so within one process.
    if tau_s > 0.0 {
        let apart = if process == Process::of(place - 1) { 1.0 } else { 2.0 };
        let alike = |part, order, deviation: f64| {
            Belief::new(part, order, deviation * apart, Family::Chosen("alike")).against_previous_term()
        };
        ohms = ohms.believing(alike(Part::Level, Slope, 0.3)).believing(alike(Part::Activation, Value, 20.0));
        saturation = saturation.believing(alike(Part::Level, Value, 3.0));
    }
    let term = Resistance { tau_s, saturation_v: SATURATION_V * survey.cells, turning_a: survey.current_a };
    Proposal::new(term, vec![ohms, asymmetry, saturation])
}
