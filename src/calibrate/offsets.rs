//! In which logs the current sensor's offset is sought, and from where.
//!
//! An offset shows when a battery comes back to the same voltage with another counted charge. In one sweep from full to
//! empty, time and charge go together, and an offset cannot be told from a per cent of capacity, by which any two logs
//! differ. Sought in such logs, it doubled the errors on others.

use super::options::Job;
use super::stretches::{Logs, Stretch};
use crate::numeric::{Gaussian, correlation, median};

/// A stretch is judged by its means over so many equal parts.
const PARTS: usize = 32;
/// In a sweep, the counted charge follows the time so closely, and the voltage, which may be flat, so closely.
const CHARGE_CORRELATION: f64 = 0.9;
const VOLTAGE_CORRELATION: f64 = 0.5;
/// It also moves this much of the capacity; or, if that is unknown, the voltage by this share.
const SWEEP_SOC: f64 = 0.3;
const SWEEP_VOLTAGE: f64 = 0.05;
/// A BMS's sensor is off by about this share of the current that empties the battery in an hour. One that is made for
/// far larger currents than it sees is off by this share of their rms.
const SHARE_OF_1C: f64 = 0.005;
const SHARE_OF_RMS: f64 = 0.05;
/// A first value must be so many standard errors from 0. The parts' errors are far from independent.
const CLEAR_SIGMAS: f64 = 6.0;

pub(super) struct Offsets {
    /// Of each log.
    pub is_sought: Vec<bool>,
    pub first_a: Vec<f64>,
    /// The logs' root mean square.
    pub current_a: f64,
}

/// Means over the parts of a stretch, each less its own mean.
struct Outline {
    time_s: Vec<f64>,
    charge_as: Vec<f64>,
    /// With the ohmic drop roughly added back.
    voltage_v: Vec<f64>,
    mean_v: f64,
}

fn part_means(values: &[f64]) -> Vec<f64> {
    values.chunks(values.len().div_ceil(PARTS)).map(mean).collect()
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

fn centred(values: Vec<f64>) -> Vec<f64> {
    let mean = mean(&values);
    values.into_iter().map(|value| value - mean).collect()
}

fn change(values: &[f64]) -> f64 {
    values[values.len() - 1] - values[0]
}

impl Outline {
    fn new(logs: &Logs, stretch: &Stretch) -> Self {
        let mut times_s = Vec::new();
        let mut charges_as = Vec::new();
        let mut voltages_v = Vec::new();
        let mut time_s = 0.0;
        let counted_as = stretch.charge_as(logs.rule, 0.0);
        for ((row, volts), charge_as) in stretch.rows.iter().zip(&stretch.voltage_v).zip(counted_as) {
            time_s += row.step_s;
            if !volts.is_nan() {
                times_s.push(time_s);
                charges_as.push(charge_as);
                voltages_v.push(volts + logs.resistance_ohm * row.current_a);
            }
        }
        Self {
            time_s: centred(part_means(&times_s)),
            charge_as: centred(part_means(&charges_as)),
            voltage_v: centred(part_means(&voltages_v)),
            mean_v: mean(&voltages_v),
        }
    }

    fn is_sweep(&self, capacity_ah: Option<f64>) -> bool {
        let with_time = |values: &[f64]| correlation(self.time_s.iter().copied().zip(values.iter().copied()));
        let discharging = change(&self.charge_as).signum();
        let is_wide = match capacity_ah {
            Some(capacity_ah) => change(&self.charge_as).abs() > SWEEP_SOC * 3600.0 * capacity_ah,
            None => change(&self.voltage_v).abs() > SWEEP_VOLTAGE * self.mean_v.abs(),
        };
        is_wide
            && discharging * with_time(&self.charge_as) > CHARGE_CORRELATION
            && -discharging * with_time(&self.voltage_v) > VOLTAGE_CORRELATION
    }

    /// From the regression `v = -slope (charge - offset t)`, if that is clear.
    fn offset_a(&self) -> Option<f64> {
        let columns = [self.charge_as.clone(), self.time_s.clone()];
        let line = Gaussian::from_weighted(&columns, &self.voltage_v, &vec![1.0; self.time_s.len()]).posterior();
        let variance_v2 = line.least_squares.max(0.0) / (self.time_s.len() as f64 - 3.0);
        let is_clear = |k: usize| line.mean[k].powi(2) > CLEAR_SIGMAS.powi(2) * variance_v2 * line.variance(k);
        (line.mean[0] < 0.0 && is_clear(0) && is_clear(1)).then(|| -line.mean[1] / line.mean[0])
    }
}

impl Offsets {
    /// Each log is judged by its longest stretch, unless `fit.drift` decides.
    pub fn new(job: &Job, logs: &Logs) -> Self {
        let mut is_sought = Vec::new();
        let mut regressed_a = Vec::new();
        for of_log in logs.stretches.chunk_by(|a, b| a.log == b.log) {
            let longest = of_log.iter().max_by_key(|stretch| stretch.rows.len()).unwrap_or(&of_log[0]);
            let outline = Outline::new(logs, longest);
            let is_sweep = outline.is_sweep(job.cell.capacity_ah);
            is_sought.push(job.options.fit.drift.unwrap_or(!is_sweep));
            regressed_a.push(outline.offset_a().filter(|_| !is_sweep));
        }
        // A log that does not show its offset by itself probably comes from the same sensor as the others.
        let mut clear_a: Vec<f64> = regressed_a.iter().flatten().copied().collect();
        let usual_a = if clear_a.is_empty() { 0.0 } else { median(&mut clear_a) };
        let first =
            |(&is_sought, regressed): (&bool, Option<f64>)| if is_sought { regressed.unwrap_or(usual_a) } else { 0.0 };
        Self { first_a: is_sought.iter().zip(regressed_a).map(first).collect(), is_sought, current_a: logs.current_a }
    }

    /// Of an offset, before the data.
    pub fn deviation_a(&self, capacity_ah: f64) -> f64 {
        (SHARE_OF_1C * capacity_ah).max(SHARE_OF_RMS * self.current_a)
    }
}
