//! Other circuits, constraints, and parameters that the data cannot determine.

use ecmfit::{Estimate, Log};

use crate::support::*;

fn fit(circuit: &str, truth: &str, settings: &[&str]) -> ecmfit::Demo {
    estimator("", &[&[&format!("model.circuit={circuit}")[..], &format!("synth.truth={{{truth}}}")], settings].concat())
        .demo()
        .unwrap()
}

fn note<'a>(estimate: &'a Estimate, name: &str) -> &'a str {
    let parameter = estimate.parameter(name).unwrap();
    assert!(!parameter.identified, "{parameter:?}");
    parameter.note.as_deref().unwrap()
}

const TWO_RC: &str = "R0-p(R1,C1)-p(R2,C2)";

#[test]
fn each_circuit_is_recovered_with_no_starting_values() {
    for (circuit, truth) in [
        (TWO_RC, "R1=1e-3, C1=5e3, R2=2e-3, C2=1e5"),
        ("R0-p(R1,C1)-CPE1", "R1=1e-3, C1=1e4"),
        ("R0-p(R1,CPE1)", "R1=2e-3, CPE1.Q=1e4, CPE1.phi=0.8"),
        ("R0-Zarc1-W1", "Zarc1.R=1e-3, Zarc1.tau=8, Zarc1.gamma=0.9, W1=4e-5"),
        ("R0-Wo1", "Wo1.Z0=3e-3, Wo1.tau=400"),
        ("R0-Ws1", "Ws1.Z0=3e-3, Ws1.tau=150"),
        ("R0-G1", "G1.R=3e-3, G1.tau=100"),
        ("R0-p(R1-W1,C1)", "R1=1e-3, W1=4e-5, C1=5e3"),
        ("R0-p(R1-p(R2,C2),C1)", "R1=1e-3, R2=2e-3, C2=1e5, C1=5e3"),
        ("R0-p(CPE1,R1-Ws1)", "CPE1.Q=3e3, CPE1.phi=0.85, R1=1e-3, Ws1.Z0=2e-3, Ws1.tau=300"),
    ] {
        let demo = fit(circuit, truth, &["synth.noise=false"]);
        for parameter in &demo.estimate.parameters {
            assert!(parameter.identified, "{circuit}: {parameter:?}");
            assert_within_pct([parameter.value], [demo.truth[&parameter.name]], [0.2]);
        }
    }
}

#[test]
fn like_elements_come_back_fastest_first() {
    let estimate =
        fit(TWO_RC, "R1=2e-3, C1=1e5, R2=1e-3, C2=5e3", &["start={R1=2e-3, C1=1e5, R2=1e-3, C2=5e3}"]).estimate;
    assert_within_pct(
        [estimate.time_constants_s["C1.tau"], estimate.time_constants_s["C2.tau"]],
        [5.0, 200.0],
        [10.0; 2],
    );
    assert_within_pct([estimate.parameter("R1").unwrap().value], [1e-3], [5.0]);
}

#[test]
fn time_constants_can_be_bounded_or_fixed() {
    let truth = "R1=1e-3, C1=5e4";
    for setting in ["model.tau_max_s=20", "bounds.C1.tau=[1,20]"] {
        let estimate = fit("R0-p(R1,C1)", truth, &[setting]).estimate;
        assert_within_pct([estimate.time_constants_s["C1.tau"]], [20.0], [1e-6]);
        assert!(note(&estimate, "R1").contains("C1.tau sits on its upper bound: widen"));
    }
    for setting in ["fixed.C1.tau=50", "fixed.C1=5e4", "fixed.R1=1e-3"] {
        let estimate = fit("R0-p(R1,C1)", truth, &[setting, "synth.noise=false"]).estimate;
        assert_within_pct([estimate.parameters[1].value, estimate.parameters[2].value], [1e-3, 5e4], [0.1; 2]);
    }
}

#[test]
fn a_time_constant_keeps_its_limits_when_both_parts_of_its_pair_are_bounded() {
    let with = |settings: &[&str]| {
        fit("R0-p(R1,C1)", "R1=1e-3, C1=5e4", &[&["bounds={R1=[1e-4,1e-2], C1=[1e3,1e6]}"], settings].concat()).estimate
    };
    for (limit, tau_s) in [("model.tau_max_s=20", 20.0), ("bounds.C1.tau=[1,20]", 20.0), ("model.tau_min_s=90", 90.0)] {
        let held = with(&[limit]);
        let alone = fit("R0-p(R1,C1)", "R1=1e-3, C1=5e4", &[limit]).estimate;
        assert_within_pct([held.time_constants_s["C1.tau"]], [tau_s], [1e-6]);
        assert_within_pct([held.parameters[1].value], [alone.parameters[1].value], [1e-3]);
        assert!(note(&held, "R1").contains("C1.tau sits on its"));
    }
    // In a corner, two limits bind.
    let corner = with(&["model.tau_max_s=20", "bounds.C1=[4.9e4,1e6]"]);
    assert_within_pct([corner.time_constants_s["C1.tau"], corner.parameters[2].value], [20.0, 4.9e4], [1e-4; 2]);
    let free = with(&["model.tau_max_s=500"]);
    assert!(free.parameters.iter().all(|parameter| parameter.identified));
    assert_within_pct([free.time_constants_s["C1.tau"]], [50.0], [5.0]);
    let impossible = "fit log.csv --circuit R0-p(R1,C1) --set fixed={R1=1e-3,C1=5e4}";
    Desk::new().refuses(&format!("{impossible} --set model.tau_max_s=20"), "outside its limits");
}

#[test]
fn a_setting_without_effect_gets_a_warning() {
    let unused = |settings: &[&str]| {
        let warnings = fit("R0-CPE1", "", &[&["synth.duration=20min"], settings].concat()).estimate.warnings;
        warnings.into_iter().filter(|warning| warning.code == "unused_setting").map(|warning| warning.message).collect()
    };
    assert_eq!(unused(&[]), [""; 0]);
    for (settings, key) in [
        (&["model.tau_max_s=20"][..], "model.tau_max_s"),
        (&["valsa.branches=5"], "[valsa]"),
        (&["cell.soc0=0.5"], "cell.soc0"),
        (&["fixed.R0=1e-3", "start.R0=2e-3"], "start.R0"),
        (&["fit.ocv_segments=64"], "fit.ocv_segments"),
        (&["synth.branches=5"], "synth.branches"),
        (&["synth.dropout_s=60"], "synth.dropout_s"),
        (&["data.weight_column=w"], "data.weight_column"),
    ] {
        let messages: Vec<String> = unused(settings);
        assert!(messages.len() == 1 && messages[0].starts_with(&format!("`{key}` has no effect")), "{messages:?}");
    }
    let cutting = estimator("", &["data.until_s=1h"]);
    let log = cutting.synth().unwrap().log;
    let is_warned =
        |log: &Log| cutting.fit(log).unwrap().warnings.iter().any(|warning| warning.code == "unused_setting");
    assert!(is_warned(&log) && !is_warned(&cutting.read(&log).unwrap()));
}

#[test]
fn so_does_one_of_a_file_or_an_export() {
    let desk = Desk::new();
    desk.ok("synth --out log.csv --duration 1h");
    desk.ok("fit log.csv --save model.json");
    let export = "export model.json --to spectrum --out z.csv";
    for (line, key) in [
        ("inspect log.csv --sheet Data".to_owned(), "data.sheet"),
        (format!("{export} --branches 3"), "export.branches"),
        (format!("{export} --set cell.capacity_ah=5"), "cell.capacity_ah"),
    ] {
        assert!(desk.json(&line)["warnings"].to_string().contains(&format!("`{key}` has no effect")), "{line}");
    }
    assert_eq!(desk.json(export)["warnings"].to_string(), "[]");
}

#[test]
fn a_start_beyond_the_default_bounds_is_used() {
    let truth = "R1=1e-3, C1=150";
    let with = |start: &str| fit("R0-p(R1,C1)", truth, &["synth.noise=false", "fit.starts=1", start]).estimate;
    assert!(note(&with("start.C1.tau=1"), "C1").contains("lower bound"));
    assert_within_pct([with("start.C1.tau=0.13").time_constants_s["C1.tau"]], [0.15], [10.0]);
}

#[test]
fn a_fit_that_starts_with_an_exponent_of_one_leaves_it() {
    for (circuit, truth, name) in [
        ("R0-Zarc1", "Zarc1.R=2e-3, Zarc1.tau=60, Zarc1.gamma=0.7", "Zarc1.gamma"),
        ("R0-p(R1,CPE1)", "R1=2e-3, CPE1.Q=1e4, CPE1.phi=0.7", "CPE1.phi"),
        ("R0-CPE1", "CPE1.phi=0.7", "CPE1.phi"),
    ] {
        let bounds = format!("bounds.{name}=[0.3,1]");
        let start = format!("start.{name}=1");
        let estimate = fit(circuit, truth, &[&bounds, &start, "fit.starts=1", "synth.noise=false"]).estimate;
        assert_within_pct([estimate.parameter(name).unwrap().value], [0.7], [0.2]);
    }
}

#[test]
fn a_fixed_exponent_narrows_q() {
    let free = fit("R0-CPE1", "", &[]).estimate;
    let fixed = fit("R0-CPE1", "", &["fixed.CPE1.phi=0.52"]).estimate;
    assert!(fixed.parameters[2].fixed && fixed.parameters[1].std_error < 0.5 * free.parameters[1].std_error);
    assert!(free.correlations[1][2] > 0.9);
    assert_within_pct(values(&fixed), TRUTH, [1.0, 3.0, 0.0]);
}

#[test]
fn information_criteria_prefer_the_true_circuit() {
    let log = fit("R0-CPE1", "", &[]).log;
    let bic = |circuit: &str| estimator("", &[&format!("model.circuit={circuit}")]).fit(&log).unwrap().fit.bic;
    assert!(bic("R0-CPE1") < bic("R0-p(R1,C1)") && bic("R0-CPE1") < bic("R0-p(R1,C1)-CPE1"));
}

#[test]
fn what_the_data_cannot_determine_is_flagged() {
    let log = fit("R0-CPE1", "", &[]).log;
    let with = |setting: &str| estimator("", &[setting]).fit(&log).unwrap();
    // Only the sum of two resistors shows, and the CPE is none the worse for that.
    let twins = with("model.circuit=R0-R1-CPE1");
    let plain = with("model.circuit=R0-CPE1");
    for name in ["R0", "R1"] {
        let reason = note(&twins, name);
        assert!(
            reason.contains("the same effect on this log") || reason.contains("sits on its lower bound"),
            "{reason}"
        );
    }
    let [r0, r1, q, phi] = std::array::from_fn(|k| twins.parameters[k].value);
    assert_within_pct([r0 + r1, q, phi], values(&plain), [1e-3; 3]);
    let with_capacitor = with("model.circuit=R0-CPE1-C1");
    assert!(!with_capacitor.parameters[3].identified && with_capacitor.parameters[0].identified);
    assert!(note(&with("bounds.CPE1.phi=[0.7,0.9]"), "CPE1.Q").contains("lower bound"));
    let brief = fit("R0-CPE1", "", &["synth.duration=2min"]).estimate;
    assert!(note(&brief, "CPE1.Q").contains("CPE1.phi sits on its lower bound"));
    let short = fit("R0-CPE1", "", &["synth.duration=7min"]).estimate;
    assert!(note(&short, "CPE1.Q").contains("a longer log"));
    let reversed = Log::new(
        log.time_s().to_vec(),
        log.current_a().iter().map(|current| -current).collect(),
        log.cells().next().unwrap().1.to_vec(),
    );
    let reversed = estimator("", &[]).fit(&reversed.unwrap()).unwrap();
    assert!(!reversed.is_usable() && note(&reversed, "R0").contains("--discharge"));
}

#[test]
fn a_misfit_in_one_part_of_the_log_is_located_also_through_a_deadband() {
    let log = fit("R0-CPE1", "", &[]).log;
    let true_v = log.cells().next().unwrap().1;
    // The deadband adds an error all along the log, from which only a larger misfit stands out.
    for (deadband_v, misfit_ohm) in [(0.0, 2e-3), (0.003, 4e-3)] {
        let mut logged_v = Vec::new();
        let mut held_v = 0.0;
        for (row, current_a) in log.current_a().iter().enumerate() {
            let added_ohm = if row > 10_000 { misfit_ohm } else { 0.0 };
            let voltage_v = true_v[row] - added_ohm * current_a;
            if f64::abs(voltage_v - held_v) > deadband_v {
                held_v = voltage_v;
            }
            logged_v.push(held_v);
        }
        let logged = Log::new(log.time_s().to_vec(), log.current_a().to_vec(), logged_v).unwrap();
        let warnings = estimator("", &[]).fit(&logged).unwrap().warnings;
        let misfit = warnings.iter().find(|warning| warning.code == "local_misfit");
        assert!(misfit.is_some_and(|warning| warning.message.contains("9719 and 10799 s")), "{warnings:?}");
    }
}

#[test]
fn a_log_at_rest_or_at_constant_current_gives_no_result() {
    let desk = Desk::new();
    for (flags, cause) in [
        ("--no-noise", "at rest"),
        ("", "at rest"),
        ("--set synth.current_offset_a=0.02", "at rest"),
        ("--set synth.current_offset_a=20", "constant"),
    ] {
        desk.ok(&format!("synth --out log.csv --set synth.droop_w_per_hz=0 {flags}"));
        let outcome = desk.run("fit log.csv");
        assert!(
            outcome.code == 1 && outcome.stdout.is_empty() && outcome.stderr.contains(cause),
            "{flags}: {}",
            outcome.stderr
        );
    }
    let rows = (0..3600).map(|t| format!("{t},30,{}\n", 3.9 - 1.4e-4 * f64::from(t) - 1.5e-3 * f64::from(t).sqrt()));
    desk.write("log.csv", format!("time_s,current_a,voltage_v\n{}", rows.collect::<String>()));
    let outcome = desk.run("fit log.csv --json");
    assert!(outcome.code == 1 && outcome.stdout.contains("current is constant"));
}

#[test]
fn unsupported_circuits_are_refused() {
    let desk = Desk::new();
    for (circuit, cause) in [
        ("R0-p(R1)", "two or more branches"),
        ("R0-p(R1,p(R1,C2))", "twice"),
        ("p(C1,W1)R0", "a `-` is missing before `R0`"),
        ("R0-L1", "unknown element `L`"),
        ("R0-R0", "twice"),
        ("R0-", "missing"),
        ("R0-p(R1,C1", "brackets"),
    ] {
        desk.refuses(&format!("synth --out log.csv --circuit {circuit}"), cause);
    }
}
