//! The faults that `health` finds in a pack, and the readings that it must not take for one.

use serde_json::Value;

use crate::simulated_pack::{DAY_S, FAULTY, Fault, Pack, Row};
use crate::support::*;

const DAYS: f64 = 8.0;

fn health_of(pack: &Pack, flags: &str) -> Value {
    let desk = Desk::new();
    desk.write("pack.csv", pack.csv());
    desk.json(&format!("health pack.csv {flags}"))
}

/// Each finding as `status kind cell`.
pub fn found(health: &Value) -> Vec<String> {
    let text = |value: &Value| value.as_str().unwrap_or("-").to_owned();
    let findings = health["findings"].as_array().unwrap();
    findings.iter().map(|finding| ["status", "kind", "cell"].map(|key| text(&finding[key])).join(" ")).collect()
}

#[track_caller]
fn assert_only(health: &Value, finding: &str, start_day: f64) {
    assert_eq!(found(health), [finding], "{}", health["verdict"]);
    let first = &health["findings"][0];
    assert!((number(&first["start_s"]) / DAY_S - start_day).abs() <= 1.0, "{first}");
    assert!(health["status"] == first["status"]);
    assert!(health["verdict"][0].as_str().unwrap().contains(first["message"].as_str().unwrap()));
}

#[track_caller]
fn assert_holds(figure: &Value, truth: f64, widest: f64) {
    let low = number(&figure["ci95"][0]);
    let high = number(&figure["ci95"][1]);
    assert!(low <= truth && truth <= high && high - low <= widest, "{figure}, and not {truth}");
}

#[test]
fn a_resistance_that_steps_is_dated_in_one_cell_or_in_all() {
    let last_day = Fault { start_day: DAYS - 1.0, r0_factor: 1.6, ..Fault::NONE };
    let health = health_of(&Pack::new(DAYS, last_day, 1), "");
    assert_only(&health, "watch resistance_step cell_3_v", DAYS - 1.0);
    assert_within_pct([number(&health["findings"][0]["size"])], [60.0], [10.0]);

    let in_all = Fault { start_day: 5.0, r0_factor: 1.3, is_in_all_cells: true, ..Fault::NONE };
    assert_only(&health_of(&Pack::new(DAYS, in_all, 2), ""), "watch resistance_step -", 5.0);
    let always = Fault { r0_factor: 1.5, ..Fault::NONE };
    assert_only(&health_of(&Pack::new(DAYS, always, 3), ""), "watch high_resistance cell_3_v", 0.0);
}

#[test]
fn a_step_in_one_cell_does_not_hide_that_all_have_grown() {
    let days = 16.0;
    let step = Fault { start_day: days - 2.0, r0_factor: 8.0, ..Fault::NONE };
    let pack = Pack::new(days, step, 7);
    let all_rows = 0..pack.rows.len();
    let grown = pack.with(all_rows, |_, row| {
        let added_ohm = 1e-3 * row.day / days;
        row.cells_v = row.cells_v.map(|cell_v| cell_v - added_ohm * row.current_a);
    });
    assert_eq!(found(&health_of(&grown, "")), ["act resistance_step cell_3_v", "watch high_resistance -"]);
}

#[test]
fn a_leak_a_small_cell_and_an_offset_are_told_apart_and_measured() {
    let measured = |fault: Fault| {
        let desk = Desk::new();
        desk.write("pack.csv", Pack::new(DAYS, fault, 4).csv());
        desk.write("ocv.csv", "soc,ocv\n0,3.18\n1,4.18\n");
        desk.json("health pack.csv --ocv ocv.csv --capacity 60")
    };
    let leaking = measured(Fault { start_day: 5.0, soc_per_day: 0.03, ..Fault::NONE });
    assert_only(&leaking, "act self_discharge cell_3_v", 5.0);
    assert_holds(&leaking["cells"][2]["self_discharge_pct_per_day"], 3.0, 1.5);
    assert_holds(&leaking["cells"][2]["self_discharge_a"], 0.03 * 60.0 / 24.0, 0.04);

    let small = measured(Fault { capacity_factor: 0.9, ..Fault::NONE });
    assert_only(&small, "watch low_capacity cell_3_v", 0.0);
    assert!((number(&small["cells"][2]["capacity_pct"]["value"]) + 10.0).abs() < 1.5, "{}", small["cells"][2]);

    let low = measured(Fault { soc_offset: -0.05, ..Fault::NONE });
    assert_only(&low, "watch imbalance cell_3_v", 0.0);
    assert_holds(&low["cells"][2]["soc_pct"], -5.0, 2.5);
    assert_holds(&low["imbalance"]["recoverable_ah"], 0.05 * 60.0, 1.5);
    assert!(low["imbalance"]["lowest_cell"] == FAULTY);
}

#[test]
fn the_highest_and_the_lowest_cell_show_a_leak_but_not_whose() {
    let pack = Pack::new(DAYS, Fault { start_day: 4.0, soc_per_day: 0.02, ..Fault::NONE }, 5);
    let mut text = "time_s,current_a,pack_voltage_v,max_cell_voltage_v,min_cell_voltage_v\n".to_owned();
    for Row { day, current_a, cells_v, .. } in &pack.rows {
        let highest_v = cells_v.iter().copied().fold(f64::MIN, f64::max);
        let lowest_v = cells_v.iter().copied().fold(f64::MAX, f64::min);
        let pack_v: f64 = cells_v.iter().sum();
        text += &format!("{:.0},{current_a:.2},{pack_v:.2},{highest_v:.3},{lowest_v:.3}\n", day * DAY_S);
    }
    let desk = Desk::new();
    desk.write("pack.csv", text);
    let health = desk.json("health pack.csv");
    assert_only(&health, "act self_discharge -", 4.0);
    assert_within_pct([number(&health["imbalance"]["spread_v"]["value"])], [0.083], [10.0]);
}

#[test]
fn a_runaway_in_the_last_minutes_comes_first_in_every_command() {
    let desk = Desk::new();
    desk.write("pack.csv", Pack::new(2.0, Fault::NONE, 6).with_runaway().csv());
    let health = desk.json("health pack.csv --report page.html");
    assert_eq!(found(&health), ["act over_temperature -", "act cell_voltage cell_3_v"]);
    assert!(desk.read("page.html").contains("Take the battery out of service"));
    assert_eq!(desk.run("health pack.csv --fail-on act").code, 1);

    for line in ["inspect pack.csv", "fit pack.csv --voltage-column cell_1_v", "track pack.csv --window 18h"] {
        let result = desk.json(line);
        assert!(has_warning(&result, "over_temperature") && has_warning(&result, "cell_voltage"), "{line}");
        assert!(!result["verdict"].to_string().contains("No cell stands out"), "{line}");
    }
    assert!(desk.json("health pack.csv --until 40h")["status"] == "ok");
}

#[test]
fn a_track_gives_no_all_clear_over_a_step_on_the_last_day() {
    let desk = Desk::new();
    desk.write("pack.csv", Pack::new(DAYS, Fault { start_day: DAYS - 1.0, r0_factor: 2.0, ..Fault::NONE }, 7).csv());
    let track = desk.json("track pack.csv --window 1d");
    assert!(track["verdict"][0].as_str().unwrap().contains(FAULTY) && has_warning(&track, "health_finding"));
    assert!(!track["verdict"].to_string().contains("No cell stands out"));
}

#[test]
fn glitches_and_sentinels_are_no_finding() {
    let mut pack = Pack::new(3.0, Fault::NONE, 8);
    let last = pack.last_rows(1);
    for (place, volts) in [0.0, 65.535, f64::NAN, 1.2, 4.9].into_iter().enumerate() {
        let first = 300 + 500 * place;
        pack = pack.with(first..first + 2, |_, row| *row.faulty_v() = volts);
    }
    for (place, celsius) in [-40.0, 255.0, 85.0, 110.0].into_iter().enumerate() {
        let first = 500 + 500 * place;
        pack = pack.with(first..first + 1, |_, row| row.temperature_c = celsius);
    }
    let pack = pack.with(3000..3010, |_, row| row.cells_v.fill(65.535)).with(last, |_, row| *row.faulty_v() = 1.5);
    let health = health_of(&pack, "--fail-on watch");
    assert!(health["status"] == "ok" && found(&health).is_empty(), "{}", health["verdict"]);
}

#[test]
fn a_channel_that_goes_blank_is_lost_and_the_limits_can_be_set() {
    let sound = || Pack::new(2.0, Fault::NONE, 9);
    for blank in [f64::NAN, 0.0, 65.535] {
        let rows = sound().last_rows(120);
        let health = health_of(&sound().with(rows, |_, row| *row.faulty_v() = blank), "");
        assert_only(&health, "watch channel_lost cell_3_v", 2.0);
    }
    let warm = sound().with(1000..1200, |minute, row| row.temperature_c += 0.1 * minute as f64);
    assert!(found(&health_of(&warm, "")).is_empty());
    assert_only(&health_of(&warm, "--max-temperature 40"), "watch over_temperature -", 0.8);
    assert!(found(&health_of(&sound(), "--min-cell-voltage 3.5"))[0].contains("cell_voltage"));
    let desk = Desk::new();
    desk.write("pack.csv", sound().csv());
    desk.refuses("health pack.csv --min-cell-voltage 4 --max-cell-voltage 3", "must be below");
}

#[test]
fn sound_packs_have_no_finding() {
    for seed in 10..16 {
        let health = health_of(&Pack::new(DAYS, Fault::NONE, seed), "");
        assert!(found(&health).is_empty(), "{seed}: {}", health["verdict"]);
    }
}

#[test]
#[ignore = "needs ECMFIT_DATA"]
fn each_fault_of_the_reference_packs_is_found_and_no_other() {
    let health = |name: &str| Desk::new().json(&format!("health $data/packs/{name}.csv.gz"));
    assert!(health("healthy")["status"] == "ok");
    assert_only(&health("all-resistances-step"), "watch resistance_step -", 17.0);
    assert_only(&health("leak-begins"), "act self_discharge cell_5_v", 17.0);
    assert_only(&health("slow-leak"), "watch self_discharge cell_5_v", 0.0);
    assert_only(&health("low-capacity"), "watch low_capacity cell_5_v", 0.0);
    assert_eq!(found(&health("runaway")), ["act over_temperature -", "act cell_voltage cell_5_v"]);
    // A doubling is where a step becomes urgent.
    let step = health("resistance-step");
    assert_only(&step, &format!("{} resistance_step cell_5_v", step["status"].as_str().unwrap()), 19.0);
    assert_within_pct([number(&step["findings"][0]["size"])], [100.0], [5.0]);
}

#[test]
#[ignore = "needs ECMFIT_DATA"]
fn real_cars_have_their_low_cells_named_and_nothing_urgent() {
    let car3 = Desk::new().json("health $data/cars/car3.zip");
    assert_eq!(found(&car3), ["watch imbalance V_81", "watch imbalance V_2"]);
    assert_within_pct([0, 1].map(|k| number(&car3["findings"][k]["size"])), [-0.033, -0.028], [10.0; 2]);
    let car1 = Desk::new().json("health $data/cars/car1.zip");
    assert_eq!(found(&car1), ["watch imbalance -"]);
    assert_within_pct([number(&car1["imbalance"]["spread_v"]["value"])], [0.078], [10.0]);
    assert!(Desk::new().json("health $data/field/vehicle-8.zip")["status"] == "ok");
}
