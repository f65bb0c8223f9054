//! Coulomb counting: `dSOC/dt = -i / (share capacity)`. Its state is the SOC that every other term sees.

use num_dual::Dual64;
use serde::{Deserialize, Serialize};

use crate::model::Scalar;
use crate::model::open::proposal::{Proposal, Proposed};
use crate::model::open::term::{Branch, Conditions, OperatingPoint, Row, Term};

/// Its parameter is the capacity as a share of the model's stated one.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Charge {}

impl Charge {
    /// A calibration holds the capacity, as the OCV's correction takes up an error in it.
    pub fn propose<Any: From<Self>>() -> Proposal<Any> {
        Proposal::new(Self {}, vec![Proposed::fixed("charge.capacity", "1", 1.0)])
    }
}

impl Term for Charge {
    fn description(&self) -> String {
        "the SOC".to_owned()
    }

    fn parameter_count(&self) -> usize {
        1
    }

    /// What is known of the starting SOC depends on the log, and not on the term.
    fn states(&self) -> Vec<f64> {
        vec![0.0]
    }

    fn step<D: Scalar>(&self, parameters: &[D], states: &mut [D], rows: &[Row], at: &Conditions<D>) {
        let taken_as: D = rows.iter().map(|row| at.mean_current_a(row) * row.step_s).sum();
        let counted = states[0] - taken_as / (parameters[0] * at.capacity_as);
        states[0] = rows[rows.len() - 1].logged_soc.map_or(counted, D::from);
    }

    fn branches(&self, _: &[Dual64], _: OperatingPoint) -> Option<Vec<Branch<Dual64>>> {
        Some(Vec::new())
    }
}
