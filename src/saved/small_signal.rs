//! A calibrated model as a plain circuit, which is what its `points` hold and what most exports take.

use std::collections::BTreeMap;

use super::calibrated::Calibrated;
use super::model::{FORMAT, Model, OPEN_FORMAT, Point, Stored, unidentified_names};
use crate::data::OcvCurve;
use crate::error::Warning;
use crate::model::open::terms::AnyTerm;
use crate::model::open::{Branch, Cell};
use crate::model::{Formulas, Magnitudes, StateFormulas};

/// A branch with less has no effect, and a capacitance that is still finite.
const LEAST_OHM: f64 = 1e-15;

pub(crate) struct Value {
    pub name: String,
    pub unit: &'static str,
    pub value: f64,
}

/// The model's linear terms at one SOC, temperature and current.
#[derive(Default)]
pub(crate) struct PlainCircuit {
    links: Vec<String>,
    /// In the circuit's order.
    pub values: Vec<Value>,
}

impl PlainCircuit {
    /// A user's circuit comes first and keeps its names. The other terms' branches take the numbers that are left.
    pub fn new(cell: Cell, soc: f64, temperature_c: f64, current_a: f64) -> Self {
        let mut plain = Self::default();
        let mut others: Vec<Branch> = Vec::new();
        let thermal = cell.model.thermal(temperature_c);
        for (entry, branches) in cell.model.terms.iter().zip(cell.branches_by_term(soc, temperature_c, current_a)) {
            let AnyTerm::Circuit(term) = &entry.term else {
                others.extend(branches);
                continue;
            };
            let parameters: Vec<f64> = entry.parameters.iter().map(|map| map.value(soc, thermal)).collect();
            let circuit = term.parsed();
            let described = circuit.names.iter().zip(circuit.parameters(&Magnitudes::NOMINAL));
            for ((name, described), value) in described.zip(term.circuit_values(&parameters)) {
                plain.values.push(Value { name: name.clone(), unit: described.unit, value });
            }
            plain.links.push(circuit.text.clone());
        }
        let (instant, lagging): (Vec<Branch>, Vec<Branch>) = others.iter().partition(|branch| branch.tau_s <= 0.0);
        if !instant.is_empty() || plain.links.is_empty() {
            plain.push(Branch { tau_s: 0.0, ohms: instant.iter().map(|branch| branch.ohms).sum() });
        }
        lagging.into_iter().for_each(|branch| plain.push(branch));
        plain
    }

    fn push(&mut self, Branch { tau_s, ohms }: Branch) {
        let is_taken =
            |k: &usize| self.values.iter().any(|value| [format!("R{k}"), format!("C{k}")].contains(&value.name));
        let k = (0..).find(|k| !is_taken(k)).unwrap_or_default();
        let ohms = ohms.max(LEAST_OHM);
        self.values.push(Value { name: format!("R{k}"), unit: "ohm", value: ohms });
        if tau_s > 0.0 {
            self.values.push(Value { name: format!("C{k}"), unit: "F", value: tau_s / ohms });
        }
        self.links.push(if tau_s > 0.0 { format!("p(R{k},C{k})") } else { format!("R{k}") });
    }

    fn text(&self) -> String {
        self.links.join("-")
    }
}

/// The circuit's values, and those of a user's nonlinear terms.
fn point(cell: Cell, [soc_min, soc_max]: [f64; 2], temperature_c: f64) -> Point {
    let soc = 0.5 * (soc_min + soc_max);
    let stored = |value: f64, unit: &str| Stored { value, unit: unit.to_owned(), std_error: None, identified: true };
    let mut parameters = BTreeMap::new();
    for Value { name, unit, value } in PlainCircuit::new(cell, soc, temperature_c, 0.0).values {
        parameters.insert(name, stored(value, unit));
    }
    let is_users = |term: &AnyTerm| term.is_users() && !matches!(term, AnyTerm::Circuit(_));
    for map in cell.model.terms.iter().filter(|entry| is_users(&entry.term)).flat_map(|entry| &entry.parameters) {
        parameters.insert(map.name.clone(), stored(map.value(soc, cell.model.thermal(temperature_c)), &map.unit));
    }
    Point { soc_min, soc_max, parameters }
}

/// One between each two knots.
fn points(cell: Cell, temperature_c: f64) -> Vec<Point> {
    cell.model.soc_knots().windows(2).map(|pair| point(cell, [pair[0], pair[1]], temperature_c)).collect()
}

/// What a model has besides its terms.
pub(crate) struct Surroundings {
    pub relative_soc: bool,
    pub soc0: f64,
    pub step_s: f64,
    pub duration_s: f64,
    pub elements: Formulas,
    pub settings: String,
    pub warnings: Vec<Warning>,
}

impl Model {
    pub(crate) fn of_calibration(cell: Cell, calibrated: Calibrated, surroundings: Surroundings) -> Self {
        let open = cell.model;
        let correction = &open.ocv_correction().level;
        let knots = if correction.is_constant() { &[0.0, 1.0] } else { &correction.soc[..] };
        let correction: Vec<[f64; 2]> = knots.iter().map(|&soc| [soc, correction.at(soc)]).collect();
        let mut points = points(cell, open.reference_c);
        let unidentified = unidentified_names(&surroundings.warnings);
        for (name, stored) in points.iter_mut().flat_map(|point| &mut point.parameters) {
            stored.identified = !unidentified.contains(&name.as_str());
        }
        Self {
            format: OPEN_FORMAT,
            circuit: PlainCircuit::new(cell, open.middle_soc(), open.reference_c, 0.0).text(),
            elements: surroundings.elements,
            states: StateFormulas::new(),
            points,
            ocv: cell.ocv.clone(),
            ocv_correction: OcvCurve::try_from(correction).ok(),
            calibrated: Some(calibrated),
            discretisation: cell.rule,
            capacity_ah: cell.capacity_ah,
            relative_soc: surroundings.relative_soc,
            soc0: surroundings.soc0,
            step_s: surroundings.step_s,
            duration_s: surroundings.duration_s,
            settings: surroundings.settings,
            warnings: surroundings.warnings,
        }
    }

    /// Its `cell` for a small signal at one temperature: at one SOC, or else along all.
    pub(crate) fn small_signal(&self, cell: Cell, soc: Option<f64>, temperature_c: f64) -> Self {
        let points = soc.map_or_else(|| points(cell, temperature_c), |soc| vec![point(cell, [soc; 2], temperature_c)]);
        Self { points, calibrated: None, format: FORMAT, ..self.clone() }
    }
}
