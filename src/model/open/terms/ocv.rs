//! The open-circuit voltage: the given curve, plus a piecewise-linear correction that is fitted.
//!
//! ```text
//! v = OCV(SOC) + correction(SOC)
//! ```

use num_dual::Dual64;
use serde::{Deserialize, Serialize};

use crate::model::Scalar;
use crate::model::open::map::{Link, Part, Spline};
use crate::model::open::proposal::{DifferenceOrder, MapPrior, PriorFamily, Proposal, ProposedParameter, Survey};
use crate::model::open::term::{Branch, Conditions, OperatingPoint, Row, Term};

/// The correction has a knot at each multiple of this SOC.
const KNOT_SPACING: f64 = 0.04;
/// Further knots, near empty and full.
const END_KNOTS: [f64; 3] = [0.02, 0.06, 0.98];
/// The prior standard deviation of the correction: how far a cell's OCV may be from a curve of its kind, knee included.
const CORRECTION_DEVIATION_V: f64 = 0.1;
/// The prior standard deviation of the correction's change from one knot to the next, where the OCV is flat.
const KNOT_TO_KNOT_DEVIATION_V: f64 = 0.006;
/// That deviation grows by this share of the OCV's rise between the knots: where the curve is steep, a slight error of
/// the SOC is a large one of the voltage. The marginal likelihood does not scale this prior, since the flat middle of
/// the curve would tighten it until the knee could not move.
const SHARE_OF_RISE: f64 = 0.6;

/// The one parameter is the correction. The SOC that this term gets includes the other terms' shifts.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Ocv {}

impl Ocv {
    pub const CORRECTION: &str = "ocv.correction";

    pub fn default_knots(survey: &Survey) -> Vec<f64> {
        let evenly = (0..=(1.0 / KNOT_SPACING) as u32).map(|k| f64::from(k) * KNOT_SPACING);
        let mut knots: Vec<f64> = evenly.chain(END_KNOTS).collect();
        knots.sort_by(f64::total_cmp);
        survey.knots(&knots)
    }

    /// Proposes a correction on these knots. With `None`, the correction is fixed at 0.
    pub fn propose<Any: From<Self>>(survey: &Survey, knots: Option<&[f64]>) -> Proposal<Any> {
        let Some(knots) = knots else {
            return Proposal::new(Self {}, vec![ProposedParameter::fixed(Self::CORRECTION, "V", 0.0)]);
        };
        let start = Spline::interpolating(knots, |_| 0.0);
        let smooth = MapPrior::new(
            Part::Level,
            DifferenceOrder::Slope,
            KNOT_TO_KNOT_DEVIATION_V * survey.cells,
            PriorFamily::Fixed,
        );
        let mut correction =
            ProposedParameter::new(Self::CORRECTION, "V", Link::Identity, start, CORRECTION_DEVIATION_V * survey.cells)
                .with_prior(MapPrior { share_of_ocv_rise: SHARE_OF_RISE, ..smooth });
        correction.soc_effect = None;
        Proposal::new(Self {}, vec![correction])
    }
}

impl Term for Ocv {
    fn description(&self) -> String {
        "the OCV".to_owned()
    }

    fn parameter_count(&self) -> usize {
        1
    }

    fn voltage<D: Scalar>(&self, parameters: &[D], _: &[D], _: &Row, at: &Conditions<D>) -> D {
        let correction_v = parameters[0];
        at.ocv_v() + correction_v
    }

    fn branches(&self, _: &[Dual64], _: OperatingPoint) -> Option<Vec<Branch<Dual64>>> {
        Some(Vec::new())
    }
}
