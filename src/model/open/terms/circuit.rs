//! The linear part of a user's circuit, as its Foster ladder. Each branch follows `tau dv/dt = R i - v`.

use std::sync::Arc;

use num_dual::Dual64;
use serde::{Deserialize, Serialize};

use crate::error::{Result, require};
use crate::model::open::term::{Branch, Conditions, NEARLY_AT_REST, OperatingPoint, Row, Term};
use crate::model::{Circuit, Elements, Grid, Ladder, Magnitudes, Scalar};

/// Its parameters are the circuit's.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct LinearCircuit {
    pub circuit: String,
    /// The ladder holds from such a step to a log of this length.
    step_s: f64,
    duration_s: f64,
    /// The capacitors and CPEs of parallel pairs whose parameter is the pair's time constant, in place of C or Q.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    by_time_constant: Vec<usize>,
    #[serde(skip)]
    resolved: Option<Resolved>,
}

#[derive(Clone, Debug)]
struct Resolved {
    circuit: Arc<Circuit>,
    grid: Arc<Grid>,
    branches: usize,
}

impl LinearCircuit {
    pub fn new(circuit: Circuit, step_s: f64, duration_s: f64, by_time_constant: Vec<usize>) -> Self {
        let mut term = Self { circuit: circuit.text.clone(), step_s, duration_s, by_time_constant, resolved: None };
        term.adopt(circuit);
        term
    }

    fn adopt(&mut self, circuit: Circuit) {
        let grid = circuit.stepping_grid(self.step_s, self.duration_s);
        let starts: Vec<f64> =
            circuit.parameters(&Magnitudes::NOMINAL).iter().map(|parameter| parameter.start).collect();
        let branches = circuit.ladder_for(&starts, self.step_s, self.duration_s).branches().count();
        self.resolved = Some(Resolved { circuit: Arc::new(circuit), grid, branches });
    }

    fn resolved(&self) -> &Resolved {
        self.resolved.as_ref().expect("a model is resolved before it is used")
    }

    pub fn parsed(&self) -> &Circuit {
        &self.resolved().circuit
    }

    /// The circuit's own parameters, from the term's. A pair has `tau^phi = R C`.
    pub fn circuit_values<D: Scalar>(&self, parameters: &[D]) -> Vec<D> {
        let mut values = parameters.to_vec();
        for &capacitor in &self.by_time_constant {
            let pair = self.parsed().siblings_of(capacitor);
            let tau_s = parameters[capacitor];
            let product = parameters[pair].get(2).map_or(tau_s, |&phi| tau_s.powd(phi));
            values[capacitor] = product / parameters[capacitor - 1];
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

    /// The first follows the current at once.
    fn states(&self) -> Vec<f64> {
        [vec![0.0], vec![NEARLY_AT_REST; 1 + self.resolved().branches]].concat()
    }

    fn step<D: Scalar>(&self, parameters: &[D], states: &mut [D], rows: &[Row], at: &Conditions<D>) {
        let [series_v, capacitor_v, branches_v @ ..] = states else { return };
        let ladder = self.ladder(parameters);
        *series_v = ladder.series_ohm * at.current_a(&rows[rows.len() - 1]);
        *capacitor_v += ladder.elastance * rows.iter().map(|row| at.mean_current_a(row) * row.step_s).sum::<D>();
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

    /// Without a series capacitor, which no resistance stands for.
    fn branches(&self, parameters: &[Dual64], _: OperatingPoint) -> Option<Vec<Branch<Dual64>>> {
        /// It stands for a time constant of zero, which is over within any step, but not at once.
        const BRIEF_S: f64 = 1e-30;
        let ladder = self.ladder(parameters);
        let series = Branch { tau_s: 0.0.into(), ohms: ladder.series_ohm };
        let others = ladder.branches().map(|(ohms, tau_s)| Branch { tau_s: tau_s + BRIEF_S, ohms });
        Some(std::iter::once(series).chain(others).collect())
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
        self.adopt(circuit);
        Ok(())
    }
}
