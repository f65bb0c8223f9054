//! Which rows of a channel hold a new reading, and which only repeat the last.

use crate::numeric::{median, quantile, range};

/// Fewer changes show no pattern.
const LEAST_CHANGES: usize = 30;
/// A channel that repeats in fewer rows than this share has nothing stale to speak of.
const LEAST_REPEATS: f64 = 0.2;
/// A pattern may have exceptions in this share of the changes: a restart, or a value written for being old.
const EXCEPTIONS: f64 = 0.05;
/// At least this share of the changes lies at the edge that a pattern predicts: the shortest wait, or the least size.
const AT_THE_EDGE: f64 = 0.3;
/// A held current changes in larger steps, of which fewer lie near a deadband. This is twice the share without one.
const AT_THE_EDGE_IF_HELD: f64 = 0.13;
/// A pattern must show in the first few changes, which is quick to rule out, and hold in many.
const FIRST_CHANGES: usize = 200;
const MOST_CHANGES: usize = 4096;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) enum Freshness {
    #[default]
    EveryRow,
    /// It is read this often.
    Every { period_s: f64 },
    /// It is written only when it has moved by `least_change` or more. Its values are `resolution` apart.
    AfterChange { least_change: f64, resolution: f64 },
}

/// A row whose value is not that of the row before.
struct Change {
    row: usize,
    size: f64,
}

fn changes(values: &[f64]) -> impl Iterator<Item = Change> {
    let change = |(before, pair): (usize, &[f64])| Change { row: before + 1, size: (pair[1] - pair[0]).abs() };
    values.windows(2).enumerate().map(change).filter(|change| change.size > 0.0)
}

fn share(values: &[f64], holds: impl Fn(f64) -> bool) -> f64 {
    values.iter().filter(|&&value| holds(value)).count() as f64 / values.len() as f64
}

impl Freshness {
    /// From the values alone. `step_s` is the usual time between rows.
    pub fn find(time_s: &[f64], values: &[f64], step_s: f64) -> Self {
        Self::matching(values, |changes| {
            let periodic = period_s(time_s, changes, step_s).map(|period_s| Self::Every { period_s });
            periodic.or_else(|| deadband(values, changes, AT_THE_EDGE))
        })
    }

    /// The same for values whose period, if they have one, is not the logger's.
    pub fn find_deadband(values: &[f64]) -> Self {
        Self::matching(values, |changes| deadband(values, changes, AT_THE_EDGE_IF_HELD))
    }

    fn matching(values: &[f64], pattern: impl Fn(&[Change]) -> Option<Self>) -> Self {
        let pattern_in = |most: usize| {
            let changes: Vec<Change> = changes(values).take(most).collect();
            let rows = changes.last().map_or(0, |last| last.row);
            if changes.len() < LEAST_CHANGES || changes.len() as f64 > (1.0 - LEAST_REPEATS) * rows as f64 {
                return None;
            }
            pattern(&changes)
        };
        pattern_in(FIRST_CHANGES).and_then(|_| pattern_in(MOST_CHANGES)).unwrap_or_default()
    }

    /// What the user says: a period of up to a step is every row.
    pub fn every(period_s: f64, step_s: f64) -> Self {
        if period_s > step_s { Self::Every { period_s } } else { Self::EveryRow }
    }

    /// With a deadband that the user gives.
    pub fn after_change(least_change: f64, values: &[f64]) -> Self {
        let changes: Vec<Change> = changes(values).take(MOST_CHANGES).collect();
        let resolution = resolution(values, &changes).min(least_change);
        if least_change > 0.0 { Self::AfterChange { least_change, resolution } } else { Self::EveryRow }
    }

    /// Whether each row is fresh. A refresh that read the same value again is placed by the period.
    pub fn fresh_rows(self, time_s: &[f64], values: &[f64]) -> Vec<bool> {
        let mut fresh = vec![matches!(self, Self::EveryRow); values.len()];
        let rows: Vec<usize> = changes(values).map(|change| change.row).collect();
        rows.iter().for_each(|&row| fresh[row] = true);
        let Self::Every { period_s } = self else { return fresh };
        for pair in rows.windows(2).filter(|pair| time_s[pair[1]] - time_s[pair[0]] >= 1.5 * period_s) {
            let from_s = time_s[pair[0]];
            let wait_s = time_s[pair[1]] - time_s[pair[0]];
            let periods = (wait_s / period_s).round();
            let half_step_s = 0.5 * wait_s / (pair[1] - pair[0]) as f64;
            let tick = |row: usize| ((time_s[row] + half_step_s - from_s) / wait_s * periods).floor();
            (pair[0] + 1..pair[1]).for_each(|row| fresh[row] = tick(row) > tick(row - 1));
        }
        fresh
    }
}

/// The period, if changes never come in consecutive rows, and the waits are whole numbers of the shortest.
fn period_s(time_s: &[f64], changes: &[Change], step_s: f64) -> Option<f64> {
    let consecutive = changes.windows(2).filter(|pair| pair[1].row == pair[0].row + 1).count();
    if consecutive as f64 > EXCEPTIONS * changes.len() as f64 {
        return None;
    }
    let mut waits_s: Vec<f64> = changes.windows(2).map(|pair| time_s[pair[1].row] - time_s[pair[0].row]).collect();
    // A period that is no whole number of rows gives two shortest waits, a row apart.
    let shortest_s = quantile(&mut waits_s, EXCEPTIONS);
    let single: Vec<f64> =
        waits_s.iter().copied().filter(|wait_s| (-0.5..1.5).contains(&((wait_s - shortest_s) / step_s))).collect();
    let period_s = single.iter().sum::<f64>() / single.len() as f64;
    let is_on_a_beat = |wait_s: f64| {
        let periods = (wait_s / period_s).round();
        // The period is known to a few percent, so a long wait says nothing.
        periods > 8.0 || (wait_s - periods * period_s).abs() < step_s.max(0.05 * wait_s)
    };
    let is_regular = single.len() as f64 > AT_THE_EDGE * waits_s.len() as f64
        && share(&waits_s, is_on_a_beat) > 1.0 - 2.0 * EXCEPTIONS;
    (is_regular && period_s > 1.5 * step_s).then_some(period_s)
}

/// The usual distance between neighbouring values of those that the channel takes.
fn resolution(values: &[f64], changes: &[Change]) -> f64 {
    let mut taken: Vec<f64> = changes.iter().map(|change| values[change.row]).collect();
    taken.sort_unstable_by(f64::total_cmp);
    let mut distances: Vec<f64> =
        taken.windows(2).map(|pair| pair[1] - pair[0]).filter(|&distance| distance > 0.0).collect();
    if distances.is_empty() { 0.0 } else { median(&mut distances) }
}

/// A deadband, if the changes pile up at a least size that is more than the channel's resolution.
fn deadband(values: &[f64], changes: &[Change], at_the_edge: f64) -> Option<Freshness> {
    // A channel that rests at a few levels, as a pulse test's current does, has a least change too.
    const LEAST_LEVELS: f64 = 2.5;
    let mut sizes: Vec<f64> = changes.iter().map(|change| change.size).collect();
    let small = quantile(&mut sizes, EXCEPTIONS);
    let least_change = sizes.iter().copied().filter(|&size| size > 0.8 * small).fold(small, f64::min);
    // Going out and straight back by the least change is the flicker of a last digit, and common only then.
    let flickers = changes
        .windows(2)
        .filter(|pair| pair[1].row == pair[0].row + 1 && (values[pair[1].row] - values[pair[0].row - 1]).abs() <= 0.0);
    if share(&sizes, |size| size < 1.6 * least_change) < at_the_edge
        || flickers.count() as f64 > AT_THE_EDGE * changes.len() as f64
    {
        return None;
    }
    let (low, high) = range(changes.iter().map(|change| values[change.row]));
    let resolution = resolution(values, changes);
    (least_change > 1.8 * resolution && high - low > LEAST_LEVELS * least_change)
        .then_some(Freshness::AfterChange { least_change, resolution })
}
