//! The published procedure, on the paper's cell.

use ecmfit::Log;

use crate::support::*;

/// Three to four times the spread of the estimates over seeds of the built-in frequency and the noise.
pub const LIMITS_PCT: [f64; 3] = [1.0, 4.5, 1.0];

#[test]
fn each_case_is_accurate_on_seeded_data() {
    for case in 1..=3 {
        let name = format!("paper-case{case}");
        let estimate = estimator(&name, &[&format!("synth.seed={case}")]).demo().unwrap().estimate;
        assert_within_pct(values(&estimate), TRUTH, LIMITS_PCT);
        let residuals = &estimate.fit.residuals;
        assert!(
            residuals.mean_v.abs() < 2e-5
                && (residuals.std_v / 5e-4 - 1.0).abs() < 0.05
                && residuals.normality_p > 0.01
        );
        snapshot(&name, &estimate);
    }
}

#[test]
fn without_noise_the_cells_own_ladder_is_recovered() {
    for parameterisation in ["reduced", "physical"] {
        let settings = [
            "synth.noise=false",
            "synth.f_max_hz=0.1",
            "valsa.branches=100",
            &format!("valsa.parameterisation={parameterisation}"),
        ];
        let estimate = estimator("paper-case3", &settings).demo().unwrap().estimate;
        assert_within_pct(values(&estimate), TRUTH, [0.001, 0.01, 0.001]);
        assert_within_pct([estimate.branches.unwrap().f_max_hz], [0.1], [0.5]);
    }
}

#[test]
fn euler_with_uneven_steps_is_simulated_directly() {
    let estimator = estimator(
        "paper-case3",
        &["synth.noise=false", "synth.f_max_hz=0.1", "synth.branches=12", "valsa.branches=12", "synth.duration=1000"],
    );
    let log = estimator.synth().unwrap().log;
    let mut time_s = log.time_s().to_vec();
    time_s[500] += 1e-3;
    let uneven = Log::new(time_s, log.current_a().to_vec(), log.cells().next().unwrap().1.to_vec()).unwrap();
    assert_within_pct(values(&estimator.fit(&uneven).unwrap()), TRUTH, [0.01; 3]);
}

#[test]
fn a_q_outside_its_bounds_is_reported() {
    let estimate = estimator("paper-case3", &["bounds.CPE1.Q=[1e4, 2e4]"]).demo().unwrap().estimate;
    assert!(estimate.warnings.iter().any(|warning| warning.code == "outside_bounds"));
}

#[test]
fn weights_and_a_logged_soc_are_used() {
    let desk = Desk::new();
    let paper = "--config $repo/configs/paper-case1.toml";
    desk.ok(&format!("synth {paper} --out clean.csv"));
    let clean = columns(&desk.read("clean.csv"));
    let mut text = "time_s,current_a,voltage_v,trust,state\n".to_owned();
    let mut soc = 0.55;
    for (k, (current, voltage)) in clean[1].iter().zip(&clean[2]).enumerate() {
        let spoilt = (3000..3400).contains(&k);
        text +=
            &format!("{k},{current},{},{},{soc}\n", voltage + 0.02 * f64::from(spoilt), if spoilt { 0.0 } else { 4.0 });
        soc -= current / (3600.0 * 60.0);
    }
    desk.write("log.csv", text);
    let fit = desk.json(&format!(
        "fit log.csv {paper} --soc0 0.2 --capacity 1 --set data.weight_column=trust --set data.soc_column=state"
    ));
    assert_within_pct(json_values(&fit), TRUTH, LIMITS_PCT);
    assert_eq!(fit["fit"]["samples"], 10_400);
    assert_within_pct(
        [number(&fit["fit"]["sum_of_squares"])],
        [4.0 * 10_400.0 * number(&fit["fit"]["rmse_v"]).powi(2)],
        [1e-6],
    );
}

#[test]
fn a_cut_start_still_drives_the_branches() {
    let desk = Desk::new();
    desk.ok("synth --config $repo/configs/paper-case1.toml --no-noise --out log.csv");
    let fit = desk.json("fit log.csv --config $repo/configs/paper-case1.toml --from 1h");
    assert_eq!(fit["fit"]["samples"], 7200);
    assert_within_pct(json_values(&fit), TRUTH, [0.1, 0.2, 0.1]);
}

#[test]
#[ignore = "needs ECMFIT_DATA"]
fn the_synthetic_cell_matches_the_reference() {
    let desk = Desk::new();
    desk.ok("synth --config $repo/configs/paper-case1.toml --frequency $data/grid/frequency-3days.csv --no-noise --out log.csv");
    let ours = columns(&desk.read("log.csv"));
    let reference = columns(&std::fs::read_to_string(outside("reference/fcr-3h-clean.csv")).unwrap());
    assert_eq!(ours[0].len(), reference[0].len());
    assert!(ours.concat().iter().zip(reference.concat()).all(|(ours, reference)| (ours - reference).abs() < 1e-8));
}

#[test]
#[ignore = "needs ECMFIT_DATA"]
fn every_case_and_parameterisation_matches_the_reference_search() {
    let steps = columns(&std::fs::read_to_string(outside("reference/fcr-3h-steps.csv")).unwrap());
    let reference = [1, 2, 3].map(|column| *steps[column].last().unwrap());
    for (case, parameterisation) in (1..=3).flat_map(|case| [(case, "reduced"), (case, "physical")]) {
        let line = format!(
            "fit $data/reference/fcr-3h.csv --config $repo/configs/paper-case{case}.toml --set valsa.parameterisation={parameterisation}"
        );
        let fit = Desk::new().json(&line);
        assert!((20.0..=24.0).contains(&number(&fit["branches"]["n"])));
        assert_within_pct(json_values(&fit), reference, [0.1; 3]);
    }
}

#[test]
fn the_branch_search_that_is_reported_is_that_of_the_estimate() {
    // The search runs with several segments of the OCV correction first, and the data need only one.
    let estimate = estimator("", &["model.ladder=valsa"]).demo().unwrap().estimate;
    let search = estimate.branches.as_ref().unwrap();
    let last = search.steps.last().unwrap();
    assert_eq!((estimate.ocv.segments, last.n), (1, search.n));
    assert_within_pct([last.r0, last.q, last.phi], values(&estimate), [1e-9; 3]);
    assert_within_pct([last.f_max_hz, last.sum_of_squares], [search.f_max_hz, estimate.fit.sum_of_squares], [1e-3; 2]);
}
