//! One extended Kalman filter (EKF), which takes a block of rows as one step with one voltage measurement.
//!
//! The state is the model's, with the SOC first, augmented by the states of [`Augmented`]. The model's errors are
//! among those, because they are too slow to average out. The measurement equation is
//!
//! ```text
//! measured_v = model_v - resistance_error drop_v - delay dv/dt
//!              + medium_v medium_error + slow_v (slow_error + BIAS_SHARE bias) + white noise
//! ```
//!
//! The voltage at a block's end is linearised in the state at the block's start. So a step first updates that state
//! with the measurement, and then propagates it over the block. Each augmented state is a first-order Gauss-Markov
//! process or a constant.

use super::covariance::Symmetric;
use super::prior::{CountingHypothesis, InitialStates};
use super::smoother::{Innovation, StepRecord};
use crate::model::open::{Cell, LinearisedStep, Row, Stepper, TransitionEntry};
use crate::numeric::{add_scaled, dot};
use crate::saved::{ErrorLevels, Runnable};

/// The states that follow the model's states in the state vector.
#[derive(Clone, Copy)]
pub(super) enum Augmented {
    /// The offset of the current sensor, in amperes.
    CurrentOffset,
    /// The fraction by which the SOC moves faster than counted: an error of the capacity or of the sensor's gain.
    GainError,
    /// The fraction by which the true drop under load exceeds the model's.
    ResistanceError,
    /// The time by which the logger delays or smooths the voltage, in seconds.
    Delay,
    /// The model's error at the medium time scale, in units of [`ErrorLevels::medium_v`].
    MediumError,
    /// The model's error at the slow time scale, in units of [`ErrorLevels::slow_v`].
    SlowError,
    /// The model's constant error, in units of [`BIAS_SHARE`] times the slow level.
    Bias,
}

const AUGMENTED_STATES: usize = Augmented::Bias as usize + 1;
/// The correlation time of the current sensor's offset.
const OFFSET_CORRELATION_S: f64 = 3.0 * 86_400.0;
/// The correlation time of the capacity's error.
const GAIN_CORRELATION_S: f64 = 365.0 * 86_400.0;
/// The standard deviation of a cell's resistance about its model's, as a fraction.
const RESISTANCE_STD: f64 = 0.1;
/// The correlation time of the resistance's error, which changes with the cell's temperature and history.
const RESISTANCE_CORRELATION_S: f64 = 3600.0;
/// The correlation time of the medium error. It lies between the two window lengths that split a calibration's errors.
const MEDIUM_CORRELATION_S: f64 = 100.0;
/// The correlation time of the slow error at rest.
const SLOW_CORRELATION_S: f64 = 86_400.0;
/// The slow error depends on the SOC, and decorrelates over this change of SOC.
const SLOW_CORRELATION_SOC: f64 = 0.1;
/// The standard deviation of the constant error over that of the slow error. A calibration cannot record it, because it
/// absorbs each log's constant error into that log's starting SOC.
const BIAS_SHARE: f64 = 0.7;
/// The extra white noise on each block, as a multiple of the medium error. The errors are far from stationary: a long
/// charge takes an LFP cell's model six standard deviations off. With this noise and [`LIKELIHOOD_TEMPERING`], the band
/// still covers that cell's SOC.
const WHITE_NOISE_FACTOR: f64 = 3.5;
/// The factor on each block's log-likelihood in a filter's weight, for the same reason as [`WHITE_NOISE_FACTOR`].
const LIKELIHOOD_TEMPERING: f64 = 0.35;
/// The degrees of freedom of the innovations' Student's t likelihood. Its heavy tails keep a model that fails in a knee
/// of the OCV from deciding the weights.
const STUDENT_DEGREES_OF_FREEDOM: f64 = 5.0;
/// The limit on the normalised innovation squared (NIS), at 4 standard deviations. A larger innovation has its variance
/// inflated to meet the limit, and so corrects the state less.
const MAX_NIS: f64 = 16.0;
/// The standard deviation of the SOC's random walk after one whole capacity has been counted. It stands for unseen
/// peaks of the current, and for a capacity that depends on the load.
const COUNTING_WALK_STD: f64 = 0.01;
/// The least half-width in SOC of the secant that gives the OCV's slope, because a curve from a slow test is rough.
const MIN_SECANT_HALF_WIDTH: f64 = 0.01;

/// A block of rows, summarised as one voltage at its last row.
pub(super) struct Measurement {
    pub voltage_v: f64,
    /// The number of voltage readings that were averaged.
    pub rows: usize,
    /// The model's drop (OCV less terminal voltage), averaged over the block.
    pub drop_v: f64,
    /// The mean rate of change of the model's voltage over the block.
    pub volts_per_s: f64,
    pub errors: ErrorLevels,
}

/// How one augmented state evolves over a block: `next = decay state + noise`.
#[derive(Clone, Copy)]
struct GaussMarkov {
    state: Augmented,
    decay: f64,
    stationary_std: f64,
}

impl GaussMarkov {
    fn noise_variance(self) -> f64 {
        self.stationary_std * self.stationary_std * (1.0 - self.decay * self.decay)
    }
}

#[derive(Clone)]
pub(super) struct Kalman {
    pub hypothesis: CountingHypothesis,
    /// The logarithm of this filter's weight in the Gaussian sum.
    pub log_weight: f64,
    state: Vec<f64>,
    covariance: Symmetric,
    /// The steps so far, for the smoother. `None` if there is no smoother.
    pub history: Option<Vec<StepRecord>>,
}

/// The factor by which the SOC moves faster than counted, kept above 0.
pub(super) fn counting_gain(gain_error: f64) -> f64 {
    (1.0 + gain_error).max(0.1)
}

impl Kalman {
    /// `step_s` is the logger's sampling step, or a guess of it. It is the prior standard deviation of the delay.
    pub fn new(
        model: &Runnable,
        hypothesis: CountingHypothesis,
        initial: &InitialStates,
        soc_std: f64,
        step_s: f64,
    ) -> Self {
        let state = [&initial.mean[..], &[0.0; AUGMENTED_STATES]].concat();
        let covariance = Symmetric::zeros(state.len());
        let mut filter = Self { hypothesis, log_weight: hypothesis.probability.ln(), state, covariance, history: None };
        filter.add_uncertainty(&initial.covariance_factors, soc_std);
        let prior_stds = [
            (Augmented::CurrentOffset, hypothesis.offset_std_c_rate * model.capacity_ah),
            (Augmented::GainError, hypothesis.gain_std),
            (Augmented::ResistanceError, RESISTANCE_STD),
            (Augmented::Delay, step_s),
            (Augmented::MediumError, 1.0),
            (Augmented::SlowError, 1.0),
            (Augmented::Bias, 1.0),
        ];
        for (state, std) in prior_stds {
            filter.covariance.add_to_diagonal(filter.index(state), std * std);
        }
        filter
    }

    /// Adds `soc_std^2` to the SOC's variance, and `f f'` to the covariance of the model's states for each factor `f`.
    pub fn add_uncertainty(&mut self, covariance_factors: &[Vec<f64>], soc_std: f64) {
        self.covariance.add_to_diagonal(0, soc_std * soc_std);
        for factor in covariance_factors {
            self.covariance.add_outer_product(1.0, factor, factor);
        }
    }

    fn index(&self, state: Augmented) -> usize {
        self.state.len() - AUGMENTED_STATES + state as usize
    }

    pub fn mean(&self, state: Augmented) -> f64 {
        self.state[self.index(state)]
    }

    pub fn std(&self, state: Augmented) -> f64 {
        self.covariance.diagonal(self.index(state)).max(0.0).sqrt()
    }

    pub fn model_states(&self) -> &[f64] {
        &self.state[..self.state.len() - AUGMENTED_STATES]
    }

    pub fn soc(&self) -> f64 {
        self.state[0]
    }

    pub fn soc_std(&self) -> f64 {
        self.covariance.diagonal(0).max(0.0).sqrt()
    }

    /// The model's cell, with this filter's estimate of the capacity.
    pub fn cell<'a>(&self, model: &'a Runnable) -> Cell<'a> {
        Cell { capacity_ah: model.capacity_ah / counting_gain(self.mean(Augmented::GainError)), ..model.cell() }
    }

    /// Linearises the model over a block of rows, at this filter's state.
    ///
    /// The final states and voltage are exact. The derivatives are those of one step at the block's mean current, so
    /// they cost as much as one row's.
    pub fn linearise(&self, model: &Runnable, stepper: &mut Stepper, rows: &[Row]) -> LinearisedStep {
        let cell = self.cell(model);
        let offset_a = self.mean(Augmented::CurrentOffset);
        if rows.len() < 2 {
            return stepper.linearise(cell, self.model_states(), rows, offset_a);
        }
        let duration_s: f64 = rows.iter().map(|row| row.step_s).sum();
        let row_current_a = |row: &Row| row.mean_current_a(cell.rule, 0.0);
        let charge_as: f64 = rows.iter().map(|row| row_current_a(row) * row.step_s).sum();
        let temperature_c = rows[rows.len() - 1].temperature_c;
        let mean_row = Row { step_s: duration_s, ..Row::without_step(charge_as / duration_s, temperature_c) };
        let mut step = stepper.linearise(cell, self.model_states(), &[mean_row], offset_a);

        // A current reading of exactly 0 has no offset, so the offset acts during only a part of the block.
        let loaded_s: f64 = rows.iter().map(|row| f64::from(row_current_a(row).abs() > 0.0) * row.step_s).sum();
        let loaded_share = loaded_s / duration_s;
        for derivatives in &mut step.states_by_input {
            derivatives.offset *= loaded_share;
        }

        step.states.copy_from_slice(self.model_states());
        step.voltage_v = stepper.advance(cell, &mut step.states, rows, offset_a).terminal_v;
        step
    }

    /// The measurement's derivative by the SOC: the slope of the OCV's secant over the SOC's uncertainty.
    ///
    /// The dependence of the resistances on the SOC is left out, because it is too uncertain. With it, the band covered
    /// the truth in only a third of an LFP cell's rows.
    fn ocv_slope_v(&self, model: &Runnable, soc: f64) -> f64 {
        let half_width = (3f64.sqrt() * self.soc_std()).max(MIN_SECANT_HALF_WIDTH);
        let rise_v = model.ocv_v(soc + half_width) - model.ocv_v(soc - half_width);
        (rise_v / (2.0 * half_width)).max(0.0)
    }

    /// The measurement update of the covariance and of the weight. The caller applies the correction of the state,
    /// which is the innovation times its gain.
    fn update(&mut self, model: &Runnable, step: &LinearisedStep, measurement: &Measurement) -> Innovation {
        let errors = measurement.errors;
        let mut jacobian = [&step.voltage_by_state[..], &[0.0; AUGMENTED_STATES]].concat();
        let error_slopes = [
            (Augmented::ResistanceError, -measurement.drop_v),
            (Augmented::Delay, -measurement.volts_per_s),
            (Augmented::MediumError, errors.medium_v),
            (Augmented::SlowError, errors.slow_v),
            (Augmented::Bias, BIAS_SHARE * errors.slow_v),
        ];
        let mut predicted_v = step.voltage_v;
        for (state, slope) in error_slopes {
            jacobian[self.index(state)] = slope;
            predicted_v += slope * self.mean(state);
        }
        jacobian[self.index(Augmented::CurrentOffset)] = step.voltage_by_input.offset;
        jacobian[0] = self.ocv_slope_v(model, step.ocv_soc);

        let noise_v2 = errors.fast_v.powi(2) / measurement.rows as f64 + (WHITE_NOISE_FACTOR * errors.medium_v).powi(2);
        let cross_covariance = self.covariance.times(&jacobian);
        let predicted_variance_v2 = dot(&jacobian, &cross_covariance).max(0.0) + noise_v2;
        let value_v = measurement.voltage_v - predicted_v;
        let nis = value_v * value_v / predicted_variance_v2;

        // The deviance is -2 times the logarithm of Student's density, up to a constant.
        let deviance = predicted_variance_v2.ln()
            + (STUDENT_DEGREES_OF_FREEDOM + 1.0) * (nis / STUDENT_DEGREES_OF_FREEDOM).ln_1p();
        self.log_weight -= LIKELIHOOD_TEMPERING * 0.5 * deviance;

        let variance_v2 = predicted_variance_v2 * (nis / MAX_NIS).max(1.0);
        self.covariance.add_outer_product(-variance_v2.recip(), &cross_covariance, &cross_covariance);
        let gain = cross_covariance.iter().map(|entry| entry / variance_v2).collect();
        Innovation { gain, jacobian, value_v, variance_v2 }
    }

    /// The process of each augmented state over a block, in the order of the state vector.
    fn processes(&self, model: &Runnable, duration_s: f64, soc_change: f64) -> [GaussMarkov; AUGMENTED_STATES] {
        let decay = |correlation_s: f64| (-duration_s / correlation_s).exp();
        let process = |state, decay, stationary_std| GaussMarkov { state, decay, stationary_std };
        let offset_std_a = self.hypothesis.offset_std_c_rate * model.capacity_ah;
        let slow_decay = decay(SLOW_CORRELATION_S) * (-soc_change.abs() / SLOW_CORRELATION_SOC).exp();
        [
            process(Augmented::CurrentOffset, decay(OFFSET_CORRELATION_S), offset_std_a),
            process(Augmented::GainError, decay(GAIN_CORRELATION_S), self.hypothesis.gain_std),
            process(Augmented::ResistanceError, decay(RESISTANCE_CORRELATION_S), RESISTANCE_STD),
            process(Augmented::Delay, 1.0, 0.0),
            process(Augmented::MediumError, decay(MEDIUM_CORRELATION_S), 1.0),
            process(Augmented::SlowError, slow_decay, 1.0),
            process(Augmented::Bias, 1.0, 0.0),
        ]
    }

    /// The time update. It propagates the state with its `correction`, and the covariance, to the block's end, and
    /// returns the sparse transition matrix.
    fn propagate(
        &mut self,
        model: &Runnable,
        step: LinearisedStep,
        duration_s: f64,
        correction: &[f64],
    ) -> Vec<TransitionEntry> {
        let soc_change = step.states[0] - self.soc();
        let processes = self.processes(model, duration_s, soc_change);

        let mut transition = step.transition;
        // As in the measurement, the other states' dependence on the SOC is left out.
        transition.retain(|element| element.row == 0 || element.column != 0);
        let offset_column = self.index(Augmented::CurrentOffset);
        for (row, derivatives) in step.states_by_input.iter().enumerate() {
            transition.push(TransitionEntry { row, column: offset_column, value: derivatives.offset });
        }
        let soc_by_gain = soc_change / counting_gain(self.mean(Augmented::GainError));
        transition.push(TransitionEntry { row: 0, column: self.index(Augmented::GainError), value: soc_by_gain });

        let mut next_state = step.states;
        for process in processes {
            let index = self.index(process.state);
            transition.push(TransitionEntry { row: index, column: index, value: process.decay });
            next_state.push(process.decay * self.mean(process.state));
        }
        for element in &transition {
            next_state[element.row] += element.value * correction[element.column];
        }
        self.state = next_state;

        self.covariance = self.covariance.transformed(transition.iter().copied());
        for process in processes {
            self.covariance.add_to_diagonal(self.index(process.state), process.noise_variance());
        }
        self.covariance.add_to_diagonal(0, COUNTING_WALK_STD.powi(2) * soc_change.abs());
        transition
    }

    /// Takes one step over a block, where `step` is from [`linearise`](Self::linearise). Returns the change that the
    /// measurement update makes to the model's voltage at the block's end.
    pub fn advance(
        &mut self,
        model: &Runnable,
        step: LinearisedStep,
        duration_s: f64,
        measurement: Option<&Measurement>,
    ) -> f64 {
        let innovation = measurement.map(|measurement| self.update(model, &step, measurement));
        let mut correction = vec![0.0; self.state.len()];
        let mut correction_v = 0.0;
        if let Some(innovation) = &innovation {
            add_scaled(&mut correction, innovation.value_v, &innovation.gain);
            let model_states = step.states.len();
            correction_v = dot(&innovation.jacobian[..model_states], &correction[..model_states]);
        }

        // The smoother needs the SOC and its covariances between the two updates.
        let soc = self.soc() + correction[0];
        let soc_covariances = if self.history.is_some() { self.covariance.row(0).to_vec() } else { Vec::new() };
        let transition = self.propagate(model, step, duration_s, &correction);
        if let Some(history) = &mut self.history {
            history.push(StepRecord { soc, soc_covariances, innovation, transition });
        }
        correction_v
    }
}
