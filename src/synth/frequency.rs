//! The grid's frequency, and the power that a containment reserve answers it with.

use std::path::Path;

use super::SynthConfig;
use crate::data::read_frequency;
use crate::error::{Result, Warning, require};
use crate::numeric::{Stream, median, normal, random};

/// The reserve is fully active at this deviation.
const FULL_ACTIVATION_HZ: f64 = 0.2;

/// An Ornstein-Uhlenbeck process of the frequency deviation.
struct OrnsteinUhlenbeck {
    std_hz: f64,
    correlation_time_s: f64,
}

/// The two processes whose sum is the built-in frequency deviation. They were fitted to the structure function of three
/// days of Continental European frequency, at lags of 1 s to 4 h.
const PROCESSES: [OrnsteinUhlenbeck; 2] = [
    OrnsteinUhlenbeck { std_hz: 4.5e-3, correlation_time_s: 4.2 },
    OrnsteinUhlenbeck { std_hz: 21.6e-3, correlation_time_s: 260.0 },
];

/// As in those measurements, each value is held for this long.
const UPDATE_S: f64 = 2.0;

/// The power at each step. A low frequency gives a positive power, which discharges.
pub(super) fn power_w(config: &SynthConfig, warnings: &mut Vec<Warning>) -> Result<Vec<f64>> {
    let samples = config.warm_up_samples() + config.samples();
    let step_s = config.step_s.0;
    let deviation_hz = match &config.frequency {
        Some(path) => measured_hz(path, samples, step_s, warnings)?,
        None => modelled_hz(config.seed, config.frequency_run.unwrap_or(0), samples, step_s),
    };
    Ok(deviation_hz
        .into_iter()
        .map(|hz| -config.droop_w_per_hz * hz.clamp(-FULL_ACTIVATION_HZ, FULL_ACTIVATION_HZ))
        .collect())
}

fn modelled_hz(seed: u64, run: u64, samples: usize, step_s: f64) -> Vec<f64> {
    let update_s = step_s.max(UPDATE_S);
    let update_index = |k: usize| ((k as f64 + 1e-6) * step_s / update_s) as usize;
    let mut deviation_hz = vec![0.0; update_index(samples) + 1];
    for (index, process) in (run * PROCESSES.len() as u64..).zip(PROCESSES) {
        let mut rng = random(seed, Stream::Frequency, index);
        let correlation = (-update_s / process.correlation_time_s).exp();
        let mut state = normal(&mut rng);
        for deviation in &mut deviation_hz {
            *deviation += process.std_hz * state;
            state = correlation * state + (1.0 - correlation * correlation).sqrt() * normal(&mut rng);
        }
    }
    (0..samples).map(|k| deviation_hz[update_index(k)]).collect()
}

/// A file's deviation from 50 or 60 Hz, from its start, with each value held until the next.
fn measured_hz(path: &Path, samples: usize, step_s: f64, warnings: &mut Vec<Warning>) -> Result<Vec<f64>> {
    let (time_s, frequency_hz, warning) = read_frequency(path)?;
    warnings.extend(warning);
    let file = path.display();
    let last = time_s.len() - 1;
    let nominal_hz = if median(&mut frequency_hz.clone()) < 55.0 { 50.0 } else { 60.0 };
    for (k, (time, hz)) in time_s.iter().zip(&frequency_hz).enumerate() {
        require!((hz - nominal_hz).abs() < 5.0, "{file}: {hz} at {time} s is not a grid frequency in Hz");
        require!(k == 0 || *time > time_s[k - 1], "{file}: time does not increase at {time} s");
    }
    let covered_s = 2.0 * time_s[last] - time_s[last - 1] - time_s[0];
    let needed_s = samples as f64 * step_s;
    require!(
        covered_s >= needed_s * (1.0 - 1e-9),
        "{file} is too short: it covers {covered_s} s, and the run needs {needed_s} s"
    );
    let at = |k: usize| time_s.partition_point(|time| time - time_s[0] <= (k as f64 + 1e-6) * step_s) - 1;
    Ok((0..samples).map(|k| frequency_hz[at(k)] - nominal_hz).collect())
}

#[cfg(test)]
mod tests {
    /// Against the three measured days: the rms change over each lag, in mHz.
    #[test]
    fn the_built_in_grid_has_the_measured_spread_and_memory() {
        let hz = super::modelled_hz(7, 0, 259_200, 1.0);
        for (lag, measured) in [(1, 3.51), (8, 7.64), (60, 14.9), (900, 30.7)] {
            let squares: f64 = hz.iter().zip(&hz[lag..]).map(|(a, b)| (a - b).powi(2)).sum();
            let modelled = 1e3 * (squares / (hz.len() - lag) as f64).sqrt();
            assert!((modelled / measured - 1.0).abs() < 0.1, "lag {lag}: {modelled}");
        }
    }
}
