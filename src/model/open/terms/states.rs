//! Adapts the user's nonlinear states, from the formulas of `[states]`, to a term.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::model::formula::{Drivers, StateFormulas, StateSystem};
use crate::model::open::term::{Conditions, Row, Term};
use crate::model::{Elements, Scalar};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct States {
    states: StateFormulas,
    #[serde(skip)]
    system: Option<Arc<StateSystem>>,
}

impl States {
    pub fn new(system: Arc<StateSystem>) -> Self {
        Self { states: system.formulas.clone(), system: Some(system) }
    }

    pub fn uses_temperature(&self) -> bool {
        self.system().uses_temperature()
    }

    fn system(&self) -> &StateSystem {
        self.system.as_ref().expect("a model is resolved before it is used")
    }
}

impl Term for States {
    fn description(&self) -> String {
        let names: Vec<&str> = self.states.keys().map(String::as_str).collect();
        format!("the state{} {}", if names.len() > 1 { "s" } else { "" }, names.join(", "))
    }

    fn parameter_count(&self) -> usize {
        self.system().parameter_names().len()
    }

    /// Unless the user gives a state's initial value, its start is as uncertain as its value at any other time.
    fn states(&self) -> Vec<f64> {
        self.states.values().map(|formula| if formula.has_initial_value() { 0.0 } else { 1.0 }).collect()
    }

    fn start<D: Scalar>(&self, parameters: &[D], states: &mut [D], _: &Conditions<D>) {
        for (state, initial) in states.iter_mut().zip(self.system().initial_values(parameters)) {
            *state += initial;
        }
    }

    fn step<D: Scalar>(&self, parameters: &[D], states: &mut [D], rows: &[Row], at: &Conditions<D>) {
        for row in rows {
            let drivers = Drivers { current_a: at.mean_current_a(row), soc: at.soc, temperature_c: row.temperature_c };
            self.system().advance(parameters, states, drivers, row.step_s);
        }
    }

    fn voltage<D: Scalar>(&self, parameters: &[D], states: &[D], row: &Row, at: &Conditions<D>) -> D {
        let drivers = Drivers { current_a: at.current_a(row), soc: at.soc, temperature_c: row.temperature_c };
        self.system().voltage_v(parameters, states, drivers)
    }

    fn resolve(&mut self, _: &Elements) -> Result<()> {
        self.system = Some(Arc::new(StateSystem::compile(&self.states)?));
        Ok(())
    }
}
