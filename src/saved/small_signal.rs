//! A calibrated model's small-signal circuit: its linear terms at one SOC, temperature and current, in impedance.py's
//! notation. A model file's `points` hold this circuit, and most exports use it.

use std::collections::BTreeMap;

use super::calibrated::Calibrated;
use super::model::{FORMAT, Model, OPEN_FORMAT, Point, Stored, unidentified_names};
use crate::data::OcvCurve;
use crate::error::Warning;
use crate::model::open::terms::AnyTerm;
use crate::model::open::{Branch, Cell};
use crate::model::{Formulas, Magnitudes, StateFormulas};

/// The floor on a branch's resistance. Such a branch has no effect, and its capacitance is still finite.
const MIN_OHM: f64 = 1e-15;

pub(crate) struct Value {
    pub name: String,
    pub unit: &'static str,
    pub value: f64,
}

/// The model's linear terms at one SOC, temperature and current.
#[derive(Default)]
pub(crate) struct SmallSignalCircuit {
    /// The text of each part that is in series.
    series_parts: Vec<String>,
    /// The parameters, in the circuit's order.
    pub values: Vec<Value>,
}

impl SmallSignalCircuit {
    /// A user's circuit comes first and keeps its names. The other terms' branches take the numbers that are left.
    pub fn new(cell: Cell, soc: f64, temperature_c: f64, current_a: f64) -> Self {
        let mut small_signal = Self::default();
        let mut other_branches: Vec<Branch> = Vec::new();
        let thermal = cell.model.thermal(temperature_c);
        for (entry, branches) in cell.model.terms.iter().zip(cell.branches_by_term(soc, temperature_c, current_a)) {
            let AnyTerm::Circuit(term) = &entry.term else {
                other_branches.extend(branches);
                continue;
            };
            let parameters: Vec<f64> = entry.parameters.iter().map(|map| map.value(soc, thermal)).collect();
            let circuit = term.parsed();
            let descriptions = circuit.names.iter().zip(circuit.parameters(&Magnitudes::NOMINAL));
            for ((name, description), value) in descriptions.zip(term.circuit_values(&parameters)) {
                small_signal.values.push(Value { name: name.clone(), unit: description.unit, value });
            }
            small_signal.series_parts.push(circuit.text.clone());
        }
        let (instant, lagging): (Vec<Branch>, Vec<Branch>) =
            other_branches.iter().partition(|branch| branch.tau_s <= 0.0);
        if !instant.is_empty() || small_signal.series_parts.is_empty() {
            small_signal.push(Branch { tau_s: 0.0, ohms: instant.iter().map(|branch| branch.ohms).sum() });
        }
        for branch in lagging {
            small_signal.push(branch);
        }
        small_signal
    }

    /// Adds a resistor or an RC pair, with the lowest number that is free.
    fn push(&mut self, Branch { tau_s, ohms }: Branch) {
        let is_taken =
            |k: &usize| self.values.iter().any(|value| [format!("R{k}"), format!("C{k}")].contains(&value.name));
        let k = (0..).find(|k| !is_taken(k)).unwrap_or_default();
        let ohms = ohms.max(MIN_OHM);
        self.values.push(Value { name: format!("R{k}"), unit: "ohm", value: ohms });
        if tau_s > 0.0 {
            self.values.push(Value { name: format!("C{k}"), unit: "F", value: tau_s / ohms });
            self.series_parts.push(format!("p(R{k},C{k})"));
        } else {
            self.series_parts.push(format!("R{k}"));
        }
    }

    fn text(&self) -> String {
        self.series_parts.join("-")
    }
}

/// The small-signal circuit's values, and those of a user's nonlinear terms, at the middle of a range of SOC.
fn point(cell: Cell, [soc_min, soc_max]: [f64; 2], temperature_c: f64) -> Point {
    let soc = 0.5 * (soc_min + soc_max);
    let stored = |value: f64, unit: &str| Stored { value, unit: unit.to_owned(), std_error: None, identified: true };
    let mut parameters = BTreeMap::new();
    for Value { name, unit, value } in SmallSignalCircuit::new(cell, soc, temperature_c, 0.0).values {
        parameters.insert(name, stored(value, unit));
    }
    let is_users = |term: &AnyTerm| term.is_user_defined() && !matches!(term, AnyTerm::Circuit(_));
    for map in cell.model.terms.iter().filter(|entry| is_users(&entry.term)).flat_map(|entry| &entry.parameters) {
        parameters.insert(map.name.clone(), stored(map.value(soc, cell.model.thermal(temperature_c)), &map.unit));
    }
    Point { soc_min, soc_max, parameters }
}

/// One point for each interval between two knots of SOC.
fn points(cell: Cell, temperature_c: f64) -> Vec<Point> {
    cell.model.soc_knots().windows(2).map(|pair| point(cell, [pair[0], pair[1]], temperature_c)).collect()
}

/// The fields of a model file that describe the calibration's logs and settings.
pub(crate) struct ModelMetadata {
    pub relative_soc: bool,
    pub soc0: f64,
    pub step_s: f64,
    pub duration_s: f64,
    pub elements: Formulas,
    pub settings: String,
    pub warnings: Vec<Warning>,
}

impl Model {
    pub(crate) fn from_calibration(cell: Cell, calibrated: Calibrated, surroundings: ModelMetadata) -> Self {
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
            circuit: SmallSignalCircuit::new(cell, open.middle_soc(), open.reference_c, 0.0).text(),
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

    /// The small-signal model of `cell` at one temperature. It has one point at `soc`, or else points over all SOCs.
    pub(crate) fn small_signal(&self, cell: Cell, soc: Option<f64>, temperature_c: f64) -> Self {
        let points = match soc {
            Some(soc) => vec![point(cell, [soc; 2], temperature_c)],
            None => points(cell, temperature_c),
        };
        Self { points, calibrated: None, format: FORMAT, ..self.clone() }
    }
}
