//! A series chain of elements, with a name for every parameter.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use num_complex::Complex64;

use super::element::{AnyElement, Nonlinear, Request};
use super::elements::{INDUCTOR, Origin};
use super::network::Network;
use super::notation::{self, Link};
use super::{
    Course, Drive, Elements, Fineness, Formulas, Grid, Kind, Ladder, Magnitudes, Parameter, Phasor, Role, Scalar,
    StateSystem,
};
use crate::error::{Result, input, require};

/// One link of the chain: an element, or some in parallel.
#[derive(Clone)]
pub(crate) struct Part {
    element: Arc<dyn AnyElement>,
    linear: bool,
    /// Whether it is, or has, the built-in inductor.
    pub is_inductive: bool,
    /// As the notation has it, such as `p(R1,C1)`.
    pub text: String,
    /// The same for like elements: `CPE`, `p(R,C)`.
    pub symbol: String,
    /// Its parameters among the circuit's.
    pub parameters: Range<usize>,
    /// For a parallel pair, the name of its time constant `(R C)^(1 / phi)`, which is not a parameter.
    pub derived_tau: Option<String>,
}

impl Part {
    /// `parameters` are its own.
    pub(super) fn ask<D: Scalar>(&self, parameters: &[D], request: Request<D>) {
        D::ask(&*self.element, parameters, request);
    }

    pub fn is_linear(&self) -> bool {
        self.linear
    }

    /// Its parameters' descriptions, if it were to account for all of this resistance at this time constant.
    pub fn describe(&self, magnitudes: &Magnitudes) -> Vec<Parameter> {
        self.element.parameters(magnitudes)
    }

    /// At each value of the Laplace variable. `values` are the circuit's. Only an element that has no formula needs the grid.
    pub fn impedances<D: Scalar>(&self, values: &[D], grid: &Arc<Grid>, points: &[Complex64]) -> Vec<Phasor<D>> {
        let mut impedances = Vec::new();
        self.ask(&values[self.parameters.clone()], Request::Impedances(grid, points, &mut impedances));
        impedances
    }

    /// Whether its parameter `k` adds the same resistance at every frequency, as the `R` of a formula `R + ...` does.
    fn is_series_resistance(&self, parameters: &[Parameter], k: usize) -> bool {
        /// Far above the round-off in a difference of two impedances.
        const TOLERANCE: f64 = 1e-9;
        if !parameters[k].dimension().is_resistance() {
            return false;
        }
        let starts: Vec<f64> = parameters.iter().map(|parameter| parameter.start).collect();
        let mut doubled = starts.clone();
        doubled[k] *= 2.0;
        let change = |s: Complex64| Some(self.element.impedance(&doubled, s)? - self.element.impedance(&starts, s)?);
        let (Some(slow), Some(instant)) = (change(Complex64::I), change(super::INSTANT.into())) else { return false };
        (slow - instant).norm() < TOLERANCE * instant.norm()
    }

    fn roles(&self) -> Vec<Role> {
        let parameters = self.element.parameters(&Magnitudes::NOMINAL);
        let role = |k: usize| {
            if self.is_series_resistance(&parameters, k) {
                Role::SeriesResistance
            } else {
                parameters[k].role_in_element()
            }
        };
        (0..parameters.len()).map(role).collect()
    }
}

#[derive(Clone)]
pub(crate) struct Circuit {
    /// In impedance.py's notation, without spaces.
    pub text: String,
    pub parts: Vec<Part>,
    pub names: Vec<String>,
    /// Of the grid that it needs. Only the coarse one says that no time constant depends on the parameters.
    pub fineness: Fineness,
    /// Those of its elements that are formulas.
    pub formulas: Formulas,
    /// The user's nonlinear states, which are its last part. They are not in its text.
    pub states: Option<Arc<StateSystem>>,
    /// Whether all of its elements are ecmfit's own.
    pub is_built_in: bool,
}

/// A parallel pair's time constant, `tau = (R C)^(1 / phi)`, from its parameters.
pub(crate) fn pair_tau<D: Scalar>(pair: &[D]) -> D {
    let product = pair[0] * pair[1];
    pair.get(2).map_or(product, |phi| product.powd(phi.recip()))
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

    /// With no part but these.
    pub fn of_states(states: &Arc<StateSystem>) -> Result<Self> {
        let mut circuit = Self::empty();
        circuit.push_states(states).map(|()| circuit)
    }

    /// Its parameters' names, and then those of its pairs' time constants.
    pub fn names_with_time_constants(&self) -> Vec<String> {
        self.names.iter().cloned().chain(self.parts.iter().filter_map(|part| part.derived_tau.clone())).collect()
    }

    pub fn parse(text: &str, elements: &Elements) -> Result<Self> {
        let mut circuit = Self::empty();
        let build =
            |circuit: &mut Self| notation::parse(text)?.iter().try_for_each(|link| circuit.push(link, elements));
        build(&mut circuit)
            .map_err(|error| input!("circuit `{}`: {error}", text.chars().take(80).collect::<String>()))?;
        if let Some(states) = elements.states() {
            circuit.push_states(states)?;
        }
        let starts: Vec<f64> =
            circuit.parameters(&Magnitudes::NOMINAL).iter().map(|parameter| parameter.start).collect();
        circuit.fineness = circuit.ladder_for(&starts, 1.0, 1.0).fineness();
        Ok(circuit)
    }

    fn push(&mut self, link: &Link, elements: &Elements) -> Result<()> {
        let symbol = link.symbol();
        let labels = link.labels();
        let first = self.names.len();
        let mut is_inductive = false;
        for label in &labels {
            let entry = elements.get(label.symbol())?;
            is_inductive |= label.symbol() == INDUCTOR && matches!(entry.origin, Origin::BuiltIn);
            let own = entry.element.parameters(&Magnitudes::NOMINAL);
            let name =
                |one: &Parameter| if own.len() == 1 { label.0.clone() } else { format!("{}.{}", label.0, one.name) };
            self.names.extend(own.iter().map(name));
            self.is_built_in &= matches!(entry.origin, Origin::BuiltIn);
            if let Origin::Formula(formula) = &entry.origin {
                self.formulas.insert(label.symbol().to_owned(), (**formula).clone());
            }
        }
        // The commonest pairs have a ladder in closed form, and a time constant with a name.
        let is_known = elements.has(&symbol);
        let element =
            if is_known { elements.get(&symbol)?.element.clone() } else { Arc::new(Network::new(link, elements)?) };
        for (k, name) in self.names.iter().enumerate().skip(first) {
            require!(!self.names[..k].contains(name), "`{name}` appears twice; number the elements, as in R0 and R1");
        }
        self.text += &format!("{}{}", if self.parts.is_empty() { "" } else { "-" }, link.text());
        let derived_tau = labels.get(1).filter(|_| is_known).map(|label| format!("{}.tau", label.0));
        let starts: Vec<f64> =
            element.parameters(&Magnitudes::NOMINAL).iter().map(|parameter| parameter.start).collect();
        let linear = element.impedance(&starts, 1.0.into()).is_some();
        self.parts.push(Part {
            element,
            linear,
            is_inductive,
            text: link.text(),
            symbol,
            parameters: first..self.names.len(),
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

    /// Every parameter's description. Parts with a time constant start spread over the log's band.
    pub fn parameters(&self, magnitudes: &Magnitudes) -> Vec<Parameter> {
        let is_slow = |part: &Part| part.symbol != "R" && !part.is_inductive;
        let count = self.parts.iter().filter(|part| is_slow(part)).count();
        let [fastest, slowest] = magnitudes.tau_range_s;
        let mut place = 0;
        let describe = |part: &Part| {
            let mut own = *magnitudes;
            if is_slow(part) {
                place += 1;
                own.tau_s = fastest * (slowest / fastest).powf(f64::from(place) / (count + 1) as f64);
                own.resistance_ohm /= 2.0 * count as f64;
            }
            part.element.parameters(&own)
        };
        self.parts.iter().flat_map(describe).collect()
    }

    /// What each parameter does, in whatever order the circuit is written.
    pub fn roles(&self) -> Vec<Role> {
        self.parts.iter().flat_map(Part::roles).collect()
    }

    /// The place of its series resistance among the parameters.
    pub fn series_resistance(&self) -> Option<usize> {
        self.roles().iter().position(|&role| role == Role::SeriesResistance)
    }

    pub fn ladder<D: Scalar>(&self, values: &[D], ladder: &mut Ladder<D>) {
        for part in &self.parts {
            D::ask(&*part.element, &values[part.parameters.clone()], Request::AddToLadder(ladder));
        }
    }

    /// Adds the drop across the elements that have no ladder.
    pub fn add_nonlinear<D: Scalar>(&self, values: &[D], drive: Drive, course: Course, drop_v: &mut [D]) {
        for part in self.parts.iter().filter(|part| !part.linear) {
            D::ask(&*part.element, &values[part.parameters.clone()], Request::AddDrop(drive, course, drop_v));
        }
    }

    /// Whether parameter `k` is of an element that has a ladder.
    pub fn is_of_ladder(&self, k: usize) -> bool {
        self.parts.iter().any(|part| part.linear && part.parameters.contains(&k))
    }

    /// One part alone. It still takes the values of all.
    pub fn only(&self, part: &Part) -> Self {
        Self { parts: vec![part.clone()], ..self.clone() }
    }

    /// The notation of what a log sees of it.
    pub fn text_without_inductors(&self) -> String {
        let parts = self.parts.iter().filter(|part| !part.is_inductive && !part.text.is_empty());
        parts.map(|part| part.text.as_str()).collect::<Vec<_>>().join("-")
    }

    /// Whether it has only resistors and RC pairs.
    pub fn is_thevenin(&self) -> bool {
        self.parts.iter().all(|part| ["R", "p(R,C)"].contains(&part.symbol.as_str()))
    }

    pub fn is_linear(&self) -> bool {
        self.parts.iter().all(|part| part.linear)
    }

    /// The ladder that holds from steps of `step_s` to a log of `duration_s`.
    pub fn ladder_for(&self, values: &[f64], step_s: f64, duration_s: f64) -> Ladder<f64> {
        let mut ladder = Ladder::new(self.stepping_grid(step_s, duration_s));
        self.ladder(values, &mut ladder);
        ladder
    }

    /// The grid of that ladder. Moving branches stay as they are, and need no nodes.
    pub fn stepping_grid(&self, step_s: f64, duration_s: f64) -> Arc<Grid> {
        let fineness = if self.fineness == Fineness::Fine { Fineness::Coarse } else { self.fineness };
        Arc::new(Grid::new(step_s, duration_s, fineness))
    }

    /// The largest difference of that ladder from the impedance, over what such a log shows, as a share of the peak.
    pub fn ladder_error(&self, values: &[f64], step_s: f64, duration_s: f64) -> f64 {
        const POINTS: i32 = 60;
        let ladder = self.ladder_for(values, step_s, duration_s);
        let highest = std::f64::consts::PI / step_s;
        let point =
            |k: i32| Complex64::new(0.0, highest * (highest * duration_s).powf(f64::from(-k) / f64::from(POINTS)));
        let largest = |size: &dyn Fn(Complex64) -> Complex64| {
            (0..=POINTS).map(|k| size(point(k)).norm()).max_by(f64::total_cmp).unwrap_or(0.0)
        };
        largest(&|s| ladder.impedance(s).value() - self.impedance(values, s)) / largest(&|s| self.impedance(values, s))
    }

    /// The parameters of the part that has parameter `k`.
    pub fn siblings_of(&self, k: usize) -> Range<usize> {
        self.parts.iter().map(|part| part.parameters.clone()).find(|range| range.contains(&k)).unwrap_or_default()
    }

    /// The name and the value of each parallel pair's time constant.
    pub fn pair_taus(&self, values: &[f64]) -> impl Iterator<Item = (String, f64)> {
        self.parts
            .iter()
            .filter_map(|part| Some((part.derived_tau.clone()?, pair_tau(&values[part.parameters.clone()]))))
    }

    /// What tells a part from others of its kind: its time constant, or else its exponent.
    fn place_among_like(&self, part: &Part, values: &[f64]) -> Option<f64> {
        let own = &values[part.parameters.clone()];
        let described = part.element.parameters(&Magnitudes::NOMINAL);
        let of_kind = |kind: Kind| described.iter().position(|parameter| parameter.kind == kind).map(|k| own[k]);
        let place = part.derived_tau.as_ref().map(|_| pair_tau(own));
        place.or(of_kind(Kind::TimeConstant)).or(of_kind(Kind::Exponent)).filter(|place| !place.is_nan())
    }

    /// Like parts in series can swap their labels and remain the same circuit. For each parameter of
    /// `reference`, this gives the one of `values` that plays its role. NaN in `reference` is unknown.
    pub fn counterparts(&self, reference: &[f64], values: &[f64]) -> Vec<usize> {
        let mut counterparts: Vec<usize> = (0..values.len()).collect();
        let known: Vec<&Part> =
            self.parts.iter().filter(|part| self.place_among_like(part, reference).is_some()).collect();
        let sorted = |values: &[f64]| {
            let place = |part: &Part| self.place_among_like(part, values).unwrap_or(f64::NAN);
            let mut parts = known.clone();
            parts.sort_by(|a, b| a.symbol.cmp(&b.symbol).then(place(a).total_cmp(&place(b))));
            parts.into_iter().flat_map(|part| part.parameters.clone())
        };
        sorted(reference).zip(sorted(values)).for_each(|(role, counterpart)| counterparts[role] = counterpart);
        counterparts
    }

    /// Values by name in this circuit's order, with NaN for those that are missing.
    pub fn in_order(&self, values: &BTreeMap<String, f64>) -> Vec<f64> {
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

    /// Refuses values that the physics excludes. `section` says where they came from.
    pub fn check_values(&self, section: &str, values: &[f64]) -> Result<()> {
        for ((name, parameter), &value) in self.names.iter().zip(self.parameters(&Magnitudes::NOMINAL)).zip(values) {
            if let Some(rule) = parameter.kind.objection(value) {
                return Err(input!("`{section}.{name}` is {value}; it {rule}"));
            }
        }
        Ok(())
    }
}
