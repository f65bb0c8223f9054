//! The `[synth]` section.

use std::path::PathBuf;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::ocv_shape::OcvShape;
use super::profile::CurrentProfile;
use crate::error::{Result, Warning, require};
use crate::values::{ByName, Seconds};

/// The limit on the number of samples times the number of cells. A machine may have room for fewer.
const MAX_VALUES: f64 = 6e7;
/// The number of substeps in each step, if what happens between rows matters.
const SUBSTEPS: usize = 10;
/// The capacity's key in `synth.ageing`, which is also its name in a track's trends.
pub(super) const CAPACITY: &str = "capacity_ah";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum CellKind {
    /// The exact response of the circuit.
    Fractional,
    /// The paper's cell: Valsa's ladder, stepped by forward Euler.
    Euler,
}

/// When the converter changes its power.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Switching {
    /// Just before a row is read, so that the current is held from row to row.
    OnRows,
    /// At any time in the step before, as when the converter's clock is independent of the logger's.
    BetweenRows,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct SynthConfig {
    pub seed: u64,
    pub duration: Seconds,
    pub step_s: Seconds,
    pub frequency: Option<PathBuf>,
    /// This is not a config key. A study in which each run draws a new built-in frequency sets it to the run's number.
    #[serde(skip)]
    pub frequency_run: Option<u64>,
    pub droop_w_per_hz: f64,
    pub current: Option<PathBuf>,
    /// This is not a config key. It holds the content of the file `current`.
    #[serde(skip)]
    pub profile: Option<Arc<CurrentProfile>>,
    pub warm_up: Seconds,
    pub soc_band: f64,
    /// The SOC that each scheduled cycle takes out and puts back.
    pub cycle_depth: f64,
    pub cycle_period: Seconds,
    pub switching: Switching,
    pub converter_lag_s: Seconds,

    pub cell: CellKind,
    pub circuit: Option<String>,
    pub truth: ByName<f64>,
    /// The true OCV curve, if it is to differ from the curve of `[cell]`, which the fit is given.
    pub ocv_shape: Option<OcvShape>,
    pub capacity_ah: Option<f64>,
    pub soc0: Option<f64>,
    pub branches: usize,
    pub ripple_rad: f64,
    pub f_max_hz: Option<f64>,

    pub temperature_c: Option<f64>,
    /// The amplitude of a sinusoidal swing of the temperature.
    pub temperature_swing_c: f64,
    pub temperature_period: Seconds,
    /// The linear rise of the temperature from the first sample to the last.
    pub warming_c: f64,
    /// Activation energies by parameter name. Each applies to the whole link of the circuit that has the parameter.
    pub activation_kj_mol: ByName<f64>,
    pub hysteresis_v: f64,
    pub hysteresis_soc: f64,

    pub cells: usize,
    pub spread: f64,
    pub outlier: OutlierConfig,
    /// Factors that the parameters and the capacity reach by the last sample.
    pub ageing: ByName<f64>,

    /// False switches off everything that the sensors add.
    pub noise: bool,
    pub voltage_noise_v: f64,
    pub current_noise_a: f64,
    pub noise_correlation: f64,
    pub current_offset_a: f64,
    pub voltage_step_v: f64,
    pub current_step_a: f64,
    pub spike_rate: f64,
    pub spike_v: f64,
    pub jitter_s: f64,
    pub dropout_rate: f64,
    pub dropout_s: Seconds,

    pub logger: SimulatedLogger,
}

/// `[synth.logger]`. The default reads both channels at once, and writes what it read.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct SimulatedLogger {
    /// The delay of the voltage. A negative value delays the current instead.
    pub delay_s: f64,
    pub voltage_smoothing_s: Seconds,
    pub current_smoothing_s: Seconds,
    /// Whether each row has the means over the step that it starts.
    pub means: bool,
    pub voltage_refresh_s: Seconds,
    pub current_refresh_s: Seconds,
    pub voltage_deadband_v: f64,
    pub current_deadband_a: f64,
    pub current_dead_zone_a: f64,
    /// The share of rows whose current reads 0.
    pub current_zero_rate: f64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct OutlierConfig {
    /// The cell's number, counted from 1.
    pub cell: Option<usize>,
    pub factor: ByName<f64>,
}

impl Default for SynthConfig {
    fn default() -> Self {
        Self {
            seed: 1,
            duration: Seconds(10_800.0),
            step_s: Seconds(1.0),
            frequency: None,
            frequency_run: None,
            droop_w_per_hz: 500.0,
            current: None,
            profile: None,
            warm_up: Seconds(0.0),
            soc_band: 0.1,
            cycle_depth: 0.0,
            cycle_period: Seconds(86_400.0),
            switching: Switching::OnRows,
            converter_lag_s: Seconds(0.0),
            cell: CellKind::Fractional,
            circuit: None,
            truth: ByName::default(),
            ocv_shape: None,
            capacity_ah: None,
            soc0: None,
            branches: 100,
            ripple_rad: 0.0,
            f_max_hz: None,
            temperature_c: None,
            temperature_swing_c: 0.0,
            temperature_period: Seconds(86_400.0),
            warming_c: 0.0,
            activation_kj_mol: ByName::default(),
            hysteresis_v: 0.0,
            hysteresis_soc: 0.02,
            cells: 1,
            spread: 0.02,
            outlier: OutlierConfig::default(),
            ageing: ByName::default(),
            noise: true,
            voltage_noise_v: 0.0015 / 3.0,
            current_noise_a: 0.05 / 3.0,
            noise_correlation: 0.0,
            current_offset_a: 0.0,
            voltage_step_v: 0.0,
            current_step_a: 0.0,
            spike_rate: 0.0,
            spike_v: 0.05,
            jitter_s: 0.0,
            dropout_rate: 0.0,
            dropout_s: Seconds(0.0),
            logger: SimulatedLogger::default(),
        }
    }
}

/// The length of the FFT. Padding to twice the samples keeps the circular convolution from wrapping round.
pub(super) fn fft_length(samples: usize) -> usize {
    (2 * samples).next_power_of_two()
}

impl SynthConfig {
    /// The droop of the paper's cell, scaled to a battery of this energy.
    pub fn usual_droop_w_per_hz(energy_wh: f64) -> f64 {
        const PAPER_ENERGY_WH: f64 = 60.0 * 3.73;
        Self::default().droop_w_per_hz * energy_wh / PAPER_ENERGY_WH
    }

    pub fn samples(&self) -> usize {
        (self.duration.0 / self.step_s.0).round() as usize
    }

    pub(super) fn has_temperature(&self) -> bool {
        self.temperature_c.is_some()
            || self.temperature_swing_c > 0.0
            || self.warming_c.abs() > 0.0
            || !self.activation_kj_mol.0.is_empty()
    }

    pub(super) fn warm_up_samples(&self) -> usize {
        (self.warm_up.0 / self.step_s.0).round() as usize
    }

    /// The number of substeps at which the cell is simulated in each step.
    pub(super) fn substeps(&self) -> usize {
        let logger = &self.logger;
        let lags_s = [self.converter_lag_s, logger.voltage_smoothing_s, logger.current_smoothing_s];
        let needs_substeps = self.switching == Switching::BetweenRows
            || logger.means
            || lags_s.iter().any(|lag| lag.0 > 0.0)
            || (logger.delay_s / self.step_s.0).fract().abs() > 0.0;
        if needs_substeps { SUBSTEPS } else { 1 }
    }

    pub(super) fn differs_by_run(&self) -> bool {
        self.switching == Switching::BetweenRows || self.frequency_run.is_some()
    }

    /// A rough peak of the memory for simulating and then measuring, with `fits` fits running at once.
    pub(super) fn peak_bytes(&self, fits: usize) -> f64 {
        let samples = (self.samples() + self.warm_up_samples()) * self.substeps();
        let column_bytes = 8.0 * samples as f64;
        let cells = self.cells as f64;
        let parallel_cells = self.cells.min(rayon::current_num_threads()) as f64;
        let padded_bytes = if self.cell == CellKind::Fractional { 8.0 * fft_length(samples) as f64 } else { 0.0 };
        // The two transforms' tables and the current's spectrum, plus a signal, its spectrum and scratch space for each
        // cell that is being simulated.
        let transforms = padded_bytes * (3.0 + 3.0 * parallel_cells);
        // The power and two rounds of current, OCV and SOC, plus a new and an aged drop for each cell that is being
        // simulated.
        let simulating = transforms + column_bytes * (7.0 + cells + 2.0 * parallel_cells);
        // The true columns, and each measured log; a fit adds charge, residuals, weights and its search for spikes.
        let fitting = column_bytes / self.substeps() as f64
            * (1.0 + cells + fits.max(1) as f64 * (2.0 + cells) + fits as f64 * 8.0);
        if self.differs_by_run() { simulating * fits.max(1) as f64 + fitting } else { simulating.max(fitting) }
    }

    /// A warning for each setting that the others leave without effect.
    pub(super) fn unused(&self) -> Vec<Warning> {
        let default = Self::default();
        let is_ladder = self.cell == CellKind::Euler;
        let differs = |value: f64, default: f64| value.total_cmp(&default).is_ne();
        let not_euler = "`synth.cell` is not \"euler\"";
        let has_current = self.current.is_some();
        let no_reserve = "`synth.current` takes the place of the reserve";
        let rules = [
            ("frequency", self.frequency.is_some() && has_current, no_reserve),
            ("droop_w_per_hz", differs(self.droop_w_per_hz, default.droop_w_per_hz) && has_current, no_reserve),
            ("soc_band", differs(self.soc_band, default.soc_band) && has_current, no_reserve),
            ("branches", self.branches != default.branches && !is_ladder, not_euler),
            ("ripple_rad", differs(self.ripple_rad, default.ripple_rad) && !is_ladder, not_euler),
            ("f_max_hz", self.f_max_hz.is_some() && !is_ladder, not_euler),
            ("spread", differs(self.spread, default.spread) && self.cells == 1, "there is only one cell"),
            (
                "cycle_period",
                self.cycle_period != default.cycle_period && self.cycle_depth <= 0.0,
                "`synth.cycle_depth` is 0",
            ),
            ("spike_v", differs(self.spike_v, default.spike_v) && self.spike_rate <= 0.0, "`synth.spike_rate` is 0"),
            ("dropout_s", self.dropout_s != default.dropout_s && self.dropout_rate <= 0.0, "`synth.dropout_rate` is 0"),
        ];
        let unused = rules.into_iter().filter(|&(_, is_unused, _)| is_unused);
        unused.map(|(key, _, reason)| Warning::unused_setting(&format!("synth.{key}"), reason)).collect()
    }

    pub(super) fn check(&self) -> Result<()> {
        require!(self.step_s.0 > 0.0, "`synth.step_s` must be above 0");
        require!(self.samples() >= 2, "`synth.duration` must be at least two steps");
        require!(
            self.samples() as f64 * self.cells.max(self.substeps()) as f64
                + self.warm_up_samples() as f64 * self.substeps() as f64
                <= MAX_VALUES,
            "the simulation would hold more than the limit of {MAX_VALUES:e} voltages"
        );
        require!(
            self.substeps() == 1 || self.cell == CellKind::Fractional,
            "the \"euler\" cell exists only at its rows, and this logger or converter needs it between them; set `synth.cell` to \"fractional\""
        );
        require!(
            self.activation_kj_mol.0.is_empty() || self.cell == CellKind::Fractional,
            "`synth.activation_kj_mol` needs `synth.cell` to be \"fractional\""
        );
        require!(
            self.cycle_depth <= 0.0 || self.cycle_period.0 >= 4.0 * self.step_s.0,
            "`synth.cycle_period` must be at least four steps"
        );
        let limits = [
            ("temperature_c", self.temperature_c, -60.0, 120.0),
            ("temperature_swing_c", Some(self.temperature_swing_c), 0.0, 60.0),
            ("temperature_period", Some(self.temperature_period.0), 1e-3, 1e12),
            ("warming_c", Some(self.warming_c), -100.0, 100.0),
            ("hysteresis_v", Some(self.hysteresis_v), 0.0, 1e3),
            ("hysteresis_soc", Some(self.hysteresis_soc), 1e-6, 10.0),
            ("droop_w_per_hz", Some(self.droop_w_per_hz), 0.0, 1e12),
            ("capacity_ah", self.capacity_ah, 1e-9, 1e9),
            ("soc0", self.soc0, 0.0, 1.0),
            ("f_max_hz", self.f_max_hz, 1e-12, 1e12),
            ("voltage_noise_v", Some(self.voltage_noise_v), 0.0, 1e3),
            ("current_noise_a", Some(self.current_noise_a), 0.0, 1e6),
            ("cells", Some(self.cells as f64), 1.0, 1e4),
            ("spread", Some(self.spread), 0.0, 0.5),
            ("soc_band", Some(self.soc_band), 0.0, 1.0),
            ("cycle_depth", Some(self.cycle_depth), 0.0, 1.0),
            ("cycle_period", Some(self.cycle_period.0), 1e-3, 1e12),
            ("ageing.capacity_ah", self.ageing.get(CAPACITY), 0.01, 100.0),
            ("noise_correlation", Some(self.noise_correlation), -1.0, 1.0),
            ("current_offset_a", Some(self.current_offset_a), -1e6, 1e6),
            ("voltage_step_v", Some(self.voltage_step_v), 0.0, 1e3),
            ("current_step_a", Some(self.current_step_a), 0.0, 1e6),
            ("spike_rate", Some(self.spike_rate), 0.0, 1.0),
            ("spike_v", Some(self.spike_v), 0.0, 1e3),
            ("jitter_s", Some(self.jitter_s), 0.0, 0.49 * self.step_s.0),
            ("dropout_rate", Some(self.dropout_rate), 0.0, 1.0),
            ("logger.delay_s", Some(self.logger.delay_s), -self.duration.0, self.duration.0),
            ("logger.voltage_deadband_v", Some(self.logger.voltage_deadband_v), 0.0, 1e3),
            ("logger.current_deadband_a", Some(self.logger.current_deadband_a), 0.0, 1e6),
            ("logger.current_dead_zone_a", Some(self.logger.current_dead_zone_a), 0.0, 1e6),
            ("logger.current_zero_rate", Some(self.logger.current_zero_rate), 0.0, 1.0),
        ];
        for (key, value, low, high) in limits {
            let value = value.unwrap_or(low);
            require!((low..=high).contains(&value), "`synth.{key}` is {value}; it must be from {low:e} to {high:e}");
        }
        Ok(())
    }
}
