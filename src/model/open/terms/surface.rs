//! The SOC at the particles' surface, at which the OCV is looked up. Under load it runs ahead of the mean SOC, so the knee
//! of a discharge comes early. It is diffusion in a particle, reduced to its slowest mode:
//!
//! ```text
//! surface SOC = SOC - x        tau dx/dt = lead i / capacity - x
//! ```

use num_dual::Dual64;
use serde::{Deserialize, Serialize};

use crate::model::Scalar;
use crate::model::open::map::{Link, Spline};
use crate::model::open::proposal::{Effect, Proposal, Proposed, Survey};
use crate::model::open::term::{Branch, Conditions, NEARLY_AT_REST, OperatingPoint, Row, Term};

pub(super) const NAME: &str = "surface";

/// A sphere whose `radius^2 / diffusivity` is `T` has a lead of `T / 15`. For electrodes `T` is from minutes to hours.
const USUAL_LEAD_S: f64 = 100.0;
const LEAD_DEVIATION_S: f64 = 200.0;
const USUAL_TAU_S: f64 = 200.0;
const LN_TAU_DEVIATION: f64 = 1.0;
/// Typical of diffusion in a solid, and how far a cell may be from it.
const ACTIVATION_KJ_MOL: f64 = 30.0;
const ACTIVATION_DEVIATION: f64 = 20.0;

/// Its parameters are the lead and `tau`, both in seconds.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Surface {}

pub(super) fn propose<Any: From<Surface>>(survey: &Survey) -> Vec<Proposal<Any>> {
    let effect = Effect::named(NAME);
    let activation = || Spline::constant(ACTIVATION_KJ_MOL);
    let lead = Proposed::new("surface.lead", "s", Link::Identity, Spline::constant(USUAL_LEAD_S), LEAD_DEVIATION_S)
        .non_negative()
        .with_activation(activation(), ACTIVATION_DEVIATION)
        .only_with(effect.clone());
    let bounds = survey.tau_limits_s.map(f64::ln);
    let ln_tau = Spline::constant(USUAL_TAU_S.ln().clamp(bounds[0], bounds[1]));
    let tau = Proposed::new("surface.tau", "s", Link::Logarithm, ln_tau, LN_TAU_DEVIATION)
        .with_activation(Spline::constant(0.0), ACTIVATION_DEVIATION);
    vec![Proposal::new(Surface {}, vec![lead, Proposed { bounds, ..tau }]).only_with(effect)]
}

impl Term for Surface {
    fn description(&self) -> String {
        "the surface SOC".to_owned()
    }

    fn parameter_count(&self) -> usize {
        2
    }

    fn states(&self) -> Vec<f64> {
        vec![NEARLY_AT_REST]
    }

    fn step<D: Scalar>(&self, parameters: &[D], states: &mut [D], rows: &[Row], at: &Conditions<D>) {
        let soc_per_ampere = parameters[0] / at.capacity_as;
        let mut lag = at.rule.lag(parameters[1]);
        for row in rows {
            let settled = [soc_per_ampere * at.previous_current_a(row), soc_per_ampere * at.current_a(row)];
            states[0] = lag.step(states[0], settled, row.step_s);
        }
    }

    fn shifts_soc(&self) -> bool {
        true
    }

    fn soc_shift<D: Scalar>(&self, _: &[D], states: &[D], _: &Row, _: &Conditions<D>) -> D {
        -states[0]
    }

    /// Where the OCV is straight, it is an RC pair.
    fn branches(&self, parameters: &[Dual64], at: OperatingPoint) -> Option<Vec<Branch<Dual64>>> {
        Some(vec![Branch { tau_s: parameters[1], ohms: parameters[0] * at.ocv_elastance }])
    }
}
