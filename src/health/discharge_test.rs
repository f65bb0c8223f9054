//! A discharge of the fitted model at a constant current, as a capacity test would run it.

use crate::model::open::{Cell, Row, Simulator};

/// A discharge over the whole range takes so many steps. The end is interpolated within the last.
const STEPS: f64 = 250.0;

/// Where a test starts and ends.
#[derive(Clone, Copy)]
pub(super) struct DischargeTest {
    pub current_a: f64,
    pub temperature_c: f64,
    pub full_soc: f64,
    /// It ends at this voltage or at this SOC, whichever comes first.
    pub empty_v: f64,
    pub empty_soc: f64,
}

/// What a test gives.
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
        let mut before_v = simulator.advance(&[row(0.0)]);
        let mut charge_ah = 0.0;
        let mut energy_wh = 0.0;
        for _ in 0..STEPS as usize {
            let voltage_v = simulator.advance(&[row(3600.0 * step_ah / self.current_a)]);
            let is_empty = voltage_v <= self.empty_v;
            let share =
                if is_empty { ((before_v - self.empty_v) / (before_v - voltage_v)).clamp(0.01, 1.0) } else { 1.0 };
            charge_ah += share * step_ah;
            energy_wh += share * step_ah * (before_v + 0.5 * share * (voltage_v - before_v));
            if is_empty {
                break;
            }
            before_v = voltage_v;
        }
        DischargeResult { charge_ah, mean_voltage_v: energy_wh / charge_ah }
    }
}
