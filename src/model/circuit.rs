//! The equivalent circuit: a series chain of [`Part`]s, with a name for every parameter.
//!
//! A slice called `values` has a value for each of the circuit's parameters, in the order of [`Circuit::names`].

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use num_complex::Complex64;

use super::any_element::{AnyElement, Nonlinear, Request};
use super::elements::{INDUCTOR, Origin};
use super::network::Network;
use super::notation::{self, Label, Link};
use super::part::{Part, pair_tau};
use super::{
    Drive, Elements, Fineness, Formulas, Grid, Ladder, Magnitudes, Parameter, Role, Scalar, SocAndTemperature,
    StateSystem,
};
use crate::error::{Result, input, require};

#[derive(Clone)]
pub(crate) struct Circuit {
    /// The circuit in impedance.py's notation, without spaces.
    pub text: String,
    pub parts: Vec<Part>,
    /// The parameters' names, such as `R0` and `CPE1.phi`.
    pub names: Vec<String>,
    /// The kind of grid that the circuit needs. Only `Coarse` implies that no time constant depends on the parameters.
    pub fineness: Fineness,
    /// The elements of the circuit that the user wrote as formulas.
    pub formulas: Formulas,
    /// The user's nonlinear states. They are the circuit's last part, and are not in its text.
    pub states: Option<Arc<StateSystem>>,
    /// Whether all of the elements are built into ecmfit.
    pub is_built_in: bool,
}

/// An element's only parameter is named by its label, such as `R0`. Several are named like `CPE1.Q`.
fn parameter_names(label: &Label, element: &dyn AnyElement) -> Vec<String> {
    let parameters = element.parameters(&Magnitudes::NOMINAL);
    if parameters.len() == 1 {
        return vec![label.0.clone()];
    }
    parameters.iter().map(|parameter| format!("{}.{}", label.0, parameter.name)).collect()
}

impl std::fmt::Debug for Circuit {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.text)
    }
}

impl Circuit {
    fn empty() -> Self {
        Self {
            text: String::new(),
            parts: Vec::new(),
            names: Vec::new(),
            fineness: Fineness::Coarse,
            formulas: Formulas::new(),
            states: None,
            is_built_in: true,
        }
    }

    /// A circuit whose only part is the user's nonlinear states.
    pub fn of_states(states: &Arc<StateSystem>) -> Result<Self> {
        let mut circuit = Self::empty();
        circuit.push_states(states)?;
        Ok(circuit)
    }

    /// The parameters' names, followed by those of the parallel pairs' time constants.
    pub fn names_with_time_constants(&self) -> Vec<String> {
        self.names.iter().cloned().chain(self.parts.iter().filter_map(|part| part.derived_tau.clone())).collect()
    }

    pub fn parse(text: &str, elements: &Elements) -> Result<Self> {
        let mut circuit = Self::parse_chain(text, elements)
            .map_err(|error| input!("circuit `{}`: {error}", text.chars().take(80).collect::<String>()))?;
        if let Some(states) = elements.states() {
            circuit.push_states(states)?;
        }
        circuit.fineness = circuit.ladder_for(&circuit.nominal_values(), 1.0, 1.0).fineness();
        Ok(circuit)
    }

    fn parse_chain(text: &str, elements: &Elements) -> Result<Self> {
        let mut circuit = Self::empty();
        for link in notation::parse(text)? {
            circuit.push_link(&link, elements)?;
        }
        Ok(circuit)
    }

    fn push_link(&mut self, link: &Link, elements: &Elements) -> Result<()> {
        let symbol = link.symbol();
        let labels = link.labels();
        let first_parameter = self.names.len();
        let mut is_inductive = false;
        for label in &labels {
            let entry = elements.get(label.symbol())?;
            let is_built_in = matches!(entry.origin, Origin::BuiltIn);
            is_inductive |= is_built_in && label.symbol() == INDUCTOR;
            self.is_built_in &= is_built_in;
            self.names.extend(parameter_names(label, &*entry.element));
            if let Origin::Formula(formula) = &entry.origin {
                self.formulas.insert(label.symbol().to_owned(), (**formula).clone());
            }
        }

        // The table has single elements, and the commonest pairs. Those pairs have a ladder in closed form, and a time
        // constant that is named after their second element.
        let element: Arc<dyn AnyElement>;
        let derived_tau;
        if elements.has(&symbol) {
            element = elements.get(&symbol)?.element.clone();
            derived_tau = labels.get(1).map(|label| format!("{}.tau", label.0));
        } else {
            element = Arc::new(Network::new(link, elements)?);
            derived_tau = None;
        }
        for (k, name) in self.names.iter().enumerate().skip(first_parameter) {
            require!(!self.names[..k].contains(name), "`{name}` appears twice; number the elements, as in R0 and R1");
        }

        if !self.parts.is_empty() {
            self.text.push('-');
        }
        self.text += &link.text();
        self.parts.push(Part {
            linear: element.is_linear(),
            element,
            is_inductive,
            text: link.text(),
            symbol,
            parameters: first_parameter..self.names.len(),
            derived_tau,
        });
        Ok(())
    }

    fn push_states(&mut self, states: &Arc<StateSystem>) -> Result<()> {
        let first = self.names.len();
        for name in states.parameter_names() {
            require!(!self.names.contains(&name), "`{name}` is a parameter of the circuit too; rename that state");
            self.names.push(name);
        }
        self.parts.push(Part {
            element: Arc::new(Nonlinear(states.clone())),
            linear: false,
            is_inductive: false,
            text: String::new(),
            symbol: "[states]".to_owned(),
            parameters: first..self.names.len(),
            derived_tau: None,
        });
        self.states = Some(states.clone());
        Ok(())
    }

    /// Describes every parameter, with starting values for a log of these magnitudes.
    ///
    /// The parts that have a time constant start evenly spread over the log's band in `ln tau`, and share half of the
    /// resistance.
    pub fn parameters(&self, magnitudes: &Magnitudes) -> Vec<Parameter> {
        let is_dynamic = |part: &Part| part.symbol != "R" && !part.is_inductive;
        let dynamic_count = self.parts.iter().filter(|part| is_dynamic(part)).count();
        let [fastest_s, slowest_s] = magnitudes.tau_range_s;
        let mut rank = 0;
        let mut parameters = Vec::new();
        for part in &self.parts {
            let mut part_magnitudes = *magnitudes;
            if is_dynamic(part) {
                rank += 1;
                let position_in_band = f64::from(rank) / (dynamic_count + 1) as f64;
                part_magnitudes.tau_s = fastest_s * (slowest_s / fastest_s).powf(position_in_band);
                part_magnitudes.resistance_ohm /= 2.0 * dynamic_count as f64;
            }
            parameters.extend(part.describe(&part_magnitudes));
        }
        parameters
    }

    /// The parameters' starting values when there is no log. They serve to probe the circuit's structure.
    pub(super) fn nominal_values(&self) -> Vec<f64> {
        self.parameters(&Magnitudes::NOMINAL).iter().map(|parameter| parameter.start).collect()
    }

    /// What each parameter does, in whatever order the circuit is written.
    pub fn roles(&self) -> Vec<Role> {
        self.parts.iter().flat_map(Part::roles).collect()
    }

    /// The index of the first parameter that is a series resistance.
    pub fn series_resistance(&self) -> Option<usize> {
        self.roles().iter().position(|&role| role == Role::SeriesResistance)
    }

    /// Adds the linear elements to a ladder.
    pub fn ladder<D: Scalar>(&self, values: &[D], ladder: &mut Ladder<D>) {
        for part in &self.parts {
            part.ask(&values[part.parameters.clone()], Request::AddToLadder(ladder));
        }
    }

    /// Simulates the nonlinear elements, and adds their drop at each sample.
    pub fn add_nonlinear<D: Scalar>(&self, values: &[D], drive: Drive, course: SocAndTemperature, drop_v: &mut [D]) {
        for part in self.parts.iter().filter(|part| !part.linear) {
            part.ask(&values[part.parameters.clone()], Request::AddDrop { drive, course, drop_v });
        }
    }

    /// Whether parameter `k` belongs to a linear element.
    pub fn is_linear_parameter(&self, k: usize) -> bool {
        self.parts.iter().any(|part| part.linear && part.parameters.contains(&k))
    }

    /// The circuit reduced to one part. It still takes the values of all parameters.
    pub fn with_only_part(&self, part: &Part) -> Self {
        Self { parts: vec![part.clone()], ..self.clone() }
    }

    /// The notation of the parts that a log can show, which leaves out inductors.
    pub fn text_without_inductors(&self) -> String {
        let parts = self.parts.iter().filter(|part| !part.is_inductive && !part.text.is_empty());
        parts.map(|part| part.text.as_str()).collect::<Vec<_>>().join("-")
    }

    /// Whether the circuit has only resistors and RC pairs.
    pub fn is_thevenin(&self) -> bool {
        self.parts.iter().all(|part| ["R", "p(R,C)"].contains(&part.symbol.as_str()))
    }

    pub fn is_linear(&self) -> bool {
        self.parts.iter().all(|part| part.linear)
    }

    /// The ladder that is accurate for a log of `duration_s` with steps of `step_s`.
    pub fn ladder_for(&self, values: &[f64], step_s: f64, duration_s: f64) -> Ladder<f64> {
        let mut ladder = Ladder::new(self.stepping_grid(step_s, duration_s));
        self.ladder(values, &mut ladder);
        ladder
    }

    /// The grid of [`ladder_for`](Self::ladder_for). Moving branches are stepped as they are, so they need no fine
    /// grid.
    pub fn stepping_grid(&self, step_s: f64, duration_s: f64) -> Arc<Grid> {
        let fineness = if self.fineness == Fineness::Fine { Fineness::Coarse } else { self.fineness };
        Arc::new(Grid::new(step_s, duration_s, fineness))
    }

    /// The largest difference between [`ladder_for`](Self::ladder_for) and the exact impedance, relative to the
    /// impedance's peak. The band runs from one radian in the log's length to Nyquist's frequency.
    pub fn ladder_error(&self, values: &[f64], step_s: f64, duration_s: f64) -> f64 {
        const INTERVALS: i32 = 60;
        let ladder = self.ladder_for(values, step_s, duration_s);
        let nyquist = std::f64::consts::PI / step_s;
        let mut errors_ohm = Vec::new();
        let mut magnitudes_ohm = Vec::new();
        for k in 0..=INTERVALS {
            let omega = nyquist * (nyquist * duration_s).powf(f64::from(-k) / f64::from(INTERVALS));
            let s = Complex64::new(0.0, omega);
            let exact = self.impedance(values, s);
            errors_ohm.push((ladder.impedance(s).value() - exact).norm());
            magnitudes_ohm.push(exact.norm());
        }
        let largest = |ohms: Vec<f64>| ohms.into_iter().max_by(f64::total_cmp).unwrap_or(0.0);
        largest(errors_ohm) / largest(magnitudes_ohm)
    }

    /// The indices of all parameters of the part that has parameter `k`.
    pub fn parameters_of_same_part(&self, k: usize) -> Range<usize> {
        self.parts.iter().map(|part| part.parameters.clone()).find(|range| range.contains(&k)).unwrap_or_default()
    }

    /// The name and the value of each parallel pair's time constant.
    pub fn pair_taus(&self, values: &[f64]) -> impl Iterator<Item = (String, f64)> {
        self.parts
            .iter()
            .filter_map(|part| Some((part.derived_tau.clone()?, pair_tau(&values[part.parameters.clone()]))))
    }

    /// The indices of the parameters of some parts, with the parts sorted by kind and then by [`Part::sort_key`].
    fn sorted_parameters(parts: &[&Part], values: &[f64]) -> Vec<usize> {
        let key = |part: &Part| part.sort_key(values).unwrap_or(f64::NAN);
        let mut parts = parts.to_vec();
        parts.sort_by(|a, b| a.symbol.cmp(&b.symbol).then(key(a).total_cmp(&key(b))));
        parts.into_iter().flat_map(|part| part.parameters.clone()).collect()
    }

    /// Undoes label switching: parts of one kind in series can swap their labels and remain the same circuit.
    ///
    /// For each parameter of `reference`, returns the index of the one in `values` that plays its role. NaN in
    /// `reference` is an unknown value, and a part that cannot be ordered without it keeps its place.
    pub fn counterparts(&self, reference: &[f64], values: &[f64]) -> Vec<usize> {
        let sortable: Vec<&Part> = self.parts.iter().filter(|part| part.sort_key(reference).is_some()).collect();
        let reference_order = Self::sorted_parameters(&sortable, reference);
        let values_order = Self::sorted_parameters(&sortable, values);
        let mut counterparts: Vec<usize> = (0..values.len()).collect();
        for (in_reference, in_values) in reference_order.into_iter().zip(values_order) {
            counterparts[in_reference] = in_values;
        }
        counterparts
    }

    /// Puts named values into the order of this circuit's parameters, with NaN for those that are missing.
    pub fn values_in_order(&self, values: &BTreeMap<String, f64>) -> Vec<f64> {
        self.names.iter().map(|name| values.get(name).copied().unwrap_or(f64::NAN)).collect()
    }

    /// The exact impedance of the linear elements.
    pub fn impedance(&self, values: &[f64], s: Complex64) -> Complex64 {
        self.parts.iter().filter_map(|part| part.element.impedance(&values[part.parameters.clone()], s)).sum()
    }

    pub fn impedance_at(&self, values: &[f64], frequency_hz: f64) -> Complex64 {
        self.impedance(values, Complex64::new(0.0, std::f64::consts::TAU * frequency_hz))
    }

    /// Whether this is the paper's circuit: a resistor, then a CPE.
    pub fn is_resistor_and_cpe(&self) -> bool {
        self.parts.iter().map(|part| part.symbol.as_str()).eq(["R", "CPE"])
    }

    /// Refuses values that the physics excludes. `section` is the config's section that they came from.
    pub fn check_values(&self, section: &str, values: &[f64]) -> Result<()> {
        for ((name, parameter), &value) in self.names.iter().zip(self.parameters(&Magnitudes::NOMINAL)).zip(values) {
            if let Some(requirement) = parameter.kind.violated_requirement(value) {
                return Err(input!("`{section}.{name}` is {value}; it {requirement}"));
            }
        }
        Ok(())
    }
}
