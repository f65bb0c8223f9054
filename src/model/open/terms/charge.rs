//! Coulomb counting. The term's state is the SOC that every other term sees:
//!
//! ```text
//! dSOC/dt = -i / (relative_capacity capacity)
//! ```
//!
//! A logged SOC takes the place of the count.

use num_dual::Dual64;
use serde::{Deserialize, Serialize};

use crate::model::Scalar;
use crate::model::open::proposal::{Proposal, ProposedParameter};
use crate::model::open::term::{Branch, Conditions, OperatingPoint, Row, Term};

/// The one parameter is the relative capacity: the true capacity over the model's stated one.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Charge {}

impl Charge {
    /// A calibration holds the capacity fixed, since the OCV's correction absorbs an error in it.
    pub fn propose<Any: From<Self>>() -> Proposal<Any> {
        Proposal::new(Self {}, vec![ProposedParameter::fixed("charge.capacity", "1", 1.0)])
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
        let relative_capacity = parameters[0];
        let soc = &mut states[0];
        let discharged_as: D = rows.iter().map(|row| at.mean_current_a(row) * row.step_s).sum();
        *soc = match rows[rows.len() - 1].logged_soc {
            Some(logged_soc) => D::from(logged_soc),
            None => *soc - discharged_as / (relative_capacity * at.capacity_as),
        };
    }

    fn branches(&self, _: &[Dual64], _: OperatingPoint) -> Option<Vec<Branch<Dual64>>> {
        Some(Vec::new())
    }
}
