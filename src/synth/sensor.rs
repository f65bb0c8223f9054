//! Simulates a BMS's sensors and logger: noise, offset, spikes, quantisation, jitter, stale readings and lost rows.

use rand::RngExt;
use rand_chacha::ChaCha8Rng;

use super::SynthConfig;
use crate::data::{Channel, Log};
use crate::numeric::{Stream, normal, random};

/// Rounds to multiples of `step`. Dividing by the reciprocal gives 3.744, where multiplying gives 3.7440000000000002.
fn quantise(values: &mut [f64], step: f64) {
    if step > 0.0 {
        for value in values {
            *value = (*value / step).round() / step.recip();
        }
    }
}

#[derive(Clone, Copy)]
pub(crate) enum Sensors {
    Perfect,
    /// The sensors have the noise and the lost rows of one run of a study.
    Real {
        run: u64,
    },
    /// The log lacks the rows that this run loses, but has no other error.
    Noiseless {
        run: u64,
    },
}

/// The random numbers of one kind, for one cell in one run.
fn stream(config: &SynthConfig, stream: Stream, run: u64, cell: usize) -> ChaCha8Rng {
    random(config.seed, stream, run << 24 | cell as u64)
}

pub(super) fn measure(
    config: &SynthConfig,
    current_a: &[f64],
    voltages_v: &[Vec<f64>],
    temperature_c: Option<Vec<f64>>,
    sensors: Sensors,
) -> Log {
    let name =
        |cell: usize| if voltages_v.len() == 1 { "voltage_v".to_owned() } else { format!("cell_{}_v", cell + 1) };
    let mut log = Log {
        time_s: (0..current_a.len()).map(|k| k as f64 / config.step_s.0.recip()).collect(),
        current_a: current_a.to_vec(),
        channels: voltages_v
            .iter()
            .enumerate()
            .map(|(cell, voltage_v)| Channel { name: name(cell), voltage_v: voltage_v.clone() })
            .collect(),
        temperature_c,
        name: Some("a simulated log".to_owned()),
        ..Log::default()
    };
    match sensors {
        Sensors::Real { run } if config.noise => {
            add_errors(&mut log, config, run);
            write_as_logger(&mut log, config, run);
            drop_rows(&mut log, config, run);
        }
        Sensors::Real { run } => write_as_logger(&mut log, config, run),
        Sensors::Noiseless { run } if config.noise => drop_rows(&mut log, config, run),
        _ => {}
    }
    log
}

/// Repeats a reading until the next refresh that differs from it by the deadband or more.
fn hold(values: &mut [f64], refresh_rows: f64, deadband: f64) {
    let refresh_index = |row: usize| (row as f64 / refresh_rows.max(1.0) + 1e-9) as usize;
    // A change of exactly the deadband counts, whatever the round-off.
    let min_change = deadband * (1.0 - 1e-9);
    for row in 1..values.len() {
        if refresh_index(row) == refresh_index(row - 1) || (values[row] - values[row - 1]).abs() < min_change {
            values[row] = values[row - 1];
        }
    }
}

/// Applies the logger's refresh periods, deadbands, dead zone and false zeros to the readings.
fn write_as_logger(log: &mut Log, config: &SynthConfig, run: u64) {
    let logger = &config.logger;
    let step_s = config.step_s.0;
    for channel in &mut log.channels {
        hold(&mut channel.voltage_v, logger.voltage_refresh_s.0 / step_s, logger.voltage_deadband_v);
    }
    hold(&mut log.current_a, logger.current_refresh_s.0 / step_s, logger.current_deadband_a);
    let mut rng = stream(config, Stream::Zeros, run, 0);
    for current in &mut log.current_a {
        let drops_out = logger.current_zero_rate > 0.0 && rng.random_bool(logger.current_zero_rate);
        if drops_out || current.abs() < logger.current_dead_zone_a {
            *current = 0.0;
        }
    }
}

fn add_errors(log: &mut Log, config: &SynthConfig, run: u64) {
    let stream = |kind: Stream, cell: usize| stream(config, kind, run, cell);
    let mut rng = stream(Stream::CurrentNoise, 0);
    for current in &mut log.current_a {
        *current += config.current_offset_a + config.current_noise_a * normal(&mut rng);
    }
    quantise(&mut log.current_a, config.current_step_a);
    for (cell, channel) in log.channels.iter_mut().enumerate() {
        let mut rng = stream(Stream::VoltageNoise, cell);
        // The noise is a first-order autoregression with unit variance.
        let correlation = config.noise_correlation;
        let mut noise = normal(&mut rng);
        let innovation_std = (1.0 - correlation * correlation).sqrt();
        for voltage in &mut channel.voltage_v {
            *voltage += config.voltage_noise_v * noise;
            noise = correlation * noise + innovation_std * normal(&mut rng);
        }
        if config.spike_rate > 0.0 {
            let mut rng = stream(Stream::Spikes, cell);
            for voltage in &mut channel.voltage_v {
                if rng.random_bool(config.spike_rate) {
                    *voltage += if rng.random() { config.spike_v } else { -config.spike_v };
                }
            }
        }
        quantise(&mut channel.voltage_v, config.voltage_step_v);
    }
    if config.jitter_s > 0.0 {
        let mut rng = stream(Stream::Jitter, 0);
        for time in &mut log.time_s[1..] {
            *time += config.jitter_s * (2.0 * rng.random::<f64>() - 1.0);
        }
    }
}

fn drop_rows(log: &mut Log, config: &SynthConfig, run: u64) {
    if config.dropout_rate <= 0.0 {
        return;
    }
    let mut rng = stream(config, Stream::Dropouts, run, 0);
    let length = ((config.dropout_s.0 / config.step_s.0).round() as usize).max(1);
    let mut kept = vec![true; log.len()];
    // The first and the last row stay, so that the log keeps its length.
    let last = kept.len() - 1;
    for first in (1..last).step_by(length) {
        kept[first..last.min(first.saturating_add(length))].fill(!rng.random_bool(config.dropout_rate));
    }
    for column in [&mut log.time_s, &mut log.current_a]
        .into_iter()
        .chain(log.channels.iter_mut().map(|channel| &mut channel.voltage_v))
        .chain(&mut log.temperature_c)
    {
        let mut kept = kept.iter();
        column.retain(|_| kept.next() == Some(&true));
    }
    log.find_gaps(None);
}
