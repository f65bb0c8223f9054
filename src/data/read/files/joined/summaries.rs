//! Telling a table that sums up the log from one that continues it.

use super::survey::{Run, Survey};
use crate::data::read::table::open::{MINOR, is_named_as_summary};
use crate::numeric::range;

/// Whether it is small beside the log, and has other titles or such a name. A file must also have sparser rows.
fn may_sum_up(part: &Survey, log: &Survey) -> bool {
    let is_small = MINOR as usize * part.outline.rows <= log.outline.rows;
    let is_named = is_named_as_summary(&part.part.name.own) && !is_named_as_summary(&log.part.name.own);
    let is_sparse = part.outline.step_s.zip(log.outline.step_s).is_none_or(|(own, log)| own >= MINOR as f64 * log);
    is_small && (part.titles != log.titles || is_named) && (part.part.is_sheet || is_sparse)
}

/// By the calendar if it has dates.
fn span(part: &Survey) -> Run {
    let epoch_s = part.outline.epoch.map_or(0.0, |epoch| epoch.unix_s);
    let own = part.own_span();
    Run { start_s: epoch_s + own.start_s, end_s: epoch_s + own.end_s }
}

/// Takes the summaries out, and gives their names.
pub(super) fn remove_summaries(parts: &mut Vec<Survey>) -> Vec<String> {
    let Some(log) = parts.iter().max_by_key(|part| part.outline.rows) else { return Vec::new() };
    let others = parts.iter().filter(|part| !may_sum_up(part, log)).map(span);
    let (start_s, end_s) = range(others.flat_map(|span| [span.start_s, span.end_s]));
    let is_summary = |part: &Survey| {
        let own = span(part);
        let has_other_clock = part.outline.epoch.is_some() != log.outline.epoch.is_some();
        let lies_within = (start_s..=end_s).contains(&(0.5 * (own.start_s + own.end_s)));
        // A file of a row or two has no rate to show that it is a summary, and may lie between two others.
        let has_rate = part.part.is_sheet || part.outline.step_s.is_some();
        may_sum_up(part, log) && has_rate && (has_other_clock || lies_within)
    };
    let verdicts: Vec<bool> = parts.iter().map(is_summary).collect();
    let mut verdicts = verdicts.into_iter();
    parts.extract_if(.., |_| verdicts.next() == Some(true)).map(|part| part.part.name.own).collect()
}
