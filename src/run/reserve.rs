//! What a battery has in reserve at each row: its energy, and the constant power that it can give and take for a while.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::limits::LimitsConfig;
use super::power::step_by_power;
use crate::model::Discretisation;
use crate::model::open::{Cell, Row, Stepper};
use crate::saved::Runnable;

/// A pulse is simulated in so many steps, over each of which its current changes linearly.
const PULSE_STEPS: usize = 3;
/// A pulse ends within this share of its voltage limit, or its power is known to the second.
const VOLTAGE_TOLERANCE: f64 = 5e-5;
const POWER_TOLERANCE: f64 = 1e-4;
const MOST_PULSES: usize = 60;
/// The energy is that of a steady discharge over so many hours, the usual rate of a capacity test.
const DISCHARGE_HOURS: f64 = 3.0;
/// It is simulated in steps of this much SOC, for each whole kelvin.
const SOC_STEP: f64 = 0.002;

/// Each needs its voltage limit.
#[derive(Clone, Copy, Default)]
pub(crate) struct Reserve {
    pub energy_wh: Option<f64>,
    /// Both are 0 or more.
    pub discharge_power_w: Option<f64>,
    pub charge_power_w: Option<f64>,
}

/// A pulse that was tried: its power, and by how much it ended within its limit.
#[derive(Clone, Copy)]
struct Pulse {
    power_w: f64,
    margin_v: f64,
}

/// The search for the largest pulse in one direction. It starts where the last row's ended.
struct Search {
    /// 1 for a discharge, and -1 for a charge.
    sign: f64,
    limit_v: f64,
    power_w: f64,
    /// How fast the margin falls with the power.
    volts_per_watt: f64,
    largest_current_a: f64,
}

impl Search {
    fn new(model: &Runnable, sign: f64, limit_v: f64) -> Self {
        // A first guess: 1 C moves the voltage by 3 %.
        let power_w = model.capacity_ah * limit_v;
        Self { sign, limit_v, power_w, volts_per_watt: 0.03 * limit_v / power_w, largest_current_a: 0.0 }
    }

    /// By the secant method, within a bracket. `end` gives a pulse's last voltage, or `None` if its power cannot be held.
    fn run(&mut self, mut end: impl FnMut(f64) -> Option<f64>) -> f64 {
        let mut within_w = None;
        let mut beyond_w = f64::INFINITY;
        let mut last: Option<Pulse> = None;
        for _ in 0..MOST_PULSES {
            let power_w = self.power_w;
            let pulse =
                end(self.sign * power_w).map(|volts| Pulse { power_w, margin_v: self.sign * (volts - self.limit_v) });
            match pulse {
                Some(pulse) if pulse.margin_v.abs() <= VOLTAGE_TOLERANCE * self.limit_v => {
                    self.largest_current_a = self.largest_current_a.max(power_w / self.limit_v);
                    return power_w;
                }
                Some(pulse) if pulse.margin_v > 0.0 => within_w = Some(power_w),
                _ if power_w <= 0.0 => return 0.0,
                _ => beyond_w = power_w,
            }
            if let Some((before, after)) = last.zip(pulse) {
                let slope = (before.margin_v - after.margin_v) / (after.power_w - before.power_w);
                self.volts_per_watt = if slope > 0.0 && slope.is_finite() { slope } else { self.volts_per_watt };
            }
            last = pulse.or(last);
            let least_w = within_w.unwrap_or(0.0);
            if beyond_w - least_w <= POWER_TOLERANCE * least_w {
                break;
            }
            let aim_w = pulse.map_or(f64::NAN, |pulse| power_w + pulse.margin_v / self.volts_per_watt);
            self.power_w = match aim_w {
                _ if least_w < aim_w && aim_w < beyond_w => aim_w,
                _ if within_w.is_none() && aim_w <= 0.0 => 0.0,
                _ => 0.5 * (least_w + beyond_w),
            };
        }
        self.power_w = within_w.unwrap_or(0.0);
        self.power_w
    }
}

/// Follows a log with a simulation whose SOC is given at each row.
pub(crate) struct Reserves {
    model: Arc<Runnable>,
    stepper: Stepper,
    states: Vec<f64>,
    horizon_s: f64,
    discharge: Option<Search>,
    charge: Option<Search>,
    /// For each whole temperature: the energy that remains at each step of SOC, from full.
    energies_wh: BTreeMap<i64, Vec<f64>>,
}

impl Reserves {
    pub fn new(model: &Arc<Runnable>, limits: &LimitsConfig, horizon_s: f64) -> Self {
        Self {
            stepper: Stepper::new(&model.open),
            states: Vec::new(),
            horizon_s,
            discharge: limits.min_voltage_v.map(|limit_v| Search::new(model, 1.0, limit_v)),
            charge: limits.max_voltage_v.map(|limit_v| Search::new(model, -1.0, limit_v)),
            energies_wh: BTreeMap::new(),
            model: model.clone(),
        }
    }

    /// That of any pulse so far: in charge, which is below 0, and in discharge.
    pub fn largest_currents_a(&self) -> [f64; 2] {
        [&self.charge, &self.discharge]
            .map(|search| search.as_ref().map_or(0.0, |search| search.sign * search.largest_current_a))
    }

    /// Down to the limit, or to empty.
    fn energies_wh(&mut self, limit_v: f64, temperature_c: f64) -> Vec<f64> {
        let cell = self.model.cell();
        let current_a = self.model.capacity_ah / DISCHARGE_HOURS;
        let mut states = self.stepper.at_rest(cell, 1.0, temperature_c);
        let first = Row::at_once(current_a, temperature_c);
        let row = Row { step_s: SOC_STEP * DISCHARGE_HOURS * 3600.0, ..first };
        let mut before_v = self.stepper.advance(cell, &mut states, &[first], 0.0).terminal_v;
        let mut steps_wh = Vec::new();
        while before_v > limit_v && states[0] > 0.5 * SOC_STEP && (steps_wh.len() as f64) < 2.0 / SOC_STEP {
            let after_v = self.stepper.advance(cell, &mut states, &[row], 0.0).terminal_v;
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

    fn energy_wh(&mut self, soc: f64, temperature_c: f64) -> Option<f64> {
        let limit_v = self.discharge.as_ref()?.limit_v;
        let kelvin = temperature_c.round();
        if !self.energies_wh.contains_key(&(kelvin as i64)) {
            let table = self.energies_wh(limit_v, kelvin);
            self.energies_wh.insert(kelvin as i64, table);
        }
        let table = &self.energies_wh[&(kelvin as i64)];
        let place = (1.0 - soc).max(0.0) / SOC_STEP;
        let at = |k: usize| table.get(k).copied().unwrap_or(0.0);
        Some(at(place as usize) + place.fract() * (at(place as usize + 1) - at(place as usize)))
    }

    /// At the next row. The cell has rested before a row that has no step.
    pub fn next(&mut self, row: Row, soc: f64) -> Reserve {
        let cell = self.model.cell();
        if self.states.is_empty() || row.step_s <= 0.0 {
            self.states = self.stepper.at_rest(cell, soc, row.temperature_c);
        }
        self.stepper.advance(cell, &mut self.states, &[Row { logged_soc: Some(soc), ..row }], 0.0);

        let ramping = Cell { rule: Discretisation::Linear, ..cell };
        let mut end = |power_w: f64| {
            let mut states = self.states.clone();
            let mut next = Row::at_once(0.0, row.temperature_c);
            let mut voltage_v = f64::NAN;
            for _ in 0..=PULSE_STEPS {
                let point = step_by_power(&mut self.stepper, ramping, &mut states, next, power_w)?;
                voltage_v = point.voltage_v;
                next = Row {
                    step_s: self.horizon_s / PULSE_STEPS as f64,
                    ..Row::at_once(point.current_a, row.temperature_c)
                };
            }
            Some(voltage_v)
        };
        let discharge_power_w = self.discharge.as_mut().map(|search| search.run(&mut end));
        let charge_power_w = self.charge.as_mut().map(|search| search.run(&mut end));
        Reserve { energy_wh: self.energy_wh(soc, row.temperature_c), discharge_power_w, charge_power_w }
    }
}
