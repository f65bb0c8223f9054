//! What the filter takes for known before it sees a voltage: the model's errors, the sensor's, and the load before the log.

use std::sync::Arc;

use crate::model::open::{Row, Stepper};
use crate::saved::{Calibrated, ErrorLevels, Model, Runnable};

/// For a model that has no record of its errors, as shares of its voltage. They are those of one fit on a real drive cycle.
const ASSUMED_ERRORS: ErrorLevels = ErrorLevels { fast_v: 0.002, medium_v: 0.002, slow_v: 0.003 };
/// And its usual current, per ampere-hour.
const ASSUMED_C_RATE: f64 = 0.3;
/// No model is better than these shares, as its errors were measured on the logs that it was fitted to.
const LEAST_ERRORS: ErrorLevels = ErrorLevels { fast_v: 5e-5, medium_v: 5e-5, slow_v: 1e-4 };
/// Where it had no data, its errors are taken as so many times those nearby.
const OUTSIDE_DATA: f64 = 2.0;
/// A current below this share of the usual one is a rest.
const RESTING: f64 = 0.02;

/// One hypothesis on the counted charge. Each has its own filters.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Counting {
    pub probability: f64,
    /// Standard deviations: of the sensor's offset per ampere-hour of capacity, and of the capacity or the sensor's gain.
    pub offset_c_rate: f64,
    pub scale: f64,
}

/// A cycler or a good shunt on the cell as it was calibrated; and a Hall sensor, or a cell that has aged.
pub(super) const COUNTINGS: [Counting; 2] = [
    Counting { probability: 0.8, offset_c_rate: 3e-4, scale: 0.003 },
    Counting { probability: 0.2, offset_c_rate: 0.015, scale: 0.05 },
];

/// A current that may have flowed just before a log, as a share of the calibration's root mean square.
struct Swing {
    share: f64,
    length_s: f64,
}

/// About what the means of a drive cycle over these lengths are. The briefest is the first. A calibration on longer charges and
/// discharges records larger ones, which are then used.
const SWINGS: [Swing; 4] = [
    Swing { share: 1.0, length_s: 30.0 },
    Swing { share: 0.4, length_s: 300.0 },
    Swing { share: 0.15, length_s: 3000.0 },
    Swing { share: 0.0, length_s: 30_000.0 },
];
/// The mean load before a log differs from the calibration's by this share. For a cell at rest, that is all of it.
const MEAN_LOAD_DEVIATION: f64 = 0.5;

/// The model's states where a log begins, as a mean and as independent parts with a standard deviation of 1.
pub(super) struct StartingStates {
    pub mean: Vec<f64>,
    /// The first is of the briefest load.
    pub parts: Vec<Vec<f64>>,
}

/// The model's errors at one point.
#[derive(Clone, Copy)]
pub(super) struct Errors {
    pub levels: ErrorLevels,
    pub is_outside_data: bool,
}

pub(super) struct Prior {
    pub model: Arc<Runnable>,
    calibrated: Option<Calibrated>,
    /// Whether both the calibration and the log have a temperature.
    compares_temperature: bool,
    longest_log_s: f64,
    mean_current_a: f64,
    pub rms_current_a: f64,
    /// The last that were looked up, with their point in steps of 0.02 and 2 K.
    errors: Option<([i64; 2], Errors)>,
}

impl Prior {
    pub fn new(saved: &Model, model: Arc<Runnable>, has_temperature: bool) -> Self {
        let record = saved.calibrated.as_ref().and_then(|calibrated| calibrated.errors.as_ref());
        Self {
            compares_temperature: has_temperature && saved.calibrated.as_ref().is_some_and(|own| own.has_temperature),
            calibrated: saved.calibrated.clone(),
            longest_log_s: saved.duration_s,
            mean_current_a: record.map_or(0.0, |record| record.mean_current_a),
            rms_current_a: record.map_or(ASSUMED_C_RATE * model.capacity_ah, |record| record.rms_current_a),
            errors: None,
            model,
        }
    }

    pub fn knows_its_errors(&self) -> bool {
        self.calibrated.as_ref().is_some_and(|calibrated| calibrated.errors.is_some())
    }

    pub fn is_rest(&self, current_a: f64) -> bool {
        current_a.abs() <= RESTING * self.rms_current_a
    }

    pub fn errors(&mut self, soc: f64, temperature_c: f64) -> Errors {
        let point = [(50.0 * soc).round(), (0.5 * temperature_c).round()];
        let key = point.map(|place| place as i64);
        if self.errors.is_none_or(|(last, _)| last != key) {
            self.errors = Some((key, self.look_up(point[0] / 50.0, 2.0 * point[1])));
        }
        self.errors.expect("it has just been set").1
    }

    fn look_up(&self, soc: f64, temperature_c: f64) -> Errors {
        let voltage_v = self.model.ocv_v(0.5).abs();
        let recorded =
            self.calibrated.as_ref().and_then(|calibrated| calibrated.errors.as_ref()?.at(soc, temperature_c));
        let levels = recorded.unwrap_or(ASSUMED_ERRORS.times(voltage_v));
        let least = LEAST_ERRORS.times(voltage_v);
        let levels = ErrorLevels {
            fast_v: levels.fast_v.max(least.fast_v),
            medium_v: levels.medium_v.max(least.medium_v),
            slow_v: levels.slow_v.max(least.slow_v),
        };
        let [emptiest, fullest] = self.model.open.soc_range;
        let is_outside_data = match &self.calibrated {
            Some(calibrated) => !calibrated.coverage.has(soc, self.compares_temperature.then_some(temperature_c)),
            None => !(emptiest..=fullest).contains(&soc),
        };
        Errors { levels: levels.times(if is_outside_data { OUTSIDE_DATA } else { 1.0 }), is_outside_data }
    }

    /// The load before the log is taken to be like the calibration's: its mean for as long as the SOC allows, and swings
    /// that are the smaller the longer they last. A cell that is at rest has probably been so.
    pub fn starting_states(&self, stepper: &mut Stepper, soc: f64, first: &Row) -> StartingStates {
        let cell = self.model.cell();
        let rested = stepper.at_rest(cell, soc, first.temperature_c);
        let mut change_by = |current_a: f64, step_s: f64| {
            let start = Row { logged_soc: Some(soc), ..Row::at_once(current_a, first.temperature_c) };
            let mut states = rested.clone();
            stepper.advance(cell, &mut states, &[start, Row { step_s, ..start }], 0.0);
            states.iter().zip(&rested).map(|(state, rested)| state - rested).collect::<Vec<f64>>()
        };
        let room = if self.mean_current_a > 0.0 { 1.0 - soc } else { soc };
        let steady_s = (room.max(0.0) * self.model.capacity_as() / self.mean_current_a.abs()).min(self.longest_log_s);
        let of_mean = change_by(self.mean_current_a, steady_s);
        let record = self.calibrated.as_ref().and_then(|calibrated| calibrated.errors.as_ref());
        let mut parts = Vec::new();
        for swing in &SWINGS {
            let recorded_a = record.map_or(0.0, |record| record.load_swing_a(swing.length_s));
            parts.push(change_by(recorded_a.max(swing.share * self.rms_current_a), swing.length_s));
        }
        parts.push(of_mean.iter().map(|change| MEAN_LOAD_DEVIATION * change).collect());
        let share_of_mean = if self.is_rest(first.current_a) { MEAN_LOAD_DEVIATION } else { 1.0 };
        StartingStates {
            mean: rested.iter().zip(&of_mean).map(|(rested, change)| rested + share_of_mean * change).collect(),
            parts,
        }
    }
}
