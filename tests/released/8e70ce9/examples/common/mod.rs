//! The check that the examples of new elements share.

use ecmfit::Estimator;

/// Simulates a log and fits it with every algorithm. Each solver's default one must find the truth.
pub fn fit_with_every_solver(estimator: &Estimator) -> ecmfit::Result<()> {
    let synthetic = estimator.synth()?;
    let comparison = estimator.compare(&synthetic.log)?;
    print!("{comparison}");
    let is_default = |name: &str| ["trust-region", "ipopt:exact", "nlopt:slsqp"].contains(&name);
    for solver in comparison.solvers.iter().filter(|solver| is_default(&solver.name)) {
        for parameter in &solver.parameters {
            let error = parameter.value / synthetic.truth[0][&parameter.name] - 1.0;
            assert!(solver.converged && error.abs() < 0.005, "{}: {} is off by {error}", solver.name, parameter.name);
        }
    }
    Ok(())
}
