//! The suite's problems, read from `suite.toml`. Each is a base config with some settings on top.

use std::collections::BTreeMap;

use serde::Deserialize;

use crate::error::{Result, input, suggest};

const PAPER_CONFIGS: [(&str, &str); 3] = [
    ("paper-case1", include_str!("../../configs/paper-case1.toml")),
    ("paper-case2", include_str!("../../configs/paper-case2.toml")),
    ("paper-case3", include_str!("../../configs/paper-case3.toml")),
];
const DEFAULT_BASE: &str = "fit";
const CALIBRATION_BASE: &str = "calibration";

#[derive(Deserialize)]
struct SuiteFile {
    bases: BTreeMap<String, toml::Table>,
    #[serde(flatten)]
    problems: BTreeMap<String, toml::Table>,
}

/// How to make one problem: simulate a log with this config, and fit or calibrate it.
pub(crate) struct Recipe {
    pub name: String,
    /// The base config, as TOML.
    pub base: String,
    /// The settings that override the base.
    pub settings: toml::Table,
    pub is_calibration: bool,
}

/// The recipes with these names, or all if `names` is empty, in alphabetical order.
pub(crate) fn recipes(names: &[String]) -> Result<Vec<Recipe>> {
    let file: SuiteFile = toml::from_str(include_str!("suite.toml")).expect("the suite is tables of TOML");
    if let Some(unknown) = names.iter().find(|name| !file.problems.contains_key(*name)) {
        let nearest = suggest(unknown, file.problems.keys().map(String::as_str));
        return Err(input!("`compare.problems`: the suite has no problem `{unknown}`{nearest}"));
    }
    let mut recipes = Vec::new();
    for (name, mut settings) in file.problems {
        if !names.is_empty() && !names.contains(&name) {
            continue;
        }
        let base_name = settings.remove("base");
        let base_name = base_name.as_ref().and_then(toml::Value::as_str).unwrap_or(DEFAULT_BASE);
        let base = match PAPER_CONFIGS.iter().find(|(case, _)| *case == base_name) {
            Some((_, text)) => (*text).to_owned(),
            None => file.bases[base_name].to_string(),
        };
        recipes.push(Recipe { name, base, settings, is_calibration: base_name == CALIBRATION_BASE });
    }
    Ok(recipes)
}
