//! Makes a log's time increase strictly, batch by batch, and finds its gaps.
//!
//! Rows that share a tick of a coarse clock are spread evenly over the tick. After that, a row that is not later than
//! all before it is one of these:
//!
//! - a repeat of a time, of which one row is kept;
//! - a row after one that was far ahead, which it replaces;
//! - a late row, which is put in its place;
//! - a *stray*, one of a few rows in the past, which is dropped;
//! - a *reset* of the clock, after which all times are shifted to run on, with a gap.

use crate::data::read::tally::{Kind, Repairs};
use crate::data::sampling::{GAP_CONTEXT, is_gap};
use crate::numeric::median;

/// This many consecutive rows in the past show that the clock was set back. Fewer are strays.
const MIN_RESET_ROWS: usize = 32;
/// A clock is coarse if this share of rows repeats the time with other values.
const COARSE_SHARE: f64 = 0.05;

/// The rows of a batch that stay, in order.
pub(crate) struct Arrangement {
    /// The indices of those rows in the batch. `None` if they are all the consumed rows, in their original order.
    pub rows: Option<Vec<usize>>,
    pub time_s: Vec<f64>,
    /// The indices into `time_s` of the rows that follow a gap.
    pub gaps: Vec<usize>,
    /// The number of rows that were kept or dropped. The others must wait for the rows that follow them.
    pub consumed: usize,
}

/// A clock that ticks less often than rows are written.
#[derive(Clone, Copy)]
struct CoarseClock {
    tick_s: f64,
    /// The usual step between rows: the tick over the median number of rows in one.
    step_s: f64,
}

impl CoarseClock {
    fn detect(time: &[f64], are_equal: impl Fn(usize, usize) -> bool) -> Option<Self> {
        let repeats =
            (1..time.len()).filter(|&k| time[k].total_cmp(&time[k - 1]).is_eq() && !are_equal(k, k - 1)).count();
        if repeats as f64 <= COARSE_SHARE * time.len() as f64 {
            return None;
        }
        let mut ticks_s: Vec<f64> = time.windows(2).map(|pair| pair[1] - pair[0]).filter(|&step| step > 0.0).collect();
        let mut rows_per_tick: Vec<f64> =
            time.chunk_by(|a, b| a.total_cmp(b).is_eq()).map(|group| group.len() as f64).collect();
        let tick_s = median(&mut ticks_s);
        // A cycler that writes two rows at each change of step repeats times too, but it also has much finer steps.
        let has_even_ticks = tick_s > 0.0 && ticks_s.iter().all(|&step| step > 0.5 * tick_s);
        has_even_ticks.then(|| Self { tick_s, step_s: tick_s / median(&mut rows_per_tick) })
    }
}

pub(crate) struct Timeline {
    gap_s: Option<f64>,
    coarse: Option<CoarseClock>,
    /// What is added to the file's times since its clock was last set back.
    shift_s: f64,
    /// The number of rows that were consumed in all batches.
    rows_consumed: usize,
    /// Each shift so far, after the first row to which it applies.
    shifts: Vec<(usize, f64)>,
    /// The last few times that were returned.
    recent_s: Vec<f64>,
}

/// Whether time steps backwards more than four times as often as forwards.
pub(crate) fn is_newest_first(time: &[f64]) -> bool {
    let backwards = time.windows(2).filter(|pair| pair[1] < pair[0]).count();
    let forwards = time.windows(2).filter(|pair| pair[1] > pair[0]).count();
    backwards > 4 * forwards
}

impl Timeline {
    /// Detects a coarse clock in the first batch. `are_equal` says whether two of its rows hold the same values.
    pub fn new(time: &[f64], are_equal: impl Fn(usize, usize) -> bool, gap_s: Option<f64>) -> Self {
        let coarse = CoarseClock::detect(time, are_equal);
        Self { gap_s, coarse, shift_s: 0.0, rows_consumed: 0, shifts: Vec::new(), recent_s: Vec::new() }
    }

    pub fn rows_consumed(&self) -> usize {
        self.rows_consumed
    }

    /// What is added to the time of a row, counted over all batches.
    pub fn shift_at(&self, row: usize) -> f64 {
        self.shifts.iter().rfind(|(first, _)| *first <= row).map_or(0.0, |(_, shift_s)| *shift_s)
    }

    /// The number of leading rows that can be arranged without seeing the next batch. A step backwards, or a possible
    /// gap, can be judged only with some rows after it.
    fn decidable_rows(&self, time: &[f64]) -> usize {
        let mut cut = time.len().saturating_sub(1);
        let mut k = cut;
        while k > 0 && k + MIN_RESET_ROWS >= cut {
            let step_s = time[k] - time[k - 1];
            let lookahead = if step_s < 0.0 {
                MIN_RESET_ROWS
            } else if step_s > 10.0 {
                GAP_CONTEXT
            } else {
                0
            };
            // A long step may start a batch, as the times before it are remembered.
            if step_s <= 0.0 && k + lookahead >= cut {
                cut = cut.min(k - 1);
            } else if lookahead > 0 && k + lookahead >= time.len() {
                cut = cut.min(k);
            }
            k -= 1;
        }
        cut
    }

    /// Spreads the rows of each tick evenly over it, in the first `count` rows. A tick at either end of a run may have
    /// only some of its rows, so these keep the usual step.
    fn spread_over_ticks(
        &self,
        time: &mut [f64],
        count: usize,
        CoarseClock { tick_s, step_s }: CoarseClock,
        repairs: &mut Repairs,
    ) {
        let mut start = 0;
        let mut before = self.recent_s.last().map_or(f64::NEG_INFINITY, |last| last - self.shift_s);
        while start < count {
            let tick = time[start];
            let size = time[start..].iter().take_while(|other| other.total_cmp(&tick).is_eq()).count();
            let follows = |earlier: f64, later: f64| (0.0..1.5 * tick_s).contains(&(later - earlier));
            let starts_run = !follows(before, tick);
            let ends_run = time.get(start + size).is_none_or(|&next| !follows(tick, next));
            let spacing_s =
                if starts_run || ends_run { step_s.min(tick_s / size as f64) } else { tick_s / size as f64 };
            let first = if starts_run && !ends_run { tick + (tick_s - spacing_s * size as f64) } else { tick };
            for (time, k) in time[start..start + size].iter_mut().zip(0..) {
                *time = first + spacing_s * f64::from(k);
            }
            repairs.add(Kind::CoarseClock, if size > 1 { size } else { 0 });
            start += size;
            before = tick;
        }
    }

    /// Orders the rows of a batch and finds their gaps. `is_last` says that no more rows will come.
    pub fn arrange(
        &mut self,
        time: &mut [f64],
        are_equal: impl Fn(usize, usize) -> bool,
        is_last: bool,
        repairs: &mut Repairs,
    ) -> Arrangement {
        let consumed = if is_last { time.len() } else { self.decidable_rows(time) };
        if let Some(coarse) = self.coarse {
            self.spread_over_ticks(time, consumed, coarse, repairs);
        }
        let earlier_rows = self.recent_s.len();
        let mut kept =
            KeptRows { time_s: std::mem::take(&mut self.recent_s), rows: Vec::new(), earlier_rows, resets: Vec::new() };
        let after_recent =
            kept.time_s.last().zip(time.first()).is_none_or(|(last, first)| first + self.shift_s > *last);
        let in_order = after_recent && time[..consumed].is_sorted_by(|a, b| a + self.shift_s < b + self.shift_s);
        if in_order {
            kept.time_s.extend(time[..consumed].iter().map(|time| time + self.shift_s));
        } else {
            for row in 0..consumed {
                self.place(row, time, &are_equal, &mut kept, repairs);
            }
        }
        let KeptRows { mut time_s, rows, resets, .. } = kept;
        let end = time_s.len();
        self.recent_s = time_s[end.saturating_sub(GAP_CONTEXT + 1)..].to_vec();
        // The times of the waiting rows are appended only as context for finding gaps.
        time_s.extend(time[consumed..].iter().take(GAP_CONTEXT).map(|time| time + self.shift_s));
        let is_reset =
            |k: usize| !resets.is_empty() && resets.binary_search_by(|reset| reset.total_cmp(&time_s[k])).is_ok();
        let gaps: Vec<usize> = (earlier_rows.max(1)..end)
            .filter(|&k| is_gap(&time_s, k, self.gap_s) || is_reset(k))
            .map(|k| k - earlier_rows)
            .collect();
        repairs.add(Kind::Gaps, gaps.len().saturating_sub(resets.len()));
        time_s.truncate(end);
        time_s.drain(..earlier_rows);
        self.rows_consumed += consumed;
        Arrangement { rows: (!in_order).then_some(rows), time_s, gaps, consumed }
    }

    /// Keeps or drops one row of a batch whose times are out of order. The cases are those of the module's header.
    fn place(
        &mut self,
        row: usize,
        time: &[f64],
        are_equal: &impl Fn(usize, usize) -> bool,
        kept: &mut KeptRows,
        repairs: &mut Repairs,
    ) {
        let time_s = time[row] + self.shift_s;
        let count = kept.time_s.len();
        let latest_s = match kept.time_s.last() {
            Some(&latest_s) if time_s <= latest_s => latest_s,
            _ => return kept.insert(count, row, time_s),
        };
        let place = kept.time_s.partition_point(|&earlier| earlier < time_s);
        let is_time_taken = kept.time_s[place] <= time_s;
        let is_duplicate =
            || is_time_taken && place >= kept.earlier_rows && are_equal(kept.rows[place - kept.earlier_rows], row);
        let rows_behind =
            time[row..].iter().take(MIN_RESET_ROWS).take_while(|&&later| later + self.shift_s <= latest_s).count();
        if time_s >= latest_s || is_duplicate() {
            // Of two rows at one time, the later has the current that holds from then on.
            if time_s >= latest_s
                && let Some(slot) = kept.rows.last_mut()
            {
                *slot = row;
            }
            repairs.add(Kind::RepeatedTimes, 1);
        } else if !is_time_taken && place + 1 == count && rows_behind > GAP_CONTEXT && !kept.rows.is_empty() {
            // The row before this one was far ahead of its neighbours.
            kept.time_s[place] = time_s;
            kept.rows[place - kept.earlier_rows] = row;
            repairs.add(Kind::StrayTimes, 1);
        } else if !is_time_taken && kept.has_room_for_late_row(place, time_s) {
            kept.insert(place, row, time_s);
            repairs.add(Kind::ReorderedRows, 1);
        } else if rows_behind < MIN_RESET_ROWS {
            repairs.add(Kind::StrayTimes, 1);
        } else {
            let step_s = if count > 1 { kept.step_before(count - 1) } else { 1.0 };
            let resumed_s = (latest_s + step_s).max(latest_s.next_up());
            self.shift_s = resumed_s - time[row];
            self.shifts.push((self.rows_consumed + row, self.shift_s));
            kept.resets.push(resumed_s);
            kept.insert(count, row, resumed_s);
            repairs.add(Kind::ClockResets, 1);
        }
    }
}

/// The rows that have been kept while a batch is arranged.
struct KeptRows {
    /// Their times. The first `earlier_rows` of these are from earlier batches, and have no entry in `rows`.
    time_s: Vec<f64>,
    rows: Vec<usize>,
    earlier_rows: usize,
    /// The times at which the log resumes after a reset.
    resets: Vec<f64>,
}

impl KeptRows {
    /// Whether a late row at `time_s` plausibly belongs at index `place`: among this batch's last rows, and either
    /// within a step that is unusually long or shortly before the first row.
    fn has_room_for_late_row(&self, place: usize, time_s: f64) -> bool {
        let count = self.time_s.len();
        if place < self.earlier_rows || count - place > MIN_RESET_ROWS {
            return false;
        }
        match place {
            0 => count == 1 || self.time_s[count - 1] - time_s <= 2.0 * count as f64 * self.step_before(1),
            1 => true,
            _ => self.step_before(place) > 1.5 * self.step_before(place - 1),
        }
    }

    fn step_before(&self, index: usize) -> f64 {
        self.time_s[index] - self.time_s[index - 1]
    }

    fn insert(&mut self, place: usize, row: usize, time_s: f64) {
        self.time_s.insert(place, time_s);
        self.rows.insert(place - self.earlier_rows, row);
    }
}
