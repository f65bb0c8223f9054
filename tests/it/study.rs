//! Monte Carlo studies, and their gate.

use ecmfit::{Config, Estimator, StudyCommand};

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
    let one = fast_first.study().unwrap().parameters;
    let other = slow_first.study().unwrap().parameters;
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
    let whole = r0(&[]);
    let lossy = r0(&["synth.dropout_rate=0.6", "synth.dropout_s=5min"]);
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
    // Runs that agree one by one can hide next to nothing. Other noise of the same size could hide a great deal.
    let detectable_pct = |study: &serde_json::Value| number(&study["parameters"]["CPE1.phi"]["detectable_loss_pct"]);
    assert!(detectable_pct(&same) <= 2.0 + 1e-9, "{same}");
    let mut reordered = stored.clone();
    reordered["parameters"]["CPE1.phi"]["errors_pct"].as_array_mut().unwrap().reverse();
    desk.write("reordered.json", reordered.to_string());
    let unpaired = "study --baseline reordered.json --duration 2h";
    assert!(detectable_pct(&desk.json(unpaired)) > 50.0 && desk.ok(unpaired).contains("% in CPE1.phi may pass"));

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

/// A day of reserve, on a known curve.
const HEALTH: &str = "--duration 1d --set synth.step_s=10 --set cell.ocv=[[0,3.18],[1,4.18]] --capacity 60";

#[test]
fn a_study_of_health_has_the_simulators_truth() {
    let config = Config::builder()
        .study_command(StudyCommand::Health)
        .circuit("R0-p(R1,C1)")
        .set("study.runs", "1")
        .set("synth", "{duration='1d', step_s=30, cells=2, spread=0, temperature_c=10, activation_kj_mol.R0=20}")
        .set("synth.truth", "{R0=1e-3, R1=2e-3, C1=1.5e4}")
        .set("synth.ageing", "{R0=1.5, capacity_ah=0.8}");
    let study = Estimator::new(config.build().unwrap()).study().unwrap();
    let truths: [f64; 4] = std::array::from_fn(|k| study.parameters[k].truth);

    // One row is one time constant into the step.
    let branch_ohm = 2e-3 * (1.0 - (-1f64).exp());
    let new_ohm = 2.0 * (1e-3 + branch_ohm);
    let aged_ohm = 2.0 * (1.5e-3 + branch_ohm);
    // The least-squares line through the logarithm of a straight line from 1 to r.
    let trend = |r: f64| (3.0 * (r + 1.0) / (r - 1.0) - 6.0 * r * r.ln() / (r - 1.0).powi(2)).exp();
    assert_within_pct(truths, [48.0, aged_ohm, trend(0.8), trend(aged_ohm / new_ohm)], [1e-3; 4]);
}

#[test]
fn a_study_of_health_scores_what_a_file_would_give() {
    let desk = Desk::new();
    let ageing = format!("{HEALTH} --set synth.ageing.capacity_ah=0.9");
    desk.ok(&format!("synth --out log.csv {ageing}"));
    let data = "--set data={from_s=7200,until_s=72000,average_s=20}";
    let health = desk.json(&format!("health log.csv --set cell.ocv=[[0,3.18],[1,4.18]] --capacity 60 {data}"));
    let study = desk.json(&format!("study --command health --runs 1 {ageing} {data}"));
    for name in ["capacity_ah", "resistance_ohm"] {
        assert_within_pct([number(&study["parameters"][name]["mean"])], [number(&health[name]["value"])], [0.05]);
    }
    // The log ends after five sixths of the ageing.
    assert_within_pct([number(&study["parameters"]["capacity_ah"]["truth"])], [55.0], [0.01]);
}

#[test]
fn a_study_of_health_is_gated_and_repeatable() {
    let desk = Desk::new();
    // With perfect sensors, only the load differs between the runs.
    let gated = format!(
        "study --command health --runs 2 --no-noise {HEALTH} --json \
        --set study.limits.max_error_pct={{capacity_ah=10,resistance_ohm=5,resistance_trend=5}}"
    );
    let text = desk.ok(&format!("{gated} --threads 1"));
    assert_eq!(text, desk.ok(&format!("{gated} --threads 2")));
    let study: serde_json::Value = serde_json::from_str(&text).unwrap();
    assert!(number(&study["parameters"]["resistance_ohm"]["std"]) > 0.0, "{study}");

    // The curve that `health` is told is twice too steep.
    let misled = desk.run(&format!("{gated} --set synth.ocv_shape=straight --set cell.ocv=[[0,2.7],[1,4.7]]"));
    assert!(misled.code == 1 && misled.stdout.contains("max_error_pct of capacity_ah"), "{}", misled.stdout);
}

#[test]
fn a_withheld_value_is_a_miss_and_can_be_stored() {
    let desk = Desk::new();
    // With no curve, and neither full nor empty in the log, nothing gives the capacity a scale.
    let plant = "--duration 2h --set synth.step_s=60";
    let stored = desk.json(&format!("study --command health --runs 5 {plant} --report study.html"));
    let capacity = &stored["parameters"]["capacity_ah"];
    assert!(capacity["unidentified"] == 5 && capacity["errors_pct"][0].is_null(), "{capacity}");
    assert!(!desk.read("study.html").contains("NaN"));

    desk.write("baseline.json", stored.to_string());
    let again = format!("study --baseline baseline.json {plant}");
    for (name, before) in stored["parameters"].as_object().unwrap() {
        assert_eq!(desk.json(&again)["parameters"][name]["errors_pct"], before["errors_pct"]);
    }
    desk.refuses(&format!("{again} --command fit"), "is a study of `health`");
    let gated = desk.run(&format!("{again} --set study.limits.coverage95.capacity_ah=0.9"));
    assert!(gated.code == 1 && gated.stdout.contains("5 runs did not identify it"), "{}", gated.stdout);
}

#[test]
fn a_study_of_health_checks_its_settings() {
    let desk = Desk::new();
    let study = "study --command health --runs 1 --duration 2h --set synth.step_s=60";
    let document =
        desk.json(&format!("{study} --circuit R0-CPE1 --soc0 0.5 --set fit.starts=2 --set synth.spread=0.1"));
    let warnings = document["warnings"].as_array().unwrap();
    let keys = ["synth.spread", "fit.starts"];
    assert_eq!(warnings.len(), keys.len(), "{warnings:?}");
    for (warning, key) in warnings.iter().zip(keys) {
        assert!(warning["code"] == "unused_setting" && warning.to_string().contains(key), "{warning}");
    }
    desk.refuses(&format!("{study} --set study.limits.bias_pct.R0=1"), "capacity_trend");
    desk.refuses("study --set study.command=track", "`fit` or `health`");
}
