//! Simulates a circuit's drop at each row, in any number type.
//!
//! The nonlinear elements are stepped through the log. The linear ones beside them are still a weighted sum of
//! responses that are computed once, except under forward Euler, where the ladder is stepped too.

use std::ops::Range;
use std::sync::Arc;

use faer::Mat;

use super::objective::CircuitAt;
use crate::estimate::prepare::{CellVoltage, PreparedLog, StretchVoltage};
use crate::model::{Circuit, Discretisation, Drive, Ladder, Scalar, SocAndTemperature, simulate};
use crate::numeric::set_vector_product;

/// The inputs of a simulation that do not depend on the parameters.
pub(super) struct Inputs {
    circuit: Arc<Circuit>,
    /// The response from rest to each weight of a ladder, as a column. `None` if the ladder itself must be stepped.
    responses: Option<Mat<f64>>,
    pub stretches: Vec<StretchInputs>,
    temperature_c: Vec<f64>,
}

pub(super) struct StretchInputs {
    pub rows: Range<usize>,
    pub charge_as: Vec<f64>,
    rule: Discretisation,
    time_s: Vec<f64>,
    current_a: Vec<f64>,
    /// Empty if the SOC is not known.
    soc: Vec<f64>,
}

impl StretchInputs {
    fn new(voltage: &StretchVoltage) -> Self {
        let stretch = voltage.stretch;
        Self {
            rows: stretch.rows.clone(),
            charge_as: stretch.charge_as.clone(),
            rule: stretch.drive().rule,
            time_s: stretch.time_s.to_vec(),
            current_a: stretch.current_a.to_vec(),
            soc: (0..stretch.len()).filter_map(|k| voltage.soc(k)).collect(),
        }
    }

    fn drive(&self) -> Drive<'_> {
        Drive { rule: self.rule, time_s: &self.time_s, current_a: &self.current_a }
    }
}

impl Inputs {
    pub fn new(voltage: &CellVoltage) -> Self {
        let log = voltage.log;
        let has_columns = !log.settings.circuit.is_linear() && log.current.discretisation != Discretisation::Euler;
        Self {
            circuit: log.settings.circuit.clone(),
            responses: has_columns.then(|| responses(log)),
            stretches: voltage.stretches.iter().map(StretchInputs::new).collect(),
            temperature_c: log.whole.filled_temperature_c().unwrap_or_default(),
        }
    }
}

/// The response of a unit branch at each node of the grid, of a unit resistor, and of a unit capacitor.
fn responses(log: &PreparedLog) -> Mat<f64> {
    let taus_s = log.grid.taus_s();
    let mut responses = Mat::zeros(log.whole.len(), taus_s.len() + 2);
    for k in 0..responses.ncols() {
        let mut ladder = Ladder::new(log.grid.clone());
        match taus_s.get(k) {
            Some(&tau_s) => ladder.add_branch(1.0, tau_s),
            None if k == taus_s.len() => ladder.add_resistor(1.0),
            None => ladder.add_capacitor(1.0),
        }
        let column = responses.col_as_slice_mut(k);
        for stretch in &log.stretches {
            simulate(&ladder, stretch.drive(), &mut column[stretch.rows.clone()]);
        }
    }
    responses
}

#[derive(Clone)]
pub(super) struct Simulation<D> {
    pub circuit: CircuitAt<D>,
    drop_v: Vec<D>,
}

impl<D: Scalar> Simulation<D> {
    pub fn new(log: &PreparedLog) -> Self {
        Self { circuit: CircuitAt::new(log), drop_v: vec![D::zero(); log.whole.len()] }
    }

    /// Writes the drop, or its derivative `along` some parameters. `part` picks that component of the number type.
    pub fn run(&mut self, inputs: &Inputs, along: &[usize], part: impl Fn(&D) -> f64, out: &mut Vec<f64>) {
        let circuit = &inputs.circuit;
        // An element has no derivative along another's parameter. For the drop itself, `along` is empty and both count.
        let needs_ladder = along.iter().all(|&k| circuit.is_linear_parameter(k));
        let needs_nonlinear = along.iter().all(|&k| !circuit.is_linear_parameter(k));
        out.clear();
        out.resize(self.drop_v.len(), 0.0);
        if needs_ladder && let Some(responses) = &inputs.responses {
            let mut weights = vec![D::zero(); responses.ncols()];
            self.circuit.ladder.weights(&mut weights);
            let weights: Vec<f64> = weights.iter().map(&part).collect();
            set_vector_product(out, responses.as_ref(), &weights);
        }
        if inputs.responses.is_some() && !needs_nonlinear {
            return;
        }
        for stretch in &inputs.stretches {
            let rows = stretch.rows.clone();
            let drop_v = &mut self.drop_v[stretch.rows.clone()];
            match inputs.responses {
                Some(_) => drop_v.fill(D::zero()),
                None => simulate(&self.circuit.ladder, stretch.drive(), drop_v),
            }
            let course = SocAndTemperature {
                soc: &stretch.soc,
                temperature_c: inputs.temperature_c.get(rows.clone()).unwrap_or_default(),
            };
            circuit.add_nonlinear(&self.circuit.values, stretch.drive(), course, drop_v);
            for (out, drop) in out[rows].iter_mut().zip(&*drop_v) {
                *out += part(drop);
            }
        }
    }
}
