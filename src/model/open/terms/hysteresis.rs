//! Plett's one-state hysteresis. The state goes to 1 as the cell charges, and to -1 as it discharges:
//!
//! ```text
//! v = M h        dh/dSOC = rate (sign(dSOC) - h) sign(dSOC)
//! ```

use serde::{Deserialize, Serialize};

use crate::model::open::map::{Link, Part, Spline};
use crate::model::open::proposal::{Belief, Effect, Family, Order, Proposal, Proposed, Survey};
use crate::model::open::term::{Conditions, Row, Term};
use crate::model::{Real, Scalar};

/// Half of the gap of one cell: a start, how far it may be from that, and its change from one knot to the next.
const START_V: f64 = 0.003;
const LEVEL_V: f64 = 0.02;
const CHANGE_V: f64 = 0.01;
/// The gap between two slow tests also holds their polarisation, so it is only near the hysteresis.
const FROM_GIVEN_GAP_V: f64 = 0.003;
/// The state changes sides within about 3 % of SOC.
const USUAL_RATE: f64 = 30.0;
/// In its logarithm. Left freer, the state turns at once and stands in for the saturation, which predicts worse.
const RATE_DEVIATION: f64 = 0.3;
/// A cell above this SOC has last been charged, and one as near to empty discharged. The ramp to that is so wide.
const NEARLY_FULL: f64 = 0.95;
const RAMP: f64 = 0.1;

/// The share of the state's usual size by which a stretch may start away from that.
const UNKNOWN_START: f64 = 0.1;

/// Its parameters are `M` and the rate.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Hysteresis {}

impl Hysteresis {
    pub const NAME: &str = "hysteresis";
    pub const HALF_GAP: &str = "hysteresis.M";
    pub const RATE: &str = "hysteresis.rate";

    /// The state after the SOC has risen by so much.
    pub fn after<D: Real>(state: D, rate: D, soc_rise: D) -> D {
        let side = soc_rise.re().signum();
        (state - side) * (-rate * soc_rise * side).exp() + side
    }
}

pub(super) fn propose<Any: From<Hysteresis>>(survey: &Survey) -> Vec<Proposal<Any>> {
    let effect = Effect::named(Hysteresis::NAME);
    let knots = survey.coarse_knots();
    let (start, deviation_v) = match &survey.half_gap {
        Some(gap) => (Spline::through(&knots, |soc| gap.voltage_v(soc).max(0.0)), FROM_GIVEN_GAP_V),
        None => (Spline::through(&knots, |_| START_V * survey.cells), LEVEL_V),
    };
    let mut half_gap = Proposed::new(Hysteresis::HALF_GAP, "V", Link::Identity, start, deviation_v * survey.cells)
        .non_negative()
        .only_with(effect.clone())
        .believing(Belief::new(Part::Level, Order::Slope, CHANGE_V * survey.cells, Family::Chosen("hysteresis")));
    half_gap.soc_effect = None;
    let rate = Proposed::new(Hysteresis::RATE, "1", Link::Logarithm, Spline::constant(USUAL_RATE.ln()), RATE_DEVIATION);
    let proposal = Proposal::new(Hysteresis {}, vec![half_gap, rate]);
    vec![proposal.only_with(effect)]
}

fn between_0_and_1<D: Real>(value: D) -> D {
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
        vec![UNKNOWN_START]
    }

    fn start<D: Scalar>(&self, _: &[D], states: &mut [D], at: &Conditions<D>) {
        let charged = between_0_and_1((at.soc - NEARLY_FULL) / RAMP + 1.0);
        let discharged = between_0_and_1((-at.soc + (1.0 - NEARLY_FULL)) / RAMP + 1.0);
        states[0] += charged - discharged;
    }

    fn step<D: Scalar>(&self, parameters: &[D], states: &mut [D], rows: &[Row], at: &Conditions<D>) {
        for row in rows {
            let soc_rise = at.mean_current_a(row) * (-row.step_s / at.capacity_as);
            states[0] = Self::after(states[0], parameters[1], soc_rise);
        }
    }

    fn voltage<D: Scalar>(&self, parameters: &[D], states: &[D], _: &Row, _: &Conditions<D>) -> D {
        parameters[0] * states[0]
    }
}
