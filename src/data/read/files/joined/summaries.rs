//! Recognises a table that summarises the log, such as a sheet of statistics for each cycle, so that it is not joined.

use super::survey::{Run, Survey};
use crate::data::read::table::open::{MINOR, is_named_as_summary};
use crate::numeric::range;

/// Whether `part` is small beside `log`, and has other titles or a summary's name. A file, unlike a sheet, must also
/// have sparser rows.
fn may_summarise(part: &Survey, log: &Survey) -> bool {
    let is_small = MINOR as usize * part.summary.rows <= log.summary.rows;
    let is_named = is_named_as_summary(&part.part.name.base) && !is_named_as_summary(&log.part.name.base);
    let is_sparse =
        part.summary.step_s.zip(log.summary.step_s).is_none_or(|(part_s, log_s)| part_s >= MINOR as f64 * log_s);
    is_small && (part.titles != log.titles || is_named) && (part.part.is_sheet || is_sparse)
}

/// The times of a part's first and last row: in seconds since 1970 if it has dates, or else on its local clock.
fn span(part: &Survey) -> Run {
    let epoch_s = part.summary.epoch.map_or(0.0, |epoch| epoch.unix_s);
    let part_span = part.local_span();
    Run { start_s: epoch_s + part_span.start_s, end_s: epoch_s + part_span.end_s }
}

/// Removes the summaries from `parts`, and returns their names.
pub(super) fn remove_summaries(parts: &mut Vec<Survey>) -> Vec<String> {
    let Some(log) = parts.iter().max_by_key(|part| part.summary.rows) else { return Vec::new() };
    let others = parts.iter().filter(|part| !may_summarise(part, log)).map(span);
    let (start_s, end_s) = range(others.flat_map(|span| [span.start_s, span.end_s]));
    let is_summary = |part: &Survey| {
        let part_span = span(part);
        let has_other_clock = part.summary.epoch.is_some() != log.summary.epoch.is_some();
        let lies_within = (start_s..=end_s).contains(&(0.5 * (part_span.start_s + part_span.end_s)));
        // A file of a row or two has no rate to show that it is a summary, and may lie between two others.
        let has_rate = part.part.is_sheet || part.summary.step_s.is_some();
        may_summarise(part, log) && has_rate && (has_other_clock || lies_within)
    };
    let verdicts: Vec<bool> = parts.iter().map(is_summary).collect();
    let mut verdicts = verdicts.into_iter();
    parts.extract_if(.., |_| verdicts.next() == Some(true)).map(|part| part.part.name.base).collect()
}
