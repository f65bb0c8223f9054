//! The `[data]` section: how to read a log.

use std::collections::BTreeSet;
use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::span::{Bound, Span};
use crate::error::{Result, require};
use crate::values::Seconds;

/// A temperature that is stated outside this range is in another unit.
pub(super) const STATED_C: std::ops::RangeInclusive<f64> = -100.0..=200.0;

/// The sign that a file gives to a discharging current.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Discharge {
    /// As ecmfit has it.
    Positive,
    /// As most cyclers have it.
    Negative,
}

impl fmt::Display for Discharge {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if *self == Self::Positive { "positive" } else { "negative" })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Decimal {
    Point,
    Comma,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum DateOrder {
    Dmy,
    Mdy,
    Ymd,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct DataConfig {
    pub discharge: Option<Discharge>,
    pub from_s: Option<Bound>,
    pub until_s: Option<Bound>,
    pub time_column: Option<String>,
    pub current_column: Option<String>,
    pub voltage_column: Option<String>,
    pub mode_column: Option<String>,
    pub soc_column: Option<String>,
    pub weight_column: Option<String>,
    pub temperature_column: Option<String>,
    pub temperature_c: Option<f64>,
    pub battery_column: Option<String>,
    #[serde(deserialize_with = "text_or_number")]
    pub battery: Option<String>,
    pub temperature_unit: Option<String>,
    pub time_unit: Option<String>,
    pub current_unit: Option<String>,
    pub voltage_unit: Option<String>,
    pub decimal: Option<Decimal>,
    pub date_order: Option<DateOrder>,
    pub sheet: Option<String>,
    pub gap_s: Option<Seconds>,
    pub average_s: Option<Seconds>,
    pub max_temperature_c: Option<f64>,
    pub min_cell_voltage_v: Option<f64>,
    pub max_cell_voltage_v: Option<f64>,
    pub max_cell_deviation_v: Option<f64>,
    /// The canonical paths of files that are skipped in a folder, because a saved state has them. This is not a config
    /// key.
    #[serde(skip)]
    pub known_files: Arc<BTreeSet<PathBuf>>,
}

/// Reads a battery's id from text or from a whole number, since users do not think to quote a number.
fn text_or_number<'de, D: serde::Deserializer<'de>>(deserializer: D) -> std::result::Result<Option<String>, D::Error> {
    match toml::Value::deserialize(deserializer)? {
        toml::Value::String(text) => Ok(Some(text)),
        toml::Value::Integer(number) => Ok(Some(number.to_string())),
        other => Err(serde::de::Error::custom(format!("expected text or a whole number, not {other}"))),
    }
}

impl DataConfig {
    /// The constant temperature that stands in for a column, checked for its range.
    pub fn temperature_c(&self) -> Result<Option<f64>> {
        require!(
            self.temperature_c.is_none_or(|celsius| STATED_C.contains(&celsius)),
            "--temperature (`data.temperature_c`) must be from -100 to 200, in Celsius"
        );
        Ok(self.temperature_c)
    }

    /// The part of the log to use.
    pub fn span(&self) -> Result<Span> {
        Span::new(self.from_s.clone(), self.until_s.clone())
    }
}
