//! A circuit's drop at each row. Beside a nonlinear element, the linear ones are still weights of fixed columns.

use std::ops::Range;
use std::sync::Arc;

use faer::Mat;

use super::objective::CircuitAt;
use crate::estimate::prepare::{CellVoltage, PreparedLog, StretchVoltage};
use crate::model::{Circuit, Course, Discretisation, Drive, Ladder, Scalar, simulate};
use crate::numeric::set_image;

/// What does not depend on the parameters.
pub(super) struct Inputs {
    circuit: Arc<Circuit>,
    /// From rest, a column for each weight of a ladder. `None` if the ladder itself must be stepped.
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
    /// Empty where it is not known.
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
        let has_columns = !log.settings.circuit.is_linear() && log.current.rule != Discretisation::Euler;
        Self {
            circuit: log.settings.circuit.clone(),
            responses: has_columns.then(|| responses(log)),
            stretches: voltage.stretches.iter().map(StretchInputs::new).collect(),
            temperature_c: log.whole.filled_temperature_c().unwrap_or_default(),
        }
    }
}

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
        log.stretches.iter().for_each(|stretch| simulate(&ladder, stretch.drive(), &mut column[stretch.rows.clone()]));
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

    /// Writes one part of the drop: its value, or its derivative along some parameters.
    pub fn run(&mut self, inputs: &Inputs, along: &[usize], part: impl Fn(&D) -> f64, out: &mut Vec<f64>) {
        let circuit = &inputs.circuit;
        // An element has no derivative along another's parameter.
        let [has_ladder, has_others] =
            [true, false].map(|is_linear| along.iter().all(|&k| circuit.is_of_ladder(k) == is_linear));
        out.clear();
        out.resize(self.drop_v.len(), 0.0);
        if let Some(responses) = inputs.responses.as_ref().filter(|_| has_ladder) {
            let mut weights = vec![D::zero(); responses.ncols()];
            self.circuit.ladder.weights(&mut weights);
            set_image(out, responses.as_ref(), &weights.iter().map(&part).collect::<Vec<_>>());
        }
        if inputs.responses.is_some() && !has_others {
            return;
        }
        for stretch in &inputs.stretches {
            let rows = stretch.rows.clone();
            let drop_v = &mut self.drop_v[stretch.rows.clone()];
            match inputs.responses {
                Some(_) => drop_v.fill(D::zero()),
                None => simulate(&self.circuit.ladder, stretch.drive(), drop_v),
            }
            let course =
                Course { soc: &stretch.soc, temperature_c: inputs.temperature_c.get(rows.clone()).unwrap_or_default() };
            circuit.add_nonlinear(&self.circuit.values, stretch.drive(), course, drop_v);
            out[rows].iter_mut().zip(&*drop_v).for_each(|(out, drop)| *out += part(drop));
        }
    }
}
