//! The `[data]` section: how to read a log.

use serde::{Deserialize, Serialize};

use crate::values::Seconds;

/// The sign that a file gives to a discharging current.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Discharge {
    Positive,
    Negative,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct DataConfig {
    pub discharge: Option<Discharge>,
    pub from_s: Option<Seconds>,
    pub until_s: Option<Seconds>,
    pub soc_column: Option<String>,
    pub weight_column: Option<String>,
}
