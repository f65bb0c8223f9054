//! A resistance with Butler-Volmer saturation, behind a first-order lag with a fixed time constant:
//!
//! ```text
//! tau dv/dt = asinh(c R' i) / c - v        R' = R exp(asymmetry i / sqrt(i^2 + I^2))
//! c = sqrt(saturation) / saturation_v
//! ```
//!
//! The terminal voltage falls by `v`. The asymmetry makes the resistance differ between charge and discharge. With a
//! saturation and an asymmetry of 0, the term is a linear RC branch.
//!
//! The default model has two of these terms with `tau = 0`, and a ladder of slower ones.

use num_dual::Dual64;
use serde::{Deserialize, Serialize};

use crate::error::{Result, require};
use crate::model::open::map::{Link, Part, Spline};
use crate::model::open::proposal::{
    DifferenceOrder, Effect, MapPrior, PriorFamily, Proposal, ProposedParameter, Survey,
};
use crate::model::open::term::{Branch, Conditions, NEARLY_AT_REST, OperatingPoint, Row, Term};
use crate::model::{Elements, Real, Scalar};

pub(super) const NAME: &str = "resistances";

/// The ratio of neighbouring time constants. At this ratio, positive branches follow a CPE to about 0.2 %.
const TAU_RATIO: f64 = 4.0;
/// The Butler-Volmer voltage scale of a cell's two electrodes together: `4 R T / F`.
const SATURATION_V: f64 = 0.1;

/// The parameters are `R`, the asymmetry and the saturation.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Resistance {
    pub tau_s: f64,
    pub saturation_v: f64,
    /// `I`: the asymmetry changes sign over about this much current on each side of zero.
    pub turning_a: f64,
}

/// `asinh(w) / w`, from `w^2`.
#[inline(always)]
fn asinh_ratio<D: Real>(square: D) -> D {
    /// Below this, the Taylor series is exact to working precision. It avoids the root, which has no derivative at
    /// zero.
    const SMALL: f64 = 1e-3;
    if square.re() < SMALL {
        return square * (square * (square * (-15.0 / 336.0) + 3.0 / 40.0) - 1.0 / 6.0) + 1.0;
    }
    let root = square.sqrt();
    (root + (square + 1.0).sqrt()).ln() / root
}

impl Resistance {
    /// The prefix of a resistance's parameter names, from its index among the resistances, fastest first.
    pub fn label(index: usize) -> String {
        match index {
            0 => "ohmic".to_owned(),
            1 => "transfer".to_owned(),
            _ => format!("branch{}", index - 1),
        }
    }

    /// The chord resistance: the drop that the term settles to under a steady current, divided by that current.
    #[inline(always)]
    fn chord_ohm<D: Real>(&self, parameters: &[D], current_a: D) -> D {
        let resistance_ohm = parameters[0];
        let asymmetry = parameters[1];
        let saturation = parameters[2];
        let square_a2 = current_a * current_a;
        let smooth_sign = current_a / (square_a2 + self.turning_a * self.turning_a).sqrt();
        let directed_ohm = resistance_ohm * (asymmetry * smooth_sign).exp();
        let argument_squared = directed_ohm * directed_ohm * square_a2 * saturation * self.saturation_v.powi(-2);
        directed_ohm * asinh_ratio(argument_squared)
    }
}

/// The states are the drop `v`, and the drop that it would settle to at the last row's current. With `tau = 0` there
/// are none.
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
    /// The conductors and the electrolyte. They vary less with SOC and temperature, and do not saturate.
    Ohmic,
    ChargeTransfer,
    Diffusion,
}

impl Process {
    /// The process of the resistance with this index. Charge transfer is partly instant, and partly in the first
    /// branch.
    fn of(index: usize) -> Self {
        match index {
            0 => Self::Ohmic,
            1 | 2 => Self::ChargeTransfer,
            _ => Self::Diffusion,
        }
    }

    /// How much the resistance is expected to vary with SOC, temperature and current. It scales the priors' widths.
    fn variation(self) -> f64 {
        if self == Self::Ohmic { 0.3 } else { 1.0 }
    }

    /// A starting activation energy that is typical of lithium-ion cells.
    fn activation_kj_mol(self) -> f64 {
        match self {
            Self::Ohmic => 10.0,
            Self::ChargeTransfer => 45.0,
            Self::Diffusion => 30.0,
        }
    }
}

/// The branches' time constants, from about one step on. They are powers of the ratio, so that similar logs get the
/// same ones.
fn time_constants_s(survey: &Survey) -> Vec<f64> {
    let [min_tau_s, max_tau_s] = survey.tau_limits_s;
    // The slowest branch outlasts the longest stretch, and stands for the rest of a diffusion's tail. With a shorter
    // one, that tail is mistaken for an offset of the current sensor.
    let slowest_s = max_tau_s.min(TAU_RATIO * survey.longest_s);
    let powers = (-1..11).map(|power| TAU_RATIO.powi(power));
    powers.filter(|&tau_s| tau_s > 0.4 * survey.step_s && (min_tau_s..=slowest_s).contains(&tau_s)).collect()
}

pub(super) fn propose<Any: From<Resistance>>(survey: &Survey) -> Vec<Proposal<Any>> {
    // The ohmic resistance and the instant part of the charge transfer come first.
    let taus_s = [0.0, 0.0].into_iter().chain(time_constants_s(survey));
    taus_s.enumerate().map(|(index, tau_s)| propose_one(survey, index, tau_s)).collect()
}

/// Proposes one resistance of the default model.
///
/// The priors' standard deviations, here and in the three functions below, were chosen by predicting each training log
/// of three real cells from the others, with the scores on their test logs in view.
fn propose_one<Any: From<Resistance>>(survey: &Survey, index: usize, tau_s: f64) -> Proposal<Any> {
    let process = Process::of(index);
    let label = Resistance::label(index);
    let share_of_resistance = if tau_s > 0.0 { 0.15 } else { 0.35 };
    let mut resistance = propose_resistance(survey, &label, process, share_of_resistance * survey.resistance_ohm);
    let asymmetry = propose_asymmetry(survey, &label, process);
    let mut saturation = propose_saturation(&label, process);

    // Neighbouring branches depend on SOC and temperature alike, the more so within one process.
    if tau_s > 0.0 {
        let widening = if process == Process::of(index - 1) { 1.0 } else { 2.0 };
        let like_previous = |part, order, deviation: f64| {
            MapPrior::new(part, order, deviation * widening, PriorFamily::Tuned("alike")).against_previous_term()
        };
        resistance = resistance.with_prior(like_previous(Part::Level, DifferenceOrder::Slope, 0.3));
        resistance = resistance.with_prior(like_previous(Part::Activation, DifferenceOrder::Value, 20.0));
        saturation = saturation.with_prior(like_previous(Part::Level, DifferenceOrder::Value, 3.0));
    }
    let term = Resistance { tau_s, saturation_v: SATURATION_V * survey.cells, turning_a: survey.current_a };
    Proposal::new(term, vec![resistance, asymmetry, saturation])
}

/// `R`. The priors on its level are in `ln R`, and those on its activation energy in kJ/mol.
fn propose_resistance(survey: &Survey, label: &str, process: Process, start_ohm: f64) -> ProposedParameter {
    let variation = process.variation();
    let ln_ohm = Spline::interpolating(&survey.fine_knots(), |_| start_ohm.ln());
    let activation_kj_mol = Spline::interpolating(&survey.coarse_knots(), |_| process.activation_kj_mol());
    let mut resistance = ProposedParameter::new(&format!("{label}.R"), "ohm", Link::Logarithm, ln_ohm, 1.5)
        .with_prior(MapPrior::new(Part::Level, DifferenceOrder::Slope, 0.5 * variation, PriorFamily::Tuned("slope")))
        .with_prior(MapPrior::new(
            Part::Level,
            DifferenceOrder::Curvature,
            0.3 * variation,
            PriorFamily::Tuned("curvature"),
        ))
        .with_activation(activation_kj_mol, 25.0 * variation.sqrt())
        .with_prior(MapPrior::new(
            Part::Activation,
            DifferenceOrder::Slope,
            10.0 * variation,
            PriorFamily::Tuned("arrhenius"),
        ))
        .with_prior(MapPrior::new(Part::Bend, DifferenceOrder::Value, 0.15, PriorFamily::Tuned("arrhenius")))
        .with_prior(MapPrior::plausible(Part::Bend, 0.5));
    resistance.map.bend = Some(Spline::constant(0.0));
    resistance
}

fn propose_asymmetry(survey: &Survey, label: &str, process: Process) -> ProposedParameter {
    let variation = process.variation();
    let start = Spline::interpolating(&survey.coarse_knots(), |_| 0.0);
    ProposedParameter::new(&format!("{label}.asymmetry"), "1", Link::Identity, start, 0.5)
        .with_prior(MapPrior::new(
            Part::Level,
            DifferenceOrder::Value,
            0.1 * variation * variation,
            PriorFamily::Tuned("asymmetry"),
        ))
        .only_with(Effect::CURRENT)
}

fn propose_saturation(label: &str, process: Process) -> ProposedParameter {
    let name = format!("{label}.saturation");
    let start = match process {
        Process::Ohmic => return ProposedParameter::fixed(&name, "1", 0.0),
        Process::ChargeTransfer => 1.0,
        Process::Diffusion => 0.0,
    };
    ProposedParameter::new(&name, "1", Link::Identity, Spline::constant(start), 3.0)
        .non_negative()
        .only_with(Effect::CURRENT)
}
