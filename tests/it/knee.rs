//! Whole discharges and charges, through the knees of the OCV.

use ecmfit::{Estimate, Log};

use crate::support::*;

const STEP_S: f64 = 10.0;
const CAPACITY_AS: f64 = 216_000.0;

/// The paper's cell from rest in closed form, with an OCV that plunges at empty and climbs at full.
fn log_of(current_a: &[f64], soc0: f64, has_top_knee: bool) -> Log {
    let [r0, q, phi] = TRUTH;
    // Gamma(1.52).
    let step_response = |rows: usize| (STEP_S * rows as f64).powf(phi) / (q * 0.887_039);
    let mut soc = soc0;
    let mut voltage_v = Vec::new();
    for (row, current) in current_a.iter().enumerate() {
        let rise_a = |k: usize| current_a[k] - if k > 0 { current_a[k - 1] } else { 0.0 };
        let cpe_v: f64 = (0..row).map(|k| rise_a(k) * step_response(row - k)).sum();
        let top_v = if has_top_knee { 0.4 * ((soc - 1.0) / 0.02).exp() } else { 0.0 };
        let ocv_v = 3.18 + soc - 0.8 * (-soc / 0.03).exp() + top_v;
        voltage_v.push(ocv_v - r0 * current - cpe_v + 3e-4 * jitter(row));
        soc -= current * STEP_S / CAPACITY_AS;
    }
    Log::new((0..current_a.len()).map(|row| STEP_S * row as f64).collect(), current_a.to_vec(), voltage_v).unwrap()
}

/// Currents that are each held for so many rows.
fn steps(steps: &[(f64, usize)]) -> Vec<f64> {
    steps.iter().flat_map(|&(current_a, rows)| vec![current_a; rows]).collect()
}

#[track_caller]
fn assert_finds_r0(log: &Log) -> Estimate {
    let estimate = estimator("", &[]).fit(log).unwrap();
    let r0 = estimate.parameter("R0").unwrap();
    assert!(r0.identified && estimate_warns(&estimate, "knee"), "{estimate}");
    assert_within_pct([r0.value], [TRUTH[0]], [2.0]);
    for (parameter, truth) in estimate.parameters.iter().zip(TRUTH).filter(|(parameter, _)| parameter.identified) {
        assert!((parameter.value - truth).abs() < (4.0 * parameter.std_error).max(0.03 * truth), "{estimate}");
    }
    estimate
}

#[test]
fn one_discharge_to_empty_gives_the_resistance_of_its_first_step() {
    for resting_rows in [2, 5, 60] {
        assert_finds_r0(&log_of(&steps(&[(0.0, resting_rows), (60.0, 360), (0.0, 10)]), 1.0, false));
    }
}

#[test]
fn a_pulsed_discharge_to_empty_gives_it_at_any_period() {
    for rows in [1, 2, 6] {
        let pulses = steps(&[(60.0, rows), (0.0, rows)]).repeat(360 / rows);
        assert_finds_r0(&log_of(&[vec![0.0; 2], pulses, vec![0.0; 10]].concat(), 1.0, false));
    }
}

#[test]
fn a_charge_to_full_gives_it_too() {
    assert_finds_r0(&log_of(&steps(&[(0.0, 3), (-30.0, 570), (0.0, 30)]), 0.21, true));
}

#[test]
fn whole_cycles_give_the_whole_circuit() {
    let cycles = steps(&[(0.0, 30), (60.0, 358), (0.0, 60), (-30.0, 716)]).repeat(3);
    let estimate = assert_finds_r0(&log_of(&cycles, 1.0, false));
    assert_within_pct(values(&estimate), TRUTH, [0.5, 5.0, 2.0]);
}

#[test]
fn every_row_counts_away_from_the_knee_or_when_the_user_asks() {
    let short_of_it = log_of(&steps(&[(0.0, 30), (60.0, 280), (0.0, 30)]), 1.0, false);
    assert_eq!(estimator("", &[]).fit(&short_of_it).unwrap().fit.samples, 340);
    let through_it = log_of(&steps(&[(0.0, 30), (60.0, 360), (0.0, 30)]), 1.0, false);
    assert_eq!(estimator("", &["fit.loss=squares", "logger.find=false"]).fit(&through_it).unwrap().fit.samples, 420);
}

#[test]
#[ignore = "needs ECMFIT_DATA"]
fn cycled_cells_get_about_the_resistance_of_their_steps() {
    // The change of the voltage over that of the current, at a usual large step away from empty.
    for (cell, steps_ohm) in [("nasa-B0005", 0.095), ("nasa-B0025", 0.102), ("arts-1", 0.085)] {
        let fit = Desk::new().json(&format!("fit $data/ageing/{cell}.csv.gz"));
        assert!(fit["parameters"]["R0"]["identified"] == true && has_warning(&fit, "knee"), "{cell}");
        assert_within_pct([json_values(&fit)[0]], [steps_ohm], [12.0]);
    }
}
