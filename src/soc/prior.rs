//! The filter's priors: the size of the model's errors, the errors of the coulomb count, and the states at a log's
//! start.

use std::sync::Arc;

use crate::model::open::{Row, Stepper};
use crate::saved::{Calibrated, ErrorLevels, Model, Runnable};

/// The errors of a model that has no record of them, as fractions of its voltage. They are those of one fit on a real
/// drive cycle.
const ASSUMED_RELATIVE_ERRORS: ErrorLevels = ErrorLevels { fast_v: 0.002, medium_v: 0.002, slow_v: 0.003 };
/// The rms current of a model that has no such record, as a C-rate.
const ASSUMED_C_RATE: f64 = 0.3;
/// The floor on a model's errors, as fractions of its voltage. The recorded errors may be too small, because they were
/// measured on the logs that the model was fitted to.
const MIN_RELATIVE_ERRORS: ErrorLevels = ErrorLevels { fast_v: 5e-5, medium_v: 5e-5, slow_v: 1e-4 };
/// Where the model had no data, its errors are this many times those of the nearest data.
const EXTRAPOLATION_FACTOR: f64 = 2.0;
/// A current up to this share of the rms current counts as a rest.
const REST_SHARE: f64 = 0.02;

/// One hypothesis on the errors of the coulomb count. Each hypothesis has a separate set of Kalman filters.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct CountingHypothesis {
    pub probability: f64,
    /// The standard deviation of the current sensor's offset, as a C-rate.
    pub offset_std_c_rate: f64,
    /// The relative standard deviation of the capacity or of the sensor's gain.
    pub gain_std: f64,
}

pub(super) const COUNTING_HYPOTHESES: [CountingHypothesis; 2] = [
    // A cycler or a good shunt, on the cell as it was calibrated.
    CountingHypothesis { probability: 0.8, offset_std_c_rate: 3e-4, gain_std: 0.003 },
    // A Hall sensor, or a cell that has aged.
    CountingHypothesis { probability: 0.2, offset_std_c_rate: 0.015, gain_std: 0.05 },
];

/// A current pulse of unknown size that may have flowed just before a log.
struct EarlierPulse {
    /// The standard deviation of its current, as a share of the calibration's rms current.
    relative_std: f64,
    length_s: f64,
}

/// The sizes are about those of a drive cycle's means over these lengths. The briefest pulse must be the first.
/// A calibration on longer charges and discharges records larger sizes, which are then used.
const EARLIER_PULSES: [EarlierPulse; 4] = [
    EarlierPulse { relative_std: 1.0, length_s: 30.0 },
    EarlierPulse { relative_std: 0.4, length_s: 300.0 },
    EarlierPulse { relative_std: 0.15, length_s: 3000.0 },
    EarlierPulse { relative_std: 0.0, length_s: 30_000.0 },
];
/// The standard deviation of the mean load before a log, as a share of the calibration's mean load. For a log that
/// starts at rest, the expected mean load is also only this share.
const MEAN_LOAD_RELATIVE_STD: f64 = 0.5;

/// The normal prior of the model's states at a log's first row.
pub(super) struct InitialStates {
    pub mean: Vec<f64>,
    /// The covariance is the sum of `f f'` over these vectors `f`. The first is the response to the briefest pulse.
    pub covariance_factors: Vec<Vec<f64>>,
}

/// The model's errors at one SOC and temperature.
#[derive(Clone, Copy)]
pub(super) struct LocalErrors {
    pub levels: ErrorLevels,
    pub is_outside_data: bool,
}

/// The errors at one node of a grid with steps of 0.02 in SOC and 2 K.
#[derive(Clone, Copy)]
struct CachedErrors {
    node: [i64; 2],
    errors: LocalErrors,
}

pub(super) struct Prior {
    pub model: Arc<Runnable>,
    calibrated: Option<Calibrated>,
    /// Whether both the calibration and the log have a temperature.
    compares_temperature: bool,
    longest_log_s: f64,
    /// The mean current of the calibration's logs.
    mean_current_a: f64,
    /// The rms current of the calibration's logs.
    pub rms_current_a: f64,
    last_lookup: Option<CachedErrors>,
}

impl Prior {
    pub fn new(saved: &Model, model: Arc<Runnable>, has_temperature: bool) -> Self {
        let calibrated = saved.calibrated.as_ref();
        let record = calibrated.and_then(|calibrated| calibrated.errors.as_ref());
        Self {
            compares_temperature: has_temperature && calibrated.is_some_and(|calibrated| calibrated.has_temperature),
            calibrated: calibrated.cloned(),
            longest_log_s: saved.duration_s,
            mean_current_a: record.map_or(0.0, |record| record.mean_current_a),
            rms_current_a: record.map_or(ASSUMED_C_RATE * model.capacity_ah, |record| record.rms_current_a),
            last_lookup: None,
            model,
        }
    }

    pub fn has_recorded_errors(&self) -> bool {
        self.calibrated.as_ref().is_some_and(|calibrated| calibrated.errors.is_some())
    }

    pub fn is_rest(&self, current_a: f64) -> bool {
        current_a.abs() <= REST_SHARE * self.rms_current_a
    }

    /// The model's errors at the nearest node of the grid of [`CachedErrors`].
    pub fn errors(&mut self, soc: f64, temperature_c: f64) -> LocalErrors {
        let soc_steps = (50.0 * soc).round();
        let temperature_steps = (0.5 * temperature_c).round();
        let node = [soc_steps as i64, temperature_steps as i64];
        if let Some(cached) = self.last_lookup
            && cached.node == node
        {
            return cached.errors;
        }
        let errors = self.look_up_errors(soc_steps / 50.0, 2.0 * temperature_steps);
        self.last_lookup = Some(CachedErrors { node, errors });
        errors
    }

    fn look_up_errors(&self, soc: f64, temperature_c: f64) -> LocalErrors {
        let voltage_v = self.model.ocv_v(0.5).abs();
        let record = self.calibrated.as_ref().and_then(|calibrated| calibrated.errors.as_ref());
        let recorded = record.and_then(|record| record.at(soc, temperature_c));
        let levels = recorded.unwrap_or(ASSUMED_RELATIVE_ERRORS.times(voltage_v));
        let floor = MIN_RELATIVE_ERRORS.times(voltage_v);
        let levels = ErrorLevels {
            fast_v: levels.fast_v.max(floor.fast_v),
            medium_v: levels.medium_v.max(floor.medium_v),
            slow_v: levels.slow_v.max(floor.slow_v),
        };
        let [min_soc, max_soc] = self.model.open.soc_range;
        let is_outside_data = match &self.calibrated {
            Some(calibrated) => !calibrated.coverage.contains(soc, self.compares_temperature.then_some(temperature_c)),
            None => !(min_soc..=max_soc).contains(&soc),
        };
        let factor = if is_outside_data { EXTRAPOLATION_FACTOR } else { 1.0 };
        LocalErrors { levels: levels.times(factor), is_outside_data }
    }

    /// The prior of the model's states at this SOC.
    ///
    /// The load before the log is assumed to resemble the calibration's: its mean current for as long as the SOC
    /// allows, plus random pulses that are smaller the longer they last. A cell that starts at rest has probably been
    /// resting.
    pub fn initial_states(&self, stepper: &mut Stepper, soc: f64, first_row: &Row) -> InitialStates {
        let rested = stepper.at_rest(self.model.cell(), soc, first_row.temperature_c);
        // The SOC is held, so that a pulse changes only the other states.
        let pulse =
            |current_a: f64| Row { logged_soc: Some(soc), ..Row::without_step(current_a, first_row.temperature_c) };

        let available_soc = if self.mean_current_a > 0.0 { 1.0 - soc } else { soc };
        let available_s = available_soc.max(0.0) * self.model.capacity_as() / self.mean_current_a.abs();
        let mean_load_s = available_s.min(self.longest_log_s);
        let mean_response = self.pulse_response(stepper, &rested, pulse(self.mean_current_a), mean_load_s);

        let record = self.calibrated.as_ref().and_then(|calibrated| calibrated.errors.as_ref());
        let mut covariance_factors = Vec::with_capacity(EARLIER_PULSES.len() + 1);
        for EarlierPulse { relative_std, length_s } in EARLIER_PULSES {
            let recorded_a = record.map_or(0.0, |record| record.load_swing_a(length_s));
            let start = pulse(recorded_a.max(relative_std * self.rms_current_a));
            covariance_factors.push(self.pulse_response(stepper, &rested, start, length_s));
        }
        covariance_factors.push(mean_response.iter().map(|change| MEAN_LOAD_RELATIVE_STD * change).collect());

        let mean_load_share = if self.is_rest(first_row.current_a) { MEAN_LOAD_RELATIVE_STD } else { 1.0 };
        let mean =
            rested.iter().zip(&mean_response).map(|(rested, change)| rested + mean_load_share * change).collect();
        InitialStates { mean, covariance_factors }
    }

    /// The change of each state from `rested`, when the current of `start` is held for `length_s`.
    fn pulse_response(&self, stepper: &mut Stepper, rested: &[f64], start: Row, length_s: f64) -> Vec<f64> {
        let mut states = rested.to_vec();
        stepper.advance(self.model.cell(), &mut states, &[start, Row { step_s: length_s, ..start }], 0.0);
        states.iter().zip(rested).map(|(state, rested)| state - rested).collect()
    }
}
