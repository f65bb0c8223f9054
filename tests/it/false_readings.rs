//! Readings that cannot be true: frozen channels, glitches of the current, and impossible voltages.

use std::sync::LazyLock;

use ecmfit::{Estimate, Log};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::field::assert_honest;
use crate::support::*;

const ROWS: usize = 21_600;
const FAULTS: [&str; 3] = ["frozen_readings", "current_glitches", "impossible_voltages"];

static SOUND: LazyLock<Log> = LazyLock::new(|| estimator("field", &["synth.duration=6h"]).synth().unwrap().log);

struct Channels {
    current_a: Vec<f64>,
    voltage_v: Vec<f64>,
}

fn spoiled(spoil: impl Fn(&mut Channels)) -> Log {
    let voltage_v = SOUND.cells().next().unwrap().1[..ROWS].to_vec();
    let mut channels = Channels { current_a: SOUND.current_a()[..ROWS].to_vec(), voltage_v };
    spoil(&mut channels);
    Log::new(SOUND.time_s()[..ROWS].to_vec(), channels.current_a, channels.voltage_v).unwrap()
}

fn freeze(values: &mut [f64], rows: usize, every: usize) {
    for first in (300..values.len() - rows).step_by(every) {
        let last = values[first - 1];
        values[first..first + rows].fill(last);
    }
}

fn faults_of(estimate: &Estimate) -> Vec<&'static str> {
    FAULTS.into_iter().filter(|code| estimate_warns(estimate, code)).collect()
}

/// The fault is named, no other is, and the values are nearly as good as the sound log's.
#[track_caller]
fn assert_is_left_out(fault: &str, spoil: impl Fn(&mut Channels)) {
    let estimate = estimator("", &[]).fit(&spoiled(spoil)).unwrap();
    assert_eq!(faults_of(&estimate), [fault], "{estimate}");
    assert_honest(&estimate, 3.5, [1.5, 12.0, 5.0]);
}

#[test]
fn a_frozen_voltage_is_left_out() {
    for (rows, every) in [(50, 1000), (25, 400), (1500, 9000)] {
        assert_is_left_out("frozen_readings", |log| freeze(&mut log.voltage_v, rows, every));
    }
}

#[test]
fn a_frozen_current_is_a_gap_with_or_without_the_voltage() {
    assert_is_left_out("frozen_readings", |log| freeze(&mut log.current_a, 200, 7200));
    assert_is_left_out("frozen_readings", |log| {
        freeze(&mut log.current_a, 200, 7200);
        freeze(&mut log.voltage_v, 200, 7200);
    });
}

#[test]
fn a_current_that_the_voltage_does_not_follow_is_left_out() {
    for rows in [0..1, 9000..9001, 9000..9004, 9000..9100, ROWS - 1..ROWS] {
        assert_is_left_out("current_glitches", |log| log.current_a[rows.clone()].fill(-400.0));
    }
    assert_is_left_out("current_glitches", |log| log.current_a[9000] += 40.0);
    for in_milliamps in [ROWS - 200..ROWS, 0..ROWS / 4] {
        let to_milliamps = |log: &mut Channels| log.current_a[in_milliamps.clone()].iter_mut().for_each(|a| *a *= 1e3);
        assert_is_left_out("current_glitches", to_milliamps);
    }
}

#[test]
fn a_pulse_that_the_voltage_does_follow_is_kept() {
    let pulsed = spoiled(|log| {
        log.current_a[9000] += 400.0;
        log.voltage_v[9000] -= 400.0 * TRUTH[0];
    });
    assert!(faults_of(&estimator("", &[]).fit(&pulsed).unwrap()).is_empty());
}

#[test]
fn a_run_of_impossible_voltages_is_left_out() {
    for (rows, factor) in [(5000..5300, -1.0), (0..200, 0.5), (5000..5100, 0.9), (ROWS - 900..ROWS, 1e3)] {
        let scale = |log: &mut Channels| log.voltage_v[rows.clone()].iter_mut().for_each(|volts| *volts *= factor);
        assert_is_left_out("impossible_voltages", scale);
    }
}

#[test]
fn the_voltage_of_an_unplugged_logger_is_left_out_however_fast_it_decays() {
    for tau_s in [5.0, 200.0] {
        assert_is_left_out("impossible_voltages", |log| {
            log.current_a[ROWS - 600..].fill(0.0);
            for (after_s, volts) in (1..).zip(&mut log.voltage_v[ROWS - 600..]) {
                *volts *= (-f64::from(after_s) / tau_s).exp();
            }
        });
    }
}

#[test]
fn a_glitch_spoils_neither_its_window_nor_those_after_it() {
    let log = spoiled(|log| log.current_a[7100] = 5000.0);
    let track = estimator("", &["track.window=2h"]).track(&log).unwrap();
    assert!(track.warnings.iter().any(|warning| warning.code == "current_glitches"));
    for row in &track.rows {
        assert_within_pct([row.parameter("R0").unwrap().value], [TRUTH[0]], [2.0]);
        assert!(row.rmse_v.unwrap() < 7e-4, "{row:?}");
    }
}

#[test]
fn every_reading_stays_if_the_log_is_taken_at_its_word() {
    let log = spoiled(|log| freeze(&mut log.voltage_v, 50, 1000));
    let estimate = estimator("", &["logger.find=false"]).fit(&log).unwrap();
    assert!(faults_of(&estimate).is_empty() && estimate.fit.samples == ROWS);
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 40,
        rng_seed: RngSeed::Fixed(22),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_sound_log_has_no_false_readings_through_any_sound_logger(
        seed in 0..10_000u32,
        logger in prop::sample::select(vec![
            "logger.delay_s=3", "logger.voltage_smoothing_s=8", "logger.voltage_refresh_s=10",
            "logger.current_refresh_s=10", "logger.voltage_deadband_v=0.003", "logger.current_deadband_a=0.5",
            "logger.current_zero_rate=0.03", "current_step_a=1", "voltage_step_v=0.005", "spike_rate=0.01",
        ]),
    ) {
        let settings = ["synth.duration=1h", &format!("synth.seed={seed}"), &format!("synth.{logger}")];
        let log = estimator("field", &settings).synth().unwrap().log;
        let estimate = estimator("", &[]).fit(&log).unwrap();
        prop_assert!(faults_of(&estimate).is_empty(), "{estimate}");
    }
}

#[test]
#[ignore = "needs ECMFIT_DATA"]
fn sound_real_logs_have_no_false_readings() {
    let logs = ["bmw-i3/TripA01.csv", "field/vehicle-2.zip", "ageing/calce-35.csv.gz", "panasonic/LA92-raw.csv"];
    for log in logs {
        let fit = Desk::new().json(&format!("fit $data/{log}"));
        assert!(!FAULTS.iter().any(|code| has_warning(&fit, code)), "{log}: {}", fit["warnings"]);
    }
}
