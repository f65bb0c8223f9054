//! Finding where a channel is *frozen*: it hangs, and repeats its last reading while the battery goes on.
//!
//! A repeat alone shows nothing: batteries rest, and loggers round, refresh slowly or have a deadband. So each run of
//! repeats gets a binomial test. A row *requires a change* if the other channel moves in it by enough for this one to
//! follow. If the channel repeats in a share `p` of all such rows, a run that misses `n` of them has the p-value `p^n`.

use std::ops::Range;

use super::scales::{NEARBY_ROWS, Scales, nearby, rough_resistance_ohm, smallest_change, span, usual_change};
use crate::data::Log;

/// The shortest run of repeats that is tested. A shorter one does a fit little harm, and is too common to test.
const MIN_REPEATS: usize = 8;
/// A run of voltages is not tested if the share of repeats alone gives it a higher probability than this.
const ORDINARY_PROBABILITY: f64 = 0.01;
/// The p-value below which a run is frozen. By chance, that is about once in three years of rows at 1 s.
const MAX_P_VALUE: f64 = 1e-8;
/// The multiple of the voltage's median change above which it shows a change of the current.
const NOISE_MULTIPLE: f64 = 1.5;
/// The fewest required changes that a frozen run misses. Fewer may be an idle battery, and one pulse between two
/// readings.
const MIN_MISSED_CHANGES: f64 = 3.0;
/// The smallest share of a frozen run's rows that require a change. In a long rest, the other channel's noise makes a
/// few such rows.
const MIN_MISSED_SHARE: f64 = 0.02;
/// A frozen voltage catches up in one step. That step exceeds twice what the current explains by this many median
/// changes.
const CATCH_UP_MULTIPLE: f64 = 8.0;
/// The number of significant freezes from which the logger is taken to freeze recurrently.
const MIN_RECURRING_FREEZES: usize = 5;
/// The shortest run of repeats in both channels that is counted, to tell whether the battery stands still by itself,
/// as a car does at a traffic light.
const MIN_STANDSTILL_REPEATS: usize = 5;
/// A channel is *active* around a run if it changes in at least this share of the rows on each side.
const ACTIVE_SHARE: f64 = 0.4;
/// A voltage that repeats in more than this share of the rows that require a change is stale. It always catches up in
/// steps, so such a step shows no freeze.
const STALE_SHARE: f64 = 0.5;
/// Where freezes recur, a run is frozen if its probability by chance is below this share of the freezes per row.
const MAX_ODDS_OF_CHANCE: f64 = 0.1;

/// Consecutive rows that each repeat the row before.
struct Repeats {
    rows: Range<usize>,
    /// The run of rows between two gaps that holds them.
    run: Range<usize>,
}

fn is_repeat(values: &[f64], row: usize) -> bool {
    (values[row] - values[row - 1]).abs() <= 0.0
}

fn repeat_share(values: &[f64]) -> f64 {
    values.windows(2).filter(|pair| (pair[1] - pair[0]).abs() <= 0.0).count() as f64 / values.len() as f64
}

/// The runs of at least `min_rows` rows for which `repeats` holds.
fn repeat_runs(log: &Log, min_rows: usize, repeats: impl Fn(usize) -> bool) -> Vec<Repeats> {
    let mut long_runs = Vec::new();
    for run in log.runs() {
        // A stride of `min_rows` cannot step over a run that is long enough.
        let mut row = run.start + 1;
        while row < run.end {
            if repeats(row) {
                let start = row - (run.start + 1..row).rev().take_while(|&row| repeats(row)).count();
                let end = row + (row..run.end).take_while(|&row| repeats(row)).count();
                if end - start >= min_rows {
                    long_runs.push(Repeats { rows: start..end, run: run.clone() });
                }
                row = end;
            }
            row += min_rows;
        }
    }
    long_runs
}

/// The probability that a run of repeats goes on for another row. Repeats come in bunches when the load is calm, so
/// it is the larger of the share of rows that repeat, and the share of short runs that go on.
fn persistence(log: &Log, values: &[f64]) -> f64 {
    const SHORT_ROWS: usize = 3;
    let runs = repeat_runs(log, SHORT_ROWS, |row| is_repeat(values, row));
    let count = |lengths: Range<usize>| runs.iter().filter(|run| lengths.contains(&run.rows.len())).count() as f64;
    let share_going_on = count(SHORT_ROWS + 1..MIN_REPEATS) / (count(SHORT_ROWS..MIN_REPEATS - 1) + 1.0);
    repeat_share(values).max(share_going_on).min(1.0)
}

/// Which rows of a run count as evidence that it is frozen.
#[derive(Clone, Copy)]
enum CountedRows {
    /// For a channel that is active around the run.
    All,
    /// For a run that may be a rest.
    RequiringChange,
}

/// The binomial test of one channel's runs of repeats.
struct RepeatTest<'a> {
    other_channel: &'a [f64],
    /// The change of the other channel above which this one must follow.
    threshold: f64,
    /// The share of the rows that require a change in which this channel repeats, over the whole log.
    miss_probability: f64,
    /// The probability that a run of repeats goes on in any other row.
    persistence: f64,
}

impl<'a> RepeatTest<'a> {
    fn new(log: &Log, values: &[f64], other_channel: &'a [f64], threshold: f64) -> Self {
        let mut test = Self { other_channel, threshold, miss_probability: 1.0, persistence: persistence(log, values) };
        // The counts start as in Laplace's rule of succession, so that a few rows prove nothing.
        let mut required = 2.0;
        let mut missed = 1.0;
        for row in (2..values.len()).filter(|&row| test.requires_change(row)) {
            required += 1.0;
            missed += f64::from(is_repeat(values, row));
        }
        test.miss_probability = missed / required;
        test
    }

    /// Whether both the first and the second difference of the other channel exceed the threshold. A steady ramp
    /// requires no change: the current decays at a constant voltage, and the voltage falls at a constant current.
    fn requires_change(&self, row: usize) -> bool {
        let change = self.other_channel[row] - self.other_channel[row - 1];
        let change_before = self.other_channel[row - 1] - self.other_channel[row - 2];
        change.abs() > self.threshold && (change - change_before).abs() > self.threshold
    }

    /// The probability that a sound channel repeats over these rows.
    fn p_value(&self, rows: &Range<usize>, counted: CountedRows) -> f64 {
        let missed = (rows.start.max(2)..rows.end).filter(|&row| self.requires_change(row)).count() as f64;
        if missed < MIN_MISSED_CHANGES.max(MIN_MISSED_SHARE * rows.len() as f64) {
            return 1.0;
        }
        let other_rows = match counted {
            CountedRows::All => rows.len() as f64 - missed,
            CountedRows::RequiringChange => 0.0,
        };
        self.miss_probability.powf(missed) * self.persistence.powf(other_rows)
    }
}

/// The runs of rows whose voltage is frozen.
pub fn voltages(log: &Log, voltage_v: &[f64], scales: &Scales) -> Vec<Range<usize>> {
    // Under a slow refresh long runs are ordinary, and only those that are far longer are worth a test.
    let ordinary_rows = ORDINARY_PROBABILITY.ln() / repeat_share(voltage_v).ln();
    let min_rows = MIN_REPEATS.max(ordinary_rows as usize).min(log.len());
    let mut candidates = repeat_runs(log, min_rows, |row| is_repeat(voltage_v, row));
    if candidates.is_empty() {
        return Vec::new();
    }
    let ohms = rough_resistance_ohm(log, voltage_v);
    // Rounding cannot hide a response that is as large as the voltage's smallest change.
    let threshold_a = f64::max(scales.smallest_change_v / ohms, scales.usual_change_a);
    let test = RepeatTest::new(log, voltage_v, &log.current_a, threshold_a);
    let is_stale = test.miss_probability > STALE_SHARE;
    let is_frozen = |repeats: &Repeats| {
        let is_active = share_changing_beside(voltage_v, repeats) >= ACTIVE_SHARE;
        let counted = if is_active { CountedRows::All } else { CountedRows::RequiringChange };
        test.p_value(&repeats.rows, counted) < MAX_P_VALUE
            || (!is_stale && catches_up(log, voltage_v, scales, ohms, repeats))
    };
    // In a voltage that freezes again and again, a long run is more likely one more freeze than chance.
    let freezes = candidates.iter().filter(|repeats| is_frozen(repeats)).count();
    let freezes_per_row = if freezes >= MIN_RECURRING_FREEZES { freezes as f64 / log.len() as f64 } else { 0.0 };
    let is_likely_frozen =
        |repeats: &Repeats| test.persistence.powf(repeats.rows.len() as f64) < MAX_ODDS_OF_CHANCE * freezes_per_row;
    candidates.retain(|repeats| is_frozen(repeats) || is_likely_frozen(repeats));
    candidates.into_iter().map(|repeats| repeats.rows).collect()
}

/// Whether the repeats end in a lasting step of the voltage that the current does not explain. Under a steady or a
/// seldom changing current, that is the only sign of a freeze.
fn catches_up(log: &Log, voltage_v: &[f64], scales: &Scales, ohms: f64, Repeats { rows, run }: &Repeats) -> bool {
    if rows.end == run.end {
        return false;
    }
    let step_v = (voltage_v[rows.end] - voltage_v[rows.end - 1]).abs();
    let explained_v = ohms * span(&log.current_a[nearby(rows.end, run)]);
    let is_unexplained = step_v > 2.0 * explained_v + CATCH_UP_MULTIPLE * scales.usual_change_v;
    let stays = |row: usize| (voltage_v[row] - voltage_v[rows.end]).abs() < 0.5 * step_v;
    is_unexplained && (rows.end..run.end).take(3).all(stays)
}

/// The runs of rows whose current is frozen, alone or with the voltage. Runs of zeros are left to `zeros.rs`.
pub fn currents(log: &Log, voltage_v: &[f64]) -> Vec<Range<usize>> {
    let current_repeats = |row: usize| is_repeat(&log.current_a, row) && log.current_a[row] != 0.0;
    let mut candidates = repeat_runs(log, MIN_REPEATS, current_repeats);
    // A charger or an idle load really holds its current, but is not active around the run.
    candidates.retain(|repeats| {
        let share = share_changing_beside(&log.current_a, repeats);
        share >= ACTIVE_SHARE && (1.0 - share).powf(repeats.rows.len() as f64) < MAX_P_VALUE
    });
    if candidates.is_empty() {
        return Vec::new();
    }
    let smallest_response_v = smallest_change(&log.current_a) * rough_resistance_ohm(log, voltage_v);
    // The voltage's median change includes its noise, which must not be taken for a moving current.
    let threshold_v = smallest_response_v.max(NOISE_MULTIPLE * usual_change(voltage_v));
    let test = RepeatTest::new(log, &log.current_a, voltage_v, threshold_v);
    // Both channels repeat when the logger hangs, and when the battery stands still. Hangs are mostly long, whereas
    // standstills are more often brief.
    let both_repeat = repeat_runs(log, MIN_STANDSTILL_REPEATS, |row| current_repeats(row) && is_repeat(voltage_v, row));
    let brief_runs = both_repeat.iter().filter(|repeats| repeats.rows.len() < MIN_REPEATS).count();
    let logger_hangs = 4 * brief_runs < both_repeat.len();
    let is_hang = |rows: &Range<usize>| logger_hangs && rows.clone().all(|row| is_repeat(voltage_v, row));
    let is_significant = |rows: &Range<usize>| test.p_value(rows, CountedRows::RequiringChange) < MAX_P_VALUE;
    candidates.retain(|repeats| is_significant(&repeats.rows) || is_hang(&repeats.rows));
    candidates.into_iter().map(|repeats| repeats.rows).collect()
}

/// The share of rows in which a channel changes just before a run of repeats or just after it, whichever is smaller.
fn share_changing_beside(values: &[f64], Repeats { rows, run }: &Repeats) -> f64 {
    let share_changing = |rows: Range<usize>| {
        let changes = values[rows.clone()].windows(2).filter(|pair| (pair[1] - pair[0]).abs() > 0.0).count();
        changes as f64 / (rows.len() - 1) as f64
    };
    let before = rows.start.saturating_sub(2 * NEARBY_ROWS).max(run.start)..rows.start;
    let after = rows.end..run.end.min(rows.end + 2 * NEARBY_ROWS);
    // A freeze next to a gap has only one side to be judged by.
    let sides = [before, after].into_iter().filter(|side| side.len() > NEARBY_ROWS);
    sides.map(share_changing).reduce(f64::min).unwrap_or(0.0)
}
