//! What the Python package needs to pass arrays and to pickle its results. This is no part of the API, and may change in any release.

use std::path::Path;
use std::sync::Arc;

use crate::config::Config;
pub use crate::data::{Array, Arrays};
use crate::data::{Input, Log, Origin, Source, Want};
use crate::error::{Result, input};
use crate::model::{Circuit, Complex64, Elements, Formulas, StateFormulas};

/// A table to read as a file would be. `name` is for messages.
pub fn source<'a>(name: &'a str, arrays: &'a Arc<Arrays>) -> Source<'a> {
    Source(Origin::Files(Input::Arrays(name, arrays).into()))
}

/// Reads a log, which need not have a voltage.
pub fn read_current(config: &Config, source: Source) -> Result<Log> {
    source.read(&config.sections.data, Want::Current)
}

/// A config's circuit and its formulas, as text.
pub fn circuit_config(config: &Config) -> String {
    with_circuit(config, &config.sections.model.circuit)
}

/// As [`circuit_config`], with the circuit that a fit ended with.
pub fn with_circuit(config: &Config, circuit: &str) -> String {
    serde_json::json!([circuit, config.sections.elements, config.sections.states]).to_string()
}

fn circuit(circuit_config: &str) -> Result<Circuit> {
    let (text, formulas, states): (String, Formulas, StateFormulas) =
        serde_json::from_str(circuit_config).map_err(|error| input!("{error}"))?;
    Circuit::parse(&text, &Elements::default().with_formulas(&formulas)?.with_states(&states)?.with_inductor())
}

/// The parameter names of the circuit in a text from [`circuit_config`].
pub fn parameter_names(circuit_config: &str) -> Result<Vec<String>> {
    Ok(circuit(circuit_config)?.names)
}

/// The spectrum for each list of values, concatenated. A list of the wrong length gives NaN.
pub fn impedance(circuit_config: &str, values: &[Vec<f64>], frequencies_hz: &[f64]) -> Result<Vec<Complex64>> {
    let circuit = &circuit(circuit_config)?;
    let at = |parameters: &[f64], hz: f64| {
        if parameters.len() == circuit.names.len() {
            circuit.impedance_at(parameters, hz)
        } else {
            Complex64::new(f64::NAN, f64::NAN)
        }
    };
    Ok(values.iter().flat_map(|parameters| frequencies_hz.iter().map(move |&hz| at(parameters, hz))).collect())
}

/// Writes a file atomically.
pub fn write_file(path: &Path, content: &[u8]) -> Result<()> {
    crate::report::write_file(path, |out| out.write_all(content))
}

/// Serialises a whole log without losing a bit.
pub fn log_to_text(log: &Log) -> String {
    log.to_stored()
}

/// Restores a log from the text of [`log_to_text`].
pub fn log_from_text(text: &str) -> Result<Log> {
    Log::from_stored(text)
}
