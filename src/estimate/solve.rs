//! Solving one case, from one or several starts.

use super::Estimate;
use super::case::{Case, Linearised, Solution};
use super::conclude::{conclude, linearise};
use super::config::{Guess, LadderKind};
use super::fit::{Fitted, Unfit};
use super::identify::weak_current;
use super::residuals::Moments;
use super::search::{Search, search};
use super::space::{CircuitSpace, Space};
use crate::error::{Error, Result};
use crate::numeric::{Stream, random};

type Conclude<'s> = Box<dyn Fn(&Linearised, &Moments, f64) -> Estimate + Send + Sync + 's>;

/// A solution that waits for its residuals.
pub(super) struct Solved<'s, 'a> {
    pub linear: Linearised<'a>,
    pub level: usize,
    /// Makes the estimate, with a factor on its covariance.
    pub conclude: Conclude<'s>,
}

pub(super) fn solve<'s, 'a>(case: &'s Case<'a>) -> Fitted<Solved<'s, 'a>> {
    case.check_size().map_err(|error| Unfit { status: "too_few_samples", error })?;
    if let Some(reason) = weak_current(case) {
        return Err(Unfit { status: "no_excitation", error: Error::NoResult(reason) });
    }
    case.frame.log.require_sign().map_err(|error| Unfit { status: "sign_unknown", error })?;
    Ok(if case.frame.plan.model.ladder == LadderKind::Valsa { by_search(case)? } else { on_the_grid(case)? })
}

fn by_search<'s, 'a>(case: &'s Case<'a>) -> Result<Solved<'s, 'a>> {
    let mut best = search(case, 0)?;
    for start in 1..case.frame.plan.starts() {
        let other = search(case, start)?;
        let evaluations = best.solution.summary.evaluations + other.solution.summary.evaluations;
        if improves(&other.solution, &best.solution) {
            best = other;
        }
        best.solution.summary.evaluations = evaluations;
    }
    let Search { space, solution, branches, warnings } = best;
    let solution = case.simplify(&space, solution);
    Ok(solved(case, space, solution, move |estimate| {
        estimate.branches = Some(branches.clone());
        estimate.warnings.extend_from_slice(&warnings);
    }))
}

fn on_the_grid<'s, 'a>(case: &'s Case<'a>) -> Result<Solved<'s, 'a>> {
    let plan = case.frame.plan;
    let space = CircuitSpace::new(plan, &case.voltage.scales)?;
    let point = |start: usize| {
        let automatic = start == 0 && plan.fit.guess == Guess::Auto;
        if automatic {
            space.start()
        } else {
            space.random_start(&mut random(plan.fit.seed, Stream::Start, start as u64), start == 0)
        }
    };
    // A narrow range of voltage seldom needs more than a straight OCV, and that saves a solve.
    let hopeful = case.chooses_level() && case.level <= 2 && plan.starts() == 1;
    let straight = hopeful.then(|| case.solve(&space, &*case.projection(0), 0, &point(0)));
    let mut solution = match straight {
        Some(straight) if case.needs_no_segments(&space, &straight) => straight,
        _ => {
            let projection = case.projection(case.level);
            let solve = |start: usize| case.solve(&space, &*projection, case.level, &point(start));
            let first = straight.iter().fold(solve(0), |first, straight| first.after(straight));
            let better = |best: Solution, other: Solution| {
                if improves(&other, &best) { other.after(&best) } else { best.after(&other) }
            };
            case.simplify(&space, (1..plan.starts()).map(solve).fold(first, better))
        }
    };
    space.order(&mut solution.summary.x);
    Ok(solved(case, space, solution, |_| ()))
}

fn solved<'s, 'a>(
    case: &'s Case<'a>,
    space: impl Space + Send + Sync + 's,
    solution: Solution,
    amend: impl Fn(&mut Estimate) + Send + Sync + 's,
) -> Solved<'s, 'a> {
    let (linear, level) = (linearise(case, &space, &solution), solution.level);
    let conclude = move |linear: &Linearised, moments: &Moments, inflation: f64| {
        let mut estimate = conclude(case, &space, solution.clone(), linear, moments, inflation);
        amend(&mut estimate);
        estimate
    };
    Solved { linear, level, conclude: Box::new(conclude) }
}

/// Ties go to the earlier start, so that round-off does not choose.
fn improves(new: &Solution, best: &Solution) -> bool {
    let (new, best) = (&new.summary, &best.summary);
    let lower_than = |share: f64| new.sum_of_squares < share * best.sum_of_squares || !best.sum_of_squares.is_finite();
    match (new.termination.is_converged(), best.termination.is_converged()) {
        (true, false) => lower_than(1.0 + 1e-5),
        (false, true) => lower_than(1.0 - 1e-5),
        _ => lower_than(1.0 - 1e-9),
    }
}
