//! What was written against a release still works. The files of `tests/released` are frozen.

use serde_json::Value;

use crate::support::*;

#[path = "../released/examples/custom_element.rs"]
mod custom_element;
#[path = "../released/examples/custom_solver.rs"]
mod custom_solver;
#[path = "../released/examples/hysteresis.rs"]
#[expect(clippy::duplicate_mod, reason = "two examples, each a program of its own, share a file")]
mod hysteresis;
#[path = "../released/library.rs"]
mod library;

fn command_line() -> toml::Table {
    include_str!("../released/command-line.toml").parse().unwrap()
}

fn words(list: &toml::Value) -> impl Iterator<Item = &str> {
    list.as_str().unwrap().split_whitespace()
}

#[test]
fn every_flag_is_still_there() {
    for (command, flags) in command_line()["flags"].as_table().unwrap() {
        let help = Desk::new().ok(&format!("{command} --help"));
        let listed: Vec<&str> =
            help.lines().filter_map(|line| line.split_whitespace().find(|word| word.starts_with("--"))).collect();
        assert_eq!(words(flags).filter(|flag| !listed.contains(flag)).collect::<Vec<_>>(), [""; 0], "{command}");
    }
}

#[test]
fn every_json_key_keeps_its_type_and_every_column_its_place() {
    let desk = Desk::new();
    for run in command_line()["run"].as_array().unwrap() {
        let line = run["line"].as_str().unwrap();
        let document = desk.json(line);
        for (kind, keys) in run["keys"].as_table().unwrap() {
            let is_of_kind = match kind.as_str() {
                "number" => Value::is_number,
                "string" => Value::is_string,
                "bool" => Value::is_boolean,
                "array" => Value::is_array,
                "object" => Value::is_object,
                // What was unknown may have become known.
                _ => |_: &Value| true,
            };
            for key in words(keys) {
                assert!(document.pointer(key).is_some_and(is_of_kind), "{line}: {key} is no {kind}");
            }
        }
        if let Some(table) = run.get("table") {
            let (text, released) = (desk.read(table.as_str().unwrap()), run["columns"].as_str().unwrap());
            assert!(format!("{},", text.lines().next().unwrap()).starts_with(&format!("{released},")), "{line}");
        }
    }
}

#[test]
fn every_config_key_is_still_taken() {
    let config = ecmfit::Config::from_toml(include_str!("../released/configs/every-key.toml"));
    assert!(config.is_ok(), "{config:?}");
}

#[test]
fn a_saved_model_opens_whole_and_its_settings_fit_it_again() {
    let (desk, text) = (Desk::new(), include_str!("../released/model.json"));
    let stored: Value = serde_json::from_str(text).unwrap();
    assert_eq!(serde_json::from_str::<Value>(&ecmfit::Model::from_json(text).unwrap().to_json()).unwrap(), stored);
    desk.write("model.json", text);
    desk.write("settings.toml", stored["settings"].as_str().unwrap());
    desk.ok("synth --out log.csv");
    // The figure is what that release printed.
    assert_within_pct([number(&desk.json("predict model.json log.csv --soc0 0.55")["rmse_v"])], [1.000_358e-3], [1e-3]);
    let again = desk.json("track log.csv --config settings.toml");
    assert_eq!(again["rows"].as_array().unwrap().len(), stored["points"].as_array().unwrap().len());
}
