//! What a BMS makes of the true current and voltages.

use super::SynthConfig;
use crate::data::{Channel, Log};
use crate::numeric::{Stream, normal, random};

pub(super) fn measure(config: &SynthConfig, current_a: &[f64], voltages_v: &[Vec<f64>], run: u64) -> Log {
    let noisy = |values: &[f64], spread: f64, stream: Stream, index: usize| -> Vec<f64> {
        let mut rng = random(config.seed, stream, run << 24 | index as u64);
        values.iter().map(|value| if config.noise { value + spread * normal(&mut rng) } else { *value }).collect()
    };
    let channel = |(cell, voltage_v): (usize, &Vec<f64>)| Channel {
        name: "voltage_v".to_owned(),
        voltage_v: noisy(voltage_v, config.voltage_noise_v, Stream::VoltageNoise, cell),
    };
    Log {
        time_s: (0..current_a.len()).map(|k| k as f64 * config.step_s.0).collect(),
        current_a: noisy(current_a, config.current_noise_a, Stream::CurrentNoise, 0),
        channels: voltages_v.iter().enumerate().map(channel).collect(),
        ..Log::default()
    }
}
