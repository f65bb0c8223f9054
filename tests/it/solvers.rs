//! The solvers on the battery problem, and `compare`.

use crate::paper::LIMITS_PCT;
use crate::support::*;

/// The default algorithm of each solver in this build.
pub fn built_in() -> Vec<&'static str> {
    let all = [("trust-region", true), ("ipopt", cfg!(feature = "ipopt")), ("nlopt", cfg!(feature = "nlopt"))];
    all.into_iter().filter_map(|(name, built)| built.then_some(name)).collect()
}

/// How a solver ended and what it spent. Round-off moves both, so a value that is near the usual one is written as that.
fn work(solver: &str, outcome: &ecmfit::SolverOutcome) -> String {
    let (ends, usual) = match solver {
        "trust-region" => ("small_step or round_off", [0, 380, 0]),
        "ipopt" => ("small_gradient", [540, 390, 320]),
        _ => ("small_reduction or small_step", [210, 800, 0]),
    };
    let counts = [outcome.counts.residuals, outcome.counts.jacobians, outcome.counts.hessians];
    assert_eq!(outcome.evaluations, counts[0] + counts[1]);
    let is_near = |k: usize| 5 * counts[k].min(usual[k]) >= 3 * counts[k].max(usual[k]);
    let [residuals, jacobians, hessians] = [0, 1, 2].map(|k| if is_near(k) { usual[k] } else { counts[k] });
    let termination = if ends.contains(&outcome.termination) { ends } else { &outcome.termination };
    format!("termination = {termination}\nresiduals ~ {residuals}\njacobians ~ {jacobians}\nhessians ~ {hessians}\n")
}

#[test]
fn each_solver_is_accurate_on_seeded_data() {
    for solver in built_in() {
        let estimate =
            estimator("paper-case1", &["synth.seed=4", &format!("solver.name={solver}")]).demo().unwrap().estimate;
        assert!(estimate.is_usable() && estimate.solver.name.starts_with(solver));
        assert_within_pct(values(&estimate), TRUTH, LIMITS_PCT);
        snapshot_with(&format!("solver-{solver}"), &estimate, &work(solver, &estimate.solver));
    }
}

#[test]
#[ignore = "needs ECMFIT_DATA"]
fn the_solvers_agree_on_the_reference_log() {
    let fit =
        |solver| {
            json_values(&Desk::new().json(&format!(
                "fit $data/reference/fcr-3h.csv --config $repo/configs/paper-case1.toml --solver {solver}"
            )))
        };
    let steps = columns(&std::fs::read_to_string(outside("reference/fcr-3h-steps.csv")).unwrap());
    for solver in built_in() {
        assert_within_pct(fit(solver), [1, 2, 3].map(|column| *steps[column].last().unwrap()), [0.05; 3]);
    }
}

#[test]
fn one_solvers_failure_does_not_stop_the_table() {
    let desk = Desk::new();
    desk.ok("synth --out log.csv");
    let table = desk.json("compare log.csv --runs 2");
    let rows = table["solvers"].as_array().unwrap();
    let fitted = json_values(&desk.json("fit log.csv"));
    assert_within_pct(fitted, TRUTH, [1.5, 12.0, 4.0]);
    for solver in built_in() {
        let row = rows.iter().find(|row| row["name"].as_str().unwrap().starts_with(solver)).unwrap();
        assert_within_pct(json_values(row), fitted, [0.01; 3]);
        assert!(
            row["success_rate"] == 1.0 && number(&row["seconds"]) > 0.0 && number(&row["evaluations"]) > 2.0,
            "{row}"
        );
    }
    let starved = desk.run("compare log.csv --set solver.options.trust-region.max_evaluations=2");
    assert!(starved.stdout.contains("FAILED: budget_exhausted") && starved.stdout.contains("limit of 2 evaluations"));
    assert_eq!((starved.code, starved.stdout.lines().count()), (i32::from(rows.len() == 1), rows.len() + 3));
}

#[test]
fn a_false_minimum_is_no_success_wherever_the_user_starts() {
    let (circuit, truth) = ("model.circuit=R0-p(R1-W1,C1)", "synth.truth={R1=1e-3,W1=4e-5,C1=5e3}");
    let log = estimator("", &[circuit, truth, "synth.duration=1h"]).synth().unwrap().log;
    let compare = |start: &str| {
        let plain = ["logger.find=false", "fit.weighting=none", "compare.solvers=['trust-region']", "compare.runs=12"];
        estimator("", &[&plain[..], &[circuit, start]].concat()).compare(&log).unwrap()
    };
    let (stuck, free) = (compare("start={R1=1e-3,W1=1e-20,C1=1e20}"), compare("start={}"));
    assert!(free.solvers[0].found_best && !stuck.solvers[0].found_best, "{stuck}");
    assert!(stuck.solvers[0].success_rate == free.solvers[0].success_rate && free.solvers[0].success_rate > Some(0.3));
    assert!(!stuck.solvers[0].converged || stuck.warnings.iter().any(|warning| warning.code == "false_minimum"));
}

#[test]
fn a_solver_from_outside_runs_the_suite_with_each_of_its_algorithms() {
    let with_budget = |algorithm: Option<&str>, _: &ecmfit::solver::Options| {
        let budget = format!("{{\"max_evaluations\": {}}}", if algorithm == Some("hasty") { 3 } else { 2000 });
        ecmfit_trust_region::TrustRegion::new(None, &serde_json::from_str(&budget).unwrap())
    };
    let with = |settings| estimator("", settings).with_algorithms("own", &["patient", "hasty"], with_budget);
    let short = with(&["synth.duration=20min"]);
    assert_eq!(
        short.compare(&short.synth().unwrap().log).unwrap().solvers.len(),
        3 + 3 * usize::from(cfg!(feature = "ipopt")) + 5 * usize::from(cfg!(feature = "nlopt"))
    );

    let suite = with(&["compare.solvers=['own:patient','own:hasty']"]).compare_suite().unwrap();
    let [patient, hasty] = &suite.solvers[..] else { panic!("{suite}") };
    assert!(suite.problems.len() >= 30 && patient.solved + 2 >= suite.problems.len() && patient.failed == 0, "{suite}");
    assert!(hasty.failed + 2 >= suite.problems.len() && suite.html().unwrap().as_str().matches("<svg").count() == 2);
}

#[test]
#[cfg(not(feature = "ipopt"))]
fn a_solver_that_is_not_built_in_says_how_to_get_it() {
    Desk::new().refuses("demo --solver ipopt", "scripts/install");
}

#[test]
#[cfg(feature = "ipopt")]
fn ipopt_prints_nothing_and_reads_no_option_file() {
    let desk = Desk::new();
    desk.write("ipopt.opt", "max_iter 0\nprint_level 12\n");
    assert_eq!(
        desk.json("demo --solver ipopt --set solver.options.ipopt.max_cpu_time=100")["solver"]["converged"],
        true
    );
    desk.refuses("demo --solver ipopt --set solver.options.ipopt.max_itre=5", "did you mean `max_iter`");
    desk.refuses("demo --solver ipopt --set solver.options.ipopt.linear_solver=ma57", "available in this build");
    assert!(desk.run("demo --solver ipopt --set solver.options.ipopt.max_iter=0").stdout.contains("budget_exhausted"));
}
