//! The voltage's response to a unit step of current, estimated from each *spell*: a short run of rows in which the
//! current changes.
//!
//! The fall of the voltage from row to row is regressed, with Gaussian priors, on:
//!
//! - the change of the current in that row and its neighbours (the taps of an FIR filter);
//! - the changes of four low-pass filtered currents, which act as RC branches;
//! - the charge, which gives the OCV's slope.
//!
//! These columns can represent any linear cell behind any linear logger. A single step is measured as it stands, and a
//! changing load by least squares.

use std::ops::Range;

use super::blocks::WeightedMean;
use super::rows::{Averaged, Rows};
use crate::numeric::{Gaussian, dot, median};

/// The resistance is stated at this time into a step.
pub(super) const HORIZON_S: f64 = 10.0;
/// A logger may record a voltage this many rows before its current.
const EARLY_ROWS: usize = 1;
/// A logger may record a voltage this many rows after its current.
const LATE_ROWS: usize = 2;
const TAPS: usize = EARLY_ROWS + 1 + LATE_ROWS;
/// The time constants of the filtered currents, in rows. A ratio of 4 follows a CPE to 0.2 %.
const TAUS_IN_ROWS: [f64; 4] = [2.0, 8.0, 32.0, 128.0];
/// Rows within this time are averaged first. That lowers their noise, and the taps then cover a lag of some seconds.
const AVERAGED_S: f64 = 2.2;
const COLUMNS: usize = TAPS + TAUS_IN_ROWS.len() + 1;
/// The response is kept at this many rows, starting with the row of the step.
pub(super) const RESPONSE_ROWS: usize = 7;

/// A change of the current counts as a step if it exceeds this share of the largest current.
const MIN_STEP_SHARE: f64 = 0.04;
/// A spell ends after this many rows and `CALM_S` without a step, by which time the response is known.
const CALM_ROWS: usize = 8;
const CALM_S: f64 = 30.0;
/// A spell also ends once it has lasted this many rows and `MAX_SPELL_S`, so that it has one temperature and one SOC.
const MAX_SPELL_ROWS: usize = 120;
const MAX_SPELL_S: f64 = 900.0;
/// The prior standard deviation of each column's coefficient, relative to the resistance. A single step or a square
/// wave cannot tell all columns apart, and most of the drop is in the row of the step. The priors are wide, because the
/// bias of narrower ones would not average out over the spells.
const PRIOR_SDS: [f64; COLUMNS] = [0.1, 10.0, 0.6, 0.3, 0.3, 0.5, 0.8, 1.5, 4.0];
/// The first fit takes the noise as this share of the voltage's rms change. The second fit takes it from the residuals.
const INITIAL_NOISE_SHARE: f64 = 0.01;

/// The step response that one spell gives.
#[derive(Clone, Copy, Debug)]
pub(super) struct StepResponse {
    pub time_s: f64,
    /// The median time between the spell's rows.
    pub row_s: f64,
    /// The drop per ampere at the row of the step and at each row after it. It includes the OCV's change.
    pub by_row_ohm: [f64; RESPONSE_ROWS],
    /// The drop per ampere at the horizon, or after one row if that is later.
    pub resistance_ohm: f64,
    /// The standard error of `resistance_ohm`.
    pub error_ohm: f64,
    /// The root of the sum of the squared changes of the current.
    pub excitation_a: f64,
    /// This field and the following ones are means, in which each row is weighted by its squared change of current.
    pub current_a: f64,
    pub square_current_a2: f64,
    pub voltage_v: f64,
    pub temperature_c: f64,
}

impl StepResponse {
    /// The resistance at another time into the step. Between rows it grows as the square root of the time, as diffusion
    /// does.
    pub fn resistance_after(&self, horizon_s: f64) -> f64 {
        let measured_s = self.row_s.max(HORIZON_S);
        let at_step_ohm = self.by_row_ohm[0];
        if self.row_s < HORIZON_S && horizon_s <= HORIZON_S {
            return self.resistance_ohm;
        }
        at_step_ohm + (self.resistance_ohm - at_step_ohm) * (horizon_s / measured_s).sqrt()
    }
}

/// The median of one quantity over some responses.
pub(super) fn median_over(steps: &[StepResponse], value: impl Fn(&StepResponse) -> f64) -> f64 {
    median(&mut steps.iter().map(value).collect::<Vec<_>>())
}

/// Finds the row ranges of the spells. Each begins at the row before its first step.
fn spells(rows: &Rows) -> Vec<Range<usize>> {
    let min_step_a = MIN_STEP_SHARE * rows.largest_current_a;
    let is_step = |row: usize| (rows.current_a[row] - rows.current_a[row - 1]).abs() > min_step_a;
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
            && !has_passed(first, end, MAX_SPELL_ROWS, MAX_SPELL_S)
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

/// The current through first-order low-pass filters. Each row's current is held until the next row.
struct FilteredCurrents {
    taus_s: [f64; TAUS_IN_ROWS.len()],
    currents_a: [f64; TAUS_IN_ROWS.len()],
    /// The time step for which `gains` were computed.
    step_s: f64,
    gains: [f64; TAUS_IN_ROWS.len()],
}

impl FilteredCurrents {
    /// Advances the filters by one row, and returns the change of each filtered current.
    fn advance(&mut self, current_a: f64, step_s: f64) -> [f64; TAUS_IN_ROWS.len()] {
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

    /// The value of each column at `rows_after` rows into a unit step. Its product with the coefficients is the
    /// response.
    fn unit_step_columns(&self, rows_after: f64, row_s: f64) -> [f64; COLUMNS] {
        let elapsed_s = rows_after * row_s;
        std::array::from_fn(|column| {
            if column < TAPS {
                (rows_after + EARLY_ROWS as f64 + 1.0 - column as f64).clamp(0.0, 1.0)
            } else if column < TAPS + TAUS_IN_ROWS.len() {
                -(-elapsed_s / self.taus_s[column - TAPS]).exp_m1()
            } else {
                elapsed_s / self.charge_unit_s()
            }
        })
    }

    /// The charge is divided by the slowest time constant, so that its coefficient is a resistance like the others.
    fn charge_unit_s(&self) -> f64 {
        self.taus_s[TAUS_IN_ROWS.len() - 1]
    }
}

/// The regression rows of one spell, and the means of its conditions.
#[derive(Default)]
struct Spell {
    /// The matrix by row. Each row has its columns and then the fall of the voltage.
    entries: Vec<f64>,
    steps_s: Vec<f64>,
    time: WeightedMean,
    current: WeightedMean,
    square_current: WeightedMean,
    voltage: WeightedMean,
    temperature: WeightedMean,
}

impl Spell {
    fn add(&mut self, rows: &Rows, row: usize, filtered_changes_a: [f64; TAUS_IN_ROWS.len()], charge_a: f64) {
        let fall_v = rows.voltage_v[row - 1] - rows.voltage_v[row];
        if fall_v.is_nan() {
            return;
        }
        let step_a = |at: usize| {
            let is_inside = (1..rows.len()).contains(&at);
            if is_inside { rows.current_a[at] - rows.current_a[at - 1] } else { 0.0 }
        };
        self.entries.extend((0..TAPS).map(|tap| step_a((row + EARLY_ROWS).saturating_sub(tap))));
        self.entries.extend(filtered_changes_a);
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

    /// Fits the regression. `None` if the spell has too few voltages.
    fn response(mut self, filtered: &FilteredCurrents) -> Option<StepResponse> {
        let count = self.steps_s.len();
        let excitation_a2 = self.time.weight;
        if count <= TAPS || excitation_a2 <= 0.0 {
            return None;
        }
        let mut equations = Gaussian::new(COLUMNS);
        equations.add_rows(&(0..=COLUMNS).collect::<Vec<_>>(), &self.entries);
        // This rough squared resistance sets the scale of the priors.
        let square_ohm2 = equations.constant() / excitation_a2;
        let fit_with = |variance_v2: f64| {
            let mut with_priors = equations.clone();
            for (column, sd) in PRIOR_SDS.iter().enumerate() {
                with_priors.add_prior(&[(column, 1.0)], 0.0, variance_v2 / (square_ohm2 * sd * sd));
            }
            with_priors.posterior()
        };
        let first_fit = fit_with(INITIAL_NOISE_SHARE.powi(2) * equations.constant() / count as f64);
        let variance_v2 = first_fit.least_squares.max(0.0) / count.saturating_sub(COLUMNS).max(1) as f64;
        let fit = fit_with(variance_v2);
        let row_s = median(&mut self.steps_s);
        let at_horizon = filtered.unit_step_columns((HORIZON_S / row_s).max(1.0), row_s);
        Some(StepResponse {
            time_s: self.time.value(),
            row_s,
            by_row_ohm: std::array::from_fn(|row| dot(&fit.mean, &filtered.unit_step_columns(row as f64, row_s))),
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

/// The response of each spell in some rows. `row_s` is the log's median time between rows.
pub(super) fn step_responses(rows: &Rows, row_s: f64) -> Vec<StepResponse> {
    let averaged = Averaged::new(rows, AVERAGED_S);
    let rows = &averaged.rows(rows);
    let mut filtered = FilteredCurrents {
        taus_s: TAUS_IN_ROWS.map(|lag| lag * row_s.max(AVERAGED_S)),
        currents_a: [0.0; TAUS_IN_ROWS.len()],
        step_s: 0.0,
        gains: [0.0; TAUS_IN_ROWS.len()],
    };
    let mut responses = Vec::new();
    let mut next = 1;
    for spell_rows in spells(rows) {
        let mut spell = Spell::default();
        for row in next..spell_rows.end {
            let step_s = rows.time_s[row] - rows.time_s[row - 1];
            let held_a = rows.current_a[row - 1];
            let changes_a = filtered.advance(held_a, step_s);
            if spell_rows.contains(&row) {
                spell.add(rows, row, changes_a, held_a * step_s / filtered.charge_unit_s());
            }
        }
        next = spell_rows.end;
        responses.extend(spell.response(&filtered));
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
            let response = step_responses(&rows, row_s)[0];
            prop_assert!((response.resistance_ohm / expected_ohm - 1.0).abs() < 0.025, "{response:?}, not {expected_ohm}");
        }
    }
}
