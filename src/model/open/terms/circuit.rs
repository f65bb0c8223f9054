//! The linear part of a user's circuit, as its Foster ladder. Each branch follows `tau dv/dt = R i - v`.

use std::sync::Arc;

use num_dual::Dual64;
use serde::{Deserialize, Serialize};

use crate::error::{Result, require};
use crate::model::ladder::INSTANT_BRANCH_TAU_S;
use crate::model::open::term::{Branch, Conditions, NEARLY_AT_REST, OperatingPoint, Row, Term};
use crate::model::{Circuit, Elements, Grid, Ladder, Scalar};

/// The parameters are the circuit's, except for those in `by_time_constant`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct LinearCircuit {
    pub circuit: String,
    /// The ladder is accurate for a log with this step, and of the length `duration_s`.
    step_s: f64,
    duration_s: f64,
    /// The indices of the parameters that are a parallel pair's time constant, in place of its C or Q.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    by_time_constant: Vec<usize>,
    #[serde(skip)]
    resolved: Option<Resolved>,
}

/// What is derived from the stored fields once the circuit's elements are known.
#[derive(Clone, Debug)]
struct Resolved {
    circuit: Arc<Circuit>,
    grid: Arc<Grid>,
    branch_count: usize,
}

impl LinearCircuit {
    pub fn new(circuit: Circuit, step_s: f64, duration_s: f64, by_time_constant: Vec<usize>) -> Self {
        let mut term = Self { circuit: circuit.text.clone(), step_s, duration_s, by_time_constant, resolved: None };
        term.set_circuit(circuit);
        term
    }

    fn set_circuit(&mut self, circuit: Circuit) {
        let grid = circuit.stepping_grid(self.step_s, self.duration_s);
        let branch_count =
            circuit.ladder_for(&circuit.nominal_values(), self.step_s, self.duration_s).branches().count();
        self.resolved = Some(Resolved { circuit: Arc::new(circuit), grid, branch_count });
    }

    fn resolved(&self) -> &Resolved {
        self.resolved.as_ref().expect("a model is resolved before it is used")
    }

    pub fn parsed(&self) -> &Circuit {
        &self.resolved().circuit
    }

    /// Converts the term's parameters to the circuit's. A pair's time constant becomes `C = tau / R`, or
    /// `Q = tau^phi / R`.
    pub fn circuit_values<D: Scalar>(&self, parameters: &[D]) -> Vec<D> {
        let mut values = parameters.to_vec();
        for &capacitor in &self.by_time_constant {
            let pair = self.parsed().parameters_of_same_part(capacitor);
            let resistance = parameters[capacitor - 1];
            let tau_s = parameters[capacitor];
            values[capacitor] = match parameters[pair].get(2) {
                Some(&phi) => tau_s.powd(phi) / resistance,
                None => tau_s / resistance,
            };
        }
        values
    }

    fn ladder<D: Scalar>(&self, parameters: &[D]) -> Ladder<D> {
        let mut ladder = Ladder::new(self.resolved().grid.clone());
        self.parsed().ladder(&self.circuit_values(parameters), &mut ladder);
        ladder
    }
}

/// The states are the drops across the series resistance, the series capacitor and each branch.
impl Term for LinearCircuit {
    fn description(&self) -> String {
        format!("the circuit {}", self.circuit)
    }

    fn parameter_count(&self) -> usize {
        self.parsed().names.len()
    }

    /// The drop across the series resistance follows the current at once, so its start is known.
    fn states(&self) -> Vec<f64> {
        let mut deviations = vec![NEARLY_AT_REST; 2 + self.resolved().branch_count];
        deviations[0] = 0.0;
        deviations
    }

    fn step<D: Scalar>(&self, parameters: &[D], states: &mut [D], rows: &[Row], at: &Conditions<D>) {
        let [series_v, capacitor_v, branches_v @ ..] = states else { return };
        let ladder = self.ladder(parameters);
        *series_v = ladder.series_ohm * at.current_a(&rows[rows.len() - 1]);
        let discharged_as: D = rows.iter().map(|row| at.mean_current_a(row) * row.step_s).sum();
        *capacitor_v += ladder.elastance * discharged_as;
        for (drop_v, (ohms, tau_s)) in branches_v.iter_mut().zip(ladder.branches()) {
            let mut lag = at.rule.lag(tau_s);
            for row in rows {
                let settled_v = [ohms * at.previous_current_a(row), ohms * at.current_a(row)];
                *drop_v = lag.step(*drop_v, settled_v, row.step_s);
            }
        }
    }

    fn voltage<D: Scalar>(&self, _: &[D], states: &[D], _: &Row, _: &Conditions<D>) -> D {
        -states.iter().copied().sum::<D>()
    }

    /// A series capacitor is left out, since it is not an RC branch.
    fn branches(&self, parameters: &[Dual64], _: OperatingPoint) -> Option<Vec<Branch<Dual64>>> {
        let ladder = self.ladder(parameters);
        let mut branches = vec![Branch { tau_s: 0.0.into(), ohms: ladder.series_ohm }];
        branches.extend(ladder.branches().map(|(ohms, tau_s)| Branch { tau_s: tau_s + INSTANT_BRANCH_TAU_S, ohms }));
        Some(branches)
    }

    fn states_interact(&self) -> bool {
        false
    }

    fn resolve(&mut self, elements: &Elements) -> Result<()> {
        let circuit = Circuit::parse(&self.circuit, elements)?;
        require!(circuit.is_linear(), "a term of the kind `circuit` takes only linear elements");
        require!(
            self.step_s >= 1e-9 && (self.step_s..=1e15).contains(&self.duration_s),
            "a circuit's `step_s` must be above 0, and its `duration_s` at least that"
        );
        let is_capacitor =
            |&k: &usize| circuit.parts.iter().any(|part| part.derived_tau.is_some() && part.parameters.start + 1 == k);
        require!(self.by_time_constant.iter().all(is_capacitor), "`by_time_constant` names no capacitor of a pair");
        self.set_circuit(circuit);
        Ok(())
    }
}
