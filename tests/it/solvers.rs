//! The solvers on the battery problem, and `compare`.

use crate::paper::LIMITS_PCT;
use crate::support::*;

/// The default algorithm of each solver in this build.
pub fn built_in() -> Vec<&'static str> {
    let all = [("trust-region", true), ("ipopt", cfg!(feature = "ipopt")), ("nlopt", cfg!(feature = "nlopt"))];
    all.into_iter().filter_map(|(name, built)| built.then_some(name)).collect()
}

#[test]
fn each_solver_is_accurate_on_seeded_data() {
    for solver in built_in() {
        let estimate =
            estimator("paper-case1", &["synth.seed=4", &format!("solver.name={solver}")]).demo().unwrap().estimate;
        assert!(estimate.is_usable() && estimate.solver.name.starts_with(solver));
        assert_within_pct(values(&estimate), TRUTH, LIMITS_PCT);
        snapshot(&format!("solver-{solver}"), &estimate);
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
    assert!(starved.stdout.contains("FAILED: budget_exhausted"));
    assert_eq!((starved.code, starved.stdout.lines().count()), (i32::from(rows.len() == 1), rows.len() + 3));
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
