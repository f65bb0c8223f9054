//! Kinds of value that several config sections share.

use std::collections::BTreeMap;
use std::str::FromStr;

use serde::de::{DeserializeOwned, Error as _};
use serde::{Deserialize, Deserializer, Serialize};

use crate::error::{Result, input, suggest};

/// Times that differ by less than this count as equal. It allows for the round-off of adding and subtracting offsets.
pub(crate) const SAME_TIME_S: f64 = 1e-3;

/// A length of time: a number of seconds, or text such as `90s`, `15min`, `3h` or `30d`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub(crate) struct Seconds(pub f64);

impl FromStr for Seconds {
    type Err = String;

    fn from_str(text: &str) -> std::result::Result<Self, String> {
        let text = text.trim();
        let number = text.trim_end_matches(char::is_alphabetic);
        let unit_s = match text[number.len()..].to_lowercase().as_str() {
            "ms" => 1e-3,
            "" | "s" => 1.0,
            "m" | "min" => 60.0,
            "h" => 3600.0,
            "d" => 86_400.0,
            _ => f64::NAN,
        };
        match number.trim().parse::<f64>().map(|number| number * unit_s) {
            Ok(seconds) if seconds.is_finite() && seconds >= 0.0 => Ok(Self(seconds)),
            _ => Err(format!("`{text}` is not a length of time; write it as 90s, 15min, 3h or 30d")),
        }
    }
}

impl<'de> Deserialize<'de> for Seconds {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        let text = match toml::Value::deserialize(deserializer)? {
            toml::Value::String(text) => text,
            other => other.to_string(),
        };
        text.parse().map_err(D::Error::custom)
    }
}

/// Values by parameter name. TOML reads `CPE1.Q = 1` as a nested table; here it is one name.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub(crate) struct ByName<T>(pub BTreeMap<String, T>);

impl<T> Default for ByName<T> {
    fn default() -> Self {
        Self(BTreeMap::new())
    }
}

impl<T: Copy> ByName<T> {
    pub fn get(&self, name: &str) -> Option<T> {
        self.0.get(name).copied()
    }

    /// Refuses a name that is not among `known`. `section` is the config key of this table.
    pub fn check_names(&self, section: &str, known: &[String]) -> Result<()> {
        match self.0.keys().find(|name| !known.contains(name)) {
            None => Ok(()),
            Some(name) => Err(input!(
                "`{section}.{name}` names no parameter of the circuit, which has {}{}",
                known.join(", "),
                suggest(name, known.iter().map(String::as_str)),
            )),
        }
    }
}

impl<'de, T: DeserializeOwned> Deserialize<'de> for ByName<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        let mut pending: Vec<_> = toml::Table::deserialize(deserializer)?.into_iter().collect();
        let mut values = BTreeMap::new();
        while let Some((name, value)) = pending.pop() {
            if let toml::Value::Table(table) = value {
                pending.extend(table.into_iter().map(|(key, value)| (format!("{name}.{key}"), value)));
            } else {
                let value =
                    T::deserialize(value).map_err(|error| D::Error::custom(format!("{name}: {}", error.message())))?;
                values.insert(name, value);
            }
        }
        Ok(Self(values))
    }
}

/// Something that JSON lists under its name.
pub(crate) trait Named {
    fn name(&self) -> &str;
}

/// Serialises a list as a map from each item's name, in the list's order.
pub(crate) fn by_name<T: Named + Serialize, S: serde::Serializer>(
    items: &[T],
    serializer: S,
) -> std::result::Result<S::Ok, S::Error> {
    serializer.collect_map(items.iter().map(|item| (item.name(), item)))
}

/// Formats a duration, such as `25 min` or `3.5 days`.
pub(crate) fn duration_in_words(seconds: f64) -> String {
    match seconds {
        ..120.0 => format!("{seconds:.0} s"),
        ..7200.0 => format!("{:.0} min", seconds / 60.0),
        ..172_800.0 => format!("{:.1} h", seconds / 3600.0),
        _ => format!("{:.1} days", seconds / 86_400.0),
    }
}

/// Formats a number with `digits` significant digits, without an exponent where that is short. NaN is a dash.
pub(crate) fn significant(value: f64, digits: usize) -> String {
    let exponent = value.abs().log10().floor();
    if value.is_nan() {
        "-".to_owned()
    } else if value == 0.0 || value.is_infinite() {
        format!("{}", value + 0.0)
    } else if (-4.0..7.0).contains(&exponent) {
        format!("{value:.*}", (digits as f64 - 1.0 - exponent).max(0.0) as usize)
    } else {
        format!("{value:.*e}", digits - 1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lengths_of_time_take_units() {
        for (text, seconds) in [("90", 90.0), ("1.5h", 5400.0), ("15 min", 900.0), ("2d", 172_800.0), ("1e3s", 1000.0)]
        {
            assert_eq!(text.parse(), Ok(Seconds(seconds)));
        }
        for text in ["", "h", "-1h", "3 weeks", "inf", "nan"] {
            assert!(text.parse::<Seconds>().is_err(), "{text}");
        }
    }
}
