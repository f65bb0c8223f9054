//! Simulates what happens between the rows, at substeps: when the converter changes its load, and how the logger
//! smooths, delays and averages its inputs.

use rand::RngExt;

use super::config::{Switching, SynthConfig};
use crate::numeric::{Stream, random};
use crate::values::Seconds;

/// Applies a first-order lag by backward Euler, starting from the first value.
fn lagged(config: &SynthConfig, mut values: Vec<f64>, Seconds(tau_s): Seconds) -> Vec<f64> {
    if tau_s > 0.0 {
        // With this gain the mean lag is exactly `tau_s`.
        let substep_s = config.step_s.0 / config.substeps() as f64;
        let gain = substep_s / (substep_s + tau_s);
        for k in 1..values.len() {
            values[k] = values[k - 1] + gain * (values[k] - values[k - 1]);
        }
    }
    values
}

/// The power or the current at each substep, from the value that is requested at each row.
pub(super) fn load(config: &SynthConfig, by_row: &[f64], run: u64) -> Vec<f64> {
    let substeps = config.substeps();
    let mut rng = random(config.seed, Stream::Switching, run);
    let mut load = Vec::with_capacity(by_row.len() * substeps);
    for (row, &requested) in by_row.iter().enumerate() {
        let held_substeps = match config.switching {
            Switching::OnRows => substeps,
            Switching::BetweenRows => rng.random_range(1..substeps),
        };
        let next = by_row.get(row + 1).copied().unwrap_or(requested);
        load.extend((0..substeps).map(|substep| if substep < held_substeps { requested } else { next }));
    }
    lagged(config, load, config.converter_lag_s)
}

/// The logger's reading at each row, from the current at each substep. The warm-up has no rows.
pub(super) fn read_current(config: &SynthConfig, current_a: Vec<f64>) -> Vec<f64> {
    read(config, &lagged(config, current_a, config.logger.current_smoothing_s), -config.logger.delay_s)
}

/// The logger's reading at each row, from the voltage at each substep.
pub(super) fn read_voltage(config: &SynthConfig, voltage_v: Vec<f64>) -> Vec<f64> {
    read(config, &lagged(config, voltage_v, config.logger.voltage_smoothing_s), config.logger.delay_s)
}

/// Delays a channel, and samples or averages it at each row. A negative delay belongs to the other channel, and counts
/// as 0 here.
fn read(config: &SynthConfig, values: &[f64], delay_s: f64) -> Vec<f64> {
    let substeps = config.substeps();
    let delay_substeps = (delay_s.max(0.0) / config.step_s.0 * substeps as f64).round() as usize;
    let averaged = if config.logger.means { substeps } else { 1 };
    let row = |row: usize| {
        let first = (config.warm_up_samples() + row) * substeps;
        (first..first + averaged).map(|k| values[k.saturating_sub(delay_substeps)]).sum::<f64>() / averaged as f64
    };
    (0..config.samples()).map(row).collect()
}
