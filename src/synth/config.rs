//! The `[synth]` section.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::error::{Result, require};
use crate::values::{ByName, Seconds};

/// Samples times cells: about 1 GB of memory.
const MAX_VALUES: f64 = 6e7;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct SynthConfig {
    pub seed: u64,
    pub duration: Seconds,
    pub step_s: Seconds,
    pub frequency: Option<PathBuf>,
    pub droop_w_per_hz: f64,

    pub circuit: Option<String>,
    pub truth: ByName<f64>,
    pub capacity_ah: Option<f64>,
    pub soc0: Option<f64>,
    pub branches: usize,
    pub ripple_rad: f64,
    pub f_max_hz: Option<f64>,

    /// False switches off everything that the sensors add.
    pub noise: bool,
    pub voltage_noise_v: f64,
    pub current_noise_a: f64,
}

impl Default for SynthConfig {
    fn default() -> Self {
        Self {
            seed: 1,
            duration: Seconds(10_800.0),
            step_s: Seconds(1.0),
            frequency: None,
            droop_w_per_hz: 500.0,
            circuit: None,
            truth: ByName::default(),
            capacity_ah: None,
            soc0: None,
            branches: 100,
            ripple_rad: 0.0,
            f_max_hz: None,
            noise: true,
            voltage_noise_v: 0.0015 / 3.0,
            current_noise_a: 0.05 / 3.0,
        }
    }
}

impl SynthConfig {
    pub fn samples(&self) -> usize {
        (self.duration.0 / self.step_s.0).round() as usize
    }

    pub(super) fn check(&self) -> Result<()> {
        require!(self.step_s.0 > 0.0, "`synth.step_s` must be above 0");
        require!(self.samples() >= 2, "`synth.duration` must be at least two steps");
        require!(
            self.samples() as f64 <= MAX_VALUES,
            "the simulation would hold more than the limit of {MAX_VALUES:e} voltages"
        );
        let limits = [
            ("droop_w_per_hz", Some(self.droop_w_per_hz), 0.0, 1e12),
            ("capacity_ah", self.capacity_ah, 1e-9, 1e9),
            ("soc0", self.soc0, 0.0, 1.0),
            ("f_max_hz", self.f_max_hz, 1e-12, 1e12),
            ("voltage_noise_v", Some(self.voltage_noise_v), 0.0, 1e3),
            ("current_noise_a", Some(self.current_noise_a), 0.0, 1e6),
        ];
        for (key, value, low, high) in limits {
            let value = value.unwrap_or(low);
            require!((low..=high).contains(&value), "`synth.{key}` is {value}; it must be from {low:e} to {high:e}");
        }
        Ok(())
    }
}
