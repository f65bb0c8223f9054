//! The OCV's dependence on temperature. The entropy of the reaction tilts the curve, and the charge that a cell can give
//! changes by a few per cent, which moves the knee at empty:
//!
//! ```text
//! v = entropic(SOC) dT        SOC of the look-up = SOC - (1 - SOC) (slope dT + curvature dT^2)        dT = T - T_ref
//! ```

use serde::{Deserialize, Serialize};

use crate::error::{Result, require};
use crate::model::open::map::{Link, Part, Spline};
use crate::model::open::proposal::{
    DifferenceOrder, Effect, MapPrior, PriorFamily, Proposal, ProposedParameter, Survey,
};
use crate::model::open::term::{Conditions, Row, Term};
use crate::model::{Elements, Scalar};

pub(super) const NAME: &str = "thermal_ocv";

/// The prior standard deviation of the entropic coefficient. Measured ones of lithium-ion cells are within a few times
/// this.
const ENTROPIC_DEVIATION_V_PER_K: f64 = 2e-4;
/// The prior standard deviation of the slope. A cell's charge changes by about 2 % over 20 K.
const SLOPE_DEVIATION_PER_K: f64 = 1e-3;
/// The prior standard deviation of the curvature.
const CURVATURE_DEVIATION_PER_K2: f64 = 5e-5;

/// The term is proposed only if the logs span this many kelvin. Over a smaller range it changes the voltage by a few
/// millivolts at most, and the heat of a discharge would be mistaken for it.
const MIN_RANGE_K: f64 = 15.0;

/// The parameters are the entropic coefficient, the slope and the curvature.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct ThermalOcv {
    reference_c: f64,
    /// The range of temperatures in the logs. Beyond it, the term keeps its value at the nearer end.
    range_c: [f64; 2],
}

pub(super) fn propose<Any: From<ThermalOcv>>(survey: &Survey) -> Vec<Proposal<Any>> {
    let [coldest_c, warmest_c] = survey.temperature_range_c;
    if warmest_c - coldest_c < MIN_RANGE_K {
        return Vec::new();
    }
    let effect = Effect::named(NAME);
    let around_zero = |name: &str, unit: &str, knots: &[f64], deviation: f64| {
        let start = Spline::interpolating(knots, |_| 0.0);
        let mut parameter =
            ProposedParameter::new(&format!("thermal_ocv.{name}"), unit, Link::Identity, start, deviation);
        parameter.soc_effect = None;
        parameter.only_with(effect.clone())
    };
    let deviation_v_per_k = ENTROPIC_DEVIATION_V_PER_K * survey.cells;
    let smooth = MapPrior::new(Part::Level, DifferenceOrder::Slope, deviation_v_per_k, PriorFamily::Tuned("entropic"));
    let parameters = vec![
        around_zero("entropic", "V/K", &survey.coarse_knots(), deviation_v_per_k).with_prior(smooth),
        around_zero("slope", "1/K", &[], SLOPE_DEVIATION_PER_K),
        around_zero("curvature", "1/K^2", &[], CURVATURE_DEVIATION_PER_K2),
    ];
    let term = ThermalOcv { reference_c: survey.median_temperature_c, range_c: survey.temperature_range_c };
    vec![Proposal::new(term, parameters).only_with(effect)]
}

impl ThermalOcv {
    fn above_reference_k(&self, row: &Row) -> f64 {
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
        let entropic_v_per_k = parameters[0];
        entropic_v_per_k * self.above_reference_k(row)
    }

    fn shifts_soc(&self) -> bool {
        true
    }

    fn soc_shift<D: Scalar>(&self, parameters: &[D], _: &[D], row: &Row, at: &Conditions<D>) -> D {
        let slope = parameters[1];
        let curvature = parameters[2];
        let delta_k = self.above_reference_k(row);
        (at.soc - 1.0) * (slope + curvature * delta_k) * delta_k
    }

    fn resolve(&mut self, _: &Elements) -> Result<()> {
        require!(self.range_c[0] <= self.range_c[1], "the `range_c` of `thermal-ocv` must be in order");
        Ok(())
    }
}
