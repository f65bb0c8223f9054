//! A battery's capacity and resistance over its life.

use std::collections::BTreeMap;

use ecmfit::{Basis, Health, Log};
use serde_json::Value;

use crate::support::*;

/// Twelve days of two cycles a day on the bent curve, in which a tenth of the capacity goes.
const CYCLING: [&str; 6] = [
    "synth.duration=12d",
    "synth.step_s=10",
    "synth.cycle_period=12h",
    "synth.ocv_shape=bent",
    "synth.ageing.capacity_ah=0.9",
    "synth.ageing.R0=1.2",
];

/// The reference cell's drop 10 s into a step: `R0 + t^phi / (Q Gamma(1 + phi))`.
fn step_resistance_ohm(r0_factor: f64) -> f64 {
    const GAMMA: f64 = 0.887_039;
    1.4e-3 * r0_factor + 10f64.powf(0.52) / (22_281.0 * GAMMA)
}

fn cycled(more: &[&str]) -> Log {
    estimator("", &[&CYCLING, more].concat()).synth().unwrap().log
}

fn health_of(log: &Log, settings: &[&str]) -> Health {
    estimator("", settings).health(log).unwrap()
}

#[track_caller]
fn assert_trend(health: &Health, parameter: &str, truth_pct: f64, within: f64) {
    let trend = health.trend(parameter).unwrap();
    let holds = (trend.ci95[0]..=trend.ci95[1]).contains(&truth_pct);
    assert!(holds && (trend.change_pct - truth_pct).abs() <= within, "{trend:?}, and not {truth_pct}");
}

/// As a file, with one more column if `soc` gives a value for each row.
fn as_text(log: &Log, voltage_v: impl Fn(usize, f64) -> f64, soc: Option<&[f64]>) -> String {
    let mut text = format!("time_s,current_a,voltage_v{}\n", if soc.is_some() { ",soc" } else { "" });
    for (row, &volts) in log.cells().next().unwrap().1.iter().enumerate() {
        let more = soc.map_or_else(String::new, |soc| format!(",{:.0}", 100.0 * soc[row]));
        text += &format!("{},{},{}{more}\n", log.time_s()[row], log.current_a()[row], voltage_v(row, volts));
    }
    text
}

#[test]
fn partial_cycles_show_the_change_and_no_capacity() {
    let health = health_of(&cycled(&["synth.cycle_depth=0.5", "synth.soc0=0.8"]), &[]);
    assert!(health.fits && health.periods.len() >= 12);
    assert!(health.capacity_ah.basis == Basis::Relative && health.capacity_ah.value.is_none());
    assert_trend(&health, "capacity_ah", -10.0, 1.5);
    assert_trend(&health, "resistance_ohm", 100.0 * (step_resistance_ohm(1.2) / step_resistance_ohm(1.0) - 1.0), 1.5);
    assert_within_pct([health.soh_pct.unwrap()], [90.0], [1.5]);
    assert_within_pct([health.resistance_ohm.unwrap().value], [step_resistance_ohm(1.2)], [2.0]);
    assert!(health.verdict[2].contains("the capacity fell by"), "{:?}", health.verdict);
}

/// A cell of `R0` alone on a straight curve from 3 to 4.2 V, cycled between 3.1 V under load and full.
fn full_cycles(capacity_ah: impl Fn(f64) -> f64) -> String {
    const OHMS: f64 = 0.05;
    const STEP_S: f64 = 10.0;
    let mut text = "time_s,current_a,voltage_v\n".to_owned();
    let mut soc = 1.0;
    let mut row = 0;
    for cycle in 0..24 {
        for current_a in [0.0, 2.0, 0.0, -1.0] {
            let first = row;
            loop {
                let voltage_v = 3.0 + 1.2 * soc - OHMS * current_a;
                let is_over = match current_a {
                    1.0.. => voltage_v < 3.1,
                    ..0.0 => soc >= 1.0,
                    _ => row - first >= 60,
                };
                if is_over {
                    break;
                }
                text += &format!("{},{current_a},{:.5}\n", STEP_S * row as f64, voltage_v + 1e-3 * jitter(row));
                soc -= current_a * STEP_S / (3600.0 * capacity_ah(f64::from(cycle) / 23.0));
                row += 1;
            }
        }
    }
    text
}

#[test]
fn full_cycles_give_the_counted_charge_the_energy_and_the_efficiency() {
    let desk = Desk::new();
    desk.write("log.csv", full_cycles(|age| 2.4 * (1.0 - 0.2 * age * age)));
    let health = desk.json("health log.csv --capacity 2 --save now.json");
    // The discharge ends at an OCV of 3.2 V, a sixth from empty. Its mean OCV is 3.7 V.
    let capacity_ah = 2.4 * 0.8 * 5.0 / 6.0;
    assert_eq!(health["capacity_ah"]["basis"], "voltage");
    let value = |key: &str| number(&health[key]["value"]);
    let found = [value("capacity_ah"), number(&health["soh_pct"]), value("energy_wh"), value("resistance_ohm")];
    assert_within_pct(found, [capacity_ah, 50.0 * capacity_ah, 3.6 * capacity_ah, 0.05], [1.5, 1.5, 1.5, 3.0]);
    assert_within_pct([value("round_trip_efficiency_pct")], [100.0 * 3.6 / 3.75], [0.3]);
    let mean_capacity_ah = 2.0 * (1.0 - 0.2 / 3.0);
    assert_within_pct([value("equivalent_full_cycles")], [24.0 * mean_capacity_ah / 2.0], [1.0]);

    // The saved model is the battery at the end, and not at the start.
    let rmse_v = |capacity_ah: f64| {
        desk.write("other.csv", full_cycles(|_| capacity_ah));
        number(&desk.json("predict now.json other.csv --until 4h --soc0 1")["rmse_v"])
    };
    assert!(rmse_v(2.4 * 0.8) < 0.015 && rmse_v(2.4) > 0.05);
}

#[test]
fn a_bms_that_counts_against_the_new_capacity_is_contradicted() {
    let log = cycled(&["synth.cycle_depth=0.5", "synth.soc0=0.8", "synth.ageing.capacity_ah=0.75"]);
    let mut counted = 0.8;
    let count = |current_a: &f64| {
        counted -= current_a * 10.0 / (3600.0 * 60.0);
        counted
    };
    let soc: Vec<f64> = log.current_a().iter().map(count).collect();
    let desk = Desk::new();
    desk.write("log.csv", as_text(&log, |_, volts| volts, Some(&soc)));
    let health = desk.json("health log.csv");
    assert!(
        has_warning(&health, "evidence_disagrees") && health["verdict"].to_string().contains("disagrees"),
        "{health}"
    );
    assert_within_pct([number(&health["capacity_ah"]["value"])], [45.0], [4.0]);
}

#[test]
fn a_log_that_the_model_does_not_fit_claims_nothing() {
    let log = cycled(&["synth.cycle_depth=0.2"]);
    // A load that the current sensor does not see.
    let disturbed = |row: usize, volts: f64| volts + 0.15 * (row as f64 / 170.0).sin() * (row as f64 / 1100.0).sin();
    let desk = Desk::new();
    desk.write("log.csv", as_text(&log, disturbed, None));
    let outcome = desk.run("health log.csv --json");
    let health: Value = serde_json::from_str(&outcome.stdout).unwrap();
    assert!(outcome.code == 1 && health["fits"] == false && has_warning(&health, "poor_fit"));
    assert!(health["verdict"][0].to_string().contains("Nothing is claimed"));
    assert!(health["trends"].as_array().unwrap().is_empty() && health["soh_pct"].is_null());
}

#[test]
fn the_record_is_the_same_from_files_in_any_order_and_on_any_threads() {
    let text =
        as_text(&cycled(&["synth.cycle_depth=0.5", "synth.soc0=0.8", "synth.duration=5d"]), |_, volts| volts, None);
    let lines: Vec<&str> = text.lines().collect();
    let (early, late) = lines[1..].split_at(17_000);
    let desk = Desk::new();
    desk.write("whole.csv", &text);
    desk.write("a.csv", format!("{}\n{}\n", lines[0], early.join("\n")));
    desk.write("b.csv", format!("{}\n{}\n", lines[0], late.join("\n")));
    let table = |files: &str, threads: &str| {
        desk.command(&format!("health {files} --out out.csv")).env("RAYON_NUM_THREADS", threads).assert().success();
        desk.read("out.csv")
    };
    let whole = table("whole.csv", "1");
    assert!(whole == table("a.csv b.csv", "3") && whole == table("b.csv a.csv", "2"));
}

#[test]
fn logs_that_say_little_give_no_trend_or_a_clear_error() {
    let hour = estimator("", &["synth.duration=1h"]).synth().unwrap().log;
    let health = health_of(&hour, &[]);
    assert!(health.trends.is_empty() && health.soh_pct.is_none());
    assert_within_pct([health.resistance_ohm.unwrap().value], [step_resistance_ohm(1.0)], [5.0]);

    let desk = Desk::new();
    let rows: String = (0..500).map(|row| format!("{row},2,{}\n", 4.0 - 1e-4 * f64::from(row))).collect();
    desk.write("steady.csv", format!("time_s,current_a,voltage_v\n{rows}"));
    let outcome = desk.run("health steady.csv --discharge positive");
    assert!(outcome.code == 1 && outcome.stderr.contains("a current that changes"), "{}", outcome.stderr);
}

fn trends_pct(health: &Value) -> BTreeMap<&str, [f64; 3]> {
    let entry = |trend: &Value| [&trend["change_pct"], &trend["ci95"][0], &trend["ci95"][1]].map(number);
    let trends = health["trends"].as_array().unwrap();
    trends.iter().map(|trend| (trend["parameter"].as_str().unwrap(), entry(trend))).collect()
}

/// Against the mean of the cycles in each period.
struct Score {
    /// In points of the first capacity.
    rms: f64,
    coverage: f64,
}

fn score(health: &Value, cell: &str) -> Score {
    let truth = columns(&std::fs::read_to_string(outside(&format!("ageing/{cell}-truth.csv"))).unwrap());
    let mut errors = Vec::new();
    let mut held = 0.0;
    for period in health["periods"].as_array().unwrap() {
        let span_s = number(&period["start_s"])..=number(&period["end_s"]);
        let within: Vec<f64> =
            (0..truth[0].len()).filter(|&k| span_s.contains(&truth[0][k])).map(|k| truth[1][k]).collect();
        let true_ah = within.iter().sum::<f64>() / within.len() as f64;
        errors.push(100.0 * (number(&period["capacity_ah"]) - true_ah) / truth[1][0]);
        held +=
            f64::from((number(&period["capacity_low_ah"])..=number(&period["capacity_high_ah"])).contains(&true_ah));
    }
    let count = errors.len() as f64;
    Score { rms: (errors.iter().map(|error| error * error).sum::<f64>() / count).sqrt(), coverage: held / count }
}

#[test]
#[ignore = "needs ECMFIT_DATA"]
fn real_cells_follow_their_measured_capacity_and_resistance() {
    for (cell, most_rms, steps_pct) in [
        ("nasa-B0005", 2.0, Some(13.0)),
        ("nasa-B0006", 2.0, Some(37.0)),
        ("arts-1", 2.0, Some(16.0)),
        ("calce-35", 3.0, None),
    ] {
        let health = Desk::new().json(&format!("health $data/ageing/{cell}.csv.gz"));
        assert!(health["capacity_ah"]["basis"] == "voltage" && score(&health, cell).rms < most_rms, "{cell}");
        let found_pct = trends_pct(&health)["resistance_ohm"][0];
        assert!(steps_pct.is_none_or(|steps_pct| (found_pct - steps_pct).abs() < 10.0), "{cell}: {found_pct}");
    }
}

#[test]
#[ignore = "needs ECMFIT_DATA"]
fn the_intervals_admit_an_unseen_end() {
    for cell in ["nasa-B0006", "arts-1"] {
        let found = score(&Desk::new().json(&format!("health $data/ageing/{cell}-shallow.csv.gz")), cell);
        assert!(found.coverage >= 0.8 && found.rms < 11.0, "{cell}: {} and {}", found.coverage, found.rms);
    }
}

#[test]
#[ignore = "needs ECMFIT_DATA"]
fn batteries_in_service_have_the_capacity_of_their_bms() {
    let mut resistances_ohm = Vec::new();
    for (file, capacity_ah) in [
        ("field/vehicle-1.zip", 138.0),
        ("field/vehicle-2.zip", 133.0),
        ("field/vehicle-8.zip", 585.0),
        ("cars/car3.zip", 118.0),
        ("field/home-1.csv.gz", 50.0),
    ] {
        let health = Desk::new().json(&format!("health $data/{file}"));
        assert_eq!(health["capacity_ah"]["basis"], "bms_soc");
        assert_within_pct([number(&health["capacity_ah"]["value"])], [capacity_ah], [4.0]);
        assert!(trends_pct(&health).values().all(|&[_, low, high]| low < 0.0 && high > 0.0), "{}", health["trends"]);
        resistances_ohm.push(number(&health["resistance_ohm"]["value"]));
    }
    assert_within_pct([resistances_ohm[0]], [resistances_ohm[1]], [5.0]);
}

#[test]
#[ignore = "needs ECMFIT_DATA"]
fn ageing_is_told_from_a_change_of_the_logger_or_the_load() {
    let of = |file: &str| {
        Desk::new().json(&format!("health $data/{file}.csv.gz --ocv $data/reference/ocv.csv --capacity 60"))
    };
    for change in
        ["clock-drifts", "delay-begins", "smoothing-begins", "load-grows-with-hysteresis", "load-grows-with-saturation"]
    {
        let health = of(&format!("changes/{change}"));
        let trends = trends_pct(&health);
        assert!(
            trends.len() == 2 && trends.values().all(|&[_, low, high]| low < 0.0 && high > 0.0),
            "{change}: {trends:?}"
        );
    }
    let ageing = of("reference/ageing-60d");
    let trends = trends_pct(&ageing);
    assert!(
        (trends["capacity_ah"][0] + 4.0).abs() < 2.0 && (trends["resistance_ohm"][0] - 8.0).abs() < 2.0,
        "{trends:?}"
    );
}
