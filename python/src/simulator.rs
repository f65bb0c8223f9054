//! A handle on a simulator. Its steps are so short that they keep the GIL.

use pyo3::prelude::*;

use crate::job::raise;

/// The current, the voltage and the SOC.
type Step = (f64, f64, f64);
/// The fields of `ecmfit::Jacobians`, in their order.
type Jacobians = (Vec<f64>, f64, Vec<Vec<f64>>, Vec<f64>, Vec<f64>, f64);

fn fields(step: ecmfit::Step) -> Step {
    (step.current_a, step.voltage_v, step.soc)
}

#[pyclass]
pub struct Simulator(pub ecmfit::Simulator);

#[pymethods]
impl Simulator {
    fn copy(&self) -> Self {
        Self(self.0.clone())
    }

    fn state(&self) -> Vec<f64> {
        self.0.state().to_vec()
    }

    fn state_names(&self) -> Vec<String> {
        self.0.state_names()
    }

    fn set_state(&mut self, state: Vec<f64>) -> PyResult<()> {
        self.0.set_state(&state).map_err(raise)
    }

    fn temperature_c(&self) -> f64 {
        self.0.temperature_c()
    }

    fn set_temperature_c(&mut self, temperature_c: f64) -> PyResult<()> {
        self.0.set_temperature_c(temperature_c).map_err(raise)
    }

    fn step(&mut self, current_a: f64, step_s: f64) -> PyResult<Step> {
        self.0.step(current_a, step_s).map(fields).map_err(raise)
    }

    fn step_by_power(&mut self, power_w: f64, step_s: f64) -> PyResult<Step> {
        self.0.step_by_power(power_w, step_s).map(fields).map_err(raise)
    }

    fn jacobians(&self, current_a: f64, step_s: f64) -> PyResult<Jacobians> {
        let found = self.0.jacobians(current_a, step_s).map_err(raise)?;
        Ok((
            found.state,
            found.voltage_v,
            found.state_by_state,
            found.state_by_current,
            found.voltage_by_state,
            found.voltage_by_current,
        ))
    }
}
