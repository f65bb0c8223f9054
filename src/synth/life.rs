//! The true capacity and resistance of a simulated battery at any time of its log.

use super::fractional::step_response_ohm;
use super::pack::CellParameters;
use crate::model::Circuit;

/// A battery's true ageing, as the config sets it. The capacity and the resistance both change linearly with time.
pub(crate) struct Life {
    pub(super) circuit: Circuit,
    pub(super) cells: Vec<CellParameters>,
    pub(super) first_capacity_ah: f64,
    pub(super) last_capacity_share: f64,
    /// The time from the log's first simulated step to its last, at which the ageing is complete.
    pub(super) duration_s: f64,
}

impl Life {
    pub fn circuit(&self) -> &Circuit {
        &self.circuit
    }

    /// The charge of one unit of SOC.
    pub fn capacity_ah(&self, time_s: f64) -> f64 {
        let age = time_s / self.duration_s;
        self.first_capacity_ah * (1.0 + age * (self.last_capacity_share - 1.0))
    }

    /// The step response of the cells in series, `after_s` into the step, at 25 C. The circuit must be linear.
    pub fn resistance_ohm(&self, time_s: f64, after_s: f64) -> f64 {
        let age = time_s / self.duration_s;
        let cell_resistance_ohm = |CellParameters { new, aged }: &CellParameters| {
            let new_ohm = step_response_ohm(&self.circuit, new, after_s);
            let aged_ohm = aged.as_ref().map_or(new_ohm, |aged| step_response_ohm(&self.circuit, aged, after_s));
            new_ohm + age * (aged_ohm - new_ohm)
        };
        self.cells.iter().map(cell_resistance_ohm).sum()
    }
}
