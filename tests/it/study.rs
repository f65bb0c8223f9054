//! Monte Carlo studies, and their gate.

use crate::support::*;

const GATED: &str = "study --config $repo/configs/paper-case1.toml --runs 40 \
    --set study.limits.mean_error_pct={R0=0.4,CPE1.Q=1.6,CPE1.phi=0.4} --set study.limits.bias_pct.CPE1.Q=1";

#[test]
fn the_gate_passes_the_published_estimator() {
    let study = Desk::new().json(GATED);
    assert_eq!(
        (&study["runs"], &study["failed"], study["violations"].as_array().unwrap().len()),
        (&40.into(), &0.into(), 0)
    );
    for name in NAMES {
        let parameter = &study["parameters"][name];
        assert!((0.7..1.8).contains(&(number(&parameter["std"]) / number(&parameter["cramer_rao"]))), "{parameter}");
    }
}

#[test]
fn the_gate_fails_a_biased_estimator() {
    // The estimator is told a capacity that is 0.5 % too small.
    let outcome = Desk::new().run(&format!("{GATED} --set synth.capacity_ah=60.3"));
    assert_eq!(outcome.code, 1);
    assert!(outcome.stdout.contains("FAILED: bias_pct of CPE1.Q"), "{}", outcome.stdout);
}

#[test]
fn a_study_and_a_demo_fit_what_a_file_would_give() {
    let desk = Desk::new();
    desk.ok("synth --out log.csv");
    for data in ["data.until_s=1h", "data.from_s=2h", "data.average_s=4", "data={average_s=2,from_s=600,until_s=9000}"]
    {
        let fit = json_values(&desk.json(&format!("fit log.csv --set {data}")));
        assert_within_pct(json_values(&desk.json(&format!("demo --config /dev/null --set {data}"))), fit, [1e-6; 3]);
        // The first run has the noise of `synth`.
        let study = desk.json(&format!("study --runs 1 --set {data}"));
        assert_within_pct(NAMES.map(|name| number(&study["parameters"][name]["mean"])), fit, [1e-3; 3]);
    }
}

#[test]
fn like_elements_are_scored_against_their_own_truth_in_either_order() {
    let circuit = ["model.circuit=R0-p(R1,C1)-p(R2,C2)", "study.runs=4", "synth.voltage_noise_v=1e-4"];
    let [fast_first, slow_first] = ["{R1=1e-3, C1=5e3, R2=2e-3, C2=1e5}", "{R2=1e-3, C2=5e3, R1=2e-3, C1=1e5}"]
        .map(|truth| estimator("", &[&circuit[..], &[&format!("synth.truth={truth}")]].concat()));
    let (one, other) = (fast_first.study().unwrap().parameters, slow_first.study().unwrap().parameters);
    for (one, other) in one.iter().zip([0, 3, 4, 1, 2].map(|k| &other[k])) {
        assert!(other.mean_error_pct < 2.0, "{other:?}");
        assert_within_pct(
            [other.truth, other.mean, other.cramer_rao],
            [one.truth, one.mean, one.cramer_rao],
            [0.01; 3],
        );
    }
    let demo = slow_first.demo().unwrap();
    for parameter in &demo.estimate.parameters {
        assert_within_pct([parameter.value], [demo.truth[&parameter.name]], [3.0]);
    }
}

#[test]
fn the_cramer_rao_bound_counts_only_the_rows_that_are_there() {
    let r0 = |losses: &[&str]| {
        let settings = [&["study.runs=100", "synth.current_noise_a=0"], losses].concat();
        estimator("", &settings).study().unwrap().parameters.remove(0)
    };
    let (whole, lossy) = (r0(&[]), r0(&["synth.dropout_rate=0.6", "synth.dropout_s=5min"]));
    // Four rows in ten would give a factor of 1.58 even if the gaps brought no unknowns.
    assert!(lossy.cramer_rao > 1.5 * whole.cramer_rao, "{lossy:?}");
    assert_within_pct([whole.std, lossy.std], [whole.cramer_rao, lossy.cramer_rao], [25.0; 2]);
}

#[test]
fn intervals_too_wide_to_use_do_not_pass_a_coverage_gate() {
    let gated = |more: &[&str]| {
        let settings = ["study.runs=50", "synth.duration=10min", "study.limits={failed=50, coverage95.CPE1.Q=0.8}"];
        estimator("", &[&settings[..], more].concat()).study().unwrap()
    };
    let study = gated(&[]);
    assert!(study.parameters[1].coverage95 > 0.8 && study.parameters[1].unidentified > 25, "{study}");
    assert!(!study.passed() && study.violations.unwrap()[0].contains("did not identify it"));
    assert!(
        gated(&["study.limits.unidentified.CPE1.Q=5"]).violations.unwrap()[0].starts_with("unidentified of CPE1.Q")
    );
    assert!(gated(&["synth.duration=3h", "study.limits.unidentified.CPE1.Q=5"]).passed());
}

#[test]
fn failed_runs_are_counted_and_shown() {
    let outcome = Desk::new().run("study --runs 3 --set solver.options.trust-region.max_evaluations=1");
    assert_eq!(outcome.code, 1);
    assert!(
        outcome.stdout.contains("3, of which 3 failed") && outcome.stdout.contains("run 2: "),
        "{}",
        outcome.stdout
    );
}

#[test]
fn the_number_of_threads_changes_no_byte() {
    for solver in crate::solvers::built_in() {
        let on = |threads| {
            Desk::new().ok(&format!("study --runs 6 --duration 1h --solver {solver} --json --threads {threads}"))
        };
        assert_eq!(on(1), on(2));
    }
}

#[test]
fn a_study_can_be_interrupted() {
    let estimator = estimator("", &["study.runs=100000"]).with_progress(|_| std::ops::ControlFlow::Break(()));
    assert!(matches!(estimator.study(), Err(ecmfit::Error::Interrupted)));
}

#[test]
#[ignore = "needs ECMFIT_DATA"]
fn the_cramer_rao_bound_matches_the_reference() {
    let study = Desk::new()
        .json("study --config $repo/configs/paper-case1.toml --frequency $data/grid/frequency-3days.csv --runs 2");
    let bound_pct = NAMES.map(|name| {
        100.0 * number(&study["parameters"][name]["cramer_rao"]) / number(&study["parameters"][name]["truth"])
    });
    assert_within_pct(bound_pct, [0.242, 0.927, 0.198], [3.0; 3]);
}

#[test]
fn a_baseline_passes_round_off_and_fails_a_bias_of_one_percent() {
    let desk = Desk::new();
    let mut stored = desk.json("study --runs 20 --seed 7 --duration 2h");
    desk.write("baseline.json", stored.to_string());
    let again = "study --baseline baseline.json --duration 2h";
    let same = desk.json(&format!("{again} --set solver.options.trust-region.step_tolerance=1e-6"));
    assert!(["violations", "warnings"].iter().all(|key| same[key] == serde_json::json!([])) && same["runs"] == 20);

    let noisier = desk.run(&format!("{again} --set synth.voltage_noise_v=0.0007"));
    assert!(
        noisier.code == 1
            && noisier.stdout.contains("its rms error went")
            && noisier.stderr.contains("voltage_noise_v")
    );
    for error in stored["parameters"]["CPE1.Q"]["errors_pct"].as_array_mut().unwrap() {
        *error = (number(error) - 1.0).into();
    }
    desk.write("baseline.json", stored.to_string());
    let biased = desk.run(again);
    assert!(
        biased.code == 1 && biased.stdout.contains("CPE1.Q is worse than the baseline: its bias"),
        "{}",
        biased.stdout
    );

    desk.refuses(&format!("{again} --runs 3"), "at least 5 runs");
    desk.write("baseline.json", "{\"format\": 1}");
    desk.refuses(again, "store one with");
}
