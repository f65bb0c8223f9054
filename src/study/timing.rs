//! Timing several solvers on one problem. The solvers take turns over several rounds, so that each is also timed with
//! warm caches, and each keeps its shortest time.

use std::sync::Arc;
use std::time::Instant;

use ecmfit_solver::{Solver, Summary};

use super::frozen::FrozenProblem;
use crate::error::Result;
use crate::progress::Counter;

const MAX_ROUNDS: usize = 15;
/// A solver that has run for this long is not run again. The cost of a cold start is negligible against it.
const TIME_BUDGET_S: f64 = 0.1;

/// The best of one solver's solves from some starts, with the work and the time of all those solves.
pub(super) struct Attempt {
    pub summary: Summary,
    pub seconds: f64,
}

impl Attempt {
    /// Solves from each start. There must be at least one.
    pub fn new(problem: &FrozenProblem, solver: &dyn Solver, starts: &[Vec<f64>]) -> Self {
        // Each solver gets a fresh clone, so that none gains from an evaluation that another has cached.
        let mut problem = problem.clone();
        let clock = Instant::now();
        let mut best = solver.solve(&mut problem, &starts[0]);
        for start in &starts[1..] {
            let mut other = solver.solve(&mut problem, start);
            if other.sum_of_squares < best.sum_of_squares {
                std::mem::swap(&mut best, &mut other);
            }
            best.add_work(other.counts);
        }
        Self { summary: best, seconds: clock.elapsed().as_secs_f64() }
    }
}

/// One attempt for each solver. Its time is the shortest of all rounds, since other work on the machine can only add to
/// it.
pub(super) fn timed_attempts(
    problem: &FrozenProblem,
    solvers: &[Arc<dyn Solver>],
    starts: &[Vec<f64>],
    counter: &Counter,
) -> Result<Vec<Attempt>> {
    let mut attempts = Vec::new();
    for solver in solvers {
        attempts.push(Attempt::new(problem, &**solver, starts));
        counter.tick()?;
    }
    for round in 1..=MAX_ROUNDS {
        for (attempt, solver) in attempts.iter_mut().zip(solvers) {
            if attempt.seconds * round as f64 >= TIME_BUDGET_S {
                continue;
            }
            let repeated = Attempt::new(problem, &**solver, starts);
            // A solver that draws at random is judged by its first answer, and not by its luckiest.
            if repeated.seconds < attempt.seconds && repeated.summary.x == attempt.summary.x {
                *attempt = repeated;
            }
        }
    }
    Ok(attempts)
}
