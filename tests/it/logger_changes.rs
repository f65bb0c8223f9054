//! Loggers that change within a log, and loggers that a log leaves open.

use std::sync::LazyLock;

use ecmfit::{Log, Track};

use crate::support::*;

const HOUR: usize = 3600;

static SOUND: LazyLock<Log> = LazyLock::new(|| estimator("field", &["synth.duration=24h"]).synth().unwrap().log);

/// The track of a cell that does not age, whose voltage at each row is `logged(true voltages, row, last logged)`.
fn track_through(logged: impl Fn(&[f64], usize, f64) -> f64) -> Track {
    let true_v = SOUND.cells().next().unwrap().1;
    let mut voltage_v = vec![true_v[0]];
    for row in 1..true_v.len() {
        voltage_v.push(logged(true_v, row, voltage_v[row - 1]));
    }
    let log = Log::new(SOUND.time_s().to_vec(), SOUND.current_a().to_vec(), voltage_v).unwrap();
    estimator("", &["track.window=3h"]).track(&log).unwrap()
}

#[track_caller]
fn assert_does_not_age(track: &Track, within_pct: f64) {
    assert!(track.trends.iter().any(|trend| trend.parameter == "R0"));
    assert!(track.trends.iter().all(|trend| trend.ci95[0] < 0.0 && trend.ci95[1] > 0.0), "{:?}", track.trends);
    for row in &track.rows {
        assert_within_pct([row.parameter("R0").unwrap().value], [TRUTH[0]], [within_pct]);
    }
    let is_told = track.warnings.iter().any(|warning| warning.code == "logger_changed")
        && track.verdict.iter().any(|sentence| sentence.contains("logger changed"));
    assert_eq!(is_told, !track.logger_changes.is_empty());
}

#[test]
fn a_logger_that_stays_is_not_said_to_change() {
    let track = track_through(|true_v, row, _| true_v[row - 1]);
    assert!(track.logger_changes.is_empty(), "{:?}", track.logger_changes);
    assert_does_not_age(&track, 2.0);
}

#[test]
fn a_delay_that_begins_is_dated_and_is_no_ageing() {
    for begins in [6 * HOUR, 18 * HOUR] {
        let track = track_through(|true_v, row, _| true_v[if row < begins { row } else { row - 2 }]);
        let [change] = &track.logger_changes[..] else { panic!("{:?}", track.logger_changes) };
        assert!((change.start_s - begins as f64).abs() < 1.0 && (change.logger.delay_s - 2.0).abs() < 0.1);
        assert_does_not_age(&track, 3.0);
    }
}

#[test]
fn a_smoothing_that_begins_is_dated_and_is_no_ageing() {
    let track = track_through(|true_v, row, last_v| {
        if row < 12 * HOUR { true_v[row] } else { last_v + 0.4 * (true_v[row] - last_v) + 5e-4 * jitter(row) }
    });
    assert!((track.logger_changes[0].start_s - 43_200.0).abs() < 1.0, "{:?}", track.logger_changes);
    assert!(track.logger_changes[0].logger.voltage_smoothing_s > 1.0);
    assert_does_not_age(&track, 8.0);
}

#[test]
fn a_clock_that_drifts_is_followed() {
    let track = track_through(|true_v, row, _| {
        let late_rows = 1e-5 * row as f64;
        true_v[row] + late_rows * (true_v[row - 1] - true_v[row])
    });
    // The delay that is found is the one in the middle of its window.
    let change = track.logger_changes.last().unwrap();
    assert!((change.logger.delay_s - 1e-5 * (change.start_s + 5400.0)).abs() < 0.1, "{change:?}");
    assert_does_not_age(&track, 8.0);
}

#[test]
fn a_resistance_that_really_steps_is_not_blamed_on_the_logger() {
    let added_v = |row: usize| if row < 12 * HOUR { 0.0 } else { 0.3 * TRUTH[0] * SOUND.current_a()[row] };
    let track = track_through(|true_v, row, _| true_v[row] - added_v(row));
    assert!(track.logger_changes.is_empty(), "{:?}", track.logger_changes);
    assert_within_pct([track.rows.last().unwrap().parameter("R0").unwrap().value], [1.3 * TRUTH[0]], [2.0]);
}

#[test]
#[ignore = "needs ECMFIT_DATA"]
fn the_reference_cell_does_not_age_as_its_logger_changes() {
    for name in ["delay-begins", "smoothing-begins", "clock-drifts"] {
        let command =
            format!("track $data/changes/{name}.csv.gz --window 1d --ocv $data/reference/ocv.csv --capacity 60");
        let track = Desk::new().json(&command);
        for trend in track["trends"].as_array().unwrap() {
            assert!(number(&trend["ci95"][0]) < 0.0 && number(&trend["ci95"][1]) > 0.0, "{name}: {trend}");
        }
        let first_day = number(&track["logger_changes"][0]["start_s"]) / 86_400.0;
        assert!(if name == "clock-drifts" { first_day < 3.0 } else { (first_day - 10.0).abs() < 0.01 }, "{name}");
    }
}

#[test]
#[ignore = "needs ECMFIT_DATA"]
fn like_vehicles_get_like_resistances_under_the_plain_logger() {
    let desk = Desk::new();
    let fits = [1, 2].map(|car| desk.json(&format!("fit $data/field/vehicle-{car}.zip")));
    for fit in &fits {
        // Their steps show 40 milliohm.
        assert_within_pct([json_values(fit)[0]], [0.040], [10.0]);
        assert!(has_warning(fit, "logger_assumed") && fit["logger"]["current_between_rows"] == "hold");
    }
    assert_within_pct([json_values(&fits[0])[0]], [json_values(&fits[1])[0]], [3.0]);
    let bus = desk.json("track $data/field/vehicle-8.zip --window 1d");
    let days = bus["rows"].as_array().unwrap().iter().filter(|row| row["parameters"]["R0"].is_object()).count();
    assert!(days >= 28 && bus["logger_changes"].as_array().unwrap().is_empty(), "{days}");
}
