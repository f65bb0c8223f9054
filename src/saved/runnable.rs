//! Any saved model as an [`OpenModel`] (a list of terms) that can be stepped.
//!
//! A model from `fit` or `track` becomes one whose terms are its circuit. Between its points, its parameters are
//! interpolated.

use super::model::{Model, Resolved};
use crate::data::{Cell, OcvCurve};
use crate::error::Result;
use crate::model::open::terms::{AnyTerm, Charge, Element, LinearCircuit, Ocv, States};
use crate::model::open::{self, Entry, Link, Map, OpenModel, Spline};
use crate::model::{Circuit, Discretisation, Elements, Magnitudes};

/// A CPE's ladder is accurate down to this step, or to the model's step if that is shorter.
const LADDER_STEP_S: f64 = 1.0;
/// A CPE's ladder is accurate up to this duration, or to the fitted log's if that is longer.
const LADDER_DURATION_S: f64 = 30.0 * 86_400.0;
/// The reference temperature of a circuit from `fit`, which depends on the temperature only through its states'
/// formulas.
const REFERENCE_C: f64 = 25.0;

#[derive(Clone, Debug)]
pub(crate) struct Runnable {
    pub open: OpenModel,
    /// The OCV curve, without the open model's correction.
    ocv: OcvCurve,
    pub capacity_ah: f64,
    pub discretisation: Discretisation,
}

fn constant(name: &str, unit: &str, value: f64) -> Map {
    Map::new(name, unit, Link::Identity, Spline::constant(value))
}

impl Resolved<'_> {
    /// Parameter `k` of the circuit as a function of the SOC, which passes through its value at each point.
    fn parameter_map(&self, k: usize) -> Map {
        let parameter = self.circuit.parameters(&Magnitudes::NOMINAL)[k];
        let is_logarithmic = parameter.kind.is_logarithmic();
        let link = if is_logarithmic { Link::Logarithm } else { Link::Identity };
        let values = self.values.iter().map(|values| if is_logarithmic { values[k].ln() } else { values[k] }).collect();
        // A constant has no knots.
        let soc = if self.values.len() > 1 {
            self.model.points.iter().map(|point| point.soc()).collect()
        } else {
            Vec::new()
        };
        Map::new(&self.circuit.names[k], parameter.unit, link, Spline { soc, values })
    }

    /// The circuit as terms, with an OCV correction of 0.
    fn as_terms(&self, elements: &Elements) -> Result<OpenModel> {
        let model = self.model;
        let elements = elements.with_formulas(&model.elements)?;
        let mut terms = vec![Entry { term: Charge {}.into(), parameters: vec![constant("charge.capacity", "1", 1.0)] }];
        for part in &self.circuit.parts {
            let term: AnyTerm = match &self.circuit.states {
                Some(states) if part.text.is_empty() => States::new(states.clone()).into(),
                _ if part.is_linear() => {
                    let circuit = Circuit::parse(&part.text, &elements)?;
                    let duration_s = model.duration_s.max(LADDER_DURATION_S);
                    LinearCircuit::new(circuit, model.step_s.min(LADDER_STEP_S), duration_s, Vec::new()).into()
                }
                _ => Element::new(Circuit::parse(&part.text, &elements)?).into(),
            };
            terms.push(Entry { term, parameters: part.parameters.clone().map(|k| self.parameter_map(k)).collect() });
        }
        terms.push(Entry { term: Ocv {}.into(), parameters: vec![constant(Ocv::CORRECTION, "V", 0.0)] });
        let soc_range = [model.points[0].soc_min, model.points[model.points.len() - 1].soc_max];
        Ok(OpenModel { reference_c: REFERENCE_C, temperature_range_c: [REFERENCE_C; 2], soc_range, terms })
    }
}

impl Runnable {
    /// `cell` may replace the model's curve and capacity.
    pub fn new(model: &Model, elements: &Elements, cell: &Cell) -> Result<Self> {
        model.check_replacements(cell)?;
        let resolved = model.resolve(elements)?;
        let (mut open, mut ocv) = match &resolved.open {
            Some(open) => (open.clone(), model.ocv.clone()),
            None => (resolved.as_terms(elements)?, model.corrected_ocv()?),
        };
        if let Some(replacement) = model.replacement_ocv(cell) {
            open.ocv_correction_mut().level = Spline::constant(0.0);
            ocv = replacement.clone();
        }
        Ok(Self {
            open,
            ocv,
            capacity_ah: cell.capacity_ah.unwrap_or(model.capacity_ah),
            discretisation: model.discretisation,
        })
    }

    pub fn cell(&self) -> open::Cell<'_> {
        open::Cell { model: &self.open, ocv: &self.ocv, capacity_ah: self.capacity_ah, rule: self.discretisation }
    }

    pub fn capacity_as(&self) -> f64 {
        3600.0 * self.capacity_ah
    }

    /// The OCV with its correction.
    pub fn ocv_v(&self, soc: f64) -> f64 {
        self.ocv.voltage_v(soc) + self.open.ocv_correction().level.at(soc)
    }

    pub fn needs_temperature(&self) -> bool {
        self.open.depends_on_temperature() || self.open.has_formula_with_temperature()
    }
}
