//! The SOC at the particles' surface, at which the OCV is looked up. Under load it runs ahead of the mean SOC, so the
//! knee of a discharge comes early. The model is diffusion in a particle, reduced to its slowest mode:
//!
//! ```text
//! surface SOC = SOC - depletion        tau d(depletion)/dt = lead i / capacity - depletion
//! ```
//!
//! The *lead* is the time by which the surface is ahead of the mean under a steady current.

use num_dual::Dual64;
use serde::{Deserialize, Serialize};

use crate::model::Scalar;
use crate::model::open::map::{Link, Spline};
use crate::model::open::proposal::{Effect, Proposal, ProposedParameter, Survey};
use crate::model::open::term::{Branch, Conditions, NEARLY_AT_REST, OperatingPoint, Row, Term};

pub(super) const NAME: &str = "surface";

/// The starting lead. A sphere with `T = radius^2 / diffusivity` has a lead of `T / 15`, and for electrodes `T` is from
/// minutes to hours.
const START_LEAD_S: f64 = 100.0;
/// The prior standard deviation of the lead.
const LEAD_DEVIATION_S: f64 = 200.0;
const START_TAU_S: f64 = 200.0;
/// The prior standard deviation of `ln tau`.
const LN_TAU_DEVIATION: f64 = 1.0;
/// The lead's starting activation energy, which is typical of diffusion in a solid.
const ACTIVATION_KJ_MOL: f64 = 30.0;
/// The prior standard deviation of the activation energies of the lead and of `tau`.
const ACTIVATION_DEVIATION_KJ_MOL: f64 = 20.0;

/// The parameters are the lead and `tau`, both in seconds. The one state is the depletion.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Surface {}

pub(super) fn propose<Any: From<Surface>>(survey: &Survey) -> Vec<Proposal<Any>> {
    let effect = Effect::named(NAME);

    let lead =
        ProposedParameter::new("surface.lead", "s", Link::Identity, Spline::constant(START_LEAD_S), LEAD_DEVIATION_S)
            .non_negative()
            .with_activation(Spline::constant(ACTIVATION_KJ_MOL), ACTIVATION_DEVIATION_KJ_MOL)
            .only_with(effect.clone());
    let bounds = survey.tau_limits_s.map(f64::ln);
    let ln_tau = Spline::constant(START_TAU_S.ln().clamp(bounds[0], bounds[1]));
    let tau = ProposedParameter::new("surface.tau", "s", Link::Logarithm, ln_tau, LN_TAU_DEVIATION)
        .with_activation(Spline::constant(0.0), ACTIVATION_DEVIATION_KJ_MOL);
    vec![Proposal::new(Surface {}, vec![lead, ProposedParameter { bounds, ..tau }]).only_with(effect)]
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
        let lead_s = parameters[0];
        let tau_s = parameters[1];
        let depletion = &mut states[0];
        let soc_per_ampere = lead_s / at.capacity_as;
        let mut lag = at.rule.lag(tau_s);
        for row in rows {
            let settled = [soc_per_ampere * at.previous_current_a(row), soc_per_ampere * at.current_a(row)];
            *depletion = lag.step(*depletion, settled, row.step_s);
        }
    }

    fn shifts_soc(&self) -> bool {
        true
    }

    fn soc_shift<D: Scalar>(&self, _: &[D], states: &[D], _: &Row, _: &Conditions<D>) -> D {
        let depletion = states[0];
        -depletion
    }

    /// Where the OCV is straight, the term equals one RC pair.
    fn branches(&self, parameters: &[Dual64], at: OperatingPoint) -> Option<Vec<Branch<Dual64>>> {
        let lead_s = parameters[0];
        let tau_s = parameters[1];
        Some(vec![Branch { tau_s, ohms: lead_s * at.ocv_elastance }])
    }
}
