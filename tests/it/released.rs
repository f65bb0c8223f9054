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

#[path = "../released/8e70ce9/examples/custom_element.rs"]
mod custom_element_8e70ce9;
#[path = "../released/8e70ce9/examples/custom_solver.rs"]
mod custom_solver_8e70ce9;
#[path = "../released/8e70ce9/examples/hysteresis.rs"]
#[expect(clippy::duplicate_mod, reason = "two examples, each a program of its own, share a file")]
mod hysteresis_8e70ce9;
#[path = "../released/8e70ce9/library.rs"]
mod library_8e70ce9;

/// Each release's folder within `tests/released`. The first release has that folder itself.
const RELEASES: [&str; 2] = [".", "8e70ce9"];

fn frozen(path: &str) -> String {
    let path = format!("{}/tests/released/{path}", env!("CARGO_MANIFEST_DIR"));
    std::fs::read_to_string(&path).unwrap_or_else(|error| panic!("{path}: {error}"))
}

fn command_line(release: &str) -> toml::Table {
    frozen(&format!("{release}/command-line.toml")).parse().unwrap()
}

fn words(list: &toml::Value) -> impl Iterator<Item = &str> {
    list.as_str().unwrap().split_whitespace()
}

#[test]
fn every_flag_is_still_there() {
    for release in RELEASES {
        check_flags(release);
    }
}

fn check_flags(release: &str) {
    for (command, flags) in command_line(release)["flags"].as_table().unwrap() {
        let help = Desk::new().ok(&format!("{command} --help"));
        let listed: Vec<&str> =
            help.lines().filter_map(|line| line.split_whitespace().find(|word| word.starts_with("--"))).collect();
        assert_eq!(words(flags).filter(|flag| !listed.contains(flag)).collect::<Vec<_>>(), [""; 0], "{command}");
    }
}

#[test]
fn every_json_key_keeps_its_type_and_every_column_its_place() {
    for release in RELEASES {
        check_keys_and_columns(release);
    }
}

fn check_keys_and_columns(release: &str) {
    let desk = Desk::new();
    for run in command_line(release)["run"].as_array().unwrap() {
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
            let text = desk.read(table.as_str().unwrap());
            let released = run["columns"].as_str().unwrap();
            assert!(format!("{},", text.lines().next().unwrap()).starts_with(&format!("{released},")), "{line}");
        }
    }
}

#[test]
fn every_config_key_is_still_taken() {
    for release in RELEASES {
        let config = ecmfit::Config::from_toml(&frozen(&format!("{release}/configs/every-key.toml")));
        assert!(config.is_ok(), "{release}: {config:?}");
    }
}

#[test]
fn every_saved_model_opens_whole() {
    for path in ["model.json", "8e70ce9/models/calibrated.json", "8e70ce9/models/formula.json"] {
        let text = frozen(path);
        let stored: Value = serde_json::from_str(&text).unwrap();
        let model = ecmfit::Model::from_json(&text).unwrap();
        let saved_again: Value = serde_json::from_str(&model.to_json()).unwrap();
        assert_eq!(saved_again, stored, "{path}");
        let settings = ecmfit::Config::from_toml(stored["settings"].as_str().unwrap());
        assert!(settings.is_ok(), "{path}: {settings:?}");
    }
}

#[test]
fn the_first_saved_model_predicts_and_its_settings_fit_it_again() {
    let desk = Desk::new();
    let text = include_str!("../released/model.json");
    let stored: Value = serde_json::from_str(text).unwrap();
    desk.write("model.json", text);
    desk.write("settings.toml", stored["settings"].as_str().unwrap());
    desk.ok("synth --out log.csv");
    // The figure is what that release printed.
    assert_within_pct([number(&desk.json("predict model.json log.csv --soc0 0.55")["rmse_v"])], [1.000_358e-3], [1e-3]);
    let again = desk.json("track log.csv --config settings.toml");
    assert_eq!(again["rows"].as_array().unwrap().len(), stored["points"].as_array().unwrap().len());
}

/// Ten minutes of current steps while the cell warms from 5 to 24 C. The frozen predictions are of this log.
fn drive_csv() -> String {
    let mut csv = String::from("time_s,current_a,temperature_c\n");
    for time_s in 0..600 {
        let current_a = [30, 0, -20, 60][time_s / 50 % 4];
        let temperature_c = 5 + time_s / 30;
        csv += &format!("{time_s},{current_a},{temperature_c}\n");
    }
    csv
}

/// A JSON file as it is, or a CSV file as an object with an array for each column.
fn read_output(desk: &Desk, file: &str) -> Value {
    let text = desk.read(file);
    if file.ends_with(".json") {
        return serde_json::from_str(&text).unwrap();
    }
    let titles = text.lines().next().unwrap().split(',');
    titles.zip(columns(&text)).collect()
}

/// Checks that `actual` holds all of `expected`, with numbers to 1e-9 relative.
/// Of a long array only some items are frozen, as an object whose keys are their indices.
fn assert_contains(actual: &Value, expected: &Value, path: &str) {
    match expected {
        Value::Object(fields) => {
            for (key, field) in fields {
                let found = match key.parse::<usize>() {
                    Ok(index) => actual.get(index),
                    Err(_) => actual.get(key),
                };
                let path = format!("{path}/{key}");
                let found = found.unwrap_or_else(|| panic!("{path} is missing"));
                assert_contains(found, field, &path);
            }
        }
        Value::Array(items) => {
            assert_eq!(actual.as_array().map(Vec::len), Some(items.len()), "{path}");
            for (index, item) in items.iter().enumerate() {
                assert_contains(&actual[index], item, &format!("{path}/{index}"));
            }
        }
        Value::Number(_) => {
            let difference = (number(actual) - number(expected)).abs();
            assert!(difference <= 1e-9 * number(expected).abs(), "{path} is {actual}, and was {expected}");
        }
        _ => assert_eq!(actual, expected, "{path}"),
    }
}

#[test]
fn saved_models_predict_and_export_what_their_release_did() {
    for model in ["8e70ce9/models/calibrated", "8e70ce9/models/formula"] {
        let desk = Desk::new();
        desk.write("model.json", frozen(&format!("{model}.json")));
        desk.write("drive.csv", drive_csv());
        let outputs: Vec<Value> = serde_json::from_str(&frozen(&format!("{model}-outputs.json"))).unwrap();
        for output in outputs {
            let file = output["file"].as_str().unwrap();
            desk.ok(output["line"].as_str().unwrap());
            assert_contains(&read_output(&desk, file), &output["content"], &format!("{model}: {file}"));
        }
    }
}
