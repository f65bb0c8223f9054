//! A simulated capacity test: a discharge of the fitted model at a constant current.

use crate::model::open::{Cell, Row, Simulator};

/// The number of steps over the whole range of SOC. The end is interpolated within the last step.
const STEPS: f64 = 250.0;

/// The conditions of a test, and where it starts and ends.
#[derive(Clone, Copy)]
pub(super) struct DischargeTest {
    pub current_a: f64,
    pub temperature_c: f64,
    pub full_soc: f64,
    /// The test ends at this voltage or at `empty_soc`, whichever comes first.
    pub empty_v: f64,
    pub empty_soc: f64,
}

#[derive(Clone, Copy)]
pub(super) struct DischargeResult {
    pub charge_ah: f64,
    pub mean_voltage_v: f64,
}

impl DischargeTest {
    /// `capacity_ah` is the charge of one unit of the cell's SOC.
    pub fn run(self, cell: Cell, capacity_ah: f64) -> DischargeResult {
        let step_ah = capacity_ah * (self.full_soc - self.empty_soc) / STEPS;
        let row = |step_s: f64| Row {
            step_s,
            current_a: self.current_a,
            previous_current_a: self.current_a,
            temperature_c: self.temperature_c,
            logged_soc: None,
        };
        let mut simulator = Simulator::new(cell, &[self.full_soc], 0.0);
        let mut previous_v = simulator.advance(&[row(0.0)]);
        let mut charge_ah = 0.0;
        let mut energy_wh = 0.0;
        for _ in 0..STEPS as usize {
            let voltage_v = simulator.advance(&[row(3600.0 * step_ah / self.current_a)]);
            let is_empty = voltage_v <= self.empty_v;
            let step_share =
                if is_empty { ((previous_v - self.empty_v) / (previous_v - voltage_v)).clamp(0.01, 1.0) } else { 1.0 };
            charge_ah += step_share * step_ah;
            energy_wh += step_share * step_ah * (previous_v + 0.5 * step_share * (voltage_v - previous_v));
            if is_empty {
                break;
            }
            previous_v = voltage_v;
        }
        DischargeResult { charge_ah, mean_voltage_v: energy_wh / charge_ah }
    }
}
