//! One least-squares fit of a cell, and repeating it until its weights and its OCV settle.

use super::choice::Choice;
use super::ocv_segments::{finer, solve_with_best};
use super::procedure::Procedure;
use super::weights::Reweighting;
use crate::error::{FitError, Result};
use crate::estimate::problem::{
    CellProblem, CircuitCoordinates, Linearised, Pairings, Residuals, check_excitation, residuals,
};
use crate::estimate::settings::LadderKind;

/// Ends a fit whose weights never settle, as when a sample on the threshold goes in and out.
const MAX_ROUNDS: usize = 20;

/// A cell that is solved with one set of weights.
pub struct Attempt<'a> {
    pub problem: CellProblem<'a>,
    pub choice: Choice,
    /// Near the solution.
    pub model: Linearised<'a>,
}

/// The last attempt on a cell.
pub struct Settled<'a> {
    pub attempt: Attempt<'a>,
    pub residuals: Residuals,
    /// What the robust loss multiplies the covariance by.
    pub inflation: f64,
}

pub fn attempt(problem: CellProblem<'_>) -> std::result::Result<Attempt<'_>, FitError> {
    problem.check_size()?;
    check_excitation(&problem)?;
    problem.voltage.log.whole.require_sign().map_err(|error| FitError::SignUnknown(error.to_string()))?;
    let choice = match problem.settings().model.ladder {
        LadderKind::Grid => solve_on_grid(&problem),
        LadderKind::Valsa => solve_with_best(&problem, Procedure::BranchSearch),
    };
    let choice = choice.map_err(FitError::settings)?;
    // A coordinate on a bound stays in, as the cautious choice, unless it is no parameter: `f_max`
    // on the stability limit sits in a needle that says nothing about the rest.
    let (coordinates, x) = (&choice.coordinates, choice.x());
    let mut along = coordinates.free();
    along.retain(|&k| k < coordinates.axes().len() || !coordinates.is_on_bound(x, k));
    let model = problem.objective(choice.solution.segments).linearise(coordinates, x, along);
    Ok(Attempt { problem, choice, model })
}

/// Solves again in other coordinates for as long as a pair's derived quantity breaks its limits.
fn solve_on_grid(problem: &CellProblem) -> Result<Choice> {
    let (mut pairings, mut earlier) = (Pairings::default(), None);
    loop {
        let circuit = CircuitCoordinates::new(problem.settings(), &problem.voltage.magnitudes, &pairings)?;
        let choice = earlier.iter().fold(solve_with_best(problem, Procedure::OnGrid(&circuit))?, Choice::after);
        match circuit.repaired(&pairings, choice.x()) {
            Some(repaired) => (pairings, earlier) = (repaired, Some(choice)),
            None => return Ok(choice),
        }
    }
}

/// Fits again while the robust loss changes the weights, or the OCV wants more segments.
pub fn settle<'a>(mut last: Attempt<'a>, mut found: Residuals) -> std::result::Result<Settled<'a>, FitError> {
    let voltage = last.problem.voltage;
    let mut weights: Option<Reweighting> = None;
    for _ in 0..MAX_ROUNDS {
        // Samples that are already left out do not show in the residuals' sums.
        let may_change = weights.is_some() || Reweighting::is_possible(voltage, &found.moments);
        if may_change && found.by_row_v.is_empty() {
            found = residuals_by_row(&last);
        }
        let next = may_change.then(|| Reweighting::new(voltage, &found.by_row_v)).flatten();
        let next = next.filter(|next| weights.as_ref().is_none_or(|weights| !next.is_like(weights)));
        // Spikes would pass for OCV, so they go first.
        let finer = finer(&last.problem, last.choice.solution.segments).filter(|_| next.is_none() || weights.is_some());
        if next.is_none() && finer.is_none() {
            break;
        }
        weights = next.or(weights);
        let factors = weights.as_ref().map(|weights| weights.factors.as_slice());
        let again = attempt(CellProblem::alone(voltage, finer.unwrap_or(last.problem.finest), factors))?;
        last = Attempt { choice: again.choice.after(&last.choice), ..again };
        found = residuals_by_row(&last);
    }
    let inflation = weights.as_ref().map_or(1.0, |weights| weights.inflation);
    last.choice.warnings.extend(weights.and_then(|weights| weights.warning));
    Ok(Settled { attempt: last, residuals: found, inflation })
}

fn residuals_by_row(attempt: &Attempt) -> Residuals {
    residuals(&[&attempt.model], true).remove(0)
}
