//! Timing one fit on several solvers: warm, in turns, and repeated.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

use ecmfit_solver::{Problem, Solver, Summary};

use crate::data::Log;
use crate::error::Result;
use crate::estimate::{Estimate, Settings, fit};
use crate::progress::Counter;

const MOST_ROUNDS: usize = 15;
/// A solver that has run for this long is not run again. A cold start is lost in such a time.
const ENOUGH_S: f64 = 0.1;

/// The times are the shortest of all rounds, since whatever else the machine does can only add to them.
pub(super) struct Timed {
    pub estimate: Estimate,
    pub seconds: f64,
    pub solver_seconds: f64,
}

/// A solver that adds up the time of its solves.
struct Stopwatch {
    solver: Arc<dyn Solver>,
    nanoseconds: AtomicU64,
}

impl Solver for Stopwatch {
    fn name(&self) -> String {
        self.solver.name()
    }

    fn solve(&self, problem: &mut dyn Problem, start: &[f64]) -> Summary {
        let clock = Instant::now();
        let summary = self.solver.solve(problem, start);
        self.nanoseconds.fetch_add(clock.elapsed().as_nanos() as u64, Ordering::Relaxed);
        summary
    }
}

fn once(settings: &Settings, log: &Log, solver: &Arc<dyn Solver>) -> Result<Timed> {
    let watch = Arc::new(Stopwatch { solver: solver.clone(), nanoseconds: AtomicU64::new(0) });
    let (settings, clock) = (Settings { solver: watch.clone(), ..settings.clone() }, Instant::now());
    let estimate = fit(&settings, log)?;
    let (seconds, solver_seconds) =
        (clock.elapsed().as_secs_f64(), 1e-9 * watch.nanoseconds.load(Ordering::Relaxed) as f64);
    Ok(Timed { estimate: Estimate { residual_v: Vec::new(), ..estimate }, seconds, solver_seconds })
}

pub(super) fn timed_fits(
    settings: &Settings,
    log: &Log,
    solvers: &[Arc<dyn Solver>],
    counter: &Counter,
) -> Result<Vec<Timed>> {
    let first = |solver| once(settings, log, solver).and_then(|timed| counter.tick().map(|()| timed));
    let mut fits = solvers.iter().map(first).collect::<Result<Vec<Timed>>>()?;
    for round in 1..=MOST_ROUNDS {
        for (kept, solver) in fits.iter_mut().zip(solvers).filter(|(kept, _)| kept.seconds * (round as f64) < ENOUGH_S)
        {
            let timed = once(settings, log, solver)?;
            if timed.seconds < kept.seconds {
                *kept = timed;
            }
        }
    }
    Ok(fits)
}
