//! Which rows of a channel hold a new (*fresh*) reading, and which only repeat the last (*stale*).
//!
//! Two patterns are detected from the rows in which the value changes. Under a periodic refresh, the waits between
//! changes are whole multiples of one period. Under a deadband, the sizes of the changes pile up at a lower limit that
//! is well above the channel's resolution.

use crate::numeric::{median, quantile, range};

/// The fewest changes that can show a pattern.
const MIN_CHANGES: usize = 30;
/// A channel that repeats in a smaller share of its rows is taken as always fresh.
const MIN_REPEAT_SHARE: f64 = 0.2;
/// The share of the changes that may break a pattern: after a restart, or when a value is written because of its age.
const EXCEPTION_SHARE: f64 = 0.05;
/// The share of the changes that must lie at a pattern's lower limit: the shortest wait, or the smallest size.
const MIN_SHARE_AT_LIMIT: f64 = 0.3;
/// The share at a deadband's limit that is required of a held current, whose steps are larger. It is twice the share
/// that such a current has without a deadband.
const MIN_SHARE_AT_LIMIT_IF_HELD: f64 = 0.13;
/// The number of changes in a first test, which rules a pattern out quickly.
const QUICK_TEST_CHANGES: usize = 200;
/// The number of changes in the test that confirms a pattern.
const FULL_TEST_CHANGES: usize = 4096;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) enum Freshness {
    #[default]
    EveryRow,
    /// The channel is read once in each period.
    Periodic { period_s: f64 },
    /// A deadband: the channel is written only when it has moved by `least_change` or more. Its possible values are
    /// `resolution` apart.
    Deadband { least_change: f64, resolution: f64 },
}

/// A row whose value is not that of the row before.
struct Change {
    row: usize,
    size: f64,
}

fn changes(values: &[f64]) -> impl Iterator<Item = Change> {
    let steps = values.windows(2).enumerate().map(|(k, pair)| Change { row: k + 1, size: (pair[1] - pair[0]).abs() });
    steps.filter(|change| change.size > 0.0)
}

fn share_where(values: &[f64], holds: impl Fn(f64) -> bool) -> f64 {
    values.iter().filter(|&&value| holds(value)).count() as f64 / values.len() as f64
}

impl Freshness {
    /// Detects a periodic refresh, or else a deadband. `step_s` is the median time between rows.
    pub fn find(time_s: &[f64], values: &[f64], step_s: f64) -> Self {
        Self::detect(values, |changes| match refresh_period_s(time_s, changes, step_s) {
            Some(period_s) => Some(Self::Periodic { period_s }),
            None => deadband(values, changes, MIN_SHARE_AT_LIMIT),
        })
    }

    /// Detects only a deadband, for a held current whose period is not the logger's.
    pub fn find_deadband(values: &[f64]) -> Self {
        Self::detect(values, |changes| deadband(values, changes, MIN_SHARE_AT_LIMIT_IF_HELD))
    }

    /// The result of `test` on many changes, if it also finds a pattern in the first few.
    fn detect(values: &[f64], test: impl Fn(&[Change]) -> Option<Self>) -> Self {
        let test_first = |count: usize| {
            let changes: Vec<Change> = changes(values).take(count).collect();
            let rows = changes.last().map_or(0, |last| last.row);
            if changes.len() < MIN_CHANGES || changes.len() as f64 > (1.0 - MIN_REPEAT_SHARE) * rows as f64 {
                return None;
            }
            test(&changes)
        };
        if test_first(QUICK_TEST_CHANGES).is_none() {
            return Self::EveryRow;
        }
        test_first(FULL_TEST_CHANGES).unwrap_or(Self::EveryRow)
    }

    /// For a period that the user states. A period of up to one step means that every row is fresh.
    pub fn with_period(period_s: f64, step_s: f64) -> Self {
        if period_s > step_s { Self::Periodic { period_s } } else { Self::EveryRow }
    }

    /// For a deadband that the user states. A deadband of 0 means that every row is fresh.
    pub fn with_deadband(least_change: f64, values: &[f64]) -> Self {
        let changes: Vec<Change> = changes(values).take(FULL_TEST_CHANGES).collect();
        let resolution = resolution(values, &changes).min(least_change);
        if least_change > 0.0 { Self::Deadband { least_change, resolution } } else { Self::EveryRow }
    }

    /// Whether each row is fresh.
    pub fn fresh_rows(self, time_s: &[f64], values: &[f64]) -> Vec<bool> {
        let mut fresh = vec![matches!(self, Self::EveryRow); values.len()];
        let changed_rows: Vec<usize> = changes(values).map(|change| change.row).collect();
        for &row in &changed_rows {
            fresh[row] = true;
        }
        let Self::Periodic { period_s } = self else { return fresh };
        // A wait of several periods hides refreshes that read the same value again. They are spread evenly over it.
        for pair in changed_rows.windows(2) {
            let from_row = pair[0];
            let to_row = pair[1];
            let from_s = time_s[from_row];
            let wait_s = time_s[to_row] - from_s;
            if wait_s >= 1.5 * period_s {
                let periods = (wait_s / period_s).round();
                let half_step_s = 0.5 * wait_s / (to_row - from_row) as f64;
                let refreshes_until = |row: usize| ((time_s[row] + half_step_s - from_s) / wait_s * periods).floor();
                for (is_fresh, row) in fresh[from_row + 1..to_row].iter_mut().zip(from_row + 1..) {
                    *is_fresh = refreshes_until(row) > refreshes_until(row - 1);
                }
            }
        }
        fresh
    }
}

/// The period, if changes hardly ever come in consecutive rows, and the waits are whole multiples of the shortest.
fn refresh_period_s(time_s: &[f64], changes: &[Change], step_s: f64) -> Option<f64> {
    let consecutive = changes.windows(2).filter(|pair| pair[1].row == pair[0].row + 1).count();
    if consecutive as f64 > EXCEPTION_SHARE * changes.len() as f64 {
        return None;
    }
    let mut waits_s: Vec<f64> = changes.windows(2).map(|pair| time_s[pair[1].row] - time_s[pair[0].row]).collect();
    let shortest_s = quantile(&mut waits_s, EXCEPTION_SHARE);
    // A period that is not a whole number of rows gives two shortest waits, a row apart.
    let is_one_period = |wait_s: &f64| (-0.5..1.5).contains(&((wait_s - shortest_s) / step_s));
    let single_waits_s: Vec<f64> = waits_s.iter().copied().filter(is_one_period).collect();
    let period_s = single_waits_s.iter().sum::<f64>() / single_waits_s.len() as f64;
    let is_whole_periods = |wait_s: f64| {
        let periods = (wait_s / period_s).round();
        // The period is known only to a few percent, so a long wait cannot contradict it.
        periods > 8.0 || (wait_s - periods * period_s).abs() < step_s.max(0.05 * wait_s)
    };
    let is_regular = single_waits_s.len() as f64 > MIN_SHARE_AT_LIMIT * waits_s.len() as f64
        && share_where(&waits_s, is_whole_periods) > 1.0 - 2.0 * EXCEPTION_SHARE;
    (is_regular && period_s > 1.5 * step_s).then_some(period_s)
}

/// The median spacing of the distinct values that the channel takes.
fn resolution(values: &[f64], changes: &[Change]) -> f64 {
    let mut levels: Vec<f64> = changes.iter().map(|change| values[change.row]).collect();
    levels.sort_unstable_by(f64::total_cmp);
    let mut spacings: Vec<f64> =
        levels.windows(2).map(|pair| pair[1] - pair[0]).filter(|&spacing| spacing > 0.0).collect();
    if spacings.is_empty() { 0.0 } else { median(&mut spacings) }
}

/// A deadband, if the changes pile up at a smallest size that is well above the channel's resolution.
fn deadband(values: &[f64], changes: &[Change], min_share_at_limit: f64) -> Option<Freshness> {
    /// The range that the values must span, in deadbands. A channel that stays at a few levels, as a pulse test's
    /// current does, has a smallest change without having a deadband.
    const MIN_RANGE_IN_DEADBANDS: f64 = 2.5;
    let mut sizes: Vec<f64> = changes.iter().map(|change| change.size).collect();
    let low_quantile = quantile(&mut sizes, EXCEPTION_SHARE);
    let least_change = sizes.iter().copied().filter(|&size| size > 0.8 * low_quantile).fold(low_quantile, f64::min);
    if share_where(&sizes, |size| size < 1.6 * least_change) < min_share_at_limit {
        return None;
    }
    // A change that is undone in the next row is common only where a last digit flickers.
    let is_flicker = |pair: &&[Change]| {
        pair[1].row == pair[0].row + 1 && (values[pair[1].row] - values[pair[0].row - 1]).abs() <= 0.0
    };
    let flickers = changes.windows(2).filter(is_flicker).count();
    if flickers as f64 > MIN_SHARE_AT_LIMIT * changes.len() as f64 {
        return None;
    }
    let (low, high) = range(changes.iter().map(|change| values[change.row]));
    let resolution = resolution(values, changes);
    let is_deadband = least_change > 1.8 * resolution && high - low > MIN_RANGE_IN_DEADBANDS * least_change;
    is_deadband.then_some(Freshness::Deadband { least_change, resolution })
}
