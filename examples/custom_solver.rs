//! Adds a solver from outside the crate: Newton's method on one variable at a time.
//!
//! Run with `cargo run --release --example custom_solver`.

use ecmfit::solver::{
    EvaluationError, OptionError, OptionReader, Options, Problem, ScaledObjective, Solver, Summary, Termination,
    conformance,
};
use ecmfit::{Config, Estimator};

struct CoordinateDescent {
    budget: usize,
}

impl CoordinateDescent {
    fn new(algorithm: Option<&str>, options: &Options) -> Result<Self, OptionError> {
        if let Some(algorithm) = algorithm {
            return Err(OptionError::unknown_algorithm(algorithm, &[]));
        }
        let mut reader = OptionReader::new(options);
        let budget = reader.count("budget")?.unwrap_or(500_000);
        reader.finish().map(|()| Self { budget })
    }
}

fn descend(problem: &mut ScaledObjective) -> Result<(), EvaluationError> {
    let (lower, upper) = problem.bounds();
    let n = lower.len();
    let mut u = vec![0.0; n];
    let mut gradient = vec![0.0; n];
    let mut hessian = vec![0.0; n * (n + 1) / 2];
    for j in (0..n).cycle().take(2000 * n) {
        let value = problem.gradient(&u, &mut gradient)?;
        let from = u[j];
        problem.hessian(&u, false, &mut hessian)?;
        let mut step = -gradient[j] / hessian[j * (j + 3) / 2];
        while step.abs() > 1e-12 {
            u[j] = (from + step).clamp(lower[j], upper[j]);
            if problem.objective(&u)? <= value {
                break;
            }
            u[j] = from;
            step /= 2.0;
        }
    }
    Ok(())
}

impl Solver for CoordinateDescent {
    fn name(&self) -> String {
        "coordinate-descent".to_owned()
    }

    /// `ScaledObjective` counts evaluations, keeps the best point, and checks the claim of convergence.
    fn solve(&self, problem: &mut dyn Problem, start: &[f64]) -> Summary {
        ScaledObjective::minimise(problem, start, self.budget, |scaled| match descend(scaled) {
            Ok(()) => (Termination::SmallStep, String::new()),
            Err(error) => (Termination::NoProgress, error.to_string()),
        })
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    conformance::check(|budget| CoordinateDescent { budget }).map_err(|failures| failures.join("\n"))?;

    let config = Config::from_toml("compare.solvers = ['trust-region', 'coordinate-descent']")?;
    let estimator = Estimator::new(config).with_solver("coordinate-descent", CoordinateDescent::new);
    let comparison = estimator.compare(&estimator.synth()?.log)?;
    print!("{comparison}");
    let [theirs, ours] = &comparison.solvers[..] else { unreachable!("two were asked for") };
    assert!(ours.converged && ours.sum_of_squares < theirs.sum_of_squares * (1.0 + 1e-6));
    Ok(())
}

#[test]
fn it_conforms_and_finds_the_minimum() {
    main().unwrap();
}
