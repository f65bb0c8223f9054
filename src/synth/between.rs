//! What happens between the rows: how the converter moves, and how a logger's inputs see it.

use rand::RngExt;

use super::config::{Switching, SynthConfig};
use crate::numeric::{Stream, random};
use crate::values::Seconds;

/// A first-order lag, from its first value.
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

/// The power or the current at each substep, from that which is asked for at each row.
pub(super) fn load(config: &SynthConfig, by_row: &[f64], run: u64) -> Vec<f64> {
    let substeps = config.substeps();
    let mut rng = random(config.seed, Stream::Switching, run);
    let mut load = Vec::with_capacity(by_row.len() * substeps);
    for (row, &asked) in by_row.iter().enumerate() {
        let held = match config.switching {
            Switching::OnRows => substeps,
            Switching::BetweenRows => rng.random_range(1..substeps),
        };
        let next = by_row.get(row + 1).copied().unwrap_or(asked);
        load.extend((0..substeps).map(|substep| if substep < held { asked } else { next }));
    }
    lagged(config, load, config.converter_lag_s)
}

/// The rows that a logger reads of a current at each substep. The warm-up has none.
pub(super) fn read_current(config: &SynthConfig, current_a: Vec<f64>) -> Vec<f64> {
    read(config, &lagged(config, current_a, config.logger.current_smoothing_s), -config.logger.delay_s)
}

/// The same of a voltage.
pub(super) fn read_voltage(config: &SynthConfig, voltage_v: Vec<f64>) -> Vec<f64> {
    read(config, &lagged(config, voltage_v, config.logger.voltage_smoothing_s), config.logger.delay_s)
}

/// A delay below 0 is the other channel's.
fn read(config: &SynthConfig, values: &[f64], delay_s: f64) -> Vec<f64> {
    let substeps = config.substeps();
    let late = (delay_s.max(0.0) / config.step_s.0 * substeps as f64).round() as usize;
    let averaged = if config.logger.means { substeps } else { 1 };
    let row = |row: usize| {
        let first = (config.warm_up_samples() + row) * substeps;
        (first..first + averaged).map(|k| values[k.saturating_sub(late)]).sum::<f64>() / averaged as f64
    };
    (0..config.samples()).map(row).collect()
}
