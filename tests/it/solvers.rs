//! The solvers on the battery problem, and `compare`.

use ecmfit::solver::{Problem, Solver};

use crate::paper::LIMITS_PCT;
use crate::support::*;

/// The default algorithm of each solver in this build.
pub fn built_in() -> Vec<&'static str> {
    let all = [("trust-region", true), ("ipopt", cfg!(feature = "ipopt")), ("nlopt", cfg!(feature = "nlopt"))];
    all.into_iter().filter_map(|(name, built)| built.then_some(name)).collect()
}

/// How a solver ends on the seeded log, and what it spends.
struct Work {
    terminations: &'static [&'static str],
    jacobians: f64,
    hessians: f64,
    most_residuals: usize,
}

/// Changing the log in its last digits moves the counts of derivatives by up to 6 %, so they must hold within 10 %. The last line
/// searches work on round-off, which moves the count of residuals by up to 60 %, so that has only a ceiling.
fn assert_usual_work(solver: &str, outcome: &ecmfit::SolverOutcome) {
    let usual = match solver {
        "trust-region" => {
            Work { terminations: &["small_step", "round_off"], jacobians: 360.0, hessians: 0.0, most_residuals: 0 }
        }
        "ipopt" => Work { terminations: &["small_gradient"], jacobians: 395.0, hessians: 325.0, most_residuals: 1100 },
        _ => Work {
            terminations: &["small_reduction", "small_step"],
            jacobians: 800.0,
            hessians: 0.0,
            most_residuals: 350,
        },
    };
    let counts = outcome.counts;
    let is_near = |count: usize, usual: f64| (count as f64 - usual).abs() <= 0.1 * usual;
    assert!(usual.terminations.contains(&outcome.termination.as_str()), "{solver}: {}", outcome.termination);
    assert!(is_near(counts.jacobians, usual.jacobians), "{solver}: {counts:?}");
    assert!(is_near(counts.hessians, usual.hessians), "{solver}: {counts:?}");
    assert!(counts.residuals <= usual.most_residuals, "{solver}: {counts:?}");
    assert_eq!(outcome.evaluations, counts.residuals + counts.jacobians);
}

#[test]
fn each_solver_is_accurate_on_seeded_data() {
    for solver in built_in() {
        let estimate =
            estimator("paper-case1", &["synth.seed=4", &format!("solver.name={solver}")]).demo().unwrap().estimate;
        assert!(estimate.is_usable() && estimate.solver.name.starts_with(solver));
        assert_within_pct(values(&estimate), TRUTH, LIMITS_PCT);
        snapshot(&format!("solver-{solver}"), &estimate);
        assert_usual_work(solver, &estimate.solver);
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
        let history = row["history"].as_array().unwrap();
        let last = number(&history.last().unwrap()["sum_of_squares"]);
        assert!(history[0]["evaluations"] == 1 && (last / number(&row["sum_of_squares"]) - 1.0).abs() < 1e-9, "{row}");
    }
    let starved = desk.run("compare log.csv --set solver.options.trust-region.max_evaluations=2");
    assert!(starved.stdout.contains("FAILED: budget_exhausted") && starved.stdout.contains("limit of 2 evaluations"));
    assert_eq!((starved.code, starved.stdout.lines().count()), (i32::from(rows.len() == 1), rows.len() + 3));
}

#[test]
fn a_false_minimum_is_no_success_wherever_the_user_starts() {
    let circuit = "model.circuit=R0-p(R1-W1,C1)";
    let truth = "synth.truth={R1=1e-3,W1=4e-5,C1=5e3}";
    let log = estimator("", &[circuit, truth, "synth.duration=1h"]).synth().unwrap().log;
    let compare = |start: &str| {
        let plain = ["logger.find=false", "fit.weighting=none", "compare.solvers=['trust-region']", "compare.runs=12"];
        estimator("", &[&plain[..], &[circuit, start]].concat()).compare(&log).unwrap()
    };
    let stuck = compare("start={R1=1e-3,W1=1e-20,C1=1e20}");
    let free = compare("start={}");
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
    let count = suite.problems.len();
    assert!(count >= 45 && patient.solved + 4 >= count && patient.failed == 0, "{suite}");
    assert!(hasty.failed + 5 >= count && suite.html().unwrap().as_str().matches("<svg").count() == 2, "{suite}");
    let large: Vec<usize> = suite.problems.iter().map(|problem| problem.variables).filter(|&n| n >= 20).collect();
    assert!(large.len() >= 6 && large.iter().any(|&n| n >= 150), "{large:?}");
}

#[test]
fn the_suite_takes_several_solvers_and_a_seed() {
    let desk = Desk::new();
    let cost = |flags: &str| {
        let line = "compare --suite --set compare.problems=['cpe'] --solver trust-region --solver trust-region";
        let solvers = desk.json(&format!("{line} {flags}"))["problems"][0]["solvers"].clone();
        assert_eq!(solvers.as_array().unwrap().len(), 2);
        solvers[0]["sum_of_squares"].clone()
    };
    assert!(cost("--seed 2") != cost("") && cost("--seed 2") != cost("--seed 3"));
    assert!(cost("--seed 2") == cost("--set synth.seed=2") && cost("--seed 2") == cost("--set fit.seed=2"));
    assert_eq!(desk.run("demo --solver trust-region --solver trust-region").code, 2);
}

#[test]
fn a_frozen_problem_outlives_its_log_and_has_the_minimum_of_the_fit() {
    let estimator = estimator("field", &[]);
    let log = estimator.synth().unwrap().log;
    let estimate = estimator.fit(&log).unwrap();
    let mut problem = estimator.problem(&log).unwrap();
    drop((log, estimator));
    let start = problem.start().to_vec();
    let solving = move || (ecmfit_trust_region::TrustRegion::default().solve(&mut problem, &start), problem);
    let (summary, problem) = std::thread::spawn(solving).join().unwrap();
    let found = problem.parameters_at(&summary.x);
    assert_eq!(problem.variable_names(), NAMES);
    assert_within_pct([0, 1, 2].map(|k| found[k].1), values(&estimate), [1e-3; 3]);
    assert!((summary.sum_of_squares - problem.best_cost()).abs() < 1e-3 * problem.tolerance());
}

/// The weights of a real log depend on the fit, so they must be settled before the solvers are compared.
#[test]
#[ignore = "needs ECMFIT_DATA"]
fn solvers_that_reach_one_minimum_of_a_real_log_all_succeed() {
    let solvers: String = built_in().iter().map(|name| format!(" --solver {name}")).collect();
    let table = Desk::new().json(&format!(
        "compare $data/panasonic/temperature/25C-LA92.csv.gz --circuit R0-p(R1,C1)-p(R2,C2) --runs 10 {solvers}"
    ));
    for row in table["solvers"].as_array().unwrap() {
        assert!(row["found_best"] == true && number(&row["success_rate"]) >= 0.5, "{row}");
    }
}

/// `scripts/test` runs this module by its name, in a build with the default features.
#[cfg(not(any(feature = "ipopt", feature = "nlopt")))]
mod without_plugins {
    use super::*;

    #[test]
    fn a_solver_that_is_not_built_in_says_how_to_get_it() {
        Desk::new().refuses("demo --solver ipopt", "scripts/install");
    }

    #[test]
    fn a_comparison_has_only_the_trust_region_and_says_so() {
        let desk = Desk::new();
        desk.ok("synth --duration 20min --out log.csv");
        let table = desk.json("compare log.csv");
        assert_eq!(table["solvers"].as_array().unwrap().len(), 1);
        assert!(has_warning(&table, "solvers_missing"), "{table}");
        assert_eq!(desk.run("compare log.csv --set solver.options.trust-region.max_evaluations=2").code, 1);
    }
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
