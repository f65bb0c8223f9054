//! Adapts a user's [`NonlinearElement`](crate::model::NonlinearElement) to a term.
//!
//! That trait takes the current and the SOC as `f64`. So the element sees the current as it is logged, and a fit leaves
//! its dependence on the SOC out of the derivative by the starting SOC.

use serde::{Deserialize, Serialize};

use crate::error::{Result, require};
use crate::model::any_element::Request;
use crate::model::open::term::{Conditions, Row, Term};
use crate::model::{self, Circuit, Elements, Scalar};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Element {
    /// The element's label in the circuit, such as `H1`.
    label: String,
    /// A circuit of that element alone.
    #[serde(skip)]
    circuit: Option<Circuit>,
}

impl Element {
    pub fn new(circuit: Circuit) -> Self {
        Self { label: circuit.text.clone(), circuit: Some(circuit) }
    }

    fn circuit(&self) -> &Circuit {
        self.circuit.as_ref().expect("a model is resolved before it is used")
    }

    fn initial_state<D: Scalar>(&self, parameters: &[D]) -> Vec<D> {
        let mut state = Vec::new();
        self.circuit().parts[0].ask(parameters, Request::InitialState(&mut state));
        state
    }
}

fn element_conditions<D: Scalar>(current_a: f64, row: &Row, at: &Conditions<D>) -> model::Conditions {
    model::Conditions { current_a, soc: Some(at.soc.re()), temperature_c: Some(row.temperature_c) }
}

impl Term for Element {
    fn description(&self) -> String {
        format!("the element {}", self.label)
    }

    fn parameter_count(&self) -> usize {
        self.circuit().names.len()
    }

    /// The element gives its initial state, so every start is known.
    fn states(&self) -> Vec<f64> {
        vec![0.0; self.initial_state(&self.circuit().nominal_values()).len()]
    }

    fn start<D: Scalar>(&self, parameters: &[D], states: &mut [D], _: &Conditions<D>) {
        for (state, initial) in states.iter_mut().zip(self.initial_state(parameters)) {
            *state += initial;
        }
    }

    fn step<D: Scalar>(&self, parameters: &[D], states: &mut [D], rows: &[Row], at: &Conditions<D>) {
        for row in rows.iter().filter(|row| row.step_s > 0.0) {
            let mean_a = at.rule.mean_current(row.previous_current_a, row.current_a);
            let conditions = element_conditions(mean_a, row, at);
            self.circuit().parts[0].ask(parameters, Request::Step { state: states, conditions, step_s: row.step_s });
        }
    }

    fn voltage<D: Scalar>(&self, parameters: &[D], states: &[D], row: &Row, at: &Conditions<D>) -> D {
        let mut drop_v = D::zero();
        let conditions = element_conditions(row.current_a, row, at);
        self.circuit().parts[0].ask(parameters, Request::Drop { state: states, conditions, drop_v: &mut drop_v });
        -drop_v
    }

    fn resolve(&mut self, elements: &Elements) -> Result<()> {
        let circuit = Circuit::parse(&self.label, elements)?;
        require!(circuit.parts.len() == 1 && !circuit.is_linear(), "`{}` is not one nonlinear element", self.label);
        self.circuit = Some(circuit);
        Ok(())
    }
}
