//! A saved model that the caller steps.

use std::sync::Arc;

use super::power::step_by_power;
use crate::error::{Error, Result, require};
use crate::model::open::{Row, Stepper, Term};
use crate::saved::Runnable;

/// A cell that is stepped from row to row, as [`predict`](crate::Estimator::predict) steps it. A clone is cheap.
///
/// A step ends at a row with the given current. Over the step, the current is as in the model's logs: usually that of
/// the row before, held. A step of 0 s changes the current at once, as a log's first row needs.
///
/// ```
/// # use ecmfit::{Config, Estimator};
/// # let estimator = Estimator::new(Config::default());
/// # let model = estimator.fit(&estimator.synth()?.log)?.model()?;
/// let mut cell = estimator.simulator(&model, 0.5)?;
/// let rested_v = cell.step(0.0, 0.0)?.voltage_v;
/// let loaded = cell.step_by_power(20.0, 1.0)?;
/// assert!(loaded.voltage_v < rested_v && (loaded.current_a * loaded.voltage_v - 20.0).abs() < 1e-6);
/// # Ok::<(), ecmfit::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Simulator {
    model: Arc<Runnable>,
    stepper: Stepper,
    /// The terms' states, and then the last row's current.
    state: Vec<f64>,
    temperature_c: f64,
}

/// The row at which a step ended.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Step {
    /// The current. A positive one discharges.
    pub current_a: f64,
    /// The terminal voltage.
    pub voltage_v: f64,
    /// The SOC, from 0 to 1.
    pub soc: f64,
}

/// The exact derivatives of a step by the state before it, and by its current.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Jacobians {
    /// The state after the step.
    pub state: Vec<f64>,
    /// The voltage after the step.
    pub voltage_v: f64,
    /// `state_by_state[i][j]` is the derivative of state `i` after the step by state `j` before it.
    pub state_by_state: Vec<Vec<f64>>,
    /// The derivative of each state after the step by the step's current, per ampere.
    pub state_by_current: Vec<f64>,
    /// The derivative of the voltage by each state before the step.
    pub voltage_by_state: Vec<f64>,
    /// The derivative of the voltage by the step's current, in volts per ampere.
    pub voltage_by_current: f64,
}

impl Simulator {
    /// A cell at rest. Without a temperature, it is at the model's reference temperature.
    pub(crate) fn new(model: Arc<Runnable>, soc: f64, temperature_c: Option<f64>) -> Self {
        let temperature_c = temperature_c.unwrap_or(model.open.reference_c);
        let mut stepper = Stepper::new(&model.open);
        let mut state = stepper.at_rest(model.cell(), soc, temperature_c);
        state.push(0.0);
        Self { model, stepper, state, temperature_c }
    }

    /// The state vector: the SOC first, then each term's states, and last the current at the last row.
    pub fn state(&self) -> &[f64] {
        &self.state
    }

    /// The name of each state. A term's states are numbered after its first parameter.
    pub fn state_names(&self) -> Vec<String> {
        let mut names = vec!["soc".to_owned()];
        for entry in &self.model.open.terms[1..] {
            let label = entry.parameters.first().and_then(|map| map.name.split('.').next()).unwrap_or("term");
            names.extend((0..entry.term.states().len()).map(|k| format!("{label}[{k}]")));
        }
        names.push("current_a".to_owned());
        names
    }

    /// Replaces the state, for example with a filter's corrected one.
    pub fn set_state(&mut self, state: &[f64]) -> Result<()> {
        require!(
            state.len() == self.state.len() && state.iter().all(|value| value.is_finite()),
            "this model's state is {} finite numbers, and {} were given or one is not finite",
            self.state.len(),
            state.len()
        );
        self.state.copy_from_slice(state);
        Ok(())
    }

    /// The SOC, which is the first state.
    pub fn soc(&self) -> f64 {
        self.state[0]
    }

    /// The cell's temperature. It starts as `data.temperature_c`, or else as the model's reference temperature.
    pub fn temperature_c(&self) -> f64 {
        self.temperature_c
    }

    /// Sets the temperature for the following steps.
    pub fn set_temperature_c(&mut self, temperature_c: f64) -> Result<()> {
        require!(
            (-100.0..=200.0).contains(&temperature_c),
            "the temperature is {temperature_c}; it must be from -100 to 200 C"
        );
        self.temperature_c = temperature_c;
        Ok(())
    }

    fn row(&self, current_a: f64, step_s: f64) -> Result<Row> {
        require!(current_a.is_finite(), "a step's current or power must be finite, and is {current_a}");
        require!(step_s >= 0.0 && step_s.is_finite(), "a step must last 0 s or more, and this one {step_s} s");
        let previous_current_a = self.state[self.state.len() - 1];
        Ok(Row { step_s, previous_current_a, ..Row::without_step(current_a, self.temperature_c) })
    }

    /// Advances by `step_s` to a row with this current; positive discharges.
    pub fn step(&mut self, current_a: f64, step_s: f64) -> Result<Step> {
        let row = self.row(current_a, step_s)?;
        let (last_current_a, states) = self.state.split_last_mut().expect("a state has the current");
        let voltage_v = self.stepper.advance(self.model.cell(), states, &[row], 0.0).terminal_v;
        *last_current_a = current_a;
        Ok(Step { current_a, voltage_v, soc: self.soc() })
    }

    /// Advances by `step_s` to a row whose current gives this power. If no current does, the state is unchanged, and
    /// the error is [`Error::NoResult`].
    pub fn step_by_power(&mut self, power_w: f64, step_s: f64) -> Result<Step> {
        let row = self.row(power_w, step_s)?;
        let guess = Row { current_a: row.previous_current_a, ..row };
        let (last_current_a, states) = self.state.split_last_mut().expect("a state has the current");
        let point = step_by_power(&mut self.stepper, self.model.cell(), states, guess, power_w)
            .ok_or_else(|| Error::NoResult(format!("the battery cannot give {power_w} W in this state")))?;
        *last_current_a = point.current_a;
        Ok(Step { current_a: point.current_a, voltage_v: point.voltage_v, soc: self.soc() })
    }

    /// The Jacobians of the step that [`step`](Self::step) would take. The state is unchanged.
    ///
    /// They lack how a [`NonlinearElement`](crate::model::NonlinearElement) depends on the current and the SOC, which
    /// it takes as plain numbers.
    pub fn jacobians(&self, current_a: f64, step_s: f64) -> Result<Jacobians> {
        let last = self.state.len() - 1;
        let row = self.row(current_a, step_s)?;
        let step = self.stepper.linearise(self.model.cell(), &self.state[..last], &[row], 0.0);
        let mut state_by_state = vec![vec![0.0; last + 1]; last + 1];
        for element in &step.transition {
            state_by_state[element.row][element.column] = element.value;
        }
        for (row, by_input) in state_by_state.iter_mut().zip(&step.states_by_input) {
            row[last] = by_input.previous_current;
        }
        Ok(Jacobians {
            state: [&step.states[..], &[current_a]].concat(),
            voltage_v: step.voltage_v,
            state_by_state,
            state_by_current: step.states_by_input.iter().map(|by_input| by_input.current).chain([1.0]).collect(),
            voltage_by_state: [&step.voltage_by_state[..], &[step.voltage_by_input.previous_current]].concat(),
            voltage_by_current: step.voltage_by_input.current,
        })
    }
}
