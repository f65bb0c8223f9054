//! Puts the parts on one clock, by setting each part's offset: by their dates, by their times, or else by their names.

use super::overlap::find_conflict;
use super::survey::{Clock, Reading, Survey};
use crate::data::Epoch;
use crate::error::{Code, Result, Warning, input};

const DAY_S: f64 = 86_400.0;
/// A part continues another if it starts within this many median steps of the other's end.
const FOLLOWING_STEPS: f64 = 10.0;
/// A wall clock may show only minutes.
const WALL_CLOCK_RESOLUTION_S: f64 = 60.0;
/// The relative drift that a wall clock may have against a counter of test time.
const WALL_CLOCK_DRIFT: f64 = 1e-3;
/// A current with at least this many different values is a measurement. Two tests may share a set point, but not a
/// measured current.
const MIN_MEASURED_VALUES: usize = 10;

const CHOICE_ADVICE: &str = "give one battery's files, or choose a sheet or a file with --sheet";

/// How the parts were put in order.
pub(super) struct Order {
    pub epoch: Option<Epoch>,
    /// What the order was taken from: `dates`, `times` or `names`.
    pub basis: &'static str,
    pub notes: Vec<Warning>,
}

/// The median step of the later part, or else of the earlier part, or else 1 s.
fn step_s(earlier: &Survey, later: &Survey) -> f64 {
    later.summary.step_s.or(earlier.summary.step_s).unwrap_or(1.0)
}

/// The offset of `later`: from its date, or the offset of `earlier` if the two epochs nearly agree.
///
/// Where a counter of test time runs on from one part to the next, it is more exact than the wall clock beside it.
fn dated_offset_s(earlier: &Survey, later: &Survey) -> f64 {
    let epoch_s = |part: &Survey| part.summary.epoch.map_or(0.0, |epoch| epoch.unix_s);
    let disagreement_s = epoch_s(later) - epoch_s(earlier);
    let counted_s = later.local_span().start_s - earlier.local_span().start_s;
    let tolerance_s = (WALL_CLOCK_RESOLUTION_S + WALL_CLOCK_DRIFT * counted_s).min(counted_s / 2.0);
    earlier.offset_s + if disagreement_s.abs() <= tolerance_s { 0.0 } else { disagreement_s }
}

/// Places `later` one step after the end of `earlier`, with a gap between them.
fn start_after(earlier: &Survey, later: &mut Survey) {
    later.offset_s = earlier.end_s() + step_s(earlier, later) - later.local_span().start_s;
    later.follows_unknown_pause = true;
}

fn by_dates(parts: &mut [Survey], name: &str) -> Result<Order> {
    let date_s = |part: &Survey| part.start_date_s().unwrap_or(0.0);
    parts.sort_by(|a, b| date_s(a).total_cmp(&date_s(b)));
    for k in 1..parts.len() {
        let (before, after) = parts.split_at_mut(k);
        let earlier = &before[k - 1];
        let later = &mut after[0];
        later.offset_s = dated_offset_s(earlier, later);
        // Time runs on where summer time ends, as within one file.
        let second_half_s = 0.5 * (earlier.start_s() + earlier.end_s())..=earlier.end_s();
        if earlier.runs_ahead() && second_half_s.contains(&later.start_s()) && later.end_s() > earlier.end_s() {
            start_after(earlier, later);
        }
    }
    let epoch = parts[0].summary.epoch;
    if let Some(conflict) = find_conflict(parts)? {
        return Err(input!(
            "{name}: {} and {} cover the same time with different readings (first at {}), so they are of different \
             batteries or channels, or were sampled differently; {CHOICE_ADVICE}",
            parts[conflict.used].name(),
            parts[conflict.other].name(),
            epoch.and_then(|epoch| epoch.text(conflict.time_s)).unwrap_or_default()
        ));
    }
    let is_utc = |part: &Survey| part.summary.epoch.is_some_and(|epoch| epoch.is_utc);
    let mut notes = Vec::new();
    if let Some(zoned) = parts.iter().find(|part| is_utc(part))
        && let Some(local) = parts.iter().find(|part| !is_utc(part))
    {
        let message = format!(
            "the dates of {} have a zone; those of {} have none, and were taken as UTC",
            zoned.name(),
            local.name()
        );
        notes.push(Warning::new(Code::FileOrder, message));
    }
    Ok(Order { epoch, basis: "dates", notes })
}

/// Adds whole days to a part whose clock is a time of day, if it then continues the part before it by name.
fn add_days_at_midnight(parts: &mut [Survey]) {
    for k in 1..parts.len() {
        let earlier = &parts[k - 1];
        let later = &parts[k];
        let days = ((earlier.end_s() - later.local_span().start_s) / DAY_S).round();
        let wait_s = later.local_span().start_s + days * DAY_S - earlier.end_s();
        let follows = wait_s.abs() <= FOLLOWING_STEPS * step_s(earlier, later);
        if later.clock == Clock::TimeOfDay && earlier.clock == Clock::TimeOfDay {
            parts[k].offset_s = if follows { days * DAY_S } else { earlier.offset_s };
        }
    }
}

/// Whether the rows that were kept of two parts are at the same times, and alike.
fn rows_match(a: &Survey, b: &Survey, are_alike: fn(&Reading, &Reading) -> bool) -> bool {
    let matches = |(a, b): (&Reading, &Reading)| a.time_s.total_cmp(&b.time_s).is_eq() && are_alike(a, b);
    a.summary.rows == b.summary.rows && a.summary.readings().zip(b.summary.readings()).all(matches)
}

fn has_measured_current(part: &Survey) -> bool {
    let mut currents_a: Vec<f64> = part.summary.readings().map(|reading| reading.current_a).collect();
    currents_a.sort_by(f64::total_cmp);
    currents_a.dedup_by(|a, b| *a - *b < 0.01 * *a + 1e-3);
    currents_a.len() >= MIN_MEASURED_VALUES
}

/// Lays the parts end to end in the order of their names. A copy of a part gets that part's offset.
fn by_names(parts: &mut [Survey], name: &str) -> Result<Order> {
    let mut last = 0;
    for k in 1..parts.len() {
        let (before, after) = parts.split_at_mut(k);
        let later = &mut after[0];
        if let Some(original) = before.iter().find(|part| rows_match(part, later, Reading::has_same_values)) {
            later.offset_s = original.offset_s;
            continue;
        }
        if let Some(twin) = before.iter().find(|part| rows_match(part, later, Reading::has_same_current))
            && has_measured_current(twin)
        {
            let names = format!("{} and {}", twin.name(), later.name());
            return Err(input!(
                "{name}: {names} have the same times and currents with different voltages, so they are of different \
                 batteries or channels; {CHOICE_ADVICE}"
            ));
        }
        later.offset_s = before[last].offset_s;
        if later.start_s() <= before[last].end_s() {
            start_after(&before[last], later);
        }
        last = k;
    }
    let message = "the parts have no dates and their times start anew, so they were taken for one battery's, in the \
                   order of their names and with a gap between; if they are of several, give one, or choose with --sheet";
    Ok(Order { epoch: None, basis: "names", notes: vec![Warning::new(Code::FileOrder, message)] })
}

/// Warns if two parts with a pause between them are in another order by name than by time. A clock without dates may
/// have restarted in the pause.
fn name_order_warning(parts: &[Survey]) -> Option<Warning> {
    let mut by_time: Vec<(usize, &Survey)> = parts.iter().enumerate().collect();
    by_time.sort_by(|(_, a), (_, b)| a.start_s().total_cmp(&b.start_s()));
    by_time.windows(2).find_map(|pair| {
        let (earlier_name_rank, earlier) = pair[0];
        let (later_name_rank, later) = pair[1];
        let has_pause = later.start_s() - earlier.end_s() > FOLLOWING_STEPS * step_s(earlier, later);
        let message = format!(
            "{} was put before {} by their times, which have no dates and a pause between them; their names say \
             otherwise",
            earlier.name(),
            later.name()
        );
        (has_pause && earlier_name_rank > later_name_rank).then(|| Warning::new(Code::FileOrder, message))
    })
}

/// Sets each part's offset. `parts` are in the order of their names, and either all have dates or none has.
pub(super) fn place(parts: &mut [Survey], name: &str) -> Result<Order> {
    if parts[0].summary.epoch.is_some() {
        return by_dates(parts, name);
    }
    add_days_at_midnight(parts);
    match find_conflict(parts)? {
        None => Ok(Order { epoch: None, basis: "times", notes: name_order_warning(parts).into_iter().collect() }),
        Some(_) => by_names(parts, name),
    }
}
