//! Saved models, prediction, and the stored files that every release must open.

use ecmfit::{Model, Report};

use crate::support::*;

const CELL: &str = "--set cell.ocv=[[0,3.18],[1,4.18]] --soc0 0.55";

fn rms_mv(csv: &str, truth: &[f64]) -> f64 {
    1e3 * (columns(csv)[3].iter().zip(truth).map(|(predicted, truth)| (predicted - truth).powi(2)).sum::<f64>()
        / truth.len() as f64)
        .sqrt()
}

#[test]
fn a_saved_model_predicts_another_log_from_its_current_alone() {
    let desk = Desk::new();
    desk.ok("synth --out fitted.csv --duration 1d");
    desk.ok("synth --out other.csv --seed 2 --no-noise");
    let other = columns(&desk.read("other.csv"));
    desk.write(
        "profile.csv",
        other[0].iter().zip(&other[1]).fold("Time [s],Current [A]\n".to_owned(), |text, (time, current)| {
            text + &format!("{time},{}\n", -current)
        }),
    );
    // A wrong capacity is in the model's correction.
    for save in [
        format!("fit fitted.csv {CELL} --capacity 63"),
        format!("track fitted.csv {CELL} --capacity 60 --soc-step 0.05"),
    ] {
        desk.ok(&format!("{save} --save model.json"));
        desk.ok("predict model.json profile.csv --soc0 0.55 --discharge negative --out predicted.csv");
        assert!(desk.read("predicted.csv").starts_with("time_s,current_a,soc,predicted_v\n"));
        assert!(rms_mv(&desk.read("predicted.csv"), &other[2]) < 0.2, "{save}");
    }
    desk.refuses("predict model.json profile.csv --soc0 0.55 --out predicted.csv", "--discharge");
    desk.refuses("predict model.json profile.csv --discharge negative --out predicted.csv", "--soc0");

    // With no curve, the model has its own, and the voltage says where on it the log starts.
    desk.ok("fit fitted.csv --save model.json");
    let report = desk.json("predict model.json other.csv --out predicted.csv");
    assert_within_pct([1e3 * number(&report["rmse_v"])], [rms_mv(&desk.read("predicted.csv"), &other[2])], [1e-6]);
    assert!(
        number(&report["rmse_v"]) < 2e-4
            && desk.read("predicted.csv").starts_with("time_s,current_a,soc,predicted_v,voltage_v\n")
    );
}

const STORED: &str = include_str!("../fixtures/model-format-1.json");

#[test]
fn a_model_of_format_1_opens_whole_and_means_what_it_did() {
    let model = Model::from_json(STORED).unwrap();
    assert_eq!(
        serde_json::from_str::<serde_json::Value>(&model.to_json()).unwrap(),
        serde_json::from_str::<serde_json::Value>(STORED).unwrap()
    );
    let log = ecmfit::Log::new(vec![0.0, 9.0, 18.0], vec![20.0; 3], vec![f64::NAN; 3]).unwrap();
    let prediction = estimator("", &["cell.soc0=0.55"]).predict(&model, &log).unwrap();
    // At SOC 0.5, halfway between the points: OCV 3.7 V less 0.01, R0 1.5 milliohm, and one pair of each.
    let expected = 3.69 - 20.0 * (1.5e-3 + 0.5 * 1e-3 * (1.0 - (-1.8f64).exp()) + 0.5 * 2e-3 * (1.0 - (-0.9f64).exp()));
    assert_within_pct(
        [prediction.soc[1], prediction.soc[2], prediction.predicted_v[2]],
        [0.525, 0.5, expected],
        [1e-10; 3],
    );
    assert_eq!(prediction.warnings().iter().map(|warning| &warning.code).collect::<Vec<_>>(), ["not_identified"]);
}

#[test]
fn a_prediction_warns_of_the_unidentified_values_that_it_uses() {
    let mut stored: serde_json::Value = serde_json::from_str(STORED).unwrap();
    // The point at the lower SOC keeps its doubt.
    stored["points"][1]["parameters"]["C1"]["identified"] = true.into();
    let model = Model::from_json(&stored.to_string()).unwrap();
    let log = ecmfit::Log::new(vec![0.0, 1.0], vec![1.0; 2], vec![f64::NAN; 2]).unwrap();
    let doubts = |soc0: f64| -> Vec<String> {
        let warnings = estimator("", &[&format!("cell.soc0={soc0}")]).predict(&model, &log).unwrap().warnings;
        warnings.into_iter().filter(|warning| warning.code == "not_identified").map(|warning| warning.message).collect()
    };
    assert_eq!(doubts(0.5), ["the prediction rests on values that were not identified: C1"]);
    assert_eq!(doubts(0.95), [""; 0]);
}

#[test]
fn nothing_that_is_passed_around_names_the_folders_of_its_inputs() {
    let desk = Desk::new();
    let folder = desk.path().display().to_string();
    // Each has a row that is left out, and so gets a warning that names its file.
    desk.write("ocv.csv", "soc,ocv\n0,3.18\n0.5,\n1,4.18\n");
    let rows = (0..4000)
        .map(|k| format!("{k},{}\n", if k == 9 { f64::NAN } else { 50.0 + 0.03 * f64::from(k * k % 97).sin() }));
    desk.write("grid.csv", format!("time_s,frequency_hz\n{}", rows.collect::<String>()));
    desk.write(
        "cell.toml",
        "cell = { ocv = 'ocv.csv', capacity_ah = 60 }\nsynth = { frequency = 'grid.csv', duration = '1h' }",
    );
    desk.write("eis.csv", "0.01,0.002,-0.001\n0.1,0.0015,-0.0001\n");
    let config = format!("--config {folder}/cell.toml");
    desk.ok(&format!("synth {config} --out log.csv"));
    for line in [
        format!("fit {folder}/log.csv --eis {folder}/eis.csv --save model.json"),
        format!("track {folder}/log.csv --soc-step 0.5 --save model.json"),
        format!("compare {folder}/log.csv --solver trust-region"),
        "demo --save model.json".to_owned(),
        "study --runs 2".to_owned(),
    ] {
        desk.ok(&format!("{line} {config} --report page.html"));
        let model = desk.read("model.json");
        let page = desk.read("page.html");
        assert!(!model.contains(&folder) && !page.contains(&folder), "{line}");
        assert!(model.contains(r#"ocv = \"ocv.csv\""#) && page.contains(".csv: "), "{line}");
    }
}

#[test]
fn a_damaged_model_is_refused() {
    let desk = Desk::new();
    desk.write("log.csv", "time_s,current_a\n0,0\n1,0\n");
    for (text, cause) in [
        (STORED.replace("\"format\": 1", "\"format\": 4"), "upgrade"),
        (STORED[..200].to_owned(), "not a model file"),
        (STORED.replace("\"R1\"", "\"R9\""), "no value for `R1`"),
        (STORED.replace("10000.0", "-1"), "above 0"),
        (STORED.replace("\"hold\"", "7"), "`discretisation`"),
    ] {
        desk.write("model.json", text);
        desk.refuses("predict model.json log.csv --soc0 0.5", cause);
    }
}

/// The places of a document's fractional numbers, with only the first element of each list of numbers or of points.
fn number_pointers(value: &serde_json::Value, pointer: String) -> Vec<String> {
    match value {
        serde_json::Value::Object(fields) => {
            fields.iter().flat_map(|(key, value)| number_pointers(value, format!("{pointer}/{key}"))).collect()
        }
        serde_json::Value::Array(values) => {
            let count = if pointer.ends_with("terms") { values.len() } else { 1 };
            let elements = values.iter().take(count).enumerate();
            elements.flat_map(|(k, value)| number_pointers(value, format!("{pointer}/{k}"))).collect()
        }
        _ => value.is_f64().then_some(pointer).into_iter().collect(),
    }
}

#[test]
fn no_number_in_a_model_gives_a_result_that_is_not_finite() {
    let log = ecmfit::Log::new(vec![0.0, 1.0, 2.0], vec![1.0, 2.0, 1.0], vec![3.7, 3.6, 3.7]).unwrap();
    for text in
        [STORED, include_str!("../fixtures/model-format-2.json"), include_str!("../fixtures/model-format-3.json")]
    {
        let stored: serde_json::Value = serde_json::from_str(text).unwrap();
        for pointer in number_pointers(&stored, String::new()).iter().filter(|pointer| !pointer.ends_with("std_error"))
        {
            let with = |number: f64| {
                let mut changed = stored.clone();
                *changed.pointer_mut(pointer).unwrap() = number.into();
                Model::from_json(&changed.to_string())
            };
            assert!(with(1e300).unwrap_err().to_string().contains("larger than any model's value"), "{pointer}");
            for model in [1e99, -1e99, 1e-300].into_iter().flat_map(with) {
                if let Ok(prediction) = estimator("", &["cell.soc0=0.5"]).predict(&model, &log) {
                    assert!(prediction.rmse_v.unwrap().is_finite(), "{pointer}");
                }
                if let Ok(export) = estimator("", &["export.to=spectrum"]).export(&model) {
                    assert!(columns(&export.text).concat().iter().all(|value| value.is_finite()), "{pointer}");
                }
            }
        }
    }
}

#[test]
fn what_a_calibration_did_not_identify_is_said_again_where_it_is_used() {
    let desk = Desk::new();
    desk.ok("synth --out log.csv --duration 10min");
    // No log tells two resistors in series apart.
    let calibration = desk.json("calibrate log.csv --circuit R0-R1-CPE1 --save model.json");
    assert!(has_warning(&calibration, "not_identified"));
    let model = Model::load(desk.path().join("model.json")).unwrap();
    assert!(!model.parameter("R1", 0.5).unwrap().identified);
    for line in ["predict model.json log.csv", "export model.json --to table", "export model.json --to spectrum"] {
        assert!(has_warning(&desk.json(&format!("{line} --out out.csv")), "not_identified"), "{line}");
    }
}
