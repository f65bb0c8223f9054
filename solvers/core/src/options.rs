//! A solver's native options, and their validation.

use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Serialize};

/// Options by name. Each solver defines its own.
pub type Options = BTreeMap<String, OptionValue>;

/// The value of one option, as a config file gives it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged, expecting = "a boolean, a number or a string")]
#[non_exhaustive]
pub enum OptionValue {
    /// `true` or `false`.
    Bool(bool),
    /// A whole number.
    Integer(i64),
    /// Any other number.
    Float(f64),
    /// A string.
    Text(String),
}

impl fmt::Display for OptionValue {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Bool(value) => write!(f, "{value}"),
            Self::Integer(value) => write!(f, "{value}"),
            Self::Float(value) => write!(f, "{value:?}"),
            Self::Text(value) => write!(f, "{value:?}"),
        }
    }
}

/// Why a solver cannot be configured as asked.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct OptionError {
    message: String,
}

impl OptionError {
    /// An error in the solver's own words.
    pub fn new(message: impl Into<String>) -> Self {
        Self { message: message.into() }
    }

    /// The option `name` is none of the `known` ones. Suggests the nearest.
    pub fn unknown_option(name: &str, known: &[&str]) -> Self {
        Self::unknown("option", name, known)
    }

    /// The algorithm `name` is none of the `known` ones. Suggests the nearest.
    pub fn unknown_algorithm(name: &str, known: &[&str]) -> Self {
        Self::unknown("algorithm", name, known)
    }

    /// The option `name` has the wrong type or range. `expected` completes "must be ...".
    pub fn invalid_value(name: &str, value: &OptionValue, expected: &str) -> Self {
        Self::new(format!("solver option `{name}` must be {expected}, not {value}"))
    }

    fn unknown(kind: &str, name: &str, known: &[&str]) -> Self {
        let similarity = |other: &str| strsim::jaro_winkler(&name.to_lowercase(), &other.to_lowercase());
        let advice = match known.iter().max_by(|a, b| similarity(a).total_cmp(&similarity(b))) {
            Some(nearest) => format!("did you mean `{nearest}`?"),
            None => format!("this solver takes no {kind}"),
        };
        Self::new(format!("unknown solver {kind} `{name}`; {advice}"))
    }
}

/// Reads typed values from [`Options`], then rejects those that nobody asked for.
#[derive(Debug)]
pub struct OptionReader<'a> {
    options: &'a Options,
    known: Vec<&'a str>,
}

impl<'a> OptionReader<'a> {
    /// Starts reading.
    pub fn new(options: &'a Options) -> Self {
        Self { options, known: Vec::new() }
    }

    /// The value of `name`, of any type, if it is set.
    pub fn value(&mut self, name: &'a str) -> Option<&'a OptionValue> {
        self.known.push(name);
        self.options.get(name)
    }

    /// A whole number of at least 1, if it is set.
    pub fn count(&mut self, name: &'a str) -> Result<Option<usize>, OptionError> {
        match self.value(name) {
            None => Ok(None),
            Some(&OptionValue::Integer(count @ 1..)) => Ok(Some(usize::try_from(count).unwrap_or(usize::MAX))),
            Some(value) => Err(OptionError::invalid_value(name, value, "a whole number of at least 1")),
        }
    }

    /// A relative tolerance, at least 0 and below 1, if it is set.
    pub fn tolerance(&mut self, name: &'a str) -> Result<Option<f64>, OptionError> {
        match self.value(name) {
            None => Ok(None),
            Some(OptionValue::Integer(0)) => Ok(Some(0.0)),
            Some(OptionValue::Float(value)) if (0.0..1.0).contains(value) => Ok(Some(*value)),
            Some(value) => Err(OptionError::invalid_value(name, value, "a number of at least 0 and below 1")),
        }
    }

    /// Fails if an option is set that was never read.
    pub fn finish(self) -> Result<(), OptionError> {
        match self.options.keys().find(|name| !self.known.contains(&name.as_str())) {
            Some(name) => Err(OptionError::unknown_option(name, &self.known)),
            None => Ok(()),
        }
    }
}
