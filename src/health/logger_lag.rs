//! By how much a late or smoothed voltage understates the resistance.
//!
//! The mean response to a step is fitted as a cell behind a logger. The cell is `R0 + a sqrt(t) + b t`. The logger
//! delays the voltage by some rows, and smooths it by a first-order filter. Both are tried on a grid.

use super::steps::{HORIZON_S, RESPONSE_ROWS};
use crate::numeric::{Gaussian, dot};

/// How well that cell follows a real one, as a share of the response.
const MISFIT: f64 = 0.01;
/// The deviations of the priors, whose means are 0: of the delay in rows, and of the share that the filter holds over.
const DELAY_ROWS: f64 = 0.5;
const HELD_OVER: f64 = 0.25;
/// Diffusion's share of the drop at the horizon, and how far a cell may be from that.
const DIFFUSION: f64 = 0.15;
const DIFFUSION_DEVIATION: f64 = 0.1;
/// The OCV's share is a few per cent, and a cell whose diffusion ends makes it negative.
const LINEAR_DEVIATION: f64 = 0.03;

#[derive(Clone, Copy)]
struct Logger {
    delay_rows: f64,
    held_over: f64,
}

/// The cell's three columns so many rows into the step. `horizon` is in rows too.
fn cell(row: usize, horizon: f64) -> [f64; 3] {
    let elapsed = row as f64 / horizon;
    [1.0, elapsed.sqrt(), elapsed]
}

impl Logger {
    /// The same columns as it records them, for so many rows.
    fn recorded(self, rows: usize, horizon: f64) -> Vec<[f64; 3]> {
        let whole_rows = self.delay_rows as usize;
        let fraction = self.delay_rows.fract();
        let delayed = |row: usize, by: usize| row.checked_sub(by).map_or([0.0; 3], |row| cell(row, horizon));
        let mut filtered = [0.0; 3];
        let mut recorded = Vec::new();
        for row in 0..rows {
            for (k, value) in filtered.iter_mut().enumerate() {
                let input = (1.0 - fraction) * delayed(row, whole_rows)[k] + fraction * delayed(row, whole_rows + 1)[k];
                *value = self.held_over * *value + (1.0 - self.held_over) * input;
            }
            recorded.push(filtered);
        }
        recorded
    }
}

/// The logarithm of the true resistance over the recorded one. `response` is by row, in any unit.
pub(super) fn ln_correction(response: [f64; RESPONSE_ROWS], row_s: f64) -> f64 {
    let horizon_row = (HORIZON_S / row_s).round().clamp(1.0, 100.0) as usize;
    let horizon = horizon_row as f64;
    let unit = response[RESPONSE_ROWS - 1];
    let mut least_cost = f64::INFINITY;
    let mut best = 0.0;
    for (delay, filter) in (0..=60).flat_map(|delay| (0..19).map(move |filter| (delay, filter))) {
        let logger = Logger { delay_rows: 0.05 * f64::from(delay), held_over: 0.05 * f64::from(filter) };
        let recorded = logger.recorded(RESPONSE_ROWS.max(horizon_row + 1), horizon);
        let mut sums = Gaussian::new(3);
        for (columns, measured) in recorded.iter().zip(response) {
            sums.add_prior(&[(0, columns[0]), (1, columns[1]), (2, columns[2])], measured / unit, MISFIT.powi(-2));
        }
        sums.add_prior(&[(1, 1.0)], DIFFUSION, DIFFUSION_DEVIATION.powi(-2));
        sums.add_prior(&[(2, 1.0)], 0.0, LINEAR_DEVIATION.powi(-2));
        let fit = sums.posterior();
        let cost =
            fit.least_squares + (logger.delay_rows / DELAY_ROWS).powi(2) + (logger.held_over / HELD_OVER).powi(2);
        let ratio = dot(&fit.mean, &cell(horizon_row, horizon)) / dot(&fit.mean, &recorded[horizon_row]);
        if cost < least_cost && ratio > 0.0 && ratio.is_finite() {
            least_cost = cost;
            best = ratio.ln();
        }
    }
    best
}
