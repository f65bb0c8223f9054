//! The TOML configuration: loading, overriding and reporting mistakes.

use std::path::Path;

use serde::{Deserialize, Serialize};
use toml::{Table, Value};

use crate::calibrate::{CalibrateConfig, Dependency};
use crate::data::{CellConfig, DataConfig, shareable};
use crate::design::DesignConfig;
use crate::error::{Error, Result, input, suggest};
use crate::estimate::{FitConfig, LoggerConfig, ModelConfig, ValsaConfig};
use crate::health::HealthConfig;
use crate::model::{Formulas, StateFormulas};
use crate::report::ExportConfig;
use crate::run::LimitsConfig;
use crate::soc::SocConfig;
use crate::solvers::SolverConfig;
use crate::study::{CompareConfig, StudyConfig};
use crate::synth::SynthConfig;
use crate::track::TrackConfig;
use crate::values::ByName;

/// The keys whose text is a path, which a file gives relative to itself.
const PATH_KEYS: [(&str, &str); 7] = [
    ("cell", "ocv"),
    ("health", "state"),
    ("track", "activation_from"),
    ("synth", "frequency"),
    ("synth", "current"),
    ("design", "model"),
    ("study", "baseline"),
];
/// The sections whose keys are parameters. One name may start with another, as `C1.tau` does with `C1`.
const BY_NAME: [&str; 4] = ["bounds", "fixed", "start", "depends"];
const MAX_KEY_DEPTH: usize = 8;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Sections {
    format: Option<u32>,
    pub data: DataConfig,
    pub cell: CellConfig,
    pub model: ModelConfig,
    pub elements: Formulas,
    pub states: StateFormulas,
    pub valsa: ValsaConfig,
    pub logger: LoggerConfig,
    pub fit: FitConfig,
    pub bounds: ByName<[f64; 2]>,
    pub fixed: ByName<f64>,
    pub start: ByName<f64>,
    pub calibrate: CalibrateConfig,
    pub depends: Option<ByName<Vec<Dependency>>>,
    pub solver: SolverConfig,
    pub synth: SynthConfig,
    pub study: StudyConfig,
    pub design: DesignConfig,
    pub compare: CompareConfig,
    pub track: TrackConfig,
    pub health: HealthConfig,
    pub limits: LimitsConfig,
    pub soc: SocConfig,
    pub export: ExportConfig,
}

/// Why a setting was refused, in a form to match on. It converts to [`Error::Input`].
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ConfigError {
    /// There is no such key. The message names the nearest.
    #[error("unknown key `{key}`{}", suggest(key, Config::keys().iter().map(String::as_str)))]
    #[non_exhaustive]
    UnknownKey {
        /// The key as the user wrote it.
        key: String,
    },
    /// The key cannot take the value.
    #[error("{message}")]
    #[non_exhaustive]
    InvalidValue {
        /// The dotted key.
        key: String,
        /// What is wrong, with the key.
        message: String,
    },
}

impl From<ConfigError> for Error {
    fn from(error: ConfigError) -> Self {
        Self::Input(error.to_string())
    }
}

type Checked<T> = std::result::Result<T, ConfigError>;

fn invalid(key: &str, message: String) -> ConfigError {
    ConfigError::InvalidValue { key: key.to_owned(), message }
}

/// Every setting, by the keys of `docs/configuration.md`. The default suits a real log.
///
/// ```
/// let mut config = ecmfit::Config::from_toml("cell.capacity_ah = 60")?;
/// config.set("bounds.CPE1.phi", "[0.3, 0.7]")?;
/// assert!(config.set("cell.capacity", "60").is_err());
/// # Ok::<(), ecmfit::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Config {
    /// The keys that the user set, without any defaults.
    pub(super) user_keys: Table,
    pub(crate) sections: Sections,
}

impl Config {
    /// Reads a TOML file. Paths in it are relative to the file.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let text = crate::data::read_text(path)?;
        Self::parse(&text, path.parent().unwrap_or(Path::new("")))
            .map_err(|error| input!("{}: {error}", path.display()))
    }

    /// Reads TOML text. Paths in it are relative to the working directory.
    pub fn from_toml(text: &str) -> Result<Self> {
        Self::parse(text, Path::new(""))
    }

    /// Overrides one dotted key, as `--set KEY=VALUE` does. `value` is TOML; text needs no quotes.
    pub fn set(&mut self, key: &str, value: &str) -> Result<()> {
        Ok(self.set_text(key, value)?)
    }

    pub(super) fn set_text(&mut self, key: &str, value: &str) -> Checked<()> {
        let Ok(typed) = value.parse::<Value>() else {
            return self.set_value(key, value.into());
        };
        let Err(error) = self.set_value(key, typed) else { return Ok(()) };
        // A value that parses as TOML may still be meant as text: a column may be called `2`, and a file `true`.
        self.set_value(key, value.into()).map_err(|_| error)
    }

    /// Puts one dotted key back to its default.
    pub fn unset(&mut self, key: &str) -> Result<()> {
        let mut user_keys = self.user_keys.clone();
        let by_name = key.split_once('.').filter(|(section, _)| BY_NAME.contains(section));
        let (path, leaf) = by_name.or(key.rsplit_once('.')).unwrap_or(("", key));
        let parent = path
            .split('.')
            .filter(|part| !part.is_empty())
            .try_fold(&mut user_keys, |table, part| table.get_mut(part)?.as_table_mut());
        if let Some(table) = parent {
            // The name of an element stands for all of its parameters.
            table.retain(|name, _| name != leaf && !name.starts_with(&format!("{leaf}.")));
        }
        *self = Self::from_table(user_keys)?;
        Ok(())
    }

    /// Keeps only those entries of `[bounds]`, `[fixed]` and `[start]` whose parameter name passes `is_kept`.
    pub(crate) fn retain_constraints(&mut self, is_kept: impl Fn(&String) -> bool) -> Result<()> {
        let mut user_keys = self.user_keys.clone();
        for section in ["bounds", "fixed", "start"] {
            if let Some(table) = user_keys.get_mut(section).and_then(Value::as_table_mut) {
                table.retain(|name, _| is_kept(&name.to_owned()));
            }
        }
        *self = Self::from_table(user_keys)?;
        Ok(())
    }

    /// Every dotted key that a config may hold. Tables of names, such as `bounds`, count as one.
    pub fn keys() -> Vec<String> {
        let mut keys = Vec::new();
        let mut pending = vec![(String::new(), serde_json::json!(Sections::default()))];
        while let Some((prefix, value)) = pending.pop() {
            match value {
                serde_json::Value::Object(fields) if !fields.is_empty() => {
                    pending.extend(fields.into_iter().map(|(name, value)| (format!("{prefix}.{name}"), value)));
                }
                _ => keys.push(prefix[1..].to_owned()),
            }
        }
        keys
    }

    /// The files that the settings name: the OCV curve, a simulation's frequency or current, a study's baseline, a
    /// design's model, a calibration's logs and a battery's state.
    pub fn files(&self) -> Vec<&Path> {
        let values = PATH_KEYS.iter().filter_map(|(section, key)| self.user_keys.get(*section)?.get(key));
        let listed = values.flat_map(|value| value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice));
        let logs = self.sections.calibrate.logs.iter().map(|log| log.path.as_path());
        listed.filter_map(|value| Some(Path::new(value.as_str()?))).chain(logs).collect()
    }

    /// The sections that decide an estimate, as TOML, with their defaults written out.
    pub(crate) fn to_toml(&self) -> String {
        let mut table = Table::try_from(&self.sections).unwrap_or_default();
        table.retain(|section, _| {
            !["synth", "study", "design", "compare", "export", "health", "limits", "soc"].contains(&section)
        });
        // These sections are written only if the user set them, so that an earlier release can read the settings of any
        // model that it can open.
        let used = |section: &str| !["calibrate", "states"].contains(&section) || self.user_keys.contains_key(section);
        table.retain(|section, _| used(section));
        change_paths(&mut table, |path| shareable(Path::new(path)));
        table.to_string()
    }

    /// Overrides the config with each value of a table.
    pub(crate) fn overlaid(mut self, table: Table) -> Result<Self> {
        for (key, value) in table {
            self.set_value(&key, value)?;
        }
        Ok(self)
    }

    /// Whether the user set this key of a section, instead of leaving it at its default.
    pub(crate) fn gives(&self, section: &str, key: &str) -> bool {
        self.user_keys.get(section).is_some_and(|section| section.get(key).is_some())
    }

    pub(super) fn set_value(&mut self, key: &str, value: Value) -> Checked<()> {
        let mut user_keys = self.user_keys.clone();
        insert(&mut user_keys, key, value, 0)?;
        *self = Self::from_table(user_keys)?;
        Ok(())
    }

    fn parse(text: &str, folder: &Path) -> Result<Self> {
        let table: Table = text.parse().map_err(|error: toml::de::Error| {
            let before = text.get(..error.span().map_or(0, |span| span.start)).unwrap_or("");
            let line = before.split('\n').count();
            let column = before.chars().rev().take_while(|&c| c != '\n').count() + 1;
            let backslash = text.lines().nth(line - 1).is_some_and(|line| line.contains('\\'));
            let hint = if backslash { "; put a Windows path in 'single quotes'" } else { "" };
            input!("line {line}, column {column}: {}{hint}", error.message().trim())
        })?;
        let mut user_keys = Table::new();
        for (key, value) in table {
            insert(&mut user_keys, &key, value, 0)?;
        }
        // A config that was written on Windows separates folders by backslashes.
        change_paths(&mut user_keys, |path| folder.join(path.replace('\\', "/")).to_string_lossy().into_owned());
        Ok(Self::from_table(user_keys)?)
    }

    fn from_table(user_keys: Table) -> Checked<Self> {
        let sections: Sections =
            serde_path_to_error::deserialize(Value::Table(user_keys.clone())).map_err(|error| {
                let key = error.path().to_string();
                let message = error.inner().message().trim().to_owned();
                if message.starts_with("unknown field") {
                    ConfigError::UnknownKey { key: first_leaf(&user_keys, key) }
                } else {
                    invalid(&key, format!("`{key}`: {message}"))
                }
            })?;
        let format = sections.format.unwrap_or(1);
        if format != 1 {
            let message = format!("this config has format {format}, and this ecmfit reads format 1; upgrade ecmfit");
            return Err(invalid("format", message));
        }
        Ok(Self { user_keys, sections })
    }
}

/// Replaces every path in a config by what `change` returns for it.
fn change_paths(table: &mut Table, change: impl Fn(&str) -> String) {
    let change_one = |value: &mut Value| {
        if let Value::String(path) = value {
            *path = change(path);
        }
    };
    for (section, key) in PATH_KEYS {
        match table.get_mut(section).and_then(|section| section.get_mut(key)) {
            Some(Value::Array(values)) => values.iter_mut().for_each(change_one),
            Some(value) => change_one(value),
            None => {}
        }
    }
    let logs = table.get_mut("calibrate").and_then(|section| section.get_mut("logs")?.as_array_mut());
    logs.into_iter().flatten().filter_map(|log| log.get_mut("path")).for_each(change_one);
}

/// Merges `value` in at a dotted key, so that `"a.b" = 1` and `a.b = 1` are the same setting.
fn insert(table: &mut Table, key: &str, value: Value, depth: usize) -> Checked<()> {
    if depth >= MAX_KEY_DEPTH {
        return Err(invalid(key, format!("a key is nested more than {MAX_KEY_DEPTH} deep, and no setting is")));
    }
    let (head, entries) = match (key.split_once('.'), value) {
        (Some((head, rest)), value) => (head, vec![(rest.to_owned(), value)]),
        (None, Value::Table(inner)) => (key, inner.into_iter().collect()),
        (None, value) => {
            table.insert(key.trim().to_owned(), value);
            return Ok(());
        }
    };
    let inner = table.entry(head.trim()).or_insert_with(|| Table::new().into());
    let inner = inner
        .as_table_mut()
        .ok_or_else(|| invalid(head, format!("`{head}` is given both as a value and as a table")))?;
    for (key, value) in entries {
        if depth == 0 && BY_NAME.contains(&head.trim()) {
            insert_by_name(inner, &key, value);
        } else {
            insert(inner, &key, value, depth + 1)?;
        }
    }
    Ok(())
}

/// Keeps each value under its whole dotted name, so that none takes the place of another.
fn insert_by_name(table: &mut Table, name: &str, value: Value) {
    match value {
        Value::Table(inner) => {
            for (key, value) in inner {
                insert_by_name(table, &format!("{name}.{key}"), value);
            }
        }
        value => {
            let parts: Vec<&str> = name.split('.').map(str::trim).collect();
            table.insert(parts.join("."), value);
        }
    }
}

/// Extends the name of a mistyped section to a whole key, which makes for a better suggestion.
fn first_leaf(user_keys: &Table, mut key: String) -> String {
    let mut table = key.split('.').try_fold(user_keys, |table, part| table.get(part)?.as_table());
    while let Some((name, value)) = table.and_then(|table| table.iter().next()) {
        key = format!("{key}.{name}");
        table = value.as_table();
    }
    key
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_manual_lists_every_key() {
        let manual = include_str!("../../docs/configuration.md");
        let missing: Vec<_> =
            super::Config::keys().into_iter().filter(|key| !manual.contains(&format!("`{key}"))).collect();
        assert!(missing.is_empty(), "{missing:?}");
    }

    #[test]
    fn a_capacitor_and_its_time_constant_can_both_have_bounds() {
        for order in [["C1", "C1.tau"], ["C1.tau", "C1"]] {
            let mut config = super::Config::from_toml("bounds.CPE1 = { Q = [1, 2], phi = [0.1, 0.9] }").unwrap();
            order.iter().for_each(|name| config.set(&format!("bounds.{name}"), "[1, 2]").unwrap());
            config.unset("bounds.CPE1").unwrap();
            assert_eq!(config.sections.bounds.0.keys().collect::<Vec<_>>(), ["C1", "C1.tau"]);
        }
    }

    /// Keys can be added, but none of a stored config may go or lose its value.
    #[test]
    fn a_config_of_format_1_opens_whole() {
        let config = super::Config::from_toml(include_str!("../../tests/fixtures/config-format-1.toml")).unwrap();
        let unset = |key: &&String| {
            serde_json::json!(config.sections)
                .pointer(&format!("/{}", key.replace('.', "/")))
                .is_none_or(|value| value.is_null())
        };
        let newer = [
            "track.midnight",
            "design.model",
            "limits.min_voltage_v",
            "limits.max_voltage_v",
            "synth.ocv_shape",
            "synth.current",
            "depends",
            "calibrate.terms",
            "calibrate.circuit",
            "fit.profile",
            "model.candidates",
            "health.state",
            "data.max_temperature_c",
            "data.min_cell_voltage_v",
            "data.max_cell_voltage_v",
            "data.max_cell_deviation_v",
            "compare.problems",
        ];
        let keys = super::Config::keys();
        let lost: Vec<&String> = keys.iter().filter(unset).filter(|key| !newer.contains(&key.as_str())).collect();
        assert!(lost.is_empty(), "{lost:?}");
    }
}
