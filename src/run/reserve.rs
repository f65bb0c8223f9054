//! A battery's reserves at each row of a log: its remaining energy, and its power limits in discharge and in charge.
//!
//! The energy is that of a steady discharge to the lower voltage limit, tabulated against the SOC. A power limit is the
//! constant power that reaches a voltage limit at the end of the horizon, starting from the row's state.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::limits::LimitsConfig;
use super::power::step_by_power;
use super::pulse_search::PulseSearch;
use crate::model::Discretisation;
use crate::model::open::{Cell, Row, Stepper};
use crate::saved::Runnable;

/// A pulse is simulated in this many steps, over each of which its current changes linearly.
const PULSE_STEPS: usize = 3;
/// The energy is that of a discharge over this many hours, which is the usual rate of a capacity test.
const DISCHARGE_HOURS: f64 = 3.0;
/// The step in SOC of the energy's simulation and of its table.
const SOC_STEP: f64 = 0.002;

/// The reserves at one row. Each is `None` without the voltage limit that it needs, and is otherwise 0 or more.
#[derive(Clone, Copy)]
pub(crate) struct Reserve {
    pub energy_wh: Option<f64>,
    pub discharge_power_w: Option<f64>,
    pub charge_power_w: Option<f64>,
}

/// Follows a log with a simulation of the model, whose SOC the caller gives at each row.
pub(crate) struct ReserveEstimator {
    model: Arc<Runnable>,
    stepper: Stepper,
    states: Vec<f64>,
    horizon_s: f64,
    discharge: Option<PulseSearch>,
    charge: Option<PulseSearch>,
    /// The results of [`Self::energy_table_wh`], by the temperature in whole degrees Celsius.
    energy_tables_wh: BTreeMap<i64, Vec<f64>>,
}

impl ReserveEstimator {
    pub fn new(model: &Arc<Runnable>, limits: &LimitsConfig, horizon_s: f64) -> Self {
        Self {
            stepper: Stepper::new(&model.open),
            states: Vec::new(),
            horizon_s,
            discharge: limits.min_voltage_v.map(|limit_v| PulseSearch::discharge(model, limit_v)),
            charge: limits.max_voltage_v.map(|limit_v| PulseSearch::charge(model, limit_v)),
            energy_tables_wh: BTreeMap::new(),
            model: model.clone(),
        }
    }

    /// The lowest (charging) and the highest (discharging) current of the power limits so far.
    pub fn current_range_a(&self) -> [f64; 2] {
        let charge_a = self.charge.as_ref().map_or(0.0, PulseSearch::extreme_current_a);
        let discharge_a = self.discharge.as_ref().map_or(0.0, PulseSearch::extreme_current_a);
        [charge_a, discharge_a]
    }

    /// The energy that remains at each step of SOC from full, in a discharge down to the limit or to empty.
    fn energy_table_wh(&mut self, limit_v: f64, temperature_c: f64) -> Vec<f64> {
        let cell = self.model.cell();
        let current_a = self.model.capacity_ah / DISCHARGE_HOURS;
        let mut states = self.stepper.at_rest(cell, 1.0, temperature_c);
        let first_row = Row::without_step(current_a, temperature_c);
        let row = Row { step_s: SOC_STEP * DISCHARGE_HOURS * 3600.0, ..first_row };
        let mut before_v = self.stepper.advance(cell, &mut states, &[first_row], 0.0).terminal_v;
        let mut steps_wh = Vec::new();
        while before_v > limit_v && states[0] > 0.5 * SOC_STEP && (steps_wh.len() as f64) < 2.0 / SOC_STEP {
            let after_v = self.stepper.advance(cell, &mut states, &[row], 0.0).terminal_v;
            // The trapezoid rule, over the part of the step that is above the limit.
            let share = if after_v < limit_v { (before_v - limit_v) / (before_v - after_v) } else { 1.0 };
            steps_wh.push(share * SOC_STEP * self.model.capacity_ah * 0.5 * (before_v + after_v.max(limit_v)));
            before_v = after_v;
        }
        let mut remaining_wh = vec![0.0; steps_wh.len() + 1];
        for (k, step_wh) in steps_wh.iter().enumerate().rev() {
            remaining_wh[k] = remaining_wh[k + 1] + step_wh;
        }
        remaining_wh
    }

    /// Interpolates linearly in the table of the nearest whole degree. `None` without a lower voltage limit.
    fn energy_wh(&mut self, soc: f64, temperature_c: f64) -> Option<f64> {
        let limit_v = self.discharge.as_ref()?.limit_v;
        let rounded_c = temperature_c.round();
        let key = rounded_c as i64;
        if !self.energy_tables_wh.contains_key(&key) {
            let table = self.energy_table_wh(limit_v, rounded_c);
            self.energy_tables_wh.insert(key, table);
        }
        let table = &self.energy_tables_wh[&key];
        let position = (1.0 - soc).max(0.0) / SOC_STEP;
        let index = position as usize;
        let fuller_wh = table.get(index).copied().unwrap_or(0.0);
        let emptier_wh = table.get(index + 1).copied().unwrap_or(0.0);
        Some(fuller_wh + position.fract() * (emptier_wh - fuller_wh))
    }

    /// Steps to the next row, and returns the reserves there. Before a row with a step of 0, the cell has rested.
    pub fn advance(&mut self, row: Row, soc: f64) -> Reserve {
        let cell = self.model.cell();
        if self.states.is_empty() || row.step_s <= 0.0 {
            self.states = self.stepper.at_rest(cell, soc, row.temperature_c);
        }
        self.stepper.advance(cell, &mut self.states, &[Row { logged_soc: Some(soc), ..row }], 0.0);

        let mut simulate = |power_w: f64| {
            pulse_end_v(&mut self.stepper, cell, &self.states, row.temperature_c, self.horizon_s, power_w)
        };
        let discharge_power_w = self.discharge.as_mut().map(|search| search.solve(&mut simulate));
        let charge_power_w = self.charge.as_mut().map(|search| search.solve(&mut simulate));
        Reserve { energy_wh: self.energy_wh(soc, row.temperature_c), discharge_power_w, charge_power_w }
    }
}

/// The voltage at the end of a pulse of constant power from these states. `None` if the battery cannot hold the power.
fn pulse_end_v(
    stepper: &mut Stepper,
    cell: Cell,
    states: &[f64],
    temperature_c: f64,
    length_s: f64,
    power_w: f64,
) -> Option<f64> {
    let cell = Cell { rule: Discretisation::Linear, ..cell };
    let mut states = states.to_vec();
    // The first step lasts 0 s, and switches the power on.
    let mut point = step_by_power(stepper, cell, &mut states, Row::without_step(0.0, temperature_c), power_w)?;
    for _ in 0..PULSE_STEPS {
        let row = Row { step_s: length_s / PULSE_STEPS as f64, ..Row::without_step(point.current_a, temperature_c) };
        point = step_by_power(stepper, cell, &mut states, row, power_w)?;
    }
    Some(point.voltage_v)
}
