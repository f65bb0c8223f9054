//! Decides in which logs the current sensor's offset is estimated, and gives it a starting value by linear regression.
//!
//! An offset shows when a battery comes back to the same voltage with another counted charge. In one sweep from full to
//! empty, time and charge go together, and an offset cannot be told from a per cent of capacity, by which any two logs
//! differ. Estimating it in such logs doubled the prediction errors on other logs.

use super::options::Job;
use super::stretches::{Logs, Stretch};
use crate::numeric::{Gaussian, correlation, median};

/// A stretch is judged by its means over this many equal parts.
const PARTS: usize = 32;
/// In a sweep, the counted charge's correlation with time is above this.
const SWEEP_CHARGE_CORRELATION: f64 = 0.9;
/// In a sweep, the voltage's correlation with time is above this. The limit is lower, since the OCV may be flat.
const SWEEP_VOLTAGE_CORRELATION: f64 = 0.5;
/// A sweep moves more than this share of the capacity.
const SWEEP_SOC: f64 = 0.3;
/// If the capacity is unknown, a sweep moves the voltage by more than this share.
const SWEEP_VOLTAGE: f64 = 0.05;
/// A BMS's sensor is off by about this share of the current that empties the battery in an hour.
const SHARE_OF_1C: f64 = 0.005;
/// A sensor that is made for far larger currents than it sees is off by about this share of the rms current.
const SHARE_OF_RMS: f64 = 0.05;
/// The regression gives a starting value only if its coefficients are this many standard errors from 0. The limit is
/// high, since the parts' errors are far from independent.
const SIGNIFICANT_SIGMAS: f64 = 6.0;

pub(super) struct Offsets {
    /// For each log, whether its offset is an unknown.
    pub is_estimated: Vec<bool>,
    /// Each log's starting value.
    pub initial_a: Vec<f64>,
    pub rms_current_a: f64,
}

/// The means over the parts of a stretch. Each series is centred on 0.
struct PartMeans {
    time_s: Vec<f64>,
    charge_as: Vec<f64>,
    /// The voltage with the ohmic drop roughly added back.
    voltage_v: Vec<f64>,
    /// The mean of that voltage before it was centred.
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

fn last_less_first(values: &[f64]) -> f64 {
    values[values.len() - 1] - values[0]
}

impl PartMeans {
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

    /// Whether the stretch is one long charge or discharge.
    fn is_sweep(&self, capacity_ah: Option<f64>) -> bool {
        let correlation_with_time =
            |values: &[f64]| correlation(self.time_s.iter().copied().zip(values.iter().copied()));
        let discharge_sign = last_less_first(&self.charge_as).signum();
        let is_wide = match capacity_ah {
            Some(capacity_ah) => last_less_first(&self.charge_as).abs() > SWEEP_SOC * 3600.0 * capacity_ah,
            None => last_less_first(&self.voltage_v).abs() > SWEEP_VOLTAGE * self.mean_v.abs(),
        };
        is_wide
            && discharge_sign * correlation_with_time(&self.charge_as) > SWEEP_CHARGE_CORRELATION
            && -discharge_sign * correlation_with_time(&self.voltage_v) > SWEEP_VOLTAGE_CORRELATION
    }

    /// The offset in the regression `v = -slope (charge - offset t)`, if the slope is positive and both terms are
    /// significant.
    fn offset_a(&self) -> Option<f64> {
        const CHARGE: usize = 0;
        const TIME: usize = 1;
        let columns = [self.charge_as.clone(), self.time_s.clone()];
        let regression = Gaussian::from_weighted(&columns, &self.voltage_v, &vec![1.0; self.time_s.len()]).posterior();
        let variance_v2 = regression.least_squares.max(0.0) / (self.time_s.len() as f64 - 3.0);
        let is_significant =
            |k: usize| regression.mean[k].powi(2) > SIGNIFICANT_SIGMAS.powi(2) * variance_v2 * regression.variance(k);
        let is_valid = regression.mean[CHARGE] < 0.0 && is_significant(CHARGE) && is_significant(TIME);
        is_valid.then(|| -regression.mean[TIME] / regression.mean[CHARGE])
    }
}

impl Offsets {
    /// Each log is judged by its longest stretch, unless `fit.drift` decides.
    pub fn new(job: &Job, logs: &Logs) -> Self {
        let mut is_estimated = Vec::new();
        let mut regressed_a = Vec::new();
        for log_stretches in logs.stretches.chunk_by(|a, b| a.log == b.log) {
            let longest = log_stretches.iter().max_by_key(|stretch| stretch.rows.len()).unwrap_or(&log_stretches[0]);
            let means = PartMeans::new(logs, longest);
            let is_sweep = means.is_sweep(job.cell.capacity_ah);
            is_estimated.push(job.options.fit.drift.unwrap_or(!is_sweep));
            regressed_a.push(if is_sweep { None } else { means.offset_a() });
        }
        // A log that does not show its offset by itself probably comes from the same sensor as the others.
        let mut significant_a: Vec<f64> = regressed_a.iter().flatten().copied().collect();
        let median_a = if significant_a.is_empty() { 0.0 } else { median(&mut significant_a) };
        let mut initial_a = Vec::new();
        for (&is_estimated, regressed_a) in is_estimated.iter().zip(regressed_a) {
            initial_a.push(if is_estimated { regressed_a.unwrap_or(median_a) } else { 0.0 });
        }
        Self { is_estimated, initial_a, rms_current_a: logs.rms_current_a }
    }

    /// The prior standard deviation of an offset.
    pub fn prior_deviation_a(&self, capacity_ah: f64) -> f64 {
        (SHARE_OF_1C * capacity_ah).max(SHARE_OF_RMS * self.rms_current_a)
    }
}
