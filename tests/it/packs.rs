//! Packs as real ones are logged: stale, late and spiky cells, beside the pack's own voltage.

use serde_json::Value;

use crate::support::*;

const CELLS: usize = 12;
const PLANT: &str = "synth --out clean.csv --cells 12 --duration 6h --set synth.droop_w_per_hz=1500";

/// Writes `pack.csv` from `clean.csv`. `logged` gives a cell's voltage in a row from all of its true ones.
fn log_as(desk: &Desk, has_pack: bool, logged: impl Fn(usize, usize, &[f64]) -> f64) {
    let table = columns(&desk.read("clean.csv"));
    let titles: String = (1..=CELLS).map(|cell| format!(",cell_{cell}_v")).collect();
    let mut text = format!("time_s,current_a{titles}{}\n", if has_pack { ",pack_voltage_v" } else { "" });
    for row in 0..table[0].len() {
        text += &format!("{},{}", table[0][row], table[1][row]);
        text.extend((0..CELLS).map(|cell| format!(",{:.4}", logged(cell, row, &table[2 + cell]))));
        text.extend(has_pack.then(|| format!(",{:.3}", table[2..].iter().map(|cell| cell[row]).sum::<f64>())));
        text.push('\n');
    }
    desk.write("pack.csv", text);
}

fn with_code<'a>(found: &'a Value, code: &str) -> Option<&'a Value> {
    found["warnings"].as_array().unwrap().iter().find(|warning| warning["code"] == code)
}

fn named(found: &Value, key: &str) -> Vec<String> {
    let name = |own: &Value| format!("{} {}", own["cell"].as_str().unwrap(), own["parameter"].as_str().unwrap());
    found[key].as_array().unwrap().iter().map(name).collect()
}

fn rows(found: &Value) -> &[Value] {
    found["rows"].as_array().unwrap()
}

#[test]
fn cells_that_take_turns_and_are_late_each_get_their_own_values() {
    let desk = Desk::new();
    let truth = desk
        .json(&format!("{PLANT} --set synth.outlier={{cell=5,factor.R0=1.3}} --set synth.spike_rate=0.002"))["truth"]
        .clone();
    for has_pack in [true, false] {
        log_as(&desk, has_pack, |cell, row, true_v| {
            let read_at = row.saturating_sub((row + cell) % 7);
            let late = if cell == 2 { 4 } else { 0 };
            true_v[read_at.saturating_sub(late)] - if cell == 8 { 0.03 } else { 0.0 }
        });
        let found = desk.json("track pack.csv --window 3h");
        for (row, truth) in rows(&found).iter().zip(truth.as_array().unwrap().iter().cycle()) {
            let [value, error] = ["value", "std_error"].map(|key| number(&row["parameters"]["R0"][key]));
            assert!((value - number(&truth["R0"])).abs() < (4.0 * error).min(0.04 * value), "{has_pack}: {row}");
        }
        assert_eq!(named(&found, "outliers"), ["cell_5_v R0", "cell_9_v voltage"]);
        assert_within_pct([number(&found["outliers"][1]["deviation_v"])], [-0.03], [5.0]);
        let logger = &found["logger"]["cell_3_v"];
        assert_within_pct([number(&logger["delay_s"]), number(&logger["voltage_refresh_s"])], [4.0, 7.0], [15.0, 1.0]);
        assert!(
            with_code(&found, "against_pack").unwrap()["level"] == "note"
                && with_code(&found, "cells_disagree").is_none()
        );
        assert_eq!(
            desk.ok("track pack.csv --window 3h --threads 1"),
            desk.ok("track pack.csv --window 3h --threads 2")
        );
    }
}

#[test]
fn cells_that_are_fitted_against_the_mean_have_their_own_soc_and_slope() {
    let desk = Desk::new();
    desk.ok(&format!("{PLANT} --set synth.outlier={{cell=5,factor.R0=1.3}}"));
    let current_a = columns(&desk.read("clean.csv")).swap_remove(1);
    let count =
        |charge_ah: &mut f64, current_a: &f64| Some(std::mem::replace(charge_ah, *charge_ah + current_a / 3600.0));
    let charge_ah: Vec<f64> = current_a.iter().scan(0.0, count).collect();
    // The plant has 60 Ah, starts at an SOC of 0.55, and its OCV rises by 1 V from empty to full.
    // Cell 2 has 48 Ah, and cell 3 starts at 0.47.
    log_as(&desk, true, |cell, row, true_v| match cell {
        1 => true_v[row] - charge_ah[row] * (1.0 / 48.0 - 1.0 / 60.0),
        2 => true_v[row] - 0.08,
        _ => true_v[row],
    });
    let cell = "--capacity 60 --set cell.ocv=[[0,3.18],[1,4.18]]";
    let found = desk.json(&format!("track pack.csv --window 6h {cell} --set fit.pack=against-mean"));
    let slopes = [0, 1, 2, 4].map(|cell| number(&rows(&found)[cell]["ocv_slope_v_per_ah"]));
    assert_within_pct(slopes, [1.0 / 60.0, 1.0 / 48.0, 1.0 / 60.0, 1.0 / 60.0], [3.0; 4]);
    let most_charge_ah = charge_ah.iter().copied().fold(0.0, f64::max);
    for (cell, soc0) in [(0, 0.55), (2, 0.47), (4, 0.55)] {
        let row = &rows(&found)[cell];
        assert!((number(&row["soc_min"]) - (soc0 - most_charge_ah / 60.0)).abs() < 0.01, "{row}");
    }
}

#[test]
fn cells_that_are_fitted_against_the_mean_are_held_to_their_bounds() {
    let desk = Desk::new();
    desk.ok(&format!("{PLANT} --set synth.spread=0.01 --set synth.outlier={{cell=5,factor.R0=1.3}}"));
    for way in ["each", "against-mean"] {
        let found =
            desk.json(&format!("track clean.csv --window 6h --set fit.pack={way} --set bounds.R0=[1e-3,1.6e-3]"));
        for (cell, row) in rows(&found).iter().enumerate() {
            assert_eq!(row["parameters"]["R0"].is_null(), cell == 4, "{way}: {row}");
        }
        let message = with_code(&found, "not_identified").unwrap()["message"].as_str().unwrap();
        assert!(message.contains("R0 sits on its upper bound"), "{way}: {message}");
    }
}

#[test]
fn a_pairs_time_constant_is_held_in_cells_that_are_fitted_against_the_mean() {
    let desk = Desk::new();
    let circuit = "--circuit R0-p(R1,C1)";
    let cells = "--set synth.truth={R1=1e-3,C1=3e4} --set synth.spread=0.01 --set synth.outlier={cell=5,factor.C1=1.5}";
    desk.ok(&format!("{PLANT} {circuit} {cells}"));
    let track = format!("track clean.csv --window 6h {circuit} --set fit.pack=against-mean");
    let bounded = desk.json(&format!("{track} --set bounds.C1.tau=[20,38]"));
    for (cell, row) in rows(&bounded).iter().enumerate() {
        assert_eq!(row["parameters"]["C1"].is_null(), cell == 4, "{row}");
    }
    for row in rows(&desk.json(&format!("{track} --set fixed.C1.tau=30"))) {
        let [ohms, farads] = ["R1", "C1"].map(|name| number(&row["parameters"][name]["value"]));
        assert_within_pct([ohms * farads], [30.0], [1e-6]);
    }
}

#[test]
fn the_packs_own_voltage_is_a_check_on_its_cells() {
    let desk = Desk::new();
    let truth = desk.json(PLANT)["truth"].clone();
    let sum_ohm: f64 = truth.as_array().unwrap().iter().map(|cell| number(&cell["R0"])).sum();
    log_as(&desk, true, |_, row, true_v| true_v[row]);
    let sound = desk.json("track pack.csv --window 3h");
    let pack = &sound["pack"];
    let found = [&pack["rows"][1]["parameters"]["R0"]["value"], &pack["cells_in_series"], &pack["cells_over_pack"]];
    assert_within_pct(found.map(number), [sum_ohm, 12.0, 1.0], [0.5; 3]);
    assert!(rows(&sound).len() == 2 * CELLS && rows(&sound).iter().all(|row| row["status"] == "ok"));

    // These show only 60 % of each change.
    log_as(&desk, true, |_, row, true_v| 3.7 + 0.6 * (true_v[row] - 3.7));
    for way in ["each", "against-mean"] {
        let damped = desk.json(&format!("track pack.csv --window 3h --set fit.pack={way}"));
        assert_eq!(with_code(&damped, "cells_disagree").unwrap()["level"], "warning");
        assert!(rows(&damped).iter().all(|row| row["status"] == "cells_disagree"), "{way}");
        assert_within_pct([number(&damped["pack"]["cells_over_pack"])], [0.6], [3.0]);
    }
}

#[test]
fn a_packs_q_is_that_of_its_cells_in_series_however_the_unit_is_written() {
    let desk = Desk::new();
    desk.ok(&format!("{PLANT} --no-noise --set synth.spread=0"));
    log_as(&desk, true, |_, row, true_v| true_v[row]);
    for unit in ["S*s^n", "s^n*S", "s^n/ohm"] {
        let element = format!("impedance = '1/(Q*s^n)'\nparameters = {{ Q = '{unit}', n = '1' }}");
        desk.write("cpe.toml", format!("model.circuit = 'R0-X1'\n[elements.X]\n{element}"));
        let found = desk.json("track pack.csv --window 6h --config cpe.toml");
        let q = number(&found["pack"]["rows"][0]["parameters"]["X1.Q"]["value"]);
        assert_within_pct([q], [TRUTH[1] / CELLS as f64], [3.0]);
    }
}

#[test]
fn a_cell_that_drifts_away_is_named_and_has_its_own_trend() {
    let desk = Desk::new();
    desk.ok(PLANT);
    let current_a = columns(&desk.read("clean.csv")).swap_remove(1);
    log_as(&desk, false, |cell, row, true_v| {
        let age = row as f64 / true_v.len() as f64;
        true_v[row] - age * [0.0, 0.14e-3 * current_a[row], 0.02].get(cell).unwrap_or(&0.0)
    });
    let found = desk.json("track pack.csv --window 45min");
    assert_eq!(named(&found, "drifting"), ["cell_2_v R0", "cell_3_v voltage"]);
    let of_r0 = found["trends"].as_array().unwrap().iter().filter(|trend| trend["parameter"] == "R0");
    let changes: Vec<f64> = of_r0.map(|trend| number(&trend["change_pct"])).collect();
    assert!(changes.len() == CELLS && (changes[1] - 10.0).abs() < 2.0 && changes[5].abs() < 2.0, "{changes:?}");
    assert!(found["verdict"][2].as_str().unwrap().contains("R0 drifts by +"), "{}", found["verdict"]);
}

#[test]
#[ignore = "needs ECMFIT_DATA"]
fn real_cars_add_up_or_say_that_they_do_not() {
    let desk = Desk::new();
    let car1 = desk.json("track $data/cars/car1.zip --window 9d");
    let pack_ohm = number(&desk.json("fit $data/cars/car1.zip")["parameters"]["R0"]["value"]);
    let ohms: Vec<f64> = rows(&car1).iter().filter_map(|row| row["parameters"]["R0"]["value"].as_f64()).collect();
    let ratio = 96.0 * ohms.iter().sum::<f64>() / ohms.len() as f64 / pack_ohm;
    assert!(ohms.len() > 86 && (0.8..1.1).contains(&ratio) && with_code(&car1, "cells_disagree").is_none(), "{ratio}");

    for window in ["30d", "1d"] {
        let car3 = desk.json(&format!("track $data/cars/car3.zip --window {window}"));
        assert!(with_code(&car3, "cells_disagree").is_some() && rows(&car3).iter().all(|row| row["status"] != "ok"));
        assert!(named(&car3, "outliers").contains(&"V_2 voltage".to_owned()));
        // All are read about half of a step of 10 s late. One trip alone puts `V_45` five steps early.
        let delays_s = car3["logger"].as_object().unwrap().values().map(|logger| number(&logger["delay_s"]));
        assert_eq!(delays_s.filter(|delay_s| (-2.0..12.0).contains(delay_s)).count(), 87, "{window}");
    }
    let alone = desk.json("track $data/cars/car3.zip --window 1d --voltage-column BMSBatteryVoltage");
    let daily: Vec<f64> = rows(&alone).iter().filter_map(|row| row["parameters_ref"]["R0"]["value"].as_f64()).collect();
    let days = daily.len() as f64;
    let mean = daily.iter().sum::<f64>() / daily.len() as f64;
    let scatter = (daily.iter().map(|ohms| (ohms / mean - 1.0).powi(2)).sum::<f64>() / (days - 1.0)).sqrt();
    assert!(days >= 23.0 && scatter < 0.045 && rows(&alone)[0]["start_time"] == "2019-04-15T18:09:06", "{scatter}");
}
