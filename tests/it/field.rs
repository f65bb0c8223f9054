//! The default estimator on logs of a plant that never rests.

use ecmfit::{Estimate, Log, Study};

use crate::support::*;

/// Checks that the truth is within `sigmas` standard errors, and that these are below `most_pct`.
#[track_caller]
pub fn assert_honest(estimate: &Estimate, sigmas: f64, most_pct: [f64; 3]) {
    for ((parameter, truth), most) in estimate.parameters.iter().zip(TRUTH).zip(most_pct) {
        assert!(
            parameter.identified && (parameter.value - truth).abs() < sigmas * parameter.std_error,
            "{parameter:?}"
        );
        assert!(100.0 * parameter.std_error / truth < most, "{parameter:?}");
    }
}

fn study(settings: &[&str]) -> Study {
    let study = estimator("field", &[&["study.runs=300"], settings].concat()).study().unwrap();
    assert_eq!(study.failed, 0);
    study
}

#[test]
fn the_demo_is_accurate() {
    let estimate = estimator("field", &[]).demo().unwrap().estimate;
    assert_honest(&estimate, 3.0, [0.8, 7.0, 2.5]);
    snapshot("field", &estimate);
    assert!(Desk::new().ok("demo").contains(&format!("{:.0}", values(&estimate)[1])));
}

#[test]
fn a_running_start_and_wrong_cell_data_leave_no_bias() {
    let faults =
        ["synth.voltage_noise_v=0", "synth.current_noise_a=0", "synth.voltage_step_v=0", "synth.current_step_a=0"];
    for phi in [0.3, 0.52, 0.8] {
        let demo =
            estimator("field", &[&faults[..], &[&format!("synth.truth.CPE1.phi={phi}")]].concat()).demo().unwrap();
        assert_within_pct(values(&demo.estimate), [TRUTH[0], TRUTH[1], phi], [0.02, 0.3, 0.1]);
        assert_within_pct([demo.estimate.ocv.slope_v_per_ah.unwrap()], [1.0 / 60.0], [0.2]);
    }
    // The published assumptions fail on the same log.
    let published = estimator("field", &[&faults[..], &["fit.ocv_correction=none", "fit.initial_state=rest"]].concat())
        .demo()
        .unwrap();
    assert!(errors_pct(values(&published.estimate), TRUTH)[1] > 30.0);
}

#[test]
fn the_defaults_suit_a_coin_cell_and_a_pack() {
    let log = estimator("field", &[]).synth().unwrap().log;
    let reference = values(&estimator("", &[]).fit(&log).unwrap());
    for (volts, amperes, seconds) in [(1.0, 1e-5, 1.0), (200.0, 50.0, 1.0), (1.0, 1.0, 0.01), (1.0, 1.0, 60.0)] {
        let scale = |values: &[f64], factor: f64| values.iter().map(|value| value * factor).collect();
        let scaled = Log::new(
            scale(log.time_s(), seconds),
            scale(log.current_a(), amperes),
            scale(log.cells().next().unwrap().1, volts),
        )
        .unwrap();
        let ohms = volts / amperes;
        let expected = [reference[0] * ohms, reference[1] / ohms * f64::powf(seconds, reference[2]), reference[2]];
        assert_within_pct(values(&estimator("", &[]).fit(&scaled).unwrap()), expected, [0.01, 0.1, 0.02]);
    }
}

#[test]
fn a_curved_ocv_is_found_with_or_without_its_table() {
    let curve = "cell.ocv=[[0,3.0],[0.3,3.55],[0.5,3.66],[0.54,3.68],[0.58,3.73],[0.7,3.9],[1,4.2]]";
    let log = estimator("", &[curve, "synth.duration=24h", "synth.soc0=0.56"]).synth().unwrap().log;
    let blind = estimator("", &[]).fit(&log).unwrap();
    assert!(blind.ocv.estimated && blind.ocv.segments > 1 && blind.warnings[0].code == "ocv_estimated");
    assert_honest(&blind, 3.0, [0.5, 5.0, 1.5]);
    let informed = estimator("", &[curve, "cell.capacity_ah=60"]).fit(&log).unwrap();
    assert!((informed.ocv.soc0.unwrap() - 0.56).abs() < 0.01);
    assert_honest(&informed, 3.0, [0.5, 5.0, 1.5]);
    let foreign = estimator("", &["cell={ocv=[[0,2.9],[1,3.9]],capacity_ah=60,soc0=0.56}"]).fit(&log).unwrap();
    assert!(foreign.warnings.iter().any(|warning| warning.code == "ocv_mismatch"), "{:?}", foreign.warnings);
}

#[test]
fn intervals_cover_the_truth_under_white_and_correlated_noise() {
    for (correlation, least, most) in [("0", 0.91, 0.99), ("0.9", 0.89, 0.995)] {
        for parameter in study(&[&format!("synth.noise_correlation={correlation}")]).parameters {
            assert!(
                (least..=most).contains(&parameter.coverage95),
                "AR {correlation}, {}: {}",
                parameter.name,
                parameter.coverage95
            );
        }
    }
}

#[test]
fn robust_losses_shrug_off_spikes() {
    let errors = |settings: &[&str]| study(&[&["study.runs=40"], settings].concat()).parameters[1].mean_error_pct;
    let clean = errors(&[]);
    assert!(errors(&["synth.spike_rate=0.01"]) < 1.2 * clean);
    assert!(errors(&["synth.spike_rate=0.01", "fit.loss=huber"]) < 1.5 * clean);
    assert!(errors(&["synth.spike_rate=0.01", "fit.loss=squares"]) > 4.0 * clean);
}

#[test]
fn jitter_dropouts_and_gaps_are_survived() {
    for faults in [
        ["synth.jitter_s=0.05", "synth.dropout_rate=0"],
        ["synth.dropout_rate=0.02", "synth.dropout_s=1"],
        ["synth.dropout_rate=0.1", "synth.dropout_s=20min"],
    ] {
        let demo = estimator("field", &[&faults[..], &["synth.duration=12h"]].concat()).demo().unwrap();
        assert!(demo.log.time_s().iter().zip(0..).any(|(time, k)| (time - f64::from(k)).abs() > 0.01));
        assert_honest(&demo.estimate, 3.0, [0.5, 5.0, 2.0]);
    }
}

#[test]
#[ignore = "needs ECMFIT_DATA"]
fn the_long_field_log_is_right_with_wrong_flags_or_none() {
    for flags in ["--ocv $data/reference/ocv.csv --capacity 63 --soc0 0.585", ""] {
        let fit = Desk::new().json(&format!("fit $data/reference/field-69h.csv {flags}"));
        assert_within_pct(json_values(&fit), TRUTH, [0.3, 1.0, 0.4]);
    }
}

#[test]
#[ignore = "needs ECMFIT_DATA"]
fn each_window_of_the_field_log_stands_alone() {
    let data = columns(&std::fs::read_to_string(outside("reference/field-69h.csv")).unwrap());
    let mut mean_errors = [0.0; 3];
    let mut covered = [0; 3];
    for window in 0..23 {
        let cut = |column: usize| data[column][window * 10_800..][..10_800].to_vec();
        let estimate = estimator("", &[]).fit(&Log::new(cut(0), cut(1), cut(2)).unwrap()).unwrap();
        for (k, parameter) in estimate.parameters.iter().enumerate() {
            mean_errors[k] += errors_pct(values(&estimate), TRUTH)[k] / 23.0;
            covered[k] += u32::from((parameter.ci95[0]..=parameter.ci95[1]).contains(&TRUTH[k]));
        }
    }
    println!("mean errors {mean_errors:.2?} %, covered {covered:?}");
    assert!(
        mean_errors.iter().zip([0.55, 5.2, 2.0]).all(|(&error, limit)| error <= limit)
            && covered.iter().all(|&count| count >= 20)
    );
}
