//! Chooses the part that supplies each interval of time, and checks that parts which overlap are of one battery.
//!
//! The check looks up the rows that each survey kept in the part that is used in their place.

use std::collections::BTreeMap;

use super::survey::{Reading, Run, Survey};
use crate::error::Result;
use crate::values::SAME_TIME_S;

/// Parts that are dated to the second may seem to overlap by this much when they do not.
const DATE_RESOLUTION_S: f64 = 2.0;
/// The number of compared rows that may differ. A row at a part's end may have been cut or repaired.
const TOLERATED_ROWS: usize = 2;
/// The share of the compared rows that may differ. A conflict must exceed both this and `TOLERATED_ROWS`.
const TOLERATED_SHARE: f64 = 0.1;

/// An interval of the joined log's time whose rows come from one part.
#[derive(Clone, Copy)]
pub(crate) struct Segment {
    pub part: usize,
    /// The start of the interval, which is excluded.
    pub after_s: f64,
    /// The end of the interval, which is included.
    pub until_s: f64,
}

/// The distance within which two times count as equal, for a part's rows.
fn same_time_s(part: &Survey) -> f64 {
    part.summary.step_s.map_or(SAME_TIME_S, |step_s| SAME_TIME_S.min(step_s / 4.0))
}

/// The segments in order of time. Where runs overlap, the run that starts first is used, so one part may fill another's
/// gap.
pub(super) fn segments(parts: &[Survey]) -> Vec<Segment> {
    let mut runs = Vec::new();
    for (k, part) in parts.iter().enumerate() {
        let shifted = |run: &Run| Run { start_s: run.start_s + part.offset_s, end_s: run.end_s + part.offset_s };
        runs.extend(part.summary.runs.iter().map(|run| (k, shifted(run))));
    }
    runs.sort_by(|(_, a), (_, b)| a.start_s.total_cmp(&b.start_s).then(b.end_s.total_cmp(&a.end_s)));
    let mut segments: Vec<Segment> = Vec::new();
    for (part, Run { end_s: until_s, .. }) in runs {
        let after_s = segments.last().map_or(f64::NEG_INFINITY, |last| last.until_s + same_time_s(&parts[part]));
        match segments.last_mut() {
            _ if until_s <= after_s => {}
            Some(last) if last.part == part => last.until_s = until_s,
            _ => segments.push(Segment { part, after_s, until_s }),
        }
    }
    segments
}

/// A part whose rows are not those of the part that is used in its place.
pub(super) struct Conflict {
    pub used: usize,
    pub other: usize,
    /// The time of the first row that differs.
    pub time_s: f64,
}

/// A row of one part, at a time for which another part is used. Its time is on the joined log's clock.
struct OverlappedRow {
    part: usize,
    reading: Reading,
}

#[derive(Default)]
struct Comparison {
    rows: usize,
    differing_s: Vec<f64>,
}

impl Comparison {
    /// The time of the first row that differs, if too many do.
    fn conflict_s(&self) -> Option<f64> {
        let count = self.differing_s.len();
        let (&first_s, &last_s) = self.differing_s.first().zip(self.differing_s.last())?;
        let is_many = count > TOLERATED_ROWS && count as f64 > TOLERATED_SHARE * self.rows as f64;
        (is_many && last_s - first_s > DATE_RESOLUTION_S).then_some(first_s)
    }
}

/// Reads `used` again, and looks for each overlapped row in it. The result's key is the index of the rows' part.
fn compare(used: &Survey, mut overlapped: Vec<OverlappedRow>) -> Result<BTreeMap<usize, Comparison>> {
    overlapped.sort_by(|a, b| a.reading.time_s.total_cmp(&b.reading.time_s));
    let mut overlapped = overlapped.into_iter().peekable();
    let mut comparisons: BTreeMap<usize, Comparison> = BTreeMap::new();
    // Rows that are made of separate readings, or that count from a date to the second, may lie a little apart.
    let margin_s = used.summary.step_s.map_or(0.0, |step_s| 0.5 * step_s).max(0.5 * DATE_RESOLUTION_S);
    let mut stream = used.part.stream()?;
    while overlapped.peek().is_some()
        && let Some(batch) = stream.next()?
    {
        let Some(last_s) = batch.time_s.last().map(|time_s| time_s + used.offset_s) else { continue };
        while let Some(OverlappedRow { part, reading }) =
            overlapped.next_if(|row| row.reading.time_s <= last_s + SAME_TIME_S)
        {
            let local_s = reading.time_s - used.offset_s;
            let start = batch.time_s.partition_point(|&time_s| time_s < local_s - margin_s);
            let end = batch.time_s.partition_point(|&time_s| time_s <= local_s + margin_s);
            let comparison = comparisons.entry(part).or_default();
            comparison.rows += 1;
            if !(start..end).any(|row| Reading::of(&batch, row).has_same_values(&reading)) {
                comparison.differing_s.push(reading.time_s);
            }
        }
    }
    Ok(comparisons)
}

/// Compares the rows that each survey kept with the parts that are used in their place, which are read again.
pub(super) fn find_conflict(parts: &[Survey]) -> Result<Option<Conflict>> {
    let segments = segments(parts);
    let mut overlapped: BTreeMap<usize, Vec<OverlappedRow>> = BTreeMap::new();
    for (k, part) in parts.iter().enumerate() {
        for reading in part.summary.readings() {
            let time_s = reading.time_s + part.offset_s;
            let place = segments.partition_point(|segment| segment.after_s < time_s);
            let used = segments[place.saturating_sub(1)].part;
            if used != k {
                overlapped
                    .entry(used)
                    .or_default()
                    .push(OverlappedRow { part: k, reading: Reading { time_s, ..*reading } });
            }
        }
    }
    for (used, overlapped) in overlapped.into_iter().filter(|(_, overlapped)| overlapped.len() > TOLERATED_ROWS) {
        for (other, comparison) in compare(&parts[used], overlapped)? {
            if let Some(time_s) = comparison.conflict_s() {
                return Ok(Some(Conflict { used, other, time_s }));
            }
        }
    }
    Ok(None)
}
