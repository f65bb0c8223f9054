//! The part of a config that one command reads.
//!
//! A command declares a struct with the keys that it takes, and is given nothing else. So a key that it does not read is
//! known without a list.

use serde::Serialize;
use serde::de::DeserializeOwned;
use toml::{Table, Value};

use super::keys::Config;
use crate::error::{Result, Warning, input};

/// One file may serve several commands, and these sections say by their names which they are for.
const OF_OTHER_COMMANDS: [&str; 10] =
    ["format", "limits", "soc", "health", "synth", "study", "design", "compare", "track", "export"];

pub(crate) struct View<T> {
    pub options: T,
    /// One for each key that was given and is not among them.
    pub warnings: Vec<Warning>,
}

/// Adds the dotted keys of `given` that `read` lacks.
fn unread_keys(given: &Table, read: &serde_json::Value, prefix: &str, keys: &mut Vec<String>) {
    for (name, value) in given {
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
        let mut given = self.given.clone();
        given.retain(|section, _| !OF_OTHER_COMMANDS.contains(&section));
        let options = T::deserialize(Value::Table(given.clone())).map_err(|error| input!("{}", error.message()))?;
        let mut keys = Vec::new();
        unread_keys(&given, &serde_json::json!(options), "", &mut keys);
        let reason = format!("`{command}` does not read it");
        Ok(View { options, warnings: keys.iter().map(|key| Warning::unused_setting(key, &reason)).collect() })
    }
}
