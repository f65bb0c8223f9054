//! The `[design]` section.

use std::path::PathBuf;

use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize};

use crate::values::ByName;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct DesignConfig {
    /// Relative standard errors.
    pub want: ByName<Percent>,
    /// A saved model, for the cell that is assumed.
    pub model: Option<PathBuf>,
}

/// Text such as `1%`. A bare number could be a fraction or a percentage, and is refused.
#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct Percent(pub f64);

impl<'de> Deserialize<'de> for Percent {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let given = toml::Value::deserialize(deserializer)?;
        let number = given.as_str().and_then(|text| text.trim().strip_suffix('%')?.trim().parse::<f64>().ok());
        match number {
            Some(percent) if percent > 0.0 && percent.is_finite() => Ok(Self(percent)),
            _ => Err(D::Error::custom(format!("{given} is not a percentage above 0; write it as 1%"))),
        }
    }
}
