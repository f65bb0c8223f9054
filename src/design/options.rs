//! The `[design]` section of the config.

use std::path::PathBuf;

use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize};

use crate::values::ByName;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct DesignConfig {
    /// The targets for the relative standard errors.
    pub want: ByName<Percent>,
    /// A saved model, which describes the assumed cell.
    pub model: Option<PathBuf>,
}

/// Text such as `1%`. A bare number could be a fraction or a percentage, and is refused.
#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct Percent(pub f64);

impl<'de> Deserialize<'de> for Percent {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let value = toml::Value::deserialize(deserializer)?;
        let number = value.as_str().and_then(|text| text.trim().strip_suffix('%')?.trim().parse::<f64>().ok());
        match number {
            Some(percent) if percent > 0.0 && percent.is_finite() => Ok(Self(percent)),
            _ => Err(D::Error::custom(format!("{value} is not a percentage above 0; write it as 1%"))),
        }
    }
}
