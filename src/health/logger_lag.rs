//! By how much a late or smoothed voltage understates the resistance.
//!
//! The mean response to a step is fitted as a cell behind a logger. The logger delays the voltage by some rows and
//! smooths it by a first-order filter, and both are tried on a grid. The period that answers most promptly is held
//! against `R0 + a sqrt(t)`. Every other is held against that period, which shows a change of the logger far better.

use super::steps::{HORIZON_S, RESPONSE_ROWS};
use crate::numeric::{Gaussian, Prior, dot, each};

/// The deviations of the priors, whose means are 0: of the delay in rows, and of the share that the filter holds over.
const DELAY_ROWS: f64 = 0.5;
const HELD_OVER: f64 = 0.25;
/// The grid's spacing, and its lengths: up to three rows late, and up to nine tenths held over.
const SPACING: f64 = 0.04;
const DELAYS: u32 = 76;
const FILTERS: u32 = 23;

/// As shares of the whole response: the series resistance, and diffusion and the OCV's change at the horizon.
const ANY: Prior = Prior { mean: 0.0, deviation: 10.0 };
const DIFFUSION: Prior = Prior { mean: 0.15, deviation: 0.1 };
const RAMP: Prior = Prior { mean: 0.0, deviation: 0.05 };
/// The slow part of one period's response over another's. A logger that lags seems to make it far larger.
const SLOW_FACTOR: Prior = Prior { mean: 1.0, deviation: 0.25 };

/// One period's mean response to a step, in ohms.
#[derive(Clone, Copy)]
pub(super) struct Response {
    pub by_row: [f64; RESPONSE_ROWS],
    pub row_s: f64,
}

/// One part of a cell's response.
struct Part {
    /// By row, as far as the horizon.
    by_row: Vec<f64>,
    /// Of its factor.
    prior: Prior,
}

/// What a response is held against.
struct Cell {
    parts: [Part; 3],
    /// How well the sum of the parts follows a real cell, as a share of the response.
    misfit: f64,
}

impl Response {
    fn horizon_row(self) -> usize {
        (HORIZON_S / self.row_s).round().clamp(1.0, 100.0) as usize
    }

    /// After its last row it goes on as the root of the time.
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

    fn promptness(self) -> f64 {
        self.by_row.iter().sum::<f64>() / self.last()
    }

    /// A part that goes as a power of the time. Its factor is its drop at the horizon.
    fn power(self, exponent: f64, share: Prior) -> Part {
        let horizon = self.horizon_row();
        let by_row = (0..RESPONSE_ROWS.max(horizon + 1)).map(|row| (row as f64 / horizon as f64).powf(exponent));
        Part {
            by_row: by_row.collect(),
            prior: Prior { mean: share.mean * self.last(), deviation: share.deviation * self.last() },
        }
    }

    /// Any cell: a resistance, diffusion, and the OCV's ramp. A real one's diffusion ends, so the fit is rough.
    fn usual_cell(self) -> Cell {
        let parts = [self.power(0.0, ANY), self.power(0.5, DIFFUSION), self.power(1.0, RAMP)];
        Cell { parts, misfit: 0.015 }
    }

    /// The cell of another period, with any series resistance, and with a slow part that has changed in size.
    fn cell_like(self, other: Self) -> Cell {
        let ohmic = self.power(0.0, ANY);
        let slow_ohm = other.extended(ohmic.by_row.len()).iter().map(|ohms| ohms - other.by_row[0]).collect();
        let slow = Part { by_row: slow_ohm, prior: SLOW_FACTOR };
        Cell { parts: [ohmic, slow, self.power(1.0, Prior { deviation: 0.1 * RAMP.deviation, ..RAMP })], misfit: 0.005 }
    }
}

#[derive(Clone, Copy)]
struct Logger {
    delay_rows: f64,
    held_over: f64,
}

impl Logger {
    fn record(self, response: &[f64]) -> Vec<f64> {
        let whole_rows = self.delay_rows as usize;
        let fraction = self.delay_rows.fract();
        let delayed = |row: usize, by: usize| row.checked_sub(by).map_or(0.0, |row| response[row]);
        let mut filtered = 0.0;
        let mut recorded = Vec::with_capacity(response.len());
        for row in 0..response.len() {
            let input = (1.0 - fraction) * delayed(row, whole_rows) + fraction * delayed(row, whole_rows + 1);
            filtered = self.held_over * filtered + (1.0 - self.held_over) * input;
            recorded.push(filtered);
        }
        recorded
    }
}

/// The logarithm of the cell's resistance over the recorded one, behind the most probable logger.
fn ln_correction(response: Response, cell: &Cell) -> f64 {
    let horizon = response.horizon_row();
    let mut least_cost = f64::INFINITY;
    let mut best = 0.0;
    for (delay, filter) in (0..DELAYS).flat_map(|delay| (0..FILTERS).map(move |filter| (delay, filter))) {
        let logger = Logger { delay_rows: SPACING * f64::from(delay), held_over: SPACING * f64::from(filter) };
        let of_logger = (logger.delay_rows / DELAY_ROWS).powi(2) + (logger.held_over / HELD_OVER).powi(2);
        if of_logger >= least_cost {
            continue;
        }
        let recorded = cell.parts.each_ref().map(|part| logger.record(&part.by_row));
        let mut sums = Gaussian::new(recorded.len());
        for (row, ohms) in response.by_row.into_iter().enumerate() {
            let factors = [0, 1, 2].map(|part| (part, recorded[part][row]));
            sums.add_prior(&factors, ohms, (cell.misfit * response.last()).powi(-2));
        }
        for (k, Part { prior, .. }) in cell.parts.iter().enumerate() {
            sums.add_prior(&[(k, 1.0)], prior.mean, prior.deviation.powi(-2));
        }
        let fit = sums.posterior();
        let of_cell = dot(&fit.mean, &cell.parts.each_ref().map(|part| part.by_row[horizon]));
        let ratio = of_cell / dot(&fit.mean, &recorded.each_ref().map(|column| column[horizon]));
        if fit.least_squares + of_logger < least_cost && ratio > 0.0 && ratio.is_finite() {
            least_cost = fit.least_squares + of_logger;
            best = ratio.ln();
        }
    }
    best
}

/// The logarithms of the true resistances over the recorded ones, in two parts.
pub(super) struct Corrections {
    /// What all periods share.
    pub common: f64,
    /// Of each period, beyond that.
    pub by_period: Vec<f64>,
}

impl Corrections {
    /// From the response of each period that has one.
    pub fn estimate(responses: &[Option<Response>]) -> Self {
        /// The very promptest may be so by its noise.
        const RANK: f64 = 0.85;
        let mut ranked: Vec<Response> = responses.iter().flatten().copied().collect();
        ranked.sort_by(|a, b| a.promptness().total_cmp(&b.promptness()));
        let Some(&prompt) = ranked.get((RANK * ranked.len() as f64) as usize) else {
            return Self { common: 0.0, by_period: vec![0.0; responses.len()] };
        };
        let against_prompt = |response: Response| ln_correction(response, &response.cell_like(prompt));
        Self {
            common: ln_correction(prompt, &prompt.usual_cell()),
            by_period: each(responses.to_vec(), |response| response.map_or(0.0, against_prompt)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `R0 + 0.15 sqrt(n)` in rows of 10 s, of which each reading keeps this share of the last, and is so many rows late.
    fn response(series_ohm: f64, held_over: f64, late_rows: usize) -> Option<Response> {
        let mut reading = 0.0;
        let by_row = std::array::from_fn(|row| {
            let drop = row.checked_sub(late_rows).map_or(0.0, |row| series_ohm + 0.15 * (row as f64).sqrt());
            reading += (1.0 - held_over) * (drop - reading);
            reading
        });
        Some(Response { by_row, row_s: 10.0 })
    }

    #[test]
    fn a_lag_is_corrected_and_a_change_of_the_cell_is_not() {
        let responses = [response(1.0, 0.0, 0), response(1.0, 0.4, 0), response(1.0, 0.0, 1), response(1.5, 0.0, 0)];
        let found = Corrections::estimate(&responses);
        for ((response, correction), true_ohm) in responses.iter().zip(&found.by_period).zip([1.15, 1.15, 1.15, 1.65]) {
            let corrected_ohm = response.unwrap().by_row[1] * (found.common + correction).exp();
            crate::testing::assert_close(corrected_ohm, true_ohm, 0.01);
        }
    }
}
