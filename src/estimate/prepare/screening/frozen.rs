//! A channel that hangs now and then, and repeats its last reading while the battery goes on.
//!
//! A repeat alone shows nothing: batteries rest, and loggers round, refresh slowly or have a deadband. So a run of
//! repeats is tested against how often this log repeats in like rows.

use std::ops::Range;

use super::scales::{NEARBY_ROWS, Scales, least_change, nearby, rough_resistance_ohm, span, usual_change};
use crate::data::Log;

/// A shorter run of repeats does a fit little harm, and is too common to test.
const LEAST_REPEATS: usize = 8;
/// Nor is a run tested that the share of repeats alone gives more often than this.
const ORDINARY: f64 = 0.01;
/// A run is frozen if chance gives it less often than this. That is about once in three years of rows at 1 s.
const MOST_CHANCE: f64 = 1e-8;
/// A change of the voltage shows a change of the current from this many of its usual changes on.
const BEYOND_NOISE: f64 = 1.5;
/// A run that misses fewer changes than this may be a battery that stands still, and one pulse between two readings.
const LEAST_MISSED: f64 = 3.0;
/// Such rows are at least this share of a frozen run. In a long rest, a few are the other channel's noise.
const LEAST_SHARE: f64 = 0.02;
/// A frozen voltage catches up in one step of this many usual changes, beyond twice what the current explains.
const CATCH_UP: f64 = 8.0;
/// So many clear freezes make it a habit of the logger.
const RECURRING: usize = 5;
/// Whole rows that repeat so many times show whether the battery stands still by itself, as a car does at a light.
const NATURAL_REPEATS: usize = 5;
/// A channel changes often if it does so in this share of the rows on each side of a run.
const LIVELY: f64 = 0.4;
/// A voltage that repeats in more than this share of the rows that demand a change is stale, and always catches up.
const MOSTLY_STALE: f64 = 0.5;
/// Where freezes recur, a run is one more if chance gives it less than this share as often as they come.
const LEAST_ODDS: f64 = 0.1;

/// Rows that each repeat the row before, and the rows between the gaps around them.
struct Repeats {
    rows: Range<usize>,
    run: Range<usize>,
}

fn is_repeat(values: &[f64], row: usize) -> bool {
    (values[row] - values[row - 1]).abs() <= 0.0
}

fn repeat_share(values: &[f64]) -> f64 {
    values.windows(2).filter(|pair| (pair[1] - pair[0]).abs() <= 0.0).count() as f64 / values.len() as f64
}

/// The runs of at least `least` rows that repeat.
fn runs_of(log: &Log, least: usize, repeats: impl Fn(usize) -> bool) -> Vec<Repeats> {
    let mut found = Vec::new();
    for run in log.runs() {
        // Every long run has one of the rows that are looked at.
        let mut row = run.start + 1;
        while row < run.end {
            if repeats(row) {
                let start = row - (run.start + 1..row).rev().take_while(|&row| repeats(row)).count();
                row += (row..run.end).take_while(|&row| repeats(row)).count();
                if row - start >= least {
                    found.push(Repeats { rows: start..row, run: run.clone() });
                }
            }
            row += least;
        }
    }
    found
}

/// The share of rows that repeat, or else that of short runs of repeats which go on, if that is more.
/// Repeats come in bunches, when the load is calm.
fn persistence(log: &Log, values: &[f64]) -> f64 {
    const SHORT: usize = 3;
    let runs = runs_of(log, SHORT, |row| is_repeat(values, row));
    let count = |lengths: Range<usize>| runs.iter().filter(|run| lengths.contains(&run.rows.len())).count() as f64;
    let going_on = count(SHORT + 1..LEAST_REPEATS) / (count(SHORT..LEAST_REPEATS - 1) + 1.0);
    repeat_share(values).max(going_on).min(1.0)
}

/// A binomial test on the rows in which the other channel moves enough for this one to follow.
struct RepeatTest<'a> {
    other: &'a [f64],
    /// Of the other channel.
    least_bend: f64,
    /// The share of such rows in which this channel repeats, over the whole log.
    repeat_share: f64,
    /// The chance that a run of repeats goes on in any other row.
    persistence: f64,
}

impl<'a> RepeatTest<'a> {
    fn new(log: &Log, values: &[f64], other: &'a [f64], least_bend: f64) -> Self {
        let mut test = Self { other, least_bend, repeat_share: 1.0, persistence: persistence(log, values) };
        // Laplace's rule of succession, so that a few rows prove nothing.
        let mut demands = 2.0;
        let mut repeats = 1.0;
        for row in (2..values.len()).filter(|&row| test.demands_change(row)) {
            demands += 1.0;
            repeats += f64::from(is_repeat(values, row));
        }
        test.repeat_share = repeats / demands;
        test
    }

    /// The other channel's change must also differ from the one before. A steady ramp asks for nothing: the current
    /// decays at a constant voltage, and the voltage falls at a constant current.
    fn demands_change(&self, row: usize) -> bool {
        let change = self.other[row] - self.other[row - 1];
        let change_before = self.other[row - 1] - self.other[row - 2];
        change.abs() > self.least_bend && (change - change_before).abs() > self.least_bend
    }

    /// That a sound channel repeats over these rows. Amid rows that change often, all of them count. Elsewhere they
    /// may be a rest, and only those do that demand a change.
    fn chance(&self, rows: &Range<usize>, is_amid_changes: bool) -> f64 {
        let missed = (rows.start.max(2)..rows.end).filter(|&row| self.demands_change(row)).count() as f64;
        if missed < LEAST_MISSED.max(LEAST_SHARE * rows.len() as f64) {
            return 1.0;
        }
        let others = if is_amid_changes { rows.len() as f64 - missed } else { 0.0 };
        self.repeat_share.powf(missed) * self.persistence.powf(others)
    }
}

/// The runs of rows whose voltage is frozen.
pub fn voltages(log: &Log, voltage_v: &[f64], scales: &Scales) -> Vec<Range<usize>> {
    // A slow refresh makes long runs the rule, and only those that are far longer are worth a test.
    let ordinary_rows = ORDINARY.ln() / repeat_share(voltage_v).ln();
    let least = LEAST_REPEATS.max(ordinary_rows as usize).min(log.len());
    let mut candidates = runs_of(log, least, |row| is_repeat(voltage_v, row));
    if candidates.is_empty() {
        return Vec::new();
    }
    let ohms = rough_resistance_ohm(log, voltage_v);
    // Rounding cannot hide a change of one least step.
    let least_bend_a = f64::max(scales.least_change_v / ohms, scales.usual_change_a);
    let test = RepeatTest::new(log, voltage_v, &log.current_a, least_bend_a);
    // Under a steady or a seldom changing current, only the end of a freeze shows it.
    let catches_up = |Repeats { rows, run }: &Repeats| {
        if rows.end == run.end || test.repeat_share > MOSTLY_STALE {
            return false;
        }
        let step_v = (voltage_v[rows.end] - voltage_v[rows.end - 1]).abs();
        let explained_v = ohms * span(&log.current_a[nearby(rows.end, run)]);
        let stays = |row: usize| (voltage_v[row] - voltage_v[rows.end]).abs() < 0.5 * step_v;
        step_v > 2.0 * explained_v + CATCH_UP * scales.usual_change_v && (rows.end..run.end).take(3).all(stays)
    };
    let is_amid_changes = |repeats: &Repeats| share_changing_beside(voltage_v, repeats) >= LIVELY;
    let is_frozen =
        |repeats: &Repeats| test.chance(&repeats.rows, is_amid_changes(repeats)) < MOST_CHANCE || catches_up(repeats);
    // In a voltage that is seen to freeze again and again, a long run is more likely one more freeze than chance.
    let freezes = candidates.iter().filter(|repeats| is_frozen(repeats)).count();
    let freeze_rate = if freezes >= RECURRING { freezes as f64 / log.len() as f64 } else { 0.0 };
    let is_likely_frozen =
        |repeats: &Repeats| test.persistence.powf(repeats.rows.len() as f64) < LEAST_ODDS * freeze_rate;
    candidates.retain(|repeats| is_frozen(repeats) || is_likely_frozen(repeats));
    candidates.into_iter().map(|repeats| repeats.rows).collect()
}

/// The runs of rows whose current is frozen, alone or with the voltage. False zeros are a fault of their own.
pub fn currents(log: &Log, voltage_v: &[f64]) -> Vec<Range<usize>> {
    let current_repeats = |row: usize| is_repeat(&log.current_a, row) && log.current_a[row] != 0.0;
    let mut candidates = runs_of(log, LEAST_REPEATS, current_repeats);
    // A charger or an idle load that holds its current has no neighbours that change in most rows.
    candidates.retain(|repeats| {
        let share = share_changing_beside(&log.current_a, repeats);
        share >= LIVELY && (1.0 - share).powf(repeats.rows.len() as f64) < MOST_CHANCE
    });
    if candidates.is_empty() {
        return Vec::new();
    }
    let from_current_v = least_change(&log.current_a) * rough_resistance_ohm(log, voltage_v);
    // The voltage's own noise is in its usual change, and must not pass for a moving current.
    let least_bend_v = from_current_v.max(BEYOND_NOISE * usual_change(voltage_v));
    let test = RepeatTest::new(log, &log.current_a, voltage_v, least_bend_v);
    // A logger that hangs repeats whole rows for long. A battery that stands still does so briefly more often.
    let whole_rows = runs_of(log, NATURAL_REPEATS, |row| current_repeats(row) && is_repeat(voltage_v, row));
    let brief = whole_rows.iter().filter(|repeats| repeats.rows.len() < LEAST_REPEATS).count();
    let hangs = 4 * brief < whole_rows.len();
    let has_hung = |rows: &Range<usize>| hangs && rows.clone().all(|row| is_repeat(voltage_v, row));
    candidates.retain(|repeats| test.chance(&repeats.rows, false) < MOST_CHANCE || has_hung(&repeats.rows));
    candidates.into_iter().map(|repeats| repeats.rows).collect()
}

/// The share of rows in which a channel changes, on the side of a run where that is less.
fn share_changing_beside(values: &[f64], Repeats { rows, run }: &Repeats) -> f64 {
    let share_changing = |rows: Range<usize>| {
        let changes = values[rows.clone()].windows(2).filter(|pair| (pair[1] - pair[0]).abs() > 0.0).count();
        changes as f64 / (rows.len() - 1) as f64
    };
    let before = rows.start.saturating_sub(2 * NEARBY_ROWS).max(run.start)..rows.start;
    let after = rows.end..run.end.min(rows.end + 2 * NEARBY_ROWS);
    // A freeze next to a gap has one side to be judged by.
    let sides = [before, after].into_iter().filter(|side| side.len() > NEARBY_ROWS);
    sides.map(share_changing).reduce(f64::min).unwrap_or(0.0)
}
