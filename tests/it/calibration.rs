//! One model over SOC, temperature and current.

use ecmfit::model::{Conditions, Magnitudes, NonlinearElement, Parameter, Real};
use serde_json::Value;

use crate::support::*;

const CELL: &str = "--set cell.ocv=[[0,3.18],[1,4.18]] --capacity 60 --soc0 0.55";
const PLANT: &str = "--duration 12h --set synth.droop_w_per_hz=1500 --set synth.activation_kj_mol={R0=20,CPE1.Q=30}";
const WEATHER: &str = "--set synth.temperature_swing_c=10 --set synth.temperature_period=5h";

fn holds(found: &Value, truth: f64, widest: f64) -> bool {
    let [low, high] = [0, 1].map(|end| number(&found["ci95"][end]));
    low < truth && truth < high && high - low < widest
}

#[test]
fn a_simulated_cell_gives_back_its_activation_energies_and_its_hysteresis() {
    let desk = Desk::new();
    for (name, seed, celsius) in [("cold", 1, 5), ("warm", 2, 28), ("other", 3, 15)] {
        let own = format!("--seed {seed} --set synth.temperature_c={celsius} --set synth.hysteresis_v=0.01");
        desk.ok(&format!("synth --out {name}.csv {PLANT} {WEATHER} {own}"));
    }
    let found = desk
        .json(&format!("calibrate cold.csv warm.csv --validate other.csv {CELL} --save model.json --report page.html"));
    assert!(holds(&found["activation_kj_mol"]["instant"], 20.0, 3.0), "{found}");
    assert!(
        holds(&found["activation_kj_mol"]["fast"], 30.0, 12.0)
            && holds(&found["activation_kj_mol"]["slow"], 30.0, 25.0),
        "{found}"
    );
    assert!(holds(&found["hysteresis_v"], 0.01, 0.004) && holds(&found["hysteresis_soc"], 0.02, 0.01), "{found}");
    assert!(number(&found["validation"][0]["rmse_v"]) < 2e-3 && desk.read("page.html").contains("1000 / T"), "{found}");

    let predicted = desk.json("predict model.json other.csv --soc0 0.55");
    assert_eq!(predicted["rmse_v"], found["validation"][0]["rmse_v"]);
    let frozen = desk.json("predict model.json other.csv --soc0 0.55 --temperature -30");
    assert!(has_warning(&frozen, "extrapolated") && number(&frozen["rmse_v"]) > 0.01);
    assert!(has_warning(&desk.json("predict model.json other.csv --temperature-column none"), "temperature_assumed"));

    // The closed form at 10 C and 10 mHz, with the OCV's slope.
    desk.ok("export model.json --to spectrum --soc 0.55 --temperature 10 --set export.with_ocv=true --out z.csv");
    let spectrum = columns(&desk.read("z.csv"));
    let row = spectrum[0].iter().position(|hz| (hz - 0.01).abs() < 1e-9).unwrap();
    let s = ecmfit::model::Complex64::new(0.0, 0.02 * std::f64::consts::PI);
    let colder = (1.0 / 283.15 - 1.0 / 298.15) / 8.314e-3;
    let expected =
        1.4e-3 * f64::exp(20.0 * colder) + f64::exp(30.0 * colder) / (22281.0 * s.powf(0.52)) + 1.0 / (216_000.0 * s);
    assert_within_pct([spectrum[1][row], spectrum[2][row]], [expected.re, expected.im], [2.0, 10.0]);

    let export = desk.json("export model.json --to table --out table.csv");
    assert!(export["left_out"]["effects"][0] == "the hysteresis" && number(&export["left_out"]["max_error_v"]) > 0.009);
    let table = columns(&desk.read("table.csv"));
    let at_25 = |&k: &usize| (table[0][k] - 0.55).abs() + (table[1][k] - 25.0).abs() + table[2][k].abs() < 1e-9;
    assert_within_pct([table[6][(0..table[0].len()).find(at_25).unwrap()]], [1.4e-3], [3.0]);
}

#[test]
fn what_the_logs_cannot_show_is_left_out() {
    let desk = Desk::new();
    desk.ok("synth --out log.csv --duration 6h --set synth.warm_up=3h --set synth.logger.delay_s=3");
    let found = desk.json("calibrate log.csv --save model.json --set model.circuit=R0-W1");
    for name in ["temperature", "current", "hysteresis"] {
        assert!(
            found["dependences"][name]["used"] == false && found["dependences"][name]["note"].is_string(),
            "{found}"
        );
    }
    assert!(
        number(&found["rmse_v"]) < 6e-4
            && has_warning(&found, "ocv_estimated")
            && has_warning(&found, "unused_setting"),
        "{found}"
    );
    assert_within_pct(
        [ecmfit::Model::load(desk.path().join("model.json")).unwrap().parameter("R0", 0.5).unwrap().value],
        [1.4e-3],
        [3.0],
    );
    assert_eq!(desk.ok("calibrate log.csv --threads 1"), desk.ok("calibrate log.csv --threads 2"));

    desk.ok("synth --out pack.csv --cells 2 --duration 10min");
    desk.refuses("calibrate log.csv pack.csv", "pack.csv: it has 2 voltage columns");
    desk.refuses("calibrate log.csv --set cell.ocv=[[0,3],[1,4]]", "needs --capacity");
    desk.refuses("calibrate log.csv --save log.csv", "also reads");
    desk.refuses("calibrate log.csv --temperature 300", "in Celsius");
    desk.write("broken.json", desk.read("model.json").replacen("\"values\": [", "\"values\": [0,", 1));
    desk.refuses("predict broken.json log.csv", "a value for each of its knots");
    let stored = include_str!("../fixtures/model-format-2.json");
    desk.write("broken.json", stored.replacen("\"ln_ohm\": [", "\"ln_ohm\": [0,", 1));
    desk.refuses("predict broken.json log.csv", "a value for each of its knots");
    desk.write("broken.json", stored.replacen("\"bend\": 0.1", "\"bend\": 1e300", 1));
    desk.refuses("predict broken.json log.csv --temperature 5", "larger than any model's value");
}

#[test]
fn a_temperature_that_falls_with_the_soc_is_not_left_out_with_it() {
    let desk = Desk::new();
    let cooling = "--set synth.warming_c=-20 --set synth.activation_kj_mol.R0=20 --set synth.hysteresis_v=0.004";
    desk.ok(&format!("synth --out log.csv --duration 6h --set synth.droop_w_per_hz=1500 {cooling}"));
    let found = desk.json(&format!("calibrate log.csv {CELL}"));
    assert!(number(&found["rmse_v"]) < 6e-4 && holds(&found["activation_kj_mol"]["instant"], 20.0, 20.0), "{found}");
    assert!(holds(&found["hysteresis_v"], 0.004, 0.005), "{found}");
}

#[test]
fn two_branches_of_the_ocv_give_its_middle_and_the_hysteresis() {
    let desk = Desk::new();
    // The branches have a slow test's polarisation in them, so the fit starts at 15 mV and must find 10.
    desk.write("both.csv", "soc,ocv_charge_v,ocv_discharge_v\n0,3.195,3.165\n1,4.195,4.165\n");
    desk.write("up.csv", "soc,ocv\n0,3.195\n0.5,3.695\n1,4.195\n");
    desk.write("down.csv", "soc,ocv\n0,3.165\n1,4.165\n");
    desk.ok("synth --out log.csv --duration 6h --set synth.droop_w_per_hz=1500 --set synth.hysteresis_v=0.01");
    for ocv in ["--ocv both.csv", "--ocv down.csv --ocv up.csv"] {
        let found = desk.json(&format!("calibrate log.csv {ocv} --capacity 60 --soc0 0.55 --save model.json"));
        assert!(holds(&found["hysteresis_v"], 0.01, 0.002), "{found}");
        let saved: Value = serde_json::from_str(&desk.read("model.json")).unwrap();
        assert_within_pct([number(&saved["ocv"][0][1])], [3.18], [1e-9]);
    }
}

#[test]
fn a_stored_model_of_format_2_predicts_its_closed_form() {
    let colder = (1.0 / 278.15 - 1.0 / 298.15) / 8.314_462_618e-3;
    let soc = 0.5 - 9.0 * 40.0 / 36_000.0;
    let instant_v = 9.0 * f64::exp(-5.0 + 10.0 * colder + 0.1 * (colder / 0.03f64).powi(2));
    let branch_v =
        0.05 * (9.0 * f64::exp(-4.0 + 30.0 * colder + 0.2 * 0.6) / 0.05).asinh() * (1.0 - f64::exp(-40.0 / 16.0));
    let hysteresis_v = -0.01 * (1.0 - f64::exp(-f64::exp(4.0) * (0.5 - soc)));
    assert_within_pct(
        [after_a_pulse_v(include_str!("../fixtures/model-format-2.json"))],
        [3.0 + soc + 0.002 + hysteresis_v - instant_v - branch_v],
        [1e-9],
    );
}

/// The voltage after 40 s of 9 A at 5 C, from an SOC of a half.
fn after_a_pulse_v(model: &str) -> f64 {
    let desk = Desk::new();
    desk.write("model.json", model);
    desk.write("log.csv", "time_s,current_a\n".to_owned() + &(0..=40).map(|t| format!("{t},9\n")).collect::<String>());
    desk.ok("predict model.json log.csv --soc0 0.5 --discharge positive --temperature 5 --out v.csv");
    columns(&desk.read("v.csv"))[3][40]
}

#[test]
fn a_stored_model_of_format_3_predicts_its_closed_form() {
    let colder = (1.0 / 278.15 - 1.0 / 298.15) / 8.314_462_618e-3;
    let soc = 0.5 - 9.0 * 40.0 / 36_000.0;
    let circuit_v =
        9.0 * (f64::exp(-5.0 + soc + 10.0 * colder) + f64::exp(-4.0) * (1.0 - f64::exp(-40.0 / 3f64.exp())));
    let state_v = f64::exp(-11.0) * 9.0 * 40.0;
    let ln_ohm = -6.0 + 30.0 * colder + 0.1 * (colder / 0.03f64).powi(2) + 0.2 * 0.6;
    let resistance_v = 0.05 * (9.0 * ln_ohm.exp() / 0.05).asinh();
    let hysteresis_v = -0.01 * (1.0 - f64::exp(-f64::exp(4.0) * (0.5 - soc)));
    let looked_up = soc - (1.0 - soc) * (1e-3 * 15.0 + 2e-5 * 225.0);
    let ocv_v = 3.0 + 1.004 * looked_up - 1e-4 * 15.0;
    assert_within_pct(
        [after_a_pulse_v(include_str!("../fixtures/model-format-3.json"))],
        [ocv_v + hysteresis_v - circuit_v - state_v - resistance_v],
        [1e-9],
    );
}

#[test]
fn the_surface_soc_runs_ahead_by_its_closed_form() {
    let stored = include_str!("../fixtures/model-format-3.json");
    let mut with_surface: Value = serde_json::from_str(stored).unwrap();
    let map = |name: &str, seconds: f64| serde_json::json!({ "name": name, "unit": "s", "link": "identity", "level": { "values": [seconds] } });
    let term =
        serde_json::json!({ "kind": "surface", "parameters": [map("surface.lead", 200.0), map("surface.tau", 50.0)] });
    with_surface["calibrated"]["model"]["terms"].as_array_mut().unwrap().insert(1, term);
    let shift = 200.0 * 9.0 / 36_000.0 * (1.0 - f64::exp(-40.0 / 50.0));
    assert_within_pct([after_a_pulse_v(stored) - after_a_pulse_v(&with_surface.to_string())], [1.004 * shift], [1e-9]);
}

/// A resistance in proportion to the depth of discharge and to the distance from 25 C.
struct Sensitive;

impl NonlinearElement for Sensitive {
    fn parameters(&self, magnitudes: &Magnitudes) -> Vec<Parameter> {
        vec![Parameter::positive("k", "ohm", 0.01 * magnitudes.resistance_ohm)]
    }

    fn initial_state<D: Real>(&self, _: &[D]) -> Vec<D> {
        Vec::new()
    }

    fn drop_under<D: Real>(&self, parameters: &[D], _: &[D], at: Conditions) -> D {
        parameters[0] * at.current_a * (1.0 - at.soc.unwrap()) * (25.0 - at.temperature_c.unwrap())
    }
}

#[test]
fn a_nonlinear_element_sees_the_soc_and_the_temperature() {
    let cell = ["cell.capacity_ah=60", "cell.soc0=0.55", "synth.warming_c=-20", "synth.noise=false"];
    let own = estimator("", &[&cell[..], &["model.circuit=R0-CPE1-S1", "synth.truth.S1=1e-4"]].concat());
    let demo = own.with_nonlinear_element("S", Sensitive).demo().unwrap();
    assert_within_pct([0, 3].map(|k| demo.estimate.parameters[k].value), [1.4e-3, 1e-4], [0.2; 2]);
}

/// The rms error in mV above an SOC.
fn error_mv(desk: &Desk, log: &str, soc0: f64, least_soc: f64) -> f64 {
    desk.ok(&format!("predict model.json $data/{log}.csv.gz --soc0 {soc0} --out v.csv"));
    let [_, _, soc, predicted_v, measured_v] = &columns(&desk.read("v.csv"))[..] else { panic!() };
    let errors: Vec<f64> =
        (0..soc.len()).filter(|&k| soc[k] > least_soc).map(|k| predicted_v[k] - measured_v[k]).collect();
    1e3 * (errors.iter().map(|error| error * error).sum::<f64>() / errors.len() as f64).sqrt()
}

#[test]
#[ignore = "needs ECMFIT_DATA"]
fn real_cells_are_predicted_on_other_logs() {
    let desk = Desk::new();
    let calibrate = |folder: &str, logs: &[String], capacity_ah: f64, soc0: f64| {
        let logs: Vec<String> = logs.iter().map(|log| format!("$data/{folder}/{log}.csv.gz")).collect();
        desk.ok(&format!(
            "calibrate {} --ocv $data/{folder}/ocv.csv --capacity {capacity_ah} --soc0 {soc0} --save model.json",
            logs.join(" ")
        ));
    };
    calibrate("tue-nmc", &[1, 2].map(|k| format!("train-{k}")), 2.8734, 0.998);
    let errors = ["cold", "hot"].map(|log| error_mv(&desk, &format!("tue-nmc/{log}"), 0.998, -1.0));
    assert!(errors[0] < 26.0 && errors[1] < 10.0, "{errors:?}");
    calibrate("tue-lfp", &[1, 2, 3].map(|k| format!("train-{k}")), 3.6862, 0.985);
    assert!(error_mv(&desk, "tue-lfp/test", 0.985, -1.0) < 7.5);

    let logs =
        ["15", "25", "45", "minus5", "minus15", "minus25"].map(|celsius| format!("$data/a123/train-{celsius}C.csv.gz"));
    let branches = "--ocv $data/a123/ocv-charge.csv.gz --ocv $data/a123/ocv-discharge.csv.gz";
    let found = desk.json(&format!("calibrate {} {branches} --soc0 1 --save model.json", logs.join(" ")));
    let errors = ["5C", "35C"].map(|log| error_mv(&desk, &format!("a123/test-{log}"), 1.0, -1.0));
    assert!(errors.iter().all(|&error| error < 14.0), "{errors:?}");
    // The two branches are 14 to 20 mV from their middle.
    assert!((0.010..0.024).contains(&number(&found["hysteresis_v"]["value"])), "{found}");

    let limits = [("25C", 7.5), ("10C", 10.0), ("0C", 16.0), ("minus10C", 21.0), ("minus20C", 36.0)];
    let logs = limits.map(|(name, _)| ["LA92", "Cycle_1"].map(|cycle| format!("temperature/{name}-{cycle}")));
    calibrate("panasonic", logs.as_flattened(), 2.995, 1.0);
    for (name, limit) in limits {
        let error = error_mv(&desk, &format!("panasonic/temperature/{name}-Cycle_4"), 1.0, 0.25);
        assert!(error < limit, "{name}: {error}");
    }
}
