//! Plett's one-state hysteresis. The state `h` goes to 1 as the cell charges, and to -1 as it discharges:
//!
//! ```text
//! v = M h        dh/dSOC = rate (sign(dSOC) - h) sign(dSOC)
//! ```
//!
//! `M` is the *half gap*: half of the difference between the OCV's charge and discharge branches.

use serde::{Deserialize, Serialize};

use crate::model::open::map::{Link, Part, Spline};
use crate::model::open::proposal::{
    DifferenceOrder, Effect, MapPrior, PriorFamily, Proposal, ProposedParameter, Survey,
};
use crate::model::open::term::{Conditions, Row, Term};
use crate::model::{Real, Scalar};

/// The starting half gap of one cell, if none was measured.
const START_HALF_GAP_V: f64 = 0.003;
/// The prior standard deviation of the half gap around that start.
const HALF_GAP_DEVIATION_V: f64 = 0.02;
/// The prior standard deviation of the half gap's change from one knot to the next.
const KNOT_TO_KNOT_DEVIATION_V: f64 = 0.01;
/// The prior standard deviation around a measured half gap. The gap between two slow tests also includes their
/// polarisation, so it only approximates the hysteresis.
const MEASURED_GAP_DEVIATION_V: f64 = 0.003;
/// At this rate, the state changes sides within about 3 % of SOC.
const START_RATE: f64 = 30.0;
/// The prior standard deviation of `ln rate`. With a wider prior, the state switches at once and imitates the
/// resistances' saturation, which predicts worse.
const LN_RATE_DEVIATION: f64 = 0.3;
/// A cell above this SOC has last been charged, so `h` starts at 1. As near to empty, `h` starts at -1.
const NEARLY_FULL: f64 = 0.95;
/// The width in SOC over which the starting `h` ramps from 0 to those values.
const RAMP_WIDTH_SOC: f64 = 0.1;

/// The prior standard deviation of `h` at a stretch's start, as a share of its rms.
const INITIAL_STATE_DEVIATION: f64 = 0.1;

/// The parameters are `M` and the rate. The one state is `h`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Hysteresis {}

impl Hysteresis {
    pub const NAME: &str = "hysteresis";
    pub const HALF_GAP: &str = "hysteresis.M";
    pub const RATE: &str = "hysteresis.rate";

    /// The exact state after the SOC has changed by `soc_rise` in one direction.
    pub fn state_after<D: Real>(state: D, rate: D, soc_rise: D) -> D {
        let direction = soc_rise.re().signum();
        (state - direction) * (-rate * soc_rise * direction).exp() + direction
    }
}

pub(super) fn propose<Any: From<Hysteresis>>(survey: &Survey) -> Vec<Proposal<Any>> {
    let effect = Effect::named(Hysteresis::NAME);
    let knots = survey.coarse_knots();
    let (start, deviation_v) = match &survey.half_gap {
        Some(gap) => (Spline::interpolating(&knots, |soc| gap.voltage_v(soc).max(0.0)), MEASURED_GAP_DEVIATION_V),
        None => (Spline::interpolating(&knots, |_| START_HALF_GAP_V * survey.cells), HALF_GAP_DEVIATION_V),
    };
    let mut half_gap =
        ProposedParameter::new(Hysteresis::HALF_GAP, "V", Link::Identity, start, deviation_v * survey.cells)
            .non_negative()
            .only_with(effect.clone())
            .with_prior(MapPrior::new(
                Part::Level,
                DifferenceOrder::Slope,
                KNOT_TO_KNOT_DEVIATION_V * survey.cells,
                PriorFamily::Tuned("hysteresis"),
            ));
    half_gap.soc_effect = None;
    let rate = ProposedParameter::new(
        Hysteresis::RATE,
        "1",
        Link::Logarithm,
        Spline::constant(START_RATE.ln()),
        LN_RATE_DEVIATION,
    );
    let proposal = Proposal::new(Hysteresis {}, vec![half_gap, rate]);
    vec![proposal.only_with(effect)]
}

fn clamp_to_unit<D: Real>(value: D) -> D {
    if (0.0..=1.0).contains(&value.re()) { value } else { value.re().clamp(0.0, 1.0).into() }
}

impl Term for Hysteresis {
    fn description(&self) -> String {
        "the hysteresis".to_owned()
    }

    fn parameter_count(&self) -> usize {
        2
    }

    fn states(&self) -> Vec<f64> {
        vec![INITIAL_STATE_DEVIATION]
    }

    fn start<D: Scalar>(&self, _: &[D], states: &mut [D], at: &Conditions<D>) {
        let charged = clamp_to_unit((at.soc - NEARLY_FULL) / RAMP_WIDTH_SOC + 1.0);
        let discharged = clamp_to_unit((-at.soc + (1.0 - NEARLY_FULL)) / RAMP_WIDTH_SOC + 1.0);
        states[0] += charged - discharged;
    }

    fn step<D: Scalar>(&self, parameters: &[D], states: &mut [D], rows: &[Row], at: &Conditions<D>) {
        let rate = parameters[1];
        let h = &mut states[0];
        for row in rows {
            let soc_rise = at.mean_current_a(row) * (-row.step_s / at.capacity_as);
            *h = Self::state_after(*h, rate, soc_rise);
        }
    }

    fn voltage<D: Scalar>(&self, parameters: &[D], states: &[D], _: &Row, _: &Conditions<D>) -> D {
        let half_gap_v = parameters[0];
        let h = states[0];
        half_gap_v * h
    }
}
