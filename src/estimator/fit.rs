//! The command that fits a circuit to one log, to measured spectra, or to both.

use serde::{Deserialize, Serialize};

use super::Estimator;
use crate::config::Config;
use crate::data::{Log, Spectrum};
use crate::error::{FitError, Result, require};
use crate::estimate::{self, Estimate, Settings, SpectrumFits, USUAL_CIRCUITS, USUAL_SPECTRUM_CIRCUIT};
use crate::model::Circuit;

/// The value of `model.circuit` that asks for the best of several candidate circuits.
const AUTO: &str = "auto";
/// The limit on the number of candidate circuits, each of which is fitted twice and ranked.
const MAX_CANDIDATES: usize = 100;

/// The keys of a config that the fit of a spectrum alone reads.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct SpectrumOptions {
    model: CircuitOptions,
    fit: StartOptions,
    elements: toml::Table,
    bounds: toml::Table,
    fixed: toml::Table,
    start: toml::Table,
    solver: toml::Table,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct CircuitOptions {
    circuit: String,
    tau_min_s: Option<toml::Value>,
    tau_max_s: Option<toml::Value>,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct StartOptions {
    seed: u64,
    starts: usize,
    profile: bool,
}

fn with_circuit(config: &Config, circuit: &str) -> Result<Config> {
    let mut config = config.clone();
    config.set("model.circuit", &toml::Value::from(circuit).to_string())?;
    Ok(config)
}

impl Estimator {
    /// Estimates the circuit of one cell. Check [`Estimate::is_usable`], or each parameter's
    /// `identified`, before using a value.
    ///
    /// With the circuit `auto` it tries several, and the estimate has their [`candidates`](Estimate::candidates).
    pub fn fit(&self, log: &Log) -> Result<Estimate> {
        Ok(self.try_fit(log)?)
    }

    /// As [`fit`](Self::fit), with an error that says which kind of failure it is.
    pub fn try_fit(&self, log: &Log) -> std::result::Result<Estimate, FitError> {
        let mut estimate = if self.chooses_circuit() {
            estimate::fit_best_circuit(&self.candidates().map_err(FitError::settings)?, log)?
        } else {
            estimate::fit_with_capacity(&self.settings().map_err(FitError::settings)?, log)?
        };
        estimate.warnings.extend(self.uncut_warning(log));
        Ok(estimate)
    }

    /// Fits the circuit to each spectrum of a file. The circuit may have an inductor, `L`, and is `L0-R0-p(R1,CPE1)-CPE2`
    /// unless the config gives one.
    pub fn fit_spectrum(&self, spectrum: &Spectrum) -> Result<SpectrumFits> {
        let mut fits = estimate::fit_spectra(&self.spectrum_settings()?, spectrum)?;
        fits.warnings.extend(self.config.view::<SpectrumOptions>("fit --spectrum")?.warnings);
        Ok(fits)
    }

    /// Fits one circuit jointly to a log and to the spectrum nearest to the log's SOC. The circuit is as for
    /// [`fit_spectrum`](Self::fit_spectrum). The estimate says how well its [`spectrum`](Estimate::spectrum) agrees
    /// with the log.
    pub fn fit_with_spectrum(&self, log: &Log, spectrum: &Spectrum) -> Result<Estimate> {
        let mut estimate = estimate::fit_jointly(&self.spectrum_settings()?, &self.elements()?, log, spectrum)?;
        estimate.warnings.extend(self.uncut_warning(log));
        Ok(estimate)
    }

    pub(super) fn spectrum_settings(&self) -> Result<Settings> {
        require!(!self.chooses_circuit(), "the circuit `auto` is for a log alone; with --spectrum, name a circuit");
        let elements = self.elements()?.with_inductor();
        if self.config.gives("model", "circuit") {
            return self.settings_with(&elements);
        }
        self.with_config(with_circuit(&self.config, USUAL_SPECTRUM_CIRCUIT)?).settings_with(&elements)
    }

    /// Whether the circuit is `auto`. That word is an ordinary circuit if the user has an element with that symbol.
    pub(super) fn chooses_circuit(&self) -> bool {
        self.config.sections.model.circuit == AUTO
            && !self.elements().is_ok_and(|elements| Circuit::parse(AUTO, &elements).is_ok())
    }

    /// The names that `fit` would take constraints on.
    pub(super) fn names_of_fit(&self) -> Result<Vec<String>> {
        let circuits = if self.chooses_circuit() { self.candidates()? } else { vec![self.settings()?] };
        Ok(circuits.iter().flat_map(Settings::parameter_names).collect())
    }

    /// The settings for each circuit that `auto` tries. A constraint applies to the circuits that have its parameter.
    pub(super) fn candidates(&self) -> Result<Vec<Settings>> {
        let sections = &self.config.sections;
        let texts = sections.model.candidates.clone().unwrap_or_else(|| USUAL_CIRCUITS.map(str::to_owned).to_vec());
        require!(
            (1..=MAX_CANDIDATES).contains(&texts.len()),
            "`model.candidates` must have 1 to {MAX_CANDIDATES} circuits"
        );
        let elements = self.elements()?;
        let circuits = texts.iter().map(|text| Circuit::parse(text, &elements)).collect::<Result<Vec<_>>>()?;
        let all_names: Vec<String> = circuits.iter().flat_map(Circuit::names_with_time_constants).collect();
        self.cell()?;
        let settings_for = |circuit: &Circuit| {
            require!(
                circuit.is_linear(),
                "`auto` compares linear circuits; leave out `[states]` and nonlinear elements"
            );
            let names = circuit.names_with_time_constants();
            let mut config = with_circuit(&self.config, &circuit.text)?;
            config.unset("model.candidates")?;
            config.retain_constraints(|name| names.contains(name) || !all_names.contains(name))?;
            self.with_config(config).settings_with(&elements)
        };
        circuits.iter().map(settings_for).collect()
    }
}
