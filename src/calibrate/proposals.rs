//! Lists the terms of a calibration's model, and applies the user's constraints to their parameters.
//!
//! A *proposal* is a term with every dependence that it may have. The data later decide which of those stay.

use super::options::{Dependency, Job, Options};
use super::stretches::Logs;
use super::user_terms::{UserTerms, depend_on_soc, depend_on_temperature};
use crate::error::{Result, Warning, input, require, suggest};
use crate::estimate::OcvCorrection;
use crate::model::open::terms::{BUILT_IN, BuiltIn, Charge, Hysteresis, Ocv};
use crate::model::open::{Effect, Link, Proposal, ProposedParameter, Spline, Survey};
use crate::model::{Circuit, Elements};
use crate::numeric::{median, range};

fn built_in_terms(options: &Options) -> Result<Vec<&'static BuiltIn>> {
    let Some(names) = &options.calibrate.terms else {
        return Ok(if options.calibrate.circuit.is_none() { BUILT_IN.iter().collect() } else { Vec::new() });
    };
    let known_names: Vec<&str> = BUILT_IN.iter().map(|term| term.name).collect();
    if let Some(name) = names.iter().find(|name| !known_names.contains(&name.as_str())) {
        let advice = suggest(name, known_names.clone());
        return Err(input!(
            "`calibrate.terms`: unknown term `{name}`; the terms are {}{advice}",
            known_names.join(", ")
        ));
    }
    require!(!names.is_empty() || options.calibrate.circuit.is_some(), "`calibrate.terms` is empty, with no circuit");
    Ok(BUILT_IN.iter().filter(|term| names.iter().any(|name| name == term.name)).collect())
}

/// Every name that `[bounds]`, `[fixed]`, `[start]` and `[depends]` may give a calibration, on any logs.
pub(crate) fn parameter_names(options: &Options, elements: &Elements) -> Result<Vec<String>> {
    let proposals = built_in_terms(options)?.into_iter().flat_map(|term| (term.propose)(&Survey::WIDEST));
    let mut names: Vec<String> =
        proposals.flat_map(|proposal| proposal.parameters).map(|parameter| parameter.map.name).collect();
    if let Some(text) = &options.calibrate.circuit {
        names.extend(Circuit::parse(text, elements)?.names_with_time_constants());
    }
    if let Some(states) = elements.clone().with_states(&options.states)?.states() {
        names.extend(states.parameter_names());
    }
    Ok(names)
}

/// Applies a parameter's link function, which takes its value to its map's level.
fn to_level(parameter: &ProposedParameter, value: f64) -> f64 {
    if parameter.map.link == Link::Logarithm { value.max(0.0).ln() } else { value }
}

/// Applies `[bounds]`, `[fixed]` and `[start]` to a built-in term's parameter.
fn constrain(parameter: &mut ProposedParameter, options: &Options) -> Result<()> {
    let name = parameter.map.name.clone();
    let [lowest, highest] = parameter.bounds;
    let fixed = options.fixed.get(&name);
    if let Some([low, high]) = options.bounds.get(&name) {
        require!(low <= high, "crossed bounds: `bounds.{name}` is [{low}, {high}]; give [lower, upper]");
        parameter.bounds = [to_level(parameter, low).max(lowest), to_level(parameter, high).min(highest)];
        let [low, high] = parameter.bounds;
        require!(
            low <= high && high > f64::NEG_INFINITY,
            "`bounds.{name}` exclude every value that this parameter can have"
        );
        parameter.map.level.values.iter_mut().for_each(|level| *level = level.clamp(low, high));
    }
    if let Some(value) = fixed.or(options.start.get(&name)) {
        let level = to_level(parameter, value);
        let [low, high] = parameter.bounds;
        require!(level.is_finite() && (low..=high).contains(&level), "`{name}` cannot be {value}");
        parameter.map.level.values.fill(level);
        if fixed.is_some() {
            parameter.bounds = [level; 2];
        }
    }
    Ok(())
}

/// With `[depends]`, a parameter depends on what that table lists and on nothing else. Without the table, a fixed
/// parameter is made constant, and any other keeps its dependences.
fn set_dependences(parameter: &mut ProposedParameter, options: &Options, survey: &Survey, warnings: &mut Vec<Warning>) {
    let name = parameter.map.name.clone();
    if options.depends.is_none() && !parameter.is_fixed() {
        return;
    }
    let listed = options.depends.as_ref().and_then(|depends| depends.0.get(&name)).map_or(&[][..], Vec::as_slice);
    if listed.contains(&Dependency::Soc) && parameter.is_fixed() {
        warnings.push(Warning::unused_setting(&format!("depends.{name}"), "that parameter is fixed at every SOC"));
    }
    if !listed.contains(&Dependency::Soc) || parameter.is_fixed() {
        parameter.map.splines_mut().for_each(Spline::flatten);
    } else if parameter.map.level.is_constant() {
        depend_on_soc(parameter, survey);
    }
    if !listed.contains(&Dependency::Temperature) {
        parameter.map.activation_kj_mol = None;
        parameter.map.bend = None;
    } else if parameter.map.activation_kj_mol.is_none() {
        depend_on_temperature(parameter, 0.0);
    }
}

/// The effects that the user's settings imply. They stay in the model whatever their evidence is.
fn required_effects(job: &Job, proposals: &[Proposal]) -> Vec<Effect> {
    let options = &job.options;
    let mut required = Vec::new();
    if job.cell.half_gap.is_some() {
        required.push(Effect::named(Hysteresis::NAME));
    }
    for parameter in proposals.iter().flat_map(|proposal| &proposal.parameters) {
        let name = &parameter.map.name;
        if options.fixed.get(name).is_some() || options.bounds.get(name).is_some_and(|[low, _]| low > 0.0) {
            required.extend(parameter.effect.clone());
        }
        if options.depends.is_some() {
            required.extend(parameter.soc_effect.clone());
            required.extend(parameter.temperature_effect.clone());
        }
    }
    required
}

/// The terms with all that they may depend on.
pub(super) struct Proposals {
    pub terms: Vec<Proposal>,
    /// The effects that may not be left out.
    pub required_effects: Vec<Effect>,
    pub warnings: Vec<Warning>,
}

impl Proposals {
    pub fn new(job: &Job, survey: &Survey, user_terms: &UserTerms) -> Result<Self> {
        let options = &job.options;
        let mut built_in: Vec<Proposal> =
            built_in_terms(options)?.into_iter().flat_map(|term| (term.propose)(survey)).collect();
        for parameter in built_in.iter_mut().flat_map(|proposal| &mut proposal.parameters) {
            constrain(parameter, options)?;
        }
        let mut terms = [user_terms.propose(survey)?, built_in].concat();
        let mut warnings = Vec::new();
        for parameter in terms.iter_mut().flat_map(|proposal| &mut proposal.parameters) {
            set_dependences(parameter, options, survey, &mut warnings);
        }
        warnings.extend(names_without_effect(job, &terms, user_terms)?);

        let knots = match options.fit.ocv_correction {
            OcvCorrection::None => None,
            OcvCorrection::Offset => Some(Vec::new()),
            OcvCorrection::Linear => Some(survey.knots(&[])),
            OcvCorrection::Piecewise => Some(Ocv::default_knots(survey)),
        };
        require!(
            job.cell.ocv.is_some() || options.fit.ocv_correction >= OcvCorrection::Linear,
            "this `fit.ocv_correction` cannot estimate the OCV: give --ocv and --capacity, or set it to \"piecewise\""
        );
        terms.insert(0, Charge::propose());
        terms.push(Ocv::propose(survey, knots.as_deref()));
        Ok(Self { required_effects: required_effects(job, &terms), terms, warnings })
    }
}

/// Warns of each name in `[bounds]`, `[fixed]`, `[start]` and `[depends]` that is not a parameter of this model.
/// A name that is not a parameter of any model in the config is an error.
fn names_without_effect(job: &Job, terms: &[Proposal], user_terms: &UserTerms) -> Result<Vec<Warning>> {
    let options = &job.options;
    let possible_names = parameter_names(options, &job.elements)?;
    let is_present = |name: &String| {
        terms.iter().flat_map(|proposal| &proposal.parameters).any(|parameter| parameter.map.name == *name)
    };
    let tables: [(&str, Vec<&String>); 4] = [
        ("bounds", options.bounds.0.keys().collect()),
        ("fixed", options.fixed.0.keys().collect()),
        ("start", options.start.0.keys().collect()),
        ("depends", options.depends.iter().flat_map(|depends| depends.0.keys()).collect()),
    ];
    let mut warnings = Vec::new();
    for (section, names) in tables {
        for name in names.into_iter().filter(|name| !is_present(name)) {
            let reason = if user_terms.may_be_derived(name) {
                if section == "start" {
                    continue;
                }
                "it is computed from the other two of its RC pair's resistance, capacitance and time constant, which are set too"
            } else if possible_names.contains(name) {
                "these logs need no such branch"
            } else if section != "depends" && job.names_of_fit.contains(name) {
                "it is a parameter of `model.circuit`, which only `fit` and `track` take; see `calibrate.circuit`"
            } else {
                let advice = suggest(name, possible_names.iter().map(String::as_str));
                return Err(input!("`{section}.{name}` names no parameter of the calibration's model{advice}"));
            };
            warnings.push(Warning::unused_setting(&format!("{section}.{name}"), reason));
        }
    }
    Ok(warnings)
}

/// The typical voltage of one lithium-ion cell.
const CELL_V: f64 = 3.7;

/// The ranges and typical sizes in the logs, from which the terms take their knots and their priors.
pub(super) fn survey(job: &Job, logs: &Logs, soc_range: [f64; 2]) -> Survey {
    let voltage_v = median(&mut logs.at_fitted_rows(|stretch, row| stretch.voltage_v[row]));
    let mut temperatures_c = logs.at_fitted_rows(|stretch, row| stretch.rows[row].temperature_c);
    Survey {
        median_temperature_c: median(&mut temperatures_c).round(),
        temperature_range_c: range(temperatures_c).into(),
        resistance_ohm: logs.resistance_ohm,
        current_a: logs.rms_current_a,
        cells: voltage_v.abs().max(1.0) / CELL_V,
        step_s: logs.step_s,
        longest_s: logs.longest_s(),
        tau_limits_s: job.options.model.tau_limits_s(),
        soc_range,
        half_gap: job.cell.half_gap.clone(),
    }
}
