//! A calibration through faulty loggers, with other solvers and settings, and beyond its data.

use serde_json::Value;

use crate::support::*;

const CELL: &str = "--set cell.ocv=[[0,3.18],[1,4.18]] --capacity 60 --soc0 0.55";
const PLANT: &str = "--duration 8h --set synth.droop_w_per_hz=1500 --set synth.activation_kj_mol={R0=20,CPE1.Q=30} \
    --set synth.temperature_swing_c=12 --set synth.temperature_period=3h --set synth.temperature_c=20";

/// Calibrates on the reference cell, which has no hysteresis, and checks what comes back.
#[track_caller]
fn through(logger: &str, flags: &str) -> (Desk, Value) {
    let desk = Desk::new();
    desk.ok(&format!("synth --out log.csv --seed 2 {PLANT} {logger}"));
    let found = desk.json(&format!("calibrate log.csv {CELL} {flags} --save model.json"));
    let energy = |speed: &str| number(&found["activation_kj_mol"][speed]["value"]);
    assert!((energy("instant") - 20.0).abs() < 3.0 && (energy("fast") - 30.0).abs() < 5.0, "{found}");
    assert!(found["hysteresis_v"]["value"].as_f64().is_none_or(|volts| volts < 2e-3), "{found}");
    desk.ok("export model.json --to table --out table.csv");
    let table = columns(&desk.read("table.csv"));
    let at_25 = |&k: &usize| (table[0][k] - 0.55).abs() + (table[1][k] - 25.0).abs() + table[2][k].abs() < 1e-9;
    assert_within_pct([table[6][(0..table[0].len()).find(at_25).unwrap()]], [1.4e-3], [10.0]);
    (desk, found)
}

#[test]
fn an_offset_of_the_current_is_found_and_is_no_hysteresis() {
    let (_, found) = through("--set synth.current_offset_a=0.3", "");
    assert_within_pct([number(&found["logs"][0]["current_offset_a"]["value"])], [0.3], [10.0]);
    assert!(has_warning(&found, "current_offset"), "{found}");
}

#[test]
fn a_smoothed_voltage_is_allowed_for_in_the_fit_and_in_a_prediction() {
    let (desk, found) = through("--set synth.logger.voltage_smoothing_s=3", "--validate log.csv");
    assert!(has_warning(&found, "voltage_lags") && number(&found["validation"][0]["rmse_v"]) < 1e-3, "{found}");
    // The model is of the cell, so it suits a sound logger too.
    desk.ok(&format!("synth --out sound.csv --seed 2 {PLANT}"));
    assert!(number(&desk.json("predict model.json sound.csv --soc0 0.55")["rmse_v"]) < 1e-3);
}

#[test]
fn a_stated_delay_is_taken_even_where_nothing_is_looked_for() {
    let stated = "--set logger.delay_s=5 --set logger.find=false";
    let (desk, _) = through("--set synth.logger.delay_s=5", stated);
    desk.ok(&format!("predict model.json log.csv --soc0 0.55 {stated} --out v.csv"));
    let [.., predicted_v, measured_v] = &columns(&desk.read("v.csv"))[..] else { panic!() };
    assert!(predicted_v.iter().zip(measured_v).skip(5).all(|(a, b)| (a - b).abs() < 5e-3));
}

#[test]
fn spikes_are_left_out_unless_the_loss_says_otherwise() {
    let (desk, found) = through("--set synth.spike_rate=0.01", "");
    assert!(has_warning(&found, "spikes") && number(&found["rmse_v"]) < 6e-4, "{found}");
    // One row in a hundred is 50 mV off.
    let squares = desk.json(&format!("calibrate log.csv {CELL} --set fit.loss=squares"));
    assert_within_pct([number(&squares["rmse_v"])], [5e-3], [15.0]);
}

#[test]
fn hubers_loss_withstands_bursts() {
    let desk = Desk::new();
    desk.ok("synth --out sound.csv");
    let [time_s, current_a, voltage_v] = &columns(&desk.read("sound.csv"))[..] else { panic!() };
    let burst_v = |k: usize| if k % 500 < 20 { 0.03 } else { 0.0 };
    let rows = (0..time_s.len()).map(|k| format!("{},{},{}\n", time_s[k], current_a[k], voltage_v[k] + burst_v(k)));
    desk.write("log.csv", "time_s,current_a,voltage_v\n".to_owned() + &rows.collect::<String>());
    let error_v = |loss: &str| {
        let flags = format!("--circuit R0-CPE1 --set fit.weighting=none --set logger.find=false --set fit.loss={loss}");
        desk.ok(&format!("calibrate log.csv {CELL} {flags} --save model.json"));
        number(&desk.json("predict model.json sound.csv --soc0 0.55")["rmse_v"])
    };
    assert!(error_v("huber") < 6e-4 && error_v("squares") > 1.2e-3);
}

#[test]
fn the_order_of_the_logs_does_not_change_the_model() {
    let desk = Desk::new();
    for (name, seed) in [("a", 1), ("b", 2), ("c", 3)] {
        desk.ok(&format!("synth --out {name}.csv --seed {seed} --duration 1h --set synth.hysteresis_v=0.01"));
    }
    let forwards = desk.json("calibrate a.csv b.csv c.csv --save forwards.json");
    let backwards = desk.json("calibrate c.csv b.csv a.csv --save backwards.json");
    assert_eq!(desk.read("forwards.json"), desk.read("backwards.json"));
    assert!(forwards["logs"][0] == backwards["logs"][2] && forwards["logs"][0]["name"] == "a.csv");
}

#[test]
fn the_solver_owns_the_iteration() {
    let desk = Desk::new();
    desk.ok("synth --out log.csv --duration 1h");
    let outcome = desk.run("calibrate log.csv --set solver.options.trust-region.max_evaluations=1 --save model.json");
    assert!(outcome.code == 1 && outcome.stdout.contains("NOT SETTLED (budget_exhausted)"), "{}", outcome.stdout);
    assert!(!desk.path().join("model.json").exists());
}

#[test]
#[cfg(all(feature = "ipopt", feature = "nlopt"))]
fn other_solvers_reach_the_same_sum_of_squares() {
    let desk = Desk::new();
    desk.ok("synth --out log.csv --duration 1h --set synth.hysteresis_v=0.01 --set synth.droop_w_per_hz=1500");
    let squares = |solver: &str| {
        let found = desk.json(&format!("calibrate log.csv {CELL} --solver {solver}"));
        number(&found["rmse_v"]).powi(2)
    };
    let ours = squares("trust-region");
    assert_within_pct([ours.sqrt()], [5e-4], [5.0]);
    for solver in ["ipopt", "nlopt"] {
        assert_within_pct([squares(solver)], [ours], [1.0]);
    }
}

#[test]
fn each_setting_has_an_effect_or_a_warning() {
    let desk = Desk::new();
    desk.ok("synth --out log.csv --duration 2h --set synth.hysteresis_v=0.01");
    let with = |setting: &str| desk.json(&format!("calibrate log.csv {CELL} --set {setting}"));
    let usual = with("study.runs=1");
    assert!(!has_warning(&usual, "unused_setting"));
    for setting in [
        "fit.weighting=none",
        "fit.loss=huber",
        "fit.initial_state=rest",
        "fit.ocv_correction=offset",
        "model.tau_max_s=20",
    ] {
        let found = with(setting);
        assert!(found["rmse_v"] != usual["rmse_v"] && !has_warning(&found, "unused_setting"), "{setting}");
    }
    assert_eq!(
        with("model.tau_max_s=20")["parameters"]
            .as_object()
            .unwrap()
            .keys()
            .filter(|name| name.ends_with(".R"))
            .count(),
        5
    );
    assert_within_pct([number(&with("fixed.hysteresis.M=0.008")["hysteresis_v"]["value"])], [0.008], [1e-9]);
    for setting in
        ["fit.starts=3", "fit.guard=false", "valsa.branches=5", "fit.ocv_segments=4", "bounds.CPE1.Q=[1,1e6]"]
    {
        let found = with(setting);
        let key = format!("`{}` has no effect", setting.split('=').next().unwrap());
        assert!(
            found["rmse_v"] == usual["rmse_v"] && found["warnings"].to_string().contains(&key),
            "{setting}: {found}"
        );
    }
}

#[test]
fn a_prediction_beyond_the_data_gets_a_warning() {
    let desk = Desk::new();
    // The logs are at 4.9 C down to an SOC of about 0.5, and at 9 C down to about 0.3.
    desk.ok("synth --out cold.csv --duration 2h --set synth.temperature_c=4.9 --soc0 0.55");
    desk.ok("synth --out warm.csv --duration 2h --set synth.temperature_c=9 --soc0 0.35");
    desk.ok("calibrate cold.csv warm.csv --set cell.ocv=[[0,3.18],[1,4.18]] --capacity 60 --save model.json");
    let is_extrapolated =
        |log: &str, flags: &str| has_warning(&desk.json(&format!("predict model.json {log} {flags}")), "extrapolated");
    assert!(!is_extrapolated("cold.csv", "--soc0 0.55") && !is_extrapolated("warm.csv", "--soc0 0.35"));
    assert!(is_extrapolated("cold.csv", "--soc0 0.55 --temperature 0.5"));
    assert!(is_extrapolated("warm.csv", "--soc0 0.35 --temperature 13"));
    assert!(is_extrapolated("warm.csv", "--soc0 0.35 --temperature 4.9"));
    assert!(is_extrapolated("warm.csv", "--soc0 0.32"));
}
