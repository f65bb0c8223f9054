//! Turns a user's circuit and states into terms of the model, with starting values, bounds and weak priors.
//!
//! An RC pair has three quantities: its resistance, its capacitance and its time constant. Two of them are fitted, and
//! the third is derived.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::options::{Job, Options};
use super::result::CalibratedParameter;
use super::stretches::Logs;
use crate::error::{Code, Result, Warning};
use crate::estimate::{self, Axis, Constraints, MAX_RELATIVE_HALF_WIDTH, Settings, is_outside};
use crate::model::open::terms::{Element, LinearCircuit, States};
use crate::model::open::{
    DifferenceOrder, Effect, Link, MapPrior, Part, PriorFamily, Proposal, ProposedParameter, Spline, Survey,
};
use crate::model::{Circuit, Kind, Magnitudes, Parameter, Role, StateSystem, pair_tau};
use crate::values::ByName;

/// The prior standard deviation of a parameter's logarithm, which is a factor of 20. It only keeps a parameter that the
/// logs do not determine from diverging.
const LEVEL_DEVIATION: f64 = 3.0;
/// The prior standard deviation of the relative change from one knot to the next, as for the built-in resistances.
const SLOPE_DEVIATION: f64 = 0.5;
/// The prior standard deviation of the relative second difference, as for the built-in resistances.
const CURVATURE_DEVIATION: f64 = 0.3;
/// The typical activation energy of a series resistance.
const SERIES_KJ_MOL: f64 = 15.0;
/// The typical activation energy of a polarisation resistance.
const POLARISATION_KJ_MOL: f64 = 30.0;
/// The prior standard deviation of an activation energy, in kJ/mol. It spans all that are known of batteries.
const ACTIVATION_DEVIATION: f64 = 40.0;

/// Lets a constant parameter vary smoothly with the SOC.
pub(super) fn depend_on_soc(parameter: &mut ProposedParameter, survey: &Survey) {
    let start = parameter.map.level.values[0];
    parameter.map.level = Spline::interpolating(&survey.fine_knots(), |_| start);
    // A logarithm's changes are relative already. Any other level takes its scale from its prior.
    let scale =
        if parameter.map.link == Link::Logarithm { 1.0 } else { parameter.priors[0].deviation / LEVEL_DEVIATION };
    parameter.priors.extend([
        MapPrior::new(Part::Level, DifferenceOrder::Slope, SLOPE_DEVIATION * scale, PriorFamily::Tuned("slope")),
        MapPrior::new(
            Part::Level,
            DifferenceOrder::Curvature,
            CURVATURE_DEVIATION * scale,
            PriorFamily::Tuned("curvature"),
        ),
    ]);
}

/// Gives a parameter an activation energy, which is the same at every SOC.
pub(super) fn depend_on_temperature(parameter: &mut ProposedParameter, start_kj_mol: f64) {
    parameter.map.activation_kj_mol = Some(Spline::constant(start_kj_mol));
    parameter.priors.push(MapPrior::plausible(Part::Activation, ACTIVATION_DEVIATION));
}

/// The circuit of `calibrate.circuit`, and the states of `[states]`.
pub(super) struct UserTerms<'a> {
    job: &'a Job,
    /// All linear parts of the circuit, in series.
    linear: Option<Circuit>,
    /// Each nonlinear part.
    nonlinear: Vec<Circuit>,
    states: Option<Arc<StateSystem>>,
    /// The parameters that `fit` identified in the linear parts, which serve as starting values.
    fitted_values: BTreeMap<String, f64>,
    pub warnings: Vec<Warning>,
}

fn entries_named<T: Clone>(table: &ByName<T>, names: &[String]) -> ByName<T> {
    ByName(table.0.iter().filter(|(name, _)| names.contains(name)).map(|(k, v)| (k.clone(), v.clone())).collect())
}

fn is_constrained(options: &Options, name: &str) -> bool {
    options.bounds.get(name).is_some() || options.fixed.get(name).is_some()
}

fn has_dependences(options: &Options, name: &str) -> bool {
    options.depends.as_ref().and_then(|depends| depends.0.get(name)).is_some_and(|list| !list.is_empty())
}

impl<'a> UserTerms<'a> {
    pub fn new(job: &'a Job, logs: &Logs) -> Result<Self> {
        let options = &job.options;
        let states = job.elements.clone().with_states(&options.states)?.states().cloned();
        if let Some(states) = &states {
            states.require_drivers(true, logs.has_temperature)?;
        }
        let mut terms = Self {
            job,
            linear: None,
            nonlinear: Vec::new(),
            states,
            fitted_values: BTreeMap::new(),
            warnings: Vec::new(),
        };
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

    /// The settings of `fit` for some parts of the circuit, with the constraints on their parameters.
    fn settings(&self, circuit: &Circuit) -> Result<Settings> {
        let options = &self.job.options;
        let names = circuit.names_with_time_constants();
        let mut settings = self.job.preparation.clone();
        settings.circuit = Arc::new(circuit.clone());
        settings.constraints = Constraints {
            bounds: entries_named(&options.bounds, &names),
            fixed: entries_named(&options.fixed, &names),
            start: entries_named(&options.start, &names),
        };
        settings.model.tau_min_s = options.model.tau_min_s;
        settings.model.tau_max_s = options.model.tau_max_s;
        settings.fit.starts = options.fit.starts;
        settings.fit.start_range = options.fit.start_range;
        settings.fit.guess = options.fit.guess.unwrap_or_default();
        settings.fit.seed = options.fit.seed.unwrap_or_default();
        estimate::check(&settings)?;
        Ok(settings)
    }

    /// Warns of each setting for the multi-start search, which is not run without a linear circuit.
    fn warn_of_unused_start_settings(&mut self) {
        let fit = &self.job.options.fit;
        let keys = [
            ("fit.starts", fit.starts.is_some()),
            ("fit.guess", fit.guess.is_some()),
            ("fit.seed", fit.seed.is_some()),
            ("fit.start_range", fit.start_range.is_some()),
        ];
        let reason = "only the circuit of `calibrate.circuit` is tried from several starts";
        for (key, is_set) in keys {
            if is_set {
                self.warnings.push(Warning::unused_setting(key, reason));
            }
        }
    }

    /// Finds starting values by running `fit` on the longest log. Time constants cause several local minima, and `fit`
    /// tries many starts cheaply.
    fn fit_linear_parts(&mut self, logs: &Logs) -> Result<()> {
        let Some(circuit) = &self.linear else {
            self.warn_of_unused_start_settings();
            return Ok(());
        };
        let mut settings = self.settings(circuit)?;
        // The log is aligned already.
        settings.logger.delay_s = None;
        let longest = logs.inputs.iter().map(|input| &input.aligned.log).max_by_key(|log| log.len());
        let Some(Ok(estimate)) = longest.map(|log| estimate::fit(&settings, log)) else { return Ok(()) };
        for (index, name) in circuit.names.iter().enumerate() {
            let is_element_identified =
                circuit.parameters_of_same_part(index).all(|sibling| estimate.parameters[sibling].identified);
            if is_element_identified {
                self.fitted_values.insert(name.clone(), estimate.parameters[index].value);
            }
        }
        Ok(())
    }

    /// Whether an RC pair is fitted by its time constant, which is the better parameter, and not by its capacitance.
    /// The capacitance is fitted if the user sets something for it, or lets only the resistance vary.
    fn is_parametrised_by_tau(&self, resistor: &str, capacitor: &str, tau: &str) -> bool {
        let options = &self.job.options;
        let is_set = |name: &str| is_constrained(options, name) || has_dependences(options, name);
        !is_set(capacitor) && (is_set(tau) || !has_dependences(options, resistor))
    }

    /// Whether this is the name of an RC pair's capacitance or time constant, one of which is derived.
    pub fn may_be_derived(&self, name: &str) -> bool {
        let Some(circuit) = &self.linear else { return false };
        circuit.parts.iter().any(|part| match &part.derived_tau {
            Some(tau) => tau == name || circuit.names[part.parameters.start + 1] == name,
            None => false,
        })
    }

    /// The lowest and the highest value that the user allows a parameter, if there are any limits.
    fn limits(&self, name: &String) -> Option<[f64; 2]> {
        let options = &self.job.options;
        if let Some(value) = options.fixed.get(name) {
            return Some([value, value]);
        }
        if let Some(bounds) = options.bounds.get(name) {
            return Some(bounds);
        }
        let is_in_circuit = self.linear.as_ref().is_some_and(|circuit| circuit.names.contains(name));
        let is_pair_tau = self.may_be_derived(name) && !is_in_circuit;
        is_pair_tau.then(|| options.model.tau_limits_s())
    }

    /// Warns of each of the user's parameters that the logs do not determine, or that is outside its limits. The solver
    /// cannot enforce the limits of a derived parameter.
    pub fn parameter_warnings(&self, parameters: &[CalibratedParameter]) -> Vec<Warning> {
        let circuits = self.linear.iter().chain(&self.nonlinear);
        let mut user_names: Vec<String> = circuits.flat_map(Circuit::names_with_time_constants).collect();
        if let Some(states) = &self.states {
            user_names.extend(states.parameter_names());
        }
        let mut warnings = Vec::new();
        for parameter in parameters.iter().filter(|parameter| user_names.contains(&parameter.name)) {
            let CalibratedParameter { name, value, ci95: [low, high], .. } = parameter;
            if 0.5 * (high - low) > MAX_RELATIVE_HALF_WIDTH * value.abs() {
                let message = format!("{name} is not identified: its 95 % interval runs from {low:.3e} to {high:.3e}");
                warnings.push(Warning::new(Code::NotIdentified, message));
            }
            if let Some([lowest, highest]) = self.limits(name).filter(|&limits| is_outside(*value, limits)) {
                let message = format!(
                    "{name} is {value:.4e}, outside its limits of {lowest} and {highest}, since it is computed from the other two of its RC pair's resistance, capacitance and time constant; put the limits on those"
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

    /// Proposes each parameter of the settings' circuit. A start that the user gives takes precedence over a fitted
    /// one.
    fn parameters(
        &self,
        settings: &Settings,
        magnitudes: &Magnitudes,
        survey: &Survey,
    ) -> Result<Vec<ProposedParameter>> {
        let circuit = &settings.circuit;
        let mut parameters = Vec::new();
        for ((name, description), role) in circuit.names.iter().zip(circuit.parameters(magnitudes)).zip(circuit.roles())
        {
            let mut axis = Axis::new(settings, name, &description)?;
            if let Some(&value) = self.fitted_values.get(name)
                && !axis.has_user_start
            {
                axis.start = value.clamp(axis.bounds[0], axis.bounds[1]);
            }
            parameters.push(propose_parameter(&axis, &description, role, survey));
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
            if self.is_parametrised_by_tau(&circuit.names[capacitor - 1], &circuit.names[capacitor], tau) {
                let starts: Vec<f64> =
                    parameters[part.parameters.clone()].iter().map(ProposedParameter::start).collect();
                let description =
                    Parameter::time_constant("tau", &Magnitudes { tau_s: pair_tau(&starts), ..*magnitudes });
                let axis = Axis::new(&settings, tau, &description)?;
                parameters[capacitor] = propose_parameter(&axis, &description, Role::TimeConstant, survey);
                by_time_constant.push(capacitor);
            }
        }
        let term = LinearCircuit::new(circuit.clone(), survey.step_s, survey.longest_s, by_time_constant);
        Ok(Proposal::new(term, parameters))
    }
}

/// Proposes one parameter, with every dependence that the data may give it.
fn propose_parameter(axis: &Axis, description: &Parameter, role: Role, survey: &Survey) -> ProposedParameter {
    let link = match axis.kind {
        Kind::Positive | Kind::TimeConstant => Link::Logarithm,
        Kind::NonNegative if axis.start > 0.0 => Link::Logarithm,
        Kind::NonNegative | Kind::Bounded => Link::Identity,
        Kind::Exponent => Link::Fraction,
    };
    let level = |value: f64| if link == Link::Logarithm { value.ln() } else { value };
    let [low, high] = axis.bounds.map(level);
    let deviation = match link {
        // Bounds that are far apart imply that the start is only a guess.
        Link::Logarithm if low.is_finite() => LEVEL_DEVIATION.max((high - low) / 8.0),
        Link::Logarithm => LEVEL_DEVIATION,
        Link::Identity | Link::Fraction => (high - low).max(f64::MIN_POSITIVE),
    };
    let mut parameter =
        ProposedParameter::new(&axis.name, description.unit, link, Spline::constant(level(axis.start)), deviation);
    parameter.bounds = [low, high];
    parameter.soc_effect = Some(Effect::SOC.of(&axis.name));
    parameter.temperature_effect = Some(Effect::TEMPERATURE.of(&axis.name));
    depend_on_soc(&mut parameter, survey);
    let start_kj_mol = match role {
        Role::SeriesResistance => SERIES_KJ_MOL,
        Role::Polarisation => POLARISATION_KJ_MOL * description.dimension().impedance_power(),
        Role::Capacitance | Role::TimeConstant | Role::Exponent | Role::Other => 0.0,
    };
    depend_on_temperature(&mut parameter, start_kj_mol);
    parameter
}
