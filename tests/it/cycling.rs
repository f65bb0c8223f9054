//! Simulated cells that are cycled, have a bent OCV curve, and lose capacity.

use ecmfit::Log;

use crate::support::*;

const ROWS_A_DAY: usize = 1440;

/// Whole cycles from full, a row a minute, through perfect sensors.
fn cycled(more: &[&str]) -> Log {
    let cycles = ["synth.cycle_depth=1", "synth.soc0=1", "synth.droop_w_per_hz=0", "synth.ocv_shape=bent"];
    let logging = ["synth.step_s=60", "synth.noise=false"];
    estimator("", &[&cycles[..], &logging, more].concat()).synth().unwrap().log
}

#[test]
fn a_resistor_on_the_bent_curve_follows_its_formula_through_a_cycle() {
    let log = cycled(&["synth.duration=1d", "synth.circuit=R0"]);
    let mut soc = 1.0;
    for (row, (&current_a, voltage_v)) in log.current_a().iter().zip(log.cells().next().unwrap().1).enumerate() {
        // 60 Ah in each of two quarters of a day.
        let expected_a = [10.0, 0.0, -10.0, 0.0][4 * row / ROWS_A_DAY];
        let ocv_v = 3.45 + 0.35 * soc + 0.4 * soc * soc - 0.7 * f64::exp(-soc / 0.03);
        assert!((current_a - expected_a).abs() < 1e-9, "row {row}: {current_a}");
        assert!((voltage_v - (ocv_v - TRUTH[0] * expected_a)).abs() < 2e-4, "row {row}: {voltage_v}");
        soc -= expected_a / 3600.0;
    }
}

#[test]
fn each_discharge_takes_the_capacity_of_its_day() {
    let log = cycled(&["synth.duration=10d", "synth.ageing.capacity_ah=0.8"]);
    for (day, current_a) in log.current_a().chunks(ROWS_A_DAY).enumerate() {
        let discharged_ah: f64 = current_a.iter().map(|current| current.max(0.0) / 60.0).sum();
        // The middle of the discharge is an eighth of the way through the day.
        let expected_ah = 60.0 * (1.0 - 0.2 * (day as f64 + 0.125) / 10.0);
        assert_within_pct([discharged_ah], [expected_ah], [0.01]);
    }
}

#[test]
fn a_reserve_on_top_of_cycles_gives_the_circuit_with_no_curve() {
    let settings = ["synth.duration=3d", "synth.step_s=10", "synth.cycle_depth=0.6", "synth.soc0=0.85"];
    let log = estimator("", &[&settings[..], &["synth.ocv_shape=bent"]].concat()).synth().unwrap().log;
    assert_within_pct(values(&estimator("", &[]).fit(&log).unwrap()), TRUTH, [1.0, 6.0, 2.0]);
}

#[test]
fn cycles_that_cannot_be_run_are_refused() {
    let desk = Desk::new();
    desk.refuses("synth --out log.csv --set synth.cycle_depth=0.8", "raise `synth.soc0`");
    desk.refuses("synth --out log.csv --set synth.cycle_depth=0.2 --set synth.cycle_period=2", "four steps");
    desk.refuses("synth --out log.csv --set synth.ageing.capacity_ah=0", "synth.ageing.capacity_ah");
}
