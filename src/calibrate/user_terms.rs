//! A user's circuit and states as terms: their starting values, their bounds, and priors that leave the data free.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::options::{Job, Options};
use super::result::CalibratedParameter;
use super::stretches::Logs;
use crate::error::{Code, Result, Warning};
use crate::estimate::{self, Axis, Constraints, Settings, WIDEST_INTERVAL, is_outside};
use crate::model::open::terms::{Element, LinearCircuit, States};
use crate::model::open::{Belief, Effect, Family, Link, Order, Part, Proposal, Proposed, Spline, Survey};
use crate::model::{Circuit, Kind, Magnitudes, Parameter, Role, StateSystem, pair_tau};
use crate::values::ByName;

/// In the logarithm: a factor of 20. It only keeps a parameter that the logs say nothing of from running away.
const LEVEL_DEVIATION: f64 = 3.0;
/// Relative changes from one knot to the next, as for the built-in resistances.
const SLOPE_DEVIATION: f64 = 0.5;
const CURVATURE_DEVIATION: f64 = 0.3;
/// Typical activation energies in kJ/mol, and a deviation that spans all that are known of batteries.
const SERIES_KJ_MOL: f64 = 15.0;
const POLARISATION_KJ_MOL: f64 = 30.0;
const ACTIVATION_DEVIATION: f64 = 40.0;

/// Lets a constant parameter vary smoothly with the SOC.
pub(super) fn depend_on_soc(parameter: &mut Proposed, survey: &Survey) {
    let start = parameter.map.level.values[0];
    parameter.map.level = Spline::through(&survey.fine_knots(), |_| start);
    // A logarithm's changes are relative already.
    let unit = parameter.beliefs[0].deviation / LEVEL_DEVIATION;
    let unit = if parameter.map.link == Link::Logarithm { 1.0 } else { unit };
    parameter.beliefs.extend([
        Belief::new(Part::Level, Order::Slope, SLOPE_DEVIATION * unit, Family::Chosen("slope")),
        Belief::new(Part::Level, Order::Curvature, CURVATURE_DEVIATION * unit, Family::Chosen("curvature")),
    ]);
}

pub(super) fn depend_on_temperature(parameter: &mut Proposed, start_kj_mol: f64) {
    parameter.map.activation_kj_mol = Some(Spline::constant(start_kj_mol));
    parameter.beliefs.push(Belief::plausible(Part::Activation, ACTIVATION_DEVIATION));
}

/// The circuit of `calibrate.circuit`, and the states of `[states]`.
pub(super) struct UserTerms<'a> {
    job: &'a Job,
    /// All linear parts of the circuit, and each nonlinear one.
    linear: Option<Circuit>,
    nonlinear: Vec<Circuit>,
    states: Option<Arc<StateSystem>>,
    /// What a plain fit of the linear parts identified.
    fitted: BTreeMap<String, f64>,
    pub warnings: Vec<Warning>,
}

fn only<T: Clone>(table: &ByName<T>, names: &[String]) -> ByName<T> {
    ByName(table.0.iter().filter(|(name, _)| names.contains(name)).map(|(k, v)| (k.clone(), v.clone())).collect())
}

fn is_constrained(options: &Options, name: &str) -> bool {
    options.bounds.get(name).is_some() || options.fixed.get(name).is_some()
}

fn is_listed(options: &Options, name: &str) -> bool {
    options.depends.as_ref().and_then(|depends| depends.0.get(name)).is_some_and(|list| !list.is_empty())
}

impl<'a> UserTerms<'a> {
    pub fn new(job: &'a Job, logs: &Logs) -> Result<Self> {
        let options = &job.options;
        let states = job.elements.clone().with_states(&options.states)?.states().cloned();
        if let Some(states) = &states {
            states.require_drivers(true, logs.has_temperature)?;
        }
        let mut terms =
            Self { job, linear: None, nonlinear: Vec::new(), states, fitted: BTreeMap::new(), warnings: Vec::new() };
        if let Some(text) = &options.calibrate.circuit {
            let mut linear_parts = Vec::new();
            for part in Circuit::parse(text, &job.elements)?.parts {
                if part.is_linear() {
                    linear_parts.push(part.text);
                } else {
                    terms.nonlinear.push(Circuit::parse(&part.text, &job.elements)?);
                }
            }
            if !linear_parts.is_empty() {
                terms.linear = Some(Circuit::parse(&linear_parts.join("-"), &job.elements)?);
            }
        }
        terms.fit_linear_parts(logs)?;
        Ok(terms)
    }

    /// Settings of `fit` for some parts, with the constraints on their parameters.
    fn settings(&self, circuit: &Circuit) -> Result<Settings> {
        let options = &self.job.options;
        let names = circuit.names_with_time_constants();
        let mut settings = self.job.preparation.clone();
        settings.circuit = Arc::new(circuit.clone());
        settings.constraints = Constraints {
            bounds: only(&options.bounds, &names),
            fixed: only(&options.fixed, &names),
            start: only(&options.start, &names),
        };
        settings.model.tau_min_s = options.model.tau_min_s;
        settings.model.tau_max_s = options.model.tau_max_s;
        settings.fit.starts = options.fit.starts;
        settings.fit.start_range = options.fit.start_range;
        settings.fit.guess = options.fit.guess.unwrap_or_default();
        settings.fit.seed = options.fit.seed.unwrap_or_default();
        estimate::check(&settings).map(|()| settings)
    }

    /// Time constants bring several minima. `fit` tries many starts on the longest log for little.
    fn fit_linear_parts(&mut self, logs: &Logs) -> Result<()> {
        let Some(circuit) = &self.linear else {
            let fit = &self.job.options.fit;
            let given = [
                ("fit.starts", fit.starts.is_some()),
                ("fit.guess", fit.guess.is_some()),
                ("fit.seed", fit.seed.is_some()),
                ("fit.start_range", fit.start_range.is_some()),
            ];
            let reason = "only the circuit of `calibrate.circuit` is tried from several starts";
            let unused = given.into_iter().filter(|&(_, is_given)| is_given);
            self.warnings.extend(unused.map(|(key, _)| Warning::unused_setting(key, reason)));
            return Ok(());
        };
        let mut settings = self.settings(circuit)?;
        // The log is aligned already.
        settings.logger.delay_s = None;
        let longest = logs.inputs.iter().map(|input| &input.aligned.log).max_by_key(|log| log.len());
        if let Some(Ok(estimate)) = longest.map(|log| estimate::fit(&settings, log)) {
            let is_sound = |&k: &usize| circuit.siblings_of(k).all(|sibling| estimate.parameters[sibling].identified);
            let sound = (0..circuit.names.len()).filter(is_sound);
            self.fitted = sound.map(|k| (circuit.names[k].clone(), estimate.parameters[k].value)).collect();
        }
        Ok(())
    }

    /// A pair has three quantities, and two of them are parameters. The time constant is the better one to seek. But it is
    /// derived if the user says something of the capacitor, or lets only the resistor vary.
    fn is_by_time_constant(&self, resistor: &str, capacitor: &str, tau: &str) -> bool {
        let options = &self.job.options;
        let mentions = |name: &str| is_constrained(options, name) || is_listed(options, name);
        !mentions(capacitor) && (mentions(tau) || !is_listed(options, resistor))
    }

    /// Whether it is a pair's capacitor or time constant.
    pub fn is_derived(&self, name: &str) -> bool {
        let is_of_pair = |circuit: &Circuit| {
            let mut pairs = circuit.parts.iter().filter_map(|part| Some((part, part.derived_tau.as_ref()?)));
            pairs.any(|(part, tau)| tau == name || circuit.names[part.parameters.start + 1] == name)
        };
        self.linear.as_ref().is_some_and(is_of_pair)
    }

    /// For each of the user's parameters that the logs do not determine, or that has left limits which no solver held.
    pub fn parameter_warnings(&self, parameters: &[CalibratedParameter]) -> Vec<Warning> {
        let options = &self.job.options;
        let circuits = self.linear.iter().chain(&self.nonlinear);
        let mut names: Vec<String> = circuits.flat_map(Circuit::names_with_time_constants).collect();
        names.extend(self.states.iter().flat_map(|states| states.parameter_names()));
        let mut warnings = Vec::new();
        for CalibratedParameter { name, value, ci95: [low, high], .. } in
            parameters.iter().filter(|found| names.contains(&found.name))
        {
            if 0.5 * (high - low) > WIDEST_INTERVAL * value.abs() {
                let message = format!("{name} is not identified: its 95 % interval runs from {low:.3e} to {high:.3e}");
                warnings.push(Warning::new(Code::NotIdentified, message));
            }
            let is_pairs_tau = self.is_derived(name) && self.linear.iter().all(|circuit| !circuit.names.contains(name));
            let general = is_pairs_tau.then(|| options.model.tau_limits_s());
            let limits = options.fixed.get(name).map(|fixed| [fixed; 2]).or(options.bounds.get(name)).or(general);
            if let Some([least, most]) = limits.filter(|&limits| is_outside(*value, limits)) {
                let message = format!(
                    "{name} is {value:.4e}, outside its limits of {least} and {most}, since it follows from the other two of its pair; set those"
                );
                warnings.push(Warning::new(Code::OutsideBounds, message));
            }
        }
        warnings
    }

    pub fn propose(&self, survey: &Survey) -> Result<Vec<Proposal>> {
        let magnitudes = Magnitudes::of_logs(survey.resistance_ohm, survey.current_a, survey.step_s, survey.longest_s);
        let mut proposals = Vec::new();
        if let Some(circuit) = &self.linear {
            proposals.push(self.propose_linear(circuit, &magnitudes, survey)?);
        }
        for circuit in &self.nonlinear {
            let parameters = self.parameters(&self.settings(circuit)?, &magnitudes, survey)?;
            proposals.push(Proposal::new(Element::new(circuit.clone()), parameters));
        }
        if let Some(states) = &self.states {
            let parameters = self.parameters(&self.settings(&Circuit::of_states(states)?)?, &magnitudes, survey)?;
            proposals.push(Proposal::new(States::new(states.clone()), parameters));
        }
        Ok(proposals)
    }

    fn parameters(&self, settings: &Settings, magnitudes: &Magnitudes, survey: &Survey) -> Result<Vec<Proposed>> {
        let circuit = &settings.circuit;
        let mut parameters = Vec::new();
        for ((name, described), role) in circuit.names.iter().zip(circuit.parameters(magnitudes)).zip(circuit.roles()) {
            let mut axis = Axis::new(settings, name, &described)?;
            if let Some(&fitted) = self.fitted.get(name).filter(|_| !axis.started) {
                axis.start = fitted.clamp(axis.bounds[0], axis.bounds[1]);
            }
            parameters.push(proposed(&axis, &described, role, survey));
        }
        Ok(parameters)
    }

    fn propose_linear(&self, circuit: &Circuit, magnitudes: &Magnitudes, survey: &Survey) -> Result<Proposal> {
        let settings = self.settings(circuit)?;
        let mut parameters = self.parameters(&settings, magnitudes, survey)?;
        let mut by_time_constant = Vec::new();
        for part in &circuit.parts {
            let Some(tau) = &part.derived_tau else { continue };
            let capacitor = part.parameters.start + 1;
            if self.is_by_time_constant(&circuit.names[capacitor - 1], &circuit.names[capacitor], tau) {
                let starts: Vec<f64> = parameters[part.parameters.clone()].iter().map(Proposed::start).collect();
                let described =
                    Parameter::time_constant("tau", &Magnitudes { tau_s: pair_tau(&starts), ..*magnitudes });
                let axis = Axis::new(&settings, tau, &described)?;
                parameters[capacitor] = proposed(&axis, &described, Role::TimeConstant, survey);
                by_time_constant.push(capacitor);
            }
        }
        let term = LinearCircuit::new(circuit.clone(), survey.step_s, survey.longest_s, by_time_constant);
        Ok(Proposal::new(term, parameters))
    }
}

/// One parameter, with every dependence that the data may give it.
fn proposed(axis: &Axis, described: &Parameter, role: Role, survey: &Survey) -> Proposed {
    let link = match axis.kind {
        Kind::Positive | Kind::TimeConstant => Link::Logarithm,
        Kind::NonNegative if axis.start > 0.0 => Link::Logarithm,
        Kind::NonNegative | Kind::Bounded => Link::Identity,
        Kind::Exponent => Link::Fraction,
    };
    let level = |value: f64| if link == Link::Logarithm { value.ln() } else { value };
    let [low, high] = axis.bounds.map(level);
    let deviation = match link {
        // Bounds that are far apart say that the start is only a guess.
        Link::Logarithm if low.is_finite() => LEVEL_DEVIATION.max((high - low) / 8.0),
        Link::Logarithm => LEVEL_DEVIATION,
        Link::Identity | Link::Fraction => (high - low).max(f64::MIN_POSITIVE),
    };
    let mut parameter = Proposed::new(&axis.name, described.unit, link, Spline::constant(level(axis.start)), deviation);
    parameter.bounds = [low, high];
    parameter.soc_effect = Some(Effect::SOC.of(&axis.name));
    parameter.temperature_effect = Some(Effect::TEMPERATURE.of(&axis.name));
    depend_on_soc(&mut parameter, survey);
    let start_kj_mol = match role {
        Role::SeriesResistance => SERIES_KJ_MOL,
        Role::Polarisation => POLARISATION_KJ_MOL * described.dimension().impedance_power(),
        Role::Capacitance | Role::TimeConstant | Role::Exponent | Role::Other => 0.0,
    };
    depend_on_temperature(&mut parameter, start_kj_mol);
    parameter
}
