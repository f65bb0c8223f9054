//! Temperature, capacity, trends and dates.

use std::io::Write;
use std::process::{Command, Stdio};

use ecmfit::{Level, Track, Trend};
use serde_json::Value;

use crate::support::*;

const CELL: [&str; 2] = ["cell.ocv=[[0,3.18],[1,4.18]]", "cell.capacity_ah=60"];
const DAYS: [&str; 4] =
    ["synth.duration=12d", "synth.step_s=30", "track.window=1d", "synth.activation_kj_mol={R0=20,CPE1.Q=30}"];
const WARMING: [&str; 2] = ["synth.temperature_c=15", "synth.warming_c=12"];
const SPELLS: [&str; 2] = ["synth.temperature_swing_c=4", "synth.temperature_period=4.3d"];

fn tracked(settings: &[&[&str]]) -> Track {
    let estimator = estimator("", &settings.concat());
    estimator.track(&estimator.synth().unwrap().log).unwrap()
}

fn trend<'a>(track: &'a Track, name: &str) -> &'a Trend {
    track.trends.iter().find(|trend| trend.parameter == name).unwrap()
}

fn holds(trend: &Trend, truth_pct: f64) -> bool {
    trend.ci95[0] < truth_pct && truth_pct < trend.ci95[1]
}

fn is_confounded(track: &Track) -> bool {
    track.warnings.iter().any(|own| own.code == "temperature_confounded" && own.level == Level::Warning)
}

#[test]
fn ageing_shows_through_warming_weather() {
    let track = tracked(&[&CELL, &DAYS, &WARMING, &SPELLS, &["synth.ageing.R0=1.1"]]);
    let (r0, [first, .., last]) = (trend(&track, "R0"), &track.rows[..]) else { panic!() };
    assert!(last.parameter("R0").unwrap().value < first.parameter("R0").unwrap().value);
    assert!(holds(r0, 10.0) && r0.ci95[0] > 5.0 && holds(trend(&track, "capacity_ah"), 0.0), "{:?}", track.trends);
    assert_within_pct([first, last].map(|row| row.parameter_ref("R0").unwrap().value), [1.406e-3, 1.534e-3], [2.0; 2]);
    assert_within_pct(["R0", "CPE1.Q"].map(|name| track.activation_kj_mol[name].value), [20.0, 30.0], [10.0, 30.0]);
    assert!(!is_confounded(&track));
    assert!(track.verdict[1].contains("at 25 C, the resistance changed by +"), "{:?}", track.verdict);
    assert!(track.verdict[1].contains("R0 changed by +"), "{:?}", track.verdict);
}

#[test]
fn weather_that_only_warms_is_not_told_from_time_unless_its_effect_is_given() {
    let unknown = tracked(&[&DAYS, &WARMING]);
    assert!(is_confounded(&unknown) && holds(trend(&unknown, "R0"), 0.0) && trend(&unknown, "R0").ci95[1] > 20.0);

    let given = tracked(&[&DAYS, &WARMING, &["track.activation_kj_mol.R0=20", "track.reference_temperature_c=15"]]);
    assert!(!is_confounded(&given) && holds(trend(&given, "R0"), 0.0) && trend(&given, "R0").ci95[1] < 3.0);
    let at_15 = 1.4e-3 * f64::exp(20.0 / 8.314e-3 * (1.0 / 288.15 - 1.0 / 298.15));
    assert_within_pct([given.rows[11].parameter_ref("R0").unwrap().value], [at_15], [2.0]);
}

#[test]
fn plants_that_do_not_age_seldom_get_a_trend() {
    let track_of = |seed: u32| {
        let own =
            [&format!("synth.seed={seed}"), "synth.duration=8d", "synth.step_s=60", "synth.current_offset_a=0.02"];
        tracked(&[&CELL, &DAYS, &WARMING, &SPELLS, &own])
    };
    let tracks: Vec<Track> = (1..=100).map(track_of).collect();
    let has_r0 = |track: &&Track| track.trends.iter().any(|trend| trend.parameter == "R0");
    let claims = |track: &&Track| track.trends.iter().any(|trend| !holds(trend, 0.0));
    // A trend that the steps of the current contradict is withheld, and that must stay rare.
    let with_r0 = tracks.iter().filter(has_r0).count();
    let claimed = tracks.iter().filter(claims).count();
    assert!(with_r0 >= 95 && claimed <= 10, "{with_r0} and {claimed}");
}

#[test]
fn a_calibrated_model_gives_the_energies_and_a_feed_gets_them_as_it_goes() {
    let desk = Desk::new();
    desk.ok("synth --out log.csv --duration 4h --set synth.temperature_c=5");
    let found =
        desk.json("track log.csv --window 1h --set track.activation_from=$repo/tests/fixtures/model-format-2.json");
    assert_within_pct(
        ["R0", "CPE1.Q"].map(|name| number(&found["activation_kj_mol"][name]["value"])),
        [10.0, 30.0],
        [5.0; 2],
    );
    desk.refuses(
        "track log.csv --window 1h --set track.activation_from=$repo/tests/fixtures/model-format-1.json",
        "no activation",
    );
    desk.refuses("track log.csv --window 1h --set track.activation_kj_mol.R9=20", "names no parameter");
    desk.refuses("track log.csv --window 1h --set track.reference_temperature_c=298", "in Celsius");

    let mut feed = Command::new(env!("CARGO_BIN_EXE_ecmfit"));
    feed.args(["track", "-", "--window", "1h", "--set", "track.activation_kj_mol.R0=20"]);
    let mut feed = feed.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    feed.stdin.take().unwrap().write_all(desk.read("log.csv").as_bytes()).unwrap();
    let table = String::from_utf8(feed.wait_with_output().unwrap().stdout).unwrap();
    let first: Vec<&str> = table.lines().nth(1).unwrap().split(',').collect();
    let [r0, celsius, r0_ref] = [9, 16, 19].map(|k| first[k].parse::<f64>().unwrap());
    assert_within_pct(
        [celsius, r0 / r0_ref],
        [5.0, f64::exp(20.0 / 8.314_46e-3 * (1.0 / 278.15 - 1.0 / 298.15))],
        [0.01; 2],
    );
}

#[test]
fn the_series_resistance_gets_the_instant_energy_wherever_it_is_written() {
    let desk = Desk::new();
    let circuit = "--circuit p(R1,C1)-R0";
    desk.ok(&format!(
        "synth --out log.csv --duration 4h {circuit} --set synth.truth={{R1=1e-3,C1=3e4}} --set synth.temperature_c=5"
    ));
    let model = "$repo/tests/fixtures/model-format-2.json";
    let found = desk.json(&format!("track log.csv --window 1h {circuit} --set track.activation_from={model}"));
    let energies = ["R0", "R1"].map(|name| number(&found["activation_kj_mol"][name]["value"]));
    assert_within_pct(energies, [10.0, 30.0], [5.0; 2]);
    assert!(found["verdict"][0].as_str().unwrap().starts_with("R0 is"), "{}", found["verdict"]);
}

#[test]
fn the_capacity_is_the_true_one_and_a_flat_curve_gives_none() {
    let fit = |more: &[&str]| {
        estimator("", &[&CELL[..], &["synth.duration=1d", "synth.step_s=5"], more].concat()).demo().unwrap().estimate
    };
    let faded = fit(&["synth.capacity_ah=51"]);
    assert_within_pct([faded.capacity_ah.unwrap()], [51.0], [1.5]);
    let gentle = fit(&["synth.capacity_ah=51", "synth.droop_w_per_hz=150"]);
    let errors_ah = [&faded, &gentle].map(|estimate| estimate.capacity_ah_se.unwrap());
    assert!(errors_ah[1] > 1.5 * errors_ah[0], "{errors_ah:?}");
    assert_eq!(fit(&["cell.ocv=[[0,3.28],[1,3.3]]"]).capacity_ah, None);
}

#[test]
fn a_fading_capacity_is_that_of_the_health_record_in_the_trend_and_in_the_rows() {
    let settings = [&CELL[..], &DAYS, &["synth.ageing.capacity_ah=0.8"]].concat();
    let estimator = estimator("", &settings);
    let log = estimator.synth().unwrap().log;
    let track = estimator.track(&log).unwrap();
    let health = estimator.health(&log).unwrap();
    for name in ["capacity_ah", "resistance_ohm"] {
        assert!((trend(&track, name).change_pct - health.trend(name).unwrap().change_pct).abs() < 1e-6);
    }
    assert!(holds(trend(&track, "capacity_ah"), -20.0), "{:?}", track.trends);
    assert!(track.verdict[1].starts_with("Over the log, at 25 C, the capacity changed by -"), "{:?}", track.verdict);
    for (day, row) in track.rows.iter().enumerate() {
        let truth_ah = 60.0 - (day as f64 + 0.5);
        assert!((row.capacity_ah.unwrap() - truth_ah).abs() < 2.0 * row.capacity_ah_se.unwrap(), "{row:?}");
    }
}

#[test]
fn a_change_that_the_weather_may_explain_does_not_lead_the_verdict() {
    let track = tracked(&[&DAYS, &WARMING, &["synth.ageing.R0=2.5"]]);
    assert!(is_confounded(&track));
    let (lead, rest) = track.verdict[1].split_once("The warnings put in doubt").unwrap();
    assert!(!lead.contains("resistance") && !lead.contains("R0"), "{lead}");
    assert!(rest.contains("the resistance changed by +"), "{rest}");
}

#[test]
fn rows_have_the_dates_of_their_log() {
    let desk = Desk::new();
    desk.ok("synth --out log.csv --duration 2h");
    let clock = |second: u64| format!("{:02}:{:02}:{:02}", 9 + second / 3600, second / 60 % 60, second % 60);
    type Spelling<'a> = (&'a str, &'a dyn Fn(u64) -> String, Option<&'a str>);
    let spellings: [Spelling; 8] = [
        ("time", &|second| format!("2025-03-14 {}", clock(second)), Some("2025-03-14T10:00:00")),
        ("time", &|second| format!("2025-03-14T{}+01:00", clock(second)), Some("2025-03-14T09:00:00Z")),
        ("time", &|second| format!("14/03/2025 {}", clock(second)), Some("2025-03-14T10:00:00")),
        ("time", &|second| format!("04/03/2025 {}", clock(second)), None),
        ("time", &|second| format!("20250314{}", clock(second).replace(':', "")), Some("2025-03-14T10:00:00")),
        ("time_s", &|second| (1_741_939_200 + second).to_string(), Some("2025-03-14T09:00:00Z")),
        ("time_ms", &|second| (1000 * (1_741_939_200 + second)).to_string(), Some("2025-03-14T09:00:00Z")),
        (
            "Test_Time(s),Date_Time",
            &|second| format!("{},2025-03-14 {}", second + 50, clock(second)),
            Some("2025-03-14T10:00:00"),
        ),
    ];
    for (title, time, expected) in spellings {
        let text = desk.read("log.csv");
        let rows = text
            .lines()
            .skip(1)
            .zip(0..)
            .map(|(line, second)| format!("{},{}\n", time(second), line.split_once(',').unwrap().1));
        desk.write("dated.csv", format!("{title},current_a,voltage_v\n{}", rows.collect::<String>()));
        assert_eq!(desk.json("track dated.csv --window 1h")["rows"][1]["start_time"].as_str(), expected, "{}", time(0));
    }
    assert!(desk.json("track log.csv --window 1h")["rows"][1]["start_time"].is_null());
}

#[test]
#[ignore = "needs ECMFIT_DATA"]
fn sixty_days_of_independent_data_give_their_ageing() {
    let found = Desk::new()
        .json("track $data/reference/ageing-60d.csv.gz --window 1d --ocv $data/reference/ocv.csv --capacity 60");
    for (name, truth, most) in [("R0", 8.0, 1.0), ("capacity_ah", -4.0, 2.0)] {
        let trend = found["trends"].as_array().unwrap().iter().find(|trend| trend["parameter"] == name).unwrap();
        let [low, high] = [0, 1].map(|end| number(&trend["ci95"][end]));
        assert!(
            (number(&trend["change_pct"]) - truth).abs() < most && low < truth && truth < high && low * high > 0.0,
            "{trend}"
        );
    }
}

/// Fails if a trend's interval misses the truth, which is the resistance's for all but the capacity.
#[track_caller]
fn assert_trends_hold(found: &Value, capacity_pct: f64, resistance_pct: f64) {
    let trends = found["trends"].as_array().unwrap();
    assert!(trends.len() >= 2, "{trends:?}");
    for trend in trends {
        let truth_pct = if trend["parameter"] == "capacity_ah" { capacity_pct } else { resistance_pct };
        assert!(number(&trend["ci95"][0]) < truth_pct && truth_pct < number(&trend["ci95"][1]), "{trend}");
    }
}

#[test]
#[ignore = "needs ECMFIT_DATA"]
fn a_load_that_grows_is_no_ageing() {
    for effect in ["hysteresis", "saturation"] {
        let log = format!("$data/changes/load-grows-with-{effect}.csv.gz");
        let found = Desk::new().json(&format!("track {log} --window 1d --ocv $data/reference/ocv.csv --capacity 60"));
        assert_trends_hold(&found, 0.0, 0.0);
        assert!(has_warning(&found, "trends_withheld"));
    }
}

#[test]
#[ignore = "needs ECMFIT_DATA"]
fn a_real_cell_that_ages_gets_no_false_trend() {
    let found = Desk::new().json("track $data/ageing/nasa-B0005.csv.gz --window 1d");
    // Of its full discharges, and of its steps.
    assert_trends_hold(&found, -33.6, 12.9);
    assert!(found["verdict"][1].as_str().unwrap().contains("C, the capacity changed by -3"), "{}", found["verdict"]);
}

#[test]
#[ignore = "needs ECMFIT_DATA"]
fn a_cell_of_low_capacity_stands_out_from_its_pack() {
    let found = Desk::new()
        .json("track $data/packs/low-capacity.csv.gz --window 1d --ocv $data/reference/ocv.csv --capacity 60");
    let [outlier] = &found["outliers"].as_array().unwrap()[..] else { panic!("{}", found["outliers"]) };
    assert!(outlier["cell"] == "cell_5_v" && outlier["parameter"] == "capacity_ah", "{outlier}");
    assert!((number(&outlier["deviation_pct"]) + 8.0).abs() < 1.5, "{outlier}");
}

#[test]
#[ignore = "needs ECMFIT_DATA"]
fn real_cells_give_their_capacities_within_the_interval() {
    let cells = [
        ("lg-m50t/udds.csv.gz", "lg-m50t/c20.csv.gz", 4.877, 2.0),
        ("panasonic/LA92-1hz.csv", "panasonic/ocv.csv", 2.995, 4.0),
        ("tue-nmc/hot.csv.gz", "tue-nmc/ocv.csv", 2.8734, 4.0),
    ];
    for (log, curve, truth_ah, most_pct) in cells {
        // The capacity that it is told is wrong.
        let found: Value =
            Desk::new().json(&format!("fit $data/{log} --ocv $data/{curve} --capacity {}", 1.15 * truth_ah));
        assert_within_pct([number(&found["capacity_ah"])], [truth_ah], [most_pct]);
        assert!((number(&found["capacity_ah"]) - truth_ah).abs() < 2.0 * number(&found["capacity_ah_se"]));
    }
}
