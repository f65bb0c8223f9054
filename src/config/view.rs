//! The part of a config that one command reads.
//!
//! A command declares a struct with the keys that it reads, and gets nothing else. Comparing that struct with the
//! config shows which keys the command ignores, so no list of them is kept.

use serde::Serialize;
use serde::de::DeserializeOwned;
use toml::{Table, Value};

use super::keys::Config;
use crate::error::{Result, Warning, input};

/// The sections that never get a warning as unused. One file may serve several commands, and these sections' names
/// already say which command they are for.
const COMMAND_SECTIONS: [&str; 10] =
    ["format", "limits", "soc", "health", "synth", "study", "design", "compare", "track", "export"];

pub(crate) struct View<T> {
    pub options: T,
    /// A warning for each key that the user set and that `options` does not have.
    pub warnings: Vec<Warning>,
}

/// Adds to `keys` the dotted keys that are in `user_keys` but not in `read`.
fn unread_keys(user_keys: &Table, read: &serde_json::Value, prefix: &str, keys: &mut Vec<String>) {
    for (name, value) in user_keys {
        let key = format!("{prefix}{name}");
        match (value, read.get(name)) {
            (Value::Table(inner), None) => unread_keys(inner, &serde_json::Value::Null, &format!("{key}."), keys),
            (Value::Table(inner), Some(read)) if prefix.is_empty() => {
                unread_keys(inner, read, &format!("{key}."), keys)
            }
            (_, None) => keys.push(key),
            (_, Some(_)) => {}
        }
    }
}

impl Config {
    pub(crate) fn view<T: Serialize + DeserializeOwned>(&self, command: &str) -> Result<View<T>> {
        let mut user_keys = self.user_keys.clone();
        user_keys.retain(|section, _| !COMMAND_SECTIONS.contains(&section));
        let options = T::deserialize(Value::Table(user_keys.clone())).map_err(|error| input!("{}", error.message()))?;
        let mut keys = Vec::new();
        unread_keys(&user_keys, &serde_json::json!(options), "", &mut keys);
        let reason = format!("`{command}` does not read it");
        Ok(View { options, warnings: keys.iter().map(|key| Warning::unused_setting(key, &reason)).collect() })
    }
}
