//! Whether a log's current can excite a circuit at all.
//!
//! It cannot if it is constant, or if it varies only by sensor noise: it looks white, and the voltage does not follow
//! it.

use super::cell_problem::CellProblem;
use crate::error::FitError;

/// A current that varies by less than this share of its RMS is constant, and its variation is the sensor's.
const MIN_VARIATION: f64 = 0.01;
/// A current looks white if the finest time scale has this share of its variance. White noise has a half there, and the
/// margin allows for chance.
const MIN_WHITE_SHARE: f64 = 0.4;
/// A mean or a correlation within this many standard errors of zero may be noise.
const SIGMAS: f64 = 5.0;

/// Fails if the log is at rest, or if its current is constant and the starting state is unknown.
pub fn check_excitation(problem: &CellProblem) -> Result<(), FitError> {
    let sums = &problem.compressed.sums.unprojected;
    let column = problem.current_column();
    let count = problem.samples() as f64;
    let squares = sums.total.feature_square(column);
    let centred_squares = squares - sums.squares_in_means[column];
    let is_steady = centred_squares <= MIN_VARIATION.powi(2) * squares;

    // A current that looks like noise is a signal all the same if the voltage follows it. The finest time scale has
    // `count / 2` details, so a correlation there has a variance of `2 / count` by chance.
    let finest_current_squares = sums.finest.feature_square(column);
    let finest_voltage_squares = sums.finest.target_square(problem.target);
    let finest_product = sums.finest.of_target(problem.target)[column];
    let looks_white = finest_current_squares > MIN_WHITE_SHARE * centred_squares;
    let chance_limit = SIGMAS.powi(2) * finest_current_squares * finest_voltage_squares / (0.5 * count);
    let is_noise = looks_white && finest_product * finest_product <= chance_limit;
    if !is_steady && !is_noise {
        return Ok(());
    }

    let current_a = mean_current_a(problem);
    let is_mean_negligible = current_a * current_a * count < SIGMAS.powi(2) * centred_squares;
    if squares <= 0.0 || (is_noise && is_mean_negligible) {
        Err(FitError::AtRest)
    } else if problem.settings().knows_the_start() {
        Ok(())
    } else {
        Err(FitError::ConstantCurrent { current_a })
    }
}

fn mean_current_a(problem: &CellProblem) -> f64 {
    let mut weighted_sum = 0.0;
    let mut total_weight = 0.0;
    for stretch in &problem.voltage.log.stretches {
        let weights = problem.compressed.design.weights(stretch);
        for (sample, current) in stretch.current_a.iter().enumerate() {
            let weight = weights.map_or(1.0, |weights| weights[sample]);
            weighted_sum += weight * current;
            total_weight += weight;
        }
    }
    weighted_sum / total_weight
}
