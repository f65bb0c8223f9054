//! The correction of the resistance for a logger that records the voltage late or smoothed, and so understates it.
//!
//! The logger is a delay of some rows and a first-order filter. The cell is a sum of three basis responses, whose
//! coefficients have Gaussian priors. Both are fitted to a period's mean step response by maximum a posteriori: the
//! logger on a grid, and the cell by linear least squares.
//!
//! A period with a prompt response is the reference, and its cell is `R0 + a sqrt(t) + b t`. The other periods use the
//! reference's response as their cell, which shows a change of the logger far better.

use super::steps::{HORIZON_S, RESPONSE_ROWS};
use crate::numeric::{Gaussian, Prior, dot, parallel_map};

/// The prior standard deviation of the delay, about a mean of 0.
const DELAY_SD_ROWS: f64 = 0.5;
/// The prior standard deviation of the filter's pole, about a mean of 0.
const POLE_SD: f64 = 0.25;
/// The grid's spacing, for both the delay and the pole.
const SPACING: f64 = 0.04;
/// The number of delays on the grid, which reach three rows.
const DELAYS: u32 = 76;
/// The number of poles on the grid, which reach about 0.9.
const POLES: u32 = 23;

/// The prior of the series resistance, as a share of the whole response. It allows any value.
const OHMIC: Prior = Prior { mean: 0.0, deviation: 10.0 };
/// The prior of the drop from diffusion at the horizon, as a share of the whole response.
const DIFFUSION: Prior = Prior { mean: 0.15, deviation: 0.1 };
/// The prior of the OCV's change at the horizon, as a share of the whole response.
const RAMP: Prior = Prior { mean: 0.0, deviation: 0.05 };
/// The prior of the slow part of a period's response, over that of the reference. A lagging logger makes it seem far
/// larger.
const SLOW_FACTOR: Prior = Prior { mean: 1.0, deviation: 0.25 };

/// One period's mean response to a step, in ohms.
#[derive(Clone, Copy)]
pub(super) struct Response {
    pub by_row: [f64; RESPONSE_ROWS],
    pub row_s: f64,
}

/// One basis response of a cell.
struct Part {
    /// The response at each row, at least as far as the horizon.
    by_row: Vec<f64>,
    /// The prior of its coefficient.
    prior: Prior,
}

/// A linear model of a cell's step response.
struct CellModel {
    parts: [Part; 3],
    /// The standard deviation of a real cell about the model, as a share of the response.
    misfit: f64,
}

impl Response {
    fn horizon_row(self) -> usize {
        (HORIZON_S / self.row_s).round().clamp(1.0, 100.0) as usize
    }

    /// The response at this many rows. Beyond its last row it is extrapolated as the square root of the time.
    fn extended(self, rows: usize) -> Vec<f64> {
        const LAST: usize = RESPONSE_ROWS - 1;
        const HALFWAY: usize = LAST / 2;
        let root = |row: usize| (row as f64).sqrt();
        let per_root = (self.by_row[LAST] - self.by_row[HALFWAY]) / (root(LAST) - root(HALFWAY));
        let at = |row: usize| self.by_row[row.min(LAST)] + per_root * (root(row) - root(LAST)).max(0.0);
        (0..rows).map(at).collect()
    }

    fn last(self) -> f64 {
        self.by_row[RESPONSE_ROWS - 1]
    }

    /// The area under the response, relative to its last value. A lag lowers it.
    fn promptness(self) -> f64 {
        self.by_row.iter().sum::<f64>() / self.last()
    }

    /// A basis response that is a power of the time. Its coefficient is its drop at the horizon.
    fn power_law(self, exponent: f64, share: Prior) -> Part {
        let horizon = self.horizon_row();
        let by_row = (0..RESPONSE_ROWS.max(horizon + 1)).map(|row| (row as f64 / horizon as f64).powf(exponent));
        Part {
            by_row: by_row.collect(),
            prior: Prior { mean: share.mean * self.last(), deviation: share.deviation * self.last() },
        }
    }

    /// A generic cell: a resistance, diffusion, and the OCV's ramp. A real cell's diffusion ends, so the fit is rough.
    fn generic_cell(self) -> CellModel {
        let parts = [self.power_law(0.0, OHMIC), self.power_law(0.5, DIFFUSION), self.power_law(1.0, RAMP)];
        CellModel { parts, misfit: 0.015 }
    }

    /// A cell with the slow part of the reference's response, scaled, and with any series resistance.
    fn cell_like(self, reference: Self) -> CellModel {
        let ohmic = self.power_law(0.0, OHMIC);
        let slow_ohm = reference.extended(ohmic.by_row.len()).iter().map(|ohms| ohms - reference.by_row[0]).collect();
        let slow = Part { by_row: slow_ohm, prior: SLOW_FACTOR };
        let ramp = self.power_law(1.0, Prior { deviation: 0.1 * RAMP.deviation, ..RAMP });
        CellModel { parts: [ohmic, slow, ramp], misfit: 0.005 }
    }
}

#[derive(Clone, Copy)]
struct Logger {
    delay_rows: f64,
    /// The share of the previous reading that each reading keeps.
    pole: f64,
}

impl Logger {
    /// The response as this logger would record it.
    fn record(self, response: &[f64]) -> Vec<f64> {
        let whole_rows = self.delay_rows as usize;
        let fraction = self.delay_rows.fract();
        let delayed = |row: usize, by: usize| row.checked_sub(by).map_or(0.0, |row| response[row]);
        let mut filtered = 0.0;
        let mut recorded = Vec::with_capacity(response.len());
        for row in 0..response.len() {
            let input = (1.0 - fraction) * delayed(row, whole_rows) + fraction * delayed(row, whole_rows + 1);
            filtered = self.pole * filtered + (1.0 - self.pole) * input;
            recorded.push(filtered);
        }
        recorded
    }
}

/// The fit of a cell behind one logger.
struct CellFit {
    /// The sum of squares, with that of the cell's priors.
    cost: f64,
    /// The cell's resistance at the horizon over the recorded one.
    correction: f64,
}

fn fit_cell(response: Response, cell: &CellModel, logger: Logger) -> CellFit {
    let recorded = cell.parts.each_ref().map(|part| logger.record(&part.by_row));
    let mut equations = Gaussian::new(recorded.len());
    for (row, ohms) in response.by_row.into_iter().enumerate() {
        let factors = [0, 1, 2].map(|part| (part, recorded[part][row]));
        equations.add_prior(&factors, ohms, (cell.misfit * response.last()).powi(-2));
    }
    for (k, Part { prior, .. }) in cell.parts.iter().enumerate() {
        equations.add_prior(&[(k, 1.0)], prior.mean, prior.deviation.powi(-2));
    }
    let fit = equations.posterior();
    let horizon = response.horizon_row();
    let cell_ohm = dot(&fit.mean, &cell.parts.each_ref().map(|part| part.by_row[horizon]));
    let recorded_ohm = dot(&fit.mean, &recorded.each_ref().map(|column| column[horizon]));
    CellFit { cost: fit.least_squares, correction: cell_ohm / recorded_ohm }
}

/// The logarithm of the cell's resistance over the recorded one, for the most probable logger.
fn ln_correction(response: Response, cell: &CellModel) -> f64 {
    let mut best_cost = f64::INFINITY;
    let mut best_ln_correction = 0.0;
    for delay in 0..DELAYS {
        for pole in 0..POLES {
            let logger = Logger { delay_rows: SPACING * f64::from(delay), pole: SPACING * f64::from(pole) };
            let prior_cost = (logger.delay_rows / DELAY_SD_ROWS).powi(2) + (logger.pole / POLE_SD).powi(2);
            if prior_cost >= best_cost {
                continue;
            }
            let fit = fit_cell(response, cell, logger);
            let cost = fit.cost + prior_cost;
            if cost < best_cost && fit.correction > 0.0 && fit.correction.is_finite() {
                best_cost = cost;
                best_ln_correction = fit.correction.ln();
            }
        }
    }
    best_ln_correction
}

/// The logarithms of the true resistances over the recorded ones, as the sum of two parts.
pub(super) struct Corrections {
    /// The correction of the reference period, which all periods share.
    pub common: f64,
    /// Each period's correction relative to the reference.
    pub by_period: Vec<f64>,
}

impl Corrections {
    /// `responses` has each period's mean response, if it has any steps.
    pub fn estimate(responses: &[Option<Response>]) -> Self {
        /// The reference is at this quantile of promptness, since the promptest period may be so only by its noise.
        const REFERENCE_QUANTILE: f64 = 0.85;
        let mut ranked: Vec<Response> = responses.iter().flatten().copied().collect();
        ranked.sort_by(|a, b| a.promptness().total_cmp(&b.promptness()));
        let Some(&reference) = ranked.get((REFERENCE_QUANTILE * ranked.len() as f64) as usize) else {
            return Self { common: 0.0, by_period: vec![0.0; responses.len()] };
        };
        let against_reference = |response: Response| ln_correction(response, &response.cell_like(reference));
        Self {
            common: ln_correction(reference, &reference.generic_cell()),
            by_period: parallel_map(responses.to_vec(), |response| response.map_or(0.0, against_reference)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `R0 + 0.15 sqrt(n)` in rows of 10 s, behind a logger with this pole and this delay.
    fn response(series_ohm: f64, pole: f64, late_rows: usize) -> Option<Response> {
        let mut reading = 0.0;
        let by_row = std::array::from_fn(|row| {
            let drop = row.checked_sub(late_rows).map_or(0.0, |row| series_ohm + 0.15 * (row as f64).sqrt());
            reading += (1.0 - pole) * (drop - reading);
            reading
        });
        Some(Response { by_row, row_s: 10.0 })
    }

    #[test]
    fn a_lag_is_corrected_and_a_change_of_the_cell_is_not() {
        let responses = [response(1.0, 0.0, 0), response(1.0, 0.4, 0), response(1.0, 0.0, 1), response(1.5, 0.0, 0)];
        let corrections = Corrections::estimate(&responses);
        for ((response, correction), true_ohm) in
            responses.iter().zip(&corrections.by_period).zip([1.15, 1.15, 1.15, 1.65])
        {
            let corrected_ohm = response.unwrap().by_row[1] * (corrections.common + correction).exp();
            crate::testing::assert_close(corrected_ohm, true_ohm, 0.01);
        }
    }
}
