//! One extended Kalman filter, which takes a block of rows as one step and one measurement.
//!
//! Its state is the model's, and then those of [`Extra`]. The model's errors are among them, since they are too slow to average out:
//!
//! ```text
//! measured = model - resistance drop - delay dv/dt + medium_v medium + slow_v (slow + bias) + white noise
//! ```

use super::covariance::Symmetric;
use super::prior::{Counting, StartingStates};
use super::smoother::{Innovation, Trace};
use crate::model::open::{Cell, Element, LinearisedStep, Row, Stepper};
use crate::numeric::{add_scaled, dot};
use crate::saved::{ErrorLevels, Runnable};

/// The states after the model's.
#[derive(Clone, Copy)]
pub(super) enum Extra {
    /// What the current sensor adds, in amperes.
    Offset,
    /// The share by which the SOC moves faster than counted.
    Scale,
    /// The share by which the drop under load is the larger.
    Resistance,
    /// By which the logger's voltage is late or smoothed, in seconds.
    Delay,
    /// The model's errors, in units of their levels.
    Medium,
    Slow,
    Bias,
}

const EXTRAS: usize = Extra::Bias as usize + 1;
/// A sensor's offset wanders by its whole size in this time, and the capacity in the second.
const OFFSET_MEMORY_S: f64 = 3.0 * 86_400.0;
const SCALE_MEMORY_S: f64 = 365.0 * 86_400.0;
/// A cell's resistance is within this share of its model's, and changes with its temperature and its history within an hour.
const RESISTANCE_DEVIATION: f64 = 0.1;
const RESISTANCE_MEMORY_S: f64 = 3600.0;
/// Between the two lengths at which the calibration splits its errors.
const MEDIUM_MEMORY_S: f64 = 100.0;
/// A calibration takes each log's constant error into its starting SOC. So that is added, as this share of the slow ones.
const BIAS_SHARE: f64 = 0.7;
/// The errors are far from stationary: a long charge takes an LFP cell's model six deviations off. With white noise of so many
/// medium errors on each block, and with this share of each block's evidence counted, its band still holds.
const WHITE_SHARE: f64 = 3.5;
const EVIDENCE_SHARE: f64 = 0.35;
/// An innovation of more than 4 standard deviations corrects the state less.
const MOST_SURPRISE: f64 = 16.0;
/// What counting a whole capacity adds to the SOC's error at random: unseen peaks, and a capacity that depends on the load.
const COUNTING_WALK: f64 = 0.01;
/// Slow errors go with the SOC, and are forgotten over so much of it. At rest they are forgotten in this time.
const SLOW_MEMORY_SOC: f64 = 0.1;
const SLOW_MEMORY_S: f64 = 86_400.0;
/// The OCV's slope is taken over at least this much SOC each way, as a curve from a slow test is rough.
const LEAST_SECANT: f64 = 0.01;
/// Of Student's distribution, which the innovations are given. A model that fails in a knee does not then decide all.
const FREEDOM: f64 = 5.0;

/// What a block of rows says, as one voltage at its last row.
pub(super) struct Measurement {
    pub voltage_v: f64,
    pub rows: usize,
    /// Means over the block, of the model's drop from its OCV and of its rate of change.
    pub drop_v: f64,
    pub volts_per_s: f64,
    pub errors: ErrorLevels,
}

#[derive(Clone)]
pub(super) struct Kalman {
    pub counting: Counting,
    pub log_weight: f64,
    state: Vec<f64>,
    covariance: Symmetric,
    /// For a smoother, if there is one.
    pub traces: Option<Vec<Trace>>,
}

impl Kalman {
    /// `step_s` is the logger's, or a guess of it.
    pub fn new(model: &Runnable, counting: Counting, start: &StartingStates, soc_deviation: f64, step_s: f64) -> Self {
        let state = [&start.mean[..], &[0.0; EXTRAS]].concat();
        let covariance = Symmetric::zeros(state.len());
        let mut filter = Self { counting, log_weight: counting.probability.ln(), state, covariance, traces: None };
        filter.widen(&start.parts, soc_deviation);
        let deviations = [
            (Extra::Offset, counting.offset_c_rate * model.capacity_ah),
            (Extra::Scale, counting.scale),
            (Extra::Resistance, RESISTANCE_DEVIATION),
            (Extra::Delay, step_s),
            (Extra::Medium, 1.0),
            (Extra::Slow, 1.0),
            (Extra::Bias, 1.0),
        ];
        for (extra, deviation) in deviations {
            filter.covariance.add_to_diagonal(filter.place(extra), deviation * deviation);
        }
        filter
    }

    /// By some independent changes of the model's states, and by one of the SOC.
    pub fn widen(&mut self, changes: &[Vec<f64>], soc_deviation: f64) {
        self.covariance.add_to_diagonal(0, soc_deviation * soc_deviation);
        changes.iter().for_each(|part| self.covariance.add_product(1.0, part, part));
    }

    fn place(&self, extra: Extra) -> usize {
        self.state.len() - EXTRAS + extra as usize
    }

    pub fn extra(&self, extra: Extra) -> f64 {
        self.state[self.place(extra)]
    }

    pub fn extra_deviation(&self, extra: Extra) -> f64 {
        self.covariance.diagonal(self.place(extra)).max(0.0).sqrt()
    }

    pub fn model_states(&self) -> &[f64] {
        &self.state[..self.state.len() - EXTRAS]
    }

    pub fn soc(&self) -> f64 {
        self.state[0]
    }

    pub fn soc_deviation(&self) -> f64 {
        self.covariance.diagonal(0).max(0.0).sqrt()
    }

    /// With the capacity that it has found.
    pub fn cell<'a>(&self, model: &'a Runnable) -> Cell<'a> {
        Cell { capacity_ah: model.capacity_ah / (1.0 + self.extra(Extra::Scale)).max(0.1), ..model.cell() }
    }

    /// The states and the voltage are exact. The derivatives are those under the block's mean current, which cost a row's work.
    pub fn linearise(&self, model: &Runnable, stepper: &mut Stepper, rows: &[Row]) -> LinearisedStep {
        let cell = self.cell(model);
        let offset_a = self.extra(Extra::Offset);
        let [_, .., last] = rows else { return stepper.linearise(cell, self.model_states(), rows, offset_a) };
        let step_s: f64 = rows.iter().map(|row| row.step_s).sum();
        let mean = |of: &dyn Fn(f64) -> f64| {
            let of_row = |row: &Row| of(row.mean_current_a(cell.rule, 0.0)) * row.step_s;
            rows.iter().map(of_row).sum::<f64>() / step_s
        };
        let steady = Row { step_s, ..Row::at_once(mean(&|current_a| current_a), last.temperature_c) };
        let mut step = stepper.linearise(cell, self.model_states(), &[steady], offset_a);
        // A reading of 0 has no offset.
        let share_with_offset = mean(&|current_a| f64::from(current_a.abs() > 0.0));
        step.states_by_input.iter_mut().for_each(|by_input| by_input.offset *= share_with_offset);
        step.states.copy_from_slice(self.model_states());
        step.voltage_v = stepper.advance(cell, &mut step.states, rows, offset_a).terminal_v;
        step
    }

    /// Corrects the covariance and the weight, for the states before the block.
    fn measure(&mut self, model: &Runnable, step: &LinearisedStep, measurement: &Measurement) -> Innovation {
        let errors = measurement.errors;
        let mut sensitivity = [&step.voltage_by_state[..], &[0.0; EXTRAS]].concat();
        let of_errors = [
            (Extra::Resistance, -measurement.drop_v),
            (Extra::Delay, -measurement.volts_per_s),
            (Extra::Medium, errors.medium_v),
            (Extra::Slow, errors.slow_v),
            (Extra::Bias, BIAS_SHARE * errors.slow_v),
        ];
        let mut predicted_v = step.voltage_v;
        for (extra, slope) in of_errors {
            sensitivity[self.place(extra)] = slope;
            predicted_v += slope * self.extra(extra);
        }
        sensitivity[self.place(Extra::Offset)] = step.voltage_by_input.offset;

        // The SOC shows through the OCV alone, whose slope is taken over the SOC's own spread. How the resistances depend on it
        // is too uncertain: with that, the band held the truth in a third of an LFP cell's rows.
        let reach = (3f64.sqrt() * self.soc_deviation()).max(LEAST_SECANT);
        let rise_v = model.ocv_v(step.ocv_soc + reach) - model.ocv_v(step.ocv_soc - reach);
        sensitivity[0] = (rise_v / (2.0 * reach)).max(0.0);
        let noise_v2 = errors.fast_v.powi(2) / measurement.rows as f64 + (WHITE_SHARE * errors.medium_v).powi(2);

        let spread = self.covariance.times(&sensitivity);
        let expected_v2 = dot(&sensitivity, &spread).max(0.0) + noise_v2;
        let value_v = measurement.voltage_v - predicted_v;
        let surprise = value_v * value_v / expected_v2;
        self.log_weight -= EVIDENCE_SHARE * 0.5 * (expected_v2.ln() + (FREEDOM + 1.0) * (surprise / FREEDOM).ln_1p());
        let variance_v2 = expected_v2 * (surprise / MOST_SURPRISE).max(1.0);
        self.covariance.add_product(-variance_v2.recip(), &spread, &spread);
        Innovation { gain: spread.iter().map(|entry| entry / variance_v2).collect(), sensitivity, value_v, variance_v2 }
    }

    /// The share of each extra state that a block leaves, and the standard deviation that it tends to.
    fn memories(&self, model: &Runnable, duration_s: f64, soc_change: f64) -> [(Extra, f64, f64); EXTRAS] {
        let after = |memory_s: f64| (-duration_s / memory_s).exp();
        [
            (Extra::Offset, after(OFFSET_MEMORY_S), self.counting.offset_c_rate * model.capacity_ah),
            (Extra::Scale, after(SCALE_MEMORY_S), self.counting.scale),
            (Extra::Resistance, after(RESISTANCE_MEMORY_S), RESISTANCE_DEVIATION),
            (Extra::Delay, 1.0, 0.0),
            (Extra::Medium, after(MEDIUM_MEMORY_S), 1.0),
            (Extra::Slow, after(SLOW_MEMORY_S) * (-soc_change.abs() / SLOW_MEMORY_SOC).exp(), 1.0),
            (Extra::Bias, 1.0, 0.0),
        ]
    }

    /// Takes a block. `step` is its linearisation at this filter's state. Returns by how much that moved the model's voltage.
    pub fn advance(
        &mut self,
        model: &Runnable,
        mut step: LinearisedStep,
        duration_s: f64,
        measurement: Option<&Measurement>,
    ) -> f64 {
        let innovation = measurement.map(|measurement| self.measure(model, &step, measurement));
        let mut correction = vec![0.0; self.state.len()];
        innovation.iter().for_each(|innovation| add_scaled(&mut correction, innovation.value_v, &innovation.gain));
        let model_states = step.states.len();
        let moved_v =
            innovation.as_ref().map_or(0.0, |own| dot(&own.sensitivity[..model_states], &correction[..model_states]));

        let soc_change = step.states[0] - self.soc();
        let mut transition = std::mem::take(&mut step.transition);
        transition.retain(|element| element.row == 0 || element.column != 0);
        let offset = self.place(Extra::Offset);
        for (row, by_input) in step.states_by_input.iter().enumerate() {
            transition.push(Element { row, column: offset, value: by_input.offset });
        }
        let by_scale = soc_change / (1.0 + self.extra(Extra::Scale)).max(0.1);
        transition.push(Element { row: 0, column: self.place(Extra::Scale), value: by_scale });
        let memories = self.memories(model, duration_s, soc_change);
        let mut next = step.states;
        for (extra, kept, _) in memories {
            transition.push(Element { row: self.place(extra), column: self.place(extra), value: kept });
            next.push(kept * self.extra(extra));
        }
        transition.iter().for_each(|element| next[element.row] += element.value * correction[element.column]);

        let covariance = self.covariance.transformed(transition.iter().copied());
        if let Some(traces) = &mut self.traces {
            let soc = self.state[0] + correction[0];
            traces.push(Trace { soc, soc_covariances: self.covariance.row(0).to_vec(), innovation, transition });
        }
        self.state = next;
        self.covariance = covariance;
        for (extra, kept, deviation) in memories {
            self.covariance.add_to_diagonal(self.place(extra), deviation * deviation * (1.0 - kept * kept));
        }
        self.covariance.add_to_diagonal(0, COUNTING_WALK.powi(2) * soc_change.abs());
        moved_v
    }
}
