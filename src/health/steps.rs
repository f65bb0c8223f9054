//! The voltage's response to a step of current, from each spell in which the current changes.
//!
//! The change of voltage from row to row is regressed on the change of current in that row and its neighbours, on the
//! changes of four lagged currents, and on the charge. That follows any linear cell behind any linear logger. A single
//! step is measured as it stands, and a changing load by least squares.

use std::ops::Range;

use super::blocks::WeightedMean;
use super::rows::{Averaged, Rows};
use crate::numeric::{Gaussian, dot, median};

/// The resistance is the drop so long into a step.
pub(super) const HORIZON_S: f64 = 10.0;
/// A logger may put a voltage so many rows before its current, or after it.
const EARLY_ROWS: usize = 1;
const LATE_ROWS: usize = 2;
const TAPS: usize = EARLY_ROWS + 1 + LATE_ROWS;
/// The time constants of the lagged currents, in rows. A ratio of 4 follows a CPE to 0.2 %.
const LAGS: [f64; 4] = [2.0, 8.0, 32.0, 128.0];
/// Rows within this time are averaged first. That lowers their noise, and the taps then cover a lag of some seconds.
const AVERAGED_S: f64 = 2.2;
const COLUMNS: usize = TAPS + LAGS.len() + 1;
/// The response is kept at the row of the step and at so many less one after it.
pub(super) const RESPONSE_ROWS: usize = 7;

/// A smaller share of the largest current is no step.
const LEAST_STEP: f64 = 0.04;
/// A spell ends after a calm of so many rows and seconds, by which the response is known.
const CALM_ROWS: usize = 8;
const CALM_S: f64 = 30.0;
/// Or after so many rows and seconds, so that it has one temperature and one SOC.
const SPELL_ROWS: usize = 120;
const SPELL_S: f64 = 900.0;
/// A single step or a square wave cannot tell all columns apart. These are the deviations of their coefficients before
/// the data, over the resistance: most of the drop is in the row of the step. They are wide, because the bias of
/// a narrower prior would not average out over the spells.
const PRIORS: [f64; COLUMNS] = [0.1, 10.0, 0.6, 0.3, 0.3, 0.5, 0.8, 1.5, 4.0];
/// The noise is first taken as this share of a step's drop, and then from the residuals.
const FIRST_NOISE: f64 = 0.01;

/// What one spell shows.
#[derive(Clone, Copy, Debug)]
pub(super) struct StepResponse {
    pub time_s: f64,
    /// The usual time between its rows.
    pub row_s: f64,
    /// The drop over the step of current, at the row of the step and at each one after it. The OCV's change is in it.
    pub by_row_ohm: [f64; RESPONSE_ROWS],
    /// The same at the horizon, or after one row if that is later.
    pub resistance_ohm: f64,
    pub error_ohm: f64,
    /// The root of the sum of the squared steps.
    pub excitation_a: f64,
    /// These are means in which each row counts by its squared step.
    pub current_a: f64,
    pub square_current_a2: f64,
    pub voltage_v: f64,
    pub temperature_c: f64,
}

impl StepResponse {
    /// The same resistance so long into the step. Between rows it goes as the root of the time, as diffusion does.
    pub fn resistance_after(&self, horizon_s: f64) -> f64 {
        let measured_s = self.row_s.max(HORIZON_S);
        let at_step_ohm = self.by_row_ohm[0];
        if self.row_s < HORIZON_S && horizon_s <= HORIZON_S {
            return self.resistance_ohm;
        }
        at_step_ohm + (self.resistance_ohm - at_step_ohm) * (horizon_s / measured_s).sqrt()
    }
}

/// The spells of some rows. Each begins at the row before its first step.
fn spells(rows: &Rows) -> Vec<Range<usize>> {
    let least_a = LEAST_STEP * rows.largest_current_a;
    let is_step = |row: usize| (rows.current_a[row] - rows.current_a[row - 1]).abs() > least_a;
    let has_passed = |from: usize, to: usize, count: usize, seconds: f64| {
        to - from >= count && rows.time_s[to] - rows.time_s[from] >= seconds
    };
    let mut spells = Vec::new();
    let mut next = 1;
    while let Some(first) = (next..rows.len()).find(|&row| is_step(row)) {
        let mut last_step = first;
        let mut end = first + 1;
        while end < rows.len()
            && !has_passed(last_step, end, CALM_ROWS, CALM_S)
            && !has_passed(first, end, SPELL_ROWS, SPELL_S)
        {
            if is_step(end) {
                last_step = end;
            }
            end += 1;
        }
        spells.push(next.max(first - EARLY_ROWS)..end);
        next = end;
    }
    spells
}

/// The lagged currents, with each row's current held until the next.
struct Lagged {
    taus_s: [f64; LAGS.len()],
    currents_a: [f64; LAGS.len()],
    step_s: f64,
    gains: [f64; LAGS.len()],
}

impl Lagged {
    /// Returns how each has changed.
    fn advance(&mut self, current_a: f64, step_s: f64) -> [f64; LAGS.len()] {
        if step_s.to_bits() != self.step_s.to_bits() {
            self.step_s = step_s;
            self.gains = self.taus_s.map(|tau_s| -(-step_s / tau_s).exp_m1());
        }
        std::array::from_fn(|k| {
            let change_a = self.gains[k] * (current_a - self.currents_a[k]);
            self.currents_a[k] += change_a;
            change_a
        })
    }

    /// The factors that give the response to a unit step, so many rows after it, from the coefficients.
    fn response(&self, rows_after: f64, row_s: f64) -> [f64; COLUMNS] {
        let elapsed_s = rows_after * row_s;
        std::array::from_fn(|column| match column {
            ..TAPS => (rows_after + EARLY_ROWS as f64 + 1.0 - column as f64).clamp(0.0, 1.0),
            _ if column < COLUMNS - 1 => -(-elapsed_s / self.taus_s[column - TAPS]).exp_m1(),
            _ => elapsed_s / self.charge_unit_s(),
        })
    }

    /// The charge is counted in units of the slowest lag, so that its coefficient is a resistance like the others.
    fn charge_unit_s(&self) -> f64 {
        self.taus_s[LAGS.len() - 1]
    }
}

/// The sums over a spell's rows.
#[derive(Default)]
struct Spell {
    /// One row after the other, each with its columns and then the fall of the voltage.
    entries: Vec<f64>,
    steps_s: Vec<f64>,
    time: WeightedMean,
    current: WeightedMean,
    square_current: WeightedMean,
    voltage: WeightedMean,
    temperature: WeightedMean,
}

impl Spell {
    fn add(&mut self, rows: &Rows, row: usize, lagged_changes_a: [f64; LAGS.len()], charge_a: f64) {
        let fall_v = rows.voltage_v[row - 1] - rows.voltage_v[row];
        if fall_v.is_nan() {
            return;
        }
        let step_a = |at: usize| {
            let is_inside = (1..rows.len()).contains(&at);
            if is_inside { rows.current_a[at] - rows.current_a[at - 1] } else { 0.0 }
        };
        self.entries.extend((0..TAPS).map(|tap| step_a((row + EARLY_ROWS).saturating_sub(tap))));
        self.entries.extend(lagged_changes_a);
        self.entries.extend([charge_a, fall_v]);
        self.steps_s.push(rows.time_s[row] - rows.time_s[row - 1]);

        let weight = step_a(row).powi(2);
        let before_a = rows.current_a[row - 1];
        let after_a = rows.current_a[row];
        self.time.add(rows.time_s[row], weight);
        self.current.add(0.5 * (before_a + after_a), weight);
        self.square_current.add((before_a * before_a + before_a * after_a + after_a * after_a) / 3.0, weight);
        self.voltage.add(rows.voltage_v[row] + 0.5 * fall_v, weight);
        self.temperature.add(rows.temperature_at(row), weight);
    }

    /// `None` if it has too few voltages.
    fn response(mut self, lagged: &Lagged) -> Option<StepResponse> {
        let count = self.steps_s.len();
        let excitation_a2 = self.time.weight;
        if count <= TAPS || excitation_a2 <= 0.0 {
            return None;
        }
        let mut sums = Gaussian::new(COLUMNS);
        sums.add_rows(&(0..=COLUMNS).collect::<Vec<_>>(), &self.entries);
        let square_ohm2 = sums.constant() / excitation_a2;
        let fit_with = |variance_v2: f64| {
            let mut with_priors = sums.clone();
            for (column, deviation) in PRIORS.iter().enumerate() {
                with_priors.add_prior(&[(column, 1.0)], 0.0, variance_v2 / (square_ohm2 * deviation * deviation));
            }
            with_priors.posterior()
        };
        let first = fit_with(FIRST_NOISE.powi(2) * sums.constant() / count as f64);
        let variance_v2 = first.least_squares.max(0.0) / count.saturating_sub(COLUMNS).max(1) as f64;
        let fit = fit_with(variance_v2);
        let row_s = median(&mut self.steps_s);
        let at_horizon = lagged.response((HORIZON_S / row_s).max(1.0), row_s);
        Some(StepResponse {
            time_s: self.time.value(),
            row_s,
            by_row_ohm: std::array::from_fn(|row| dot(&fit.mean, &lagged.response(row as f64, row_s))),
            resistance_ohm: dot(&fit.mean, &at_horizon),
            error_ohm: (variance_v2 * fit.variance_along(&at_horizon)).sqrt(),
            excitation_a: excitation_a2.sqrt(),
            current_a: self.current.value(),
            square_current_a2: self.square_current.value(),
            voltage_v: self.voltage.value(),
            temperature_c: self.temperature.value(),
        })
    }
}

/// `row_s` is the log's usual time between rows.
pub(super) fn step_responses(rows: &Rows, row_s: f64) -> Vec<StepResponse> {
    let averaged = Averaged::new(rows, AVERAGED_S);
    let rows = &averaged.rows(rows);
    let mut lagged = Lagged {
        taus_s: LAGS.map(|lag| lag * row_s.max(AVERAGED_S)),
        currents_a: [0.0; LAGS.len()],
        step_s: 0.0,
        gains: [0.0; LAGS.len()],
    };
    let mut responses = Vec::new();
    let mut next = 1;
    for place in spells(rows) {
        let mut spell = Spell::default();
        for row in next..place.end {
            let step_s = rows.time_s[row] - rows.time_s[row - 1];
            let held_a = rows.current_a[row - 1];
            let changes_a = lagged.advance(held_a, step_s);
            if place.contains(&row) {
                spell.add(rows, row, changes_a, held_a * step_s / lagged.charge_unit_s());
            }
        }
        next = place.end;
        responses.extend(spell.response(&lagged));
    }
    responses
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded(32))]

        #[test]
        fn any_load_gives_the_step_response_of_an_rc_pair(
            levels_a in prop::collection::vec(-5.0..5.0f64, 40),
            row_s in prop::sample::select(vec![1.0, 2.5, 10.0]),
            tau_s in 5.0..100.0f64,
        ) {
            const SERIES_OHM: f64 = 0.02;
            const PAIR_OHM: f64 = 0.01;
            let current_a: Vec<f64> = (0..120).map(|row| if row < 3 { 0.0 } else { levels_a[row / 3] }).collect();
            let time_s: Vec<f64> = (0..120).map(|row| row_s * f64::from(row)).collect();
            let mut pair_v = 0.0;
            let mut voltage_v = Vec::new();
            for amperes in &current_a {
                voltage_v.push(3.7 - SERIES_OHM * amperes - pair_v);
                pair_v += (PAIR_OHM * amperes - pair_v) * (1.0 - (-row_s / tau_s).exp());
            }
            let rows = Rows {
                time_s: &time_s,
                current_a: &current_a,
                voltage_v: &voltage_v,
                temperature_c: None,
                soc: None,
                follows_gap: true,
                largest_current_a: 5.0,
            };
            let expected_ohm = SERIES_OHM + PAIR_OHM * (1.0 - (-HORIZON_S / tau_s).exp());
            let found = step_responses(&rows, row_s)[0];
            prop_assert!((found.resistance_ohm / expected_ohm - 1.0).abs() < 0.025, "{found:?}, not {expected_ohm}");
        }
    }
}
