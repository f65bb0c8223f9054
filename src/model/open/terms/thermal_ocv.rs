//! The OCV's dependence on temperature. The entropy of the reaction tilts the curve, and the charge that a cell can give
//! changes by a few per cent, which moves the knee at empty:
//!
//! ```text
//! v = entropic(SOC) dT        SOC of the look-up = SOC - (1 - SOC) (slope dT + curvature dT^2)        dT = T - T_ref
//! ```

use serde::{Deserialize, Serialize};

use crate::error::{Result, require};
use crate::model::open::map::{Link, Part, Spline};
use crate::model::open::proposal::{Belief, Effect, Family, Order, Proposal, Proposed, Survey};
use crate::model::open::term::{Conditions, Row, Term};
use crate::model::{Elements, Scalar};

pub(super) const NAME: &str = "thermal_ocv";

/// Measured entropic coefficients of lithium-ion cells are within a few times this.
const ENTROPIC_V_PER_K: f64 = 2e-4;
/// The charge changes by about 2 % over 20 K.
const SLOPE_PER_K: f64 = 1e-3;
const CURVATURE_PER_K2: f64 = 5e-5;

/// Over a smaller range it changes the voltage by a few millivolts at most, and the heat of a discharge would pass for it.
const LEAST_RANGE_K: f64 = 15.0;

/// Its parameters are the entropic coefficient, the slope and the curvature.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct ThermalOcv {
    reference_c: f64,
    /// Of the logs. Beyond it, the term stays as it is at the nearer end.
    range_c: [f64; 2],
}

pub(super) fn propose<Any: From<ThermalOcv>>(survey: &Survey) -> Vec<Proposal<Any>> {
    let [coldest_c, warmest_c] = survey.temperature_range_c;
    if warmest_c - coldest_c < LEAST_RANGE_K {
        return Vec::new();
    }
    let effect = Effect::named(NAME);
    let around_zero = |name: &str, unit: &str, knots: &[f64], deviation: f64| {
        let start = Spline::through(knots, |_| 0.0);
        let mut parameter = Proposed::new(&format!("thermal_ocv.{name}"), unit, Link::Identity, start, deviation);
        parameter.soc_effect = None;
        parameter.only_with(effect.clone())
    };
    let entropic_v_per_k = ENTROPIC_V_PER_K * survey.cells;
    let parameters = vec![
        around_zero("entropic", "V/K", &survey.coarse_knots(), entropic_v_per_k).believing(Belief::new(
            Part::Level,
            Order::Slope,
            entropic_v_per_k,
            Family::Chosen("entropic"),
        )),
        around_zero("slope", "1/K", &[], SLOPE_PER_K),
        around_zero("curvature", "1/K^2", &[], CURVATURE_PER_K2),
    ];
    let term = ThermalOcv { reference_c: survey.middle_c, range_c: survey.temperature_range_c };
    vec![Proposal::new(term, parameters).only_with(effect)]
}

impl ThermalOcv {
    fn warmer_k(&self, row: &Row) -> f64 {
        row.temperature_c.clamp(self.range_c[0], self.range_c[1]) - self.reference_c
    }
}

impl Term for ThermalOcv {
    fn description(&self) -> String {
        "the OCV's dependence on temperature".to_owned()
    }

    fn parameter_count(&self) -> usize {
        3
    }

    fn voltage<D: Scalar>(&self, parameters: &[D], _: &[D], row: &Row, _: &Conditions<D>) -> D {
        parameters[0] * self.warmer_k(row)
    }

    fn shifts_soc(&self) -> bool {
        true
    }

    fn soc_shift<D: Scalar>(&self, parameters: &[D], _: &[D], row: &Row, at: &Conditions<D>) -> D {
        let warmer_k = self.warmer_k(row);
        (at.soc - 1.0) * (parameters[1] + parameters[2] * warmer_k) * warmer_k
    }

    fn resolve(&mut self, _: &Elements) -> Result<()> {
        require!(self.range_c[0] <= self.range_c[1], "the `range_c` of `thermal-ocv` must be in order");
        Ok(())
    }
}
