//! A user's own circuit, dependences and states, on logs from a simulator that shares no code with the library.

use rand::{RngExt, SeedableRng};
use serde_json::Value;

use crate::support::*;

const CELL: &str = "--set cell.ocv=[[0,3.2],[0.5,3.7],[1,4.1]] --capacity 3";
const STATE: &str = r#"
[states.h]
rate = "-gamma * abs(i) * (h + sign(i))"
voltage = "M * h"
parameters = { M = "V", gamma = { start = 1e-3, bounds = [1e-6, 1e-1] } }
"#;
const MODEL: &str = r#"
calibrate.circuit = "R0-p(R1,C1)-CPE1"

[depends]
R0 = ["soc", "temperature"]

[[calibrate.logs]]
path = "cold.csv"
soc0 = 0.9
temperature_c = -10
"#;

const R1: f64 = 0.012;
const C1: f64 = 1500.0;
/// With an exponent of a half.
const Q: f64 = 2500.0;
const M: f64 = 0.015;
const GAMMA: f64 = 4e-3;

fn series_ohm(soc: f64, celsius: f64) -> f64 {
    0.02 * (1.0 + 1.5 * (0.6 - soc).powi(2)) * f64::exp(25e3 / 8.314_462 * (1.0 / (celsius + 273.15) - 1.0 / 298.15))
}

/// Pulses at 2 s for 100 minutes, with noise. The CPE is the sum of its step responses, `2 sqrt(t / pi) / Q`.
fn log(seed: u64, soc0: f64, celsius: Option<f64>, series_ohm: impl Fn(f64) -> f64) -> String {
    let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(seed);
    let mut text = format!("time_s,current_a,voltage_v{}\n", if celsius.is_some() { ",temperature_c" } else { "" });
    let mut steps: Vec<(f64, f64)> = Vec::new();
    let [mut soc, mut current_a, mut pair_v, mut state] = [soc0, 0.0, 0.0, 0.0];
    for time_s in (0..3000).map(|row| 2.0 * f64::from(row)) {
        if time_s > 10.0 && random.random::<f64>() < 0.03 {
            let next_a = random.random_range(-2.5..4.5);
            steps.push((time_s, next_a - current_a));
            current_a = next_a;
        }
        let ocv_v = if soc < 0.5 { 3.2 + soc } else { 3.3 + 0.8 * soc };
        let cpe_v: f64 =
            steps.iter().map(|(at_s, step_a)| step_a * 2.0 * ((time_s - at_s) / std::f64::consts::PI).sqrt() / Q).sum();
        let noise_v = 1e-3 * (random.random::<f64>() - 0.5);
        let volts = ocv_v + M * state - series_ohm(soc) * current_a - pair_v - cpe_v + noise_v;
        text += &format!(
            "{time_s},{current_a},{volts:.6}{}\n",
            celsius.map_or(String::new(), |celsius| format!(",{celsius}"))
        );
        soc -= 2.0 * current_a / (3600.0 * 3.0);
        pair_v = R1 * current_a + (pair_v - R1 * current_a) * f64::exp(-2.0 / (R1 * C1));
        state = (state + current_a.signum()) * f64::exp(-2.0 * GAMMA * current_a.abs()) - current_a.signum();
    }
    text
}

fn desk_with_logs() -> Desk {
    let desk = Desk::new();
    desk.write("warm.csv", log(1, 0.95, Some(30.0), |soc| series_ohm(soc, 30.0)));
    desk.write("cold.csv", log(2, 0.9, None, |soc| series_ohm(soc, -10.0)));
    desk.write("other.csv", log(3, 0.95, Some(10.0), |soc| series_ohm(soc, 10.0)));
    desk.write("model.toml", format!("{MODEL}{STATE}"));
    desk
}

fn values<const N: usize>(document: &Value, names: [&str; N]) -> [f64; N] {
    names.map(|name| number(&document["parameters"][name]["value"]))
}

#[test]
fn a_circuit_with_a_dependence_and_a_state_comes_back() {
    let desk = desk_with_logs();
    let line = format!("calibrate warm.csv cold.csv --config model.toml {CELL} --soc0 0.95");
    let found = desk.json(&format!("{line} --validate other.csv --save model.json --report page.html"));
    let [lowest, highest] = [0, 1].map(|end| [0, 1].map(|log| number(&found["logs"][log]["soc"][end])));
    let middle_soc = 0.5 * (lowest[0].min(lowest[1]) + highest[0].max(highest[1]));
    assert_within_pct(
        values(&found, ["R0", "R1", "C1", "C1.tau", "CPE1.Q", "CPE1.phi", "h.M", "h.gamma"]),
        [series_ohm(middle_soc, 25.0), R1, C1, R1 * C1, Q, 0.5, M, GAMMA],
        [1.0, 3.0, 3.0, 3.0, 10.0, 3.0, 5.0, 5.0],
    );
    let series = &found["parameters"]["R0"];
    assert_within_pct([number(&series["activation_kj_mol"]["value"])], [25.0], [1.0]);
    assert!(series["depends_on_soc"] == true && found["parameters"]["R1"]["depends_on_soc"] == false, "{found}");
    assert!(number(&found["validation"][0]["rmse_v"]) < 6e-4 && !has_warning(&found, "unused_setting"), "{found}");

    assert_eq!(desk.json("predict model.json other.csv --soc0 0.95")["rmse_v"], found["validation"][0]["rmse_v"]);
    assert!(number(&desk.json("predict model.json cold.csv --config model.toml")["rmse_v"]) < 5e-4);
    let model = ecmfit::Model::load(desk.path().join("model.json")).unwrap();
    let near_full = model.parameter("R0", 0.85).unwrap();
    assert_within_pct(
        [near_full.value],
        [series_ohm(0.5 * (near_full.soc_range[0] + near_full.soc_range[1]), 25.0)],
        [1.0],
    );
    for target in ["table", "pybamm", "spice", "spectrum", "impedance"] {
        let export = desk.json(&format!("export model.json --to {target} --out export.txt"));
        assert_eq!(export["left_out"]["effects"][0], "the state h", "{target}");
    }

    // The config's own log needs no place on the command line.
    assert_eq!(desk.json(&line.replace(" cold.csv", ""))["parameters"], found["parameters"]);
}

#[test]
fn without_a_table_the_data_decide_the_dependences() {
    let desk = desk_with_logs();
    desk.write("state.toml", STATE);
    let found = desk
        .json(&format!("calibrate warm.csv other.csv --config state.toml --circuit R0-p(R1,C1)-W1 {CELL} --soc0 0.95"));
    for (name, parameter) in found["parameters"].as_object().unwrap() {
        let depends = [parameter["depends_on_soc"] == true, !parameter["activation_kj_mol"].is_null()];
        assert_eq!(depends, [name == "R0"; 2], "{name}: {found}");
    }
    assert_within_pct(values(&found, ["R1", "C1", "W1"]), [R1, C1, 1.0 / (Q * 2f64.sqrt())], [3.0; 3]);
}

#[test]
fn bounds_and_fixed_values_hold_and_mistakes_are_named() {
    let desk = desk_with_logs();
    let line = format!("calibrate warm.csv --config model.toml {CELL} --soc0 0.95");
    let found =
        desk.json(&format!("{line} --set fixed.CPE1.phi=0.5 --set bounds.h.M=[0.001,0.01] --set model.tau_max_s=12"));
    assert_within_pct(values(&found, ["CPE1.phi", "h.M", "C1.tau"]), [0.5, 0.01, 12.0], [1e-9; 3]);
    assert!(has_warning(&desk.json("fit warm.csv --config model.toml --set fixed.C1=1500"), "unused_setting"));

    desk.refuses(&format!("{line} --set fixed.R7=1"), "`fixed.R7` names no parameter");
    desk.refuses(&format!("{line} --set depends.R9=['soc']"), "`depends.R9` names no parameter");
    desk.refuses(&format!("{line} --set depends.R1=['age']"), "expected `soc` or `temperature`");
    desk.refuses(&format!("{line} --set fixed.R1=-1"), "must be a finite number above 0");
    desk.refuses(&format!("{line} --set calibrate.terms=['hysterisis']"), "did you mean `hysteresis`");
    desk.refuses(&format!("{line} --set calibrate.logs=[{{path='nowhere.csv'}}]"), "nowhere.csv");
    desk.refuses(&format!("{line} --set calibrate.logs=[{{path='warm.csv',soc0=90}}]"), "a fraction from 0 to 1");
    desk.refuses(&format!("{line} --save cold.csv"), "also reads");
}

#[test]
fn a_state_is_fitted_simulated_and_predicted() {
    let desk = Desk::new();
    desk.write("log.csv", log(4, 0.95, None, |_| 0.02));
    desk.write("state.toml", format!("model.circuit = 'R0-p(R1,C1)-W1'\n{STATE}"));
    let found = desk.json(&format!("fit log.csv --config state.toml {CELL} --soc0 0.95 --save model.json"));
    assert_within_pct(values(&found, ["R0", "R1", "h.M", "h.gamma"]), [0.02, R1, M, GAMMA], [1.0, 3.0, 5.0, 5.0]);
    assert!(number(&desk.json("predict model.json log.csv --soc0 0.95")["rmse_v"]) < 1e-3);
    desk.refuses("export model.json --to spice --out model.cir", "nonlinear");

    // The simulator's built-in hysteresis is the same state, with `gamma = 1 / (0.02 * 60 Ah)`.
    desk.write("only.toml", STATE);
    desk.ok(&format!(
        "synth --out state.csv --no-noise --config only.toml --set synth.truth.h={{M=0.01,gamma={}}}",
        1.0 / 4320.0
    ));
    desk.ok("synth --out built-in.csv --no-noise --set synth.hysteresis_v=0.01");
    let [state_v, built_in_v] = ["state.csv", "built-in.csv"].map(|name| columns(&desk.read(name)).remove(2));
    assert!(state_v.iter().zip(built_in_v).all(|(a, b)| (a - b).abs() < 2e-4));

    desk.refuses("fit log.csv --config state.toml --set states.h.voltage=M*h*soc", "uses the SOC");
    desk.refuses("fit log.csv --config state.toml --set states.h.voltage=M*h*temperature", "uses the temperature");
}
