//! Whether a log's current can excite a circuit at all.

use super::cell_problem::CellProblem;
use crate::error::FitError;

/// A current that varies by less than this share of its size is constant: the rest is the sensor.
const LEAST_VARIATION: f64 = 0.01;
/// White noise has half of its variance at the finest time scale. This allows for chance.
const WHITE_SHARE: f64 = 0.4;
/// What lies within five standard errors of zero may be noise.
const SIGMAS: f64 = 5.0;

pub fn check_excitation(problem: &CellProblem) -> Result<(), FitError> {
    let plain = &problem.compressed.sums.plain;
    let current = problem.current_column();
    let count = problem.samples() as f64;
    let squares = plain.total.feature_square(current);
    let finest = plain.finest.feature_square(current);
    let varying = squares - plain.in_means[current];
    let is_steady = varying <= LEAST_VARIATION.powi(2) * squares;
    // A current that looks like noise is a signal all the same if the voltage follows it.
    let product = plain.finest.of_target(problem.target)[current];
    let voltage = plain.finest.target_square(problem.target);
    let is_noise =
        finest > WHITE_SHARE * varying && product * product <= SIGMAS.powi(2) * finest * voltage / (0.5 * count);
    if !is_steady && !is_noise {
        return Ok(());
    }
    let current_a = mean_current_a(problem);
    if squares <= 0.0 || (is_noise && current_a * current_a * count < SIGMAS.powi(2) * varying) {
        Err(FitError::AtRest)
    } else if problem.settings().knows_the_start() {
        Ok(())
    } else {
        Err(FitError::ConstantCurrent { current_a })
    }
}

fn mean_current_a(problem: &CellProblem) -> f64 {
    let mut sum = 0.0;
    let mut total = 0.0;
    for stretch in &problem.voltage.log.stretches {
        let weights = problem.compressed.design.weights(stretch);
        for (sample, current) in stretch.current_a.iter().enumerate() {
            let weight = weights.map_or(1.0, |weights| weights[sample]);
            sum += weight * current;
            total += weight;
        }
    }
    sum / total
}
