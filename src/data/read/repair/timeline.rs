//! Making time increase: repeated times, coarse clocks, rows out of place, resets and gaps.

use crate::data::read::tally::{Kind, Repairs};
use crate::data::sampling::{GAP_CONTEXT, is_gap};
use crate::numeric::median;

/// Fewer rows than this that lie in the past are strays. More are a clock that was set back.
const STRAYS: usize = 32;
/// A clock is coarse if this share of rows repeats the time with other values.
const COARSE_SHARE: f64 = 0.05;

/// The rows of a batch that stay, in order.
pub(crate) struct Arrangement {
    /// `None` if that is all that were consumed, as they came.
    pub rows: Option<Vec<usize>>,
    pub time_s: Vec<f64>,
    /// Those of them that follow a gap.
    pub gaps: Vec<usize>,
    /// How many rows were dealt with. The others need to see what follows them.
    pub consumed: usize,
}

pub(crate) struct Timeline {
    gap_s: Option<f64>,
    /// The tick of a coarse clock, and the usual step between rows.
    coarse: Option<(f64, f64)>,
    /// Added to the file's times since its clock was last set back.
    shift_s: f64,
    /// The rows that have been dealt with, and from which of them on each shift holds.
    rows_consumed: usize,
    shifts: Vec<(usize, f64)>,
    /// The last few times that were given out.
    recent: Vec<f64>,
}

pub(crate) fn is_newest_first(time: &[f64]) -> bool {
    let (back, forth) = time.windows(2).fold((0, 0), |(back, forth), pair| {
        (back + usize::from(pair[1] < pair[0]), forth + usize::from(pair[1] > pair[0]))
    });
    back > 4 * forth
}

impl Timeline {
    /// `same` says whether two rows of the first batch hold the same values.
    pub fn new(time: &[f64], same: impl Fn(usize, usize) -> bool, gap_s: Option<f64>) -> Self {
        let repeats = (1..time.len()).filter(|&k| time[k].total_cmp(&time[k - 1]).is_eq() && !same(k, k - 1)).count();
        let coarse = (repeats as f64 > COARSE_SHARE * time.len() as f64).then(|| {
            let mut ticks: Vec<f64> =
                time.windows(2).map(|pair| pair[1] - pair[0]).filter(|&step| step > 0.0).collect();
            let mut sizes: Vec<f64> =
                time.chunk_by(|a, b| a.total_cmp(b).is_eq()).map(|group| group.len() as f64).collect();
            let tick_s = median(&mut ticks);
            // A cycler that writes two rows at each change of step also has steps finer than its usual one.
            (tick_s > 0.0 && ticks.iter().all(|&step| step > 0.5 * tick_s))
                .then(|| (tick_s, tick_s / median(&mut sizes)))
        });
        Self { gap_s, coarse: coarse.flatten(), shift_s: 0.0, rows_consumed: 0, shifts: Vec::new(), recent: Vec::new() }
    }

    pub fn rows_consumed(&self) -> usize {
        self.rows_consumed
    }

    /// What is added to the time of a row, counted over all batches.
    pub fn shift_at(&self, row: usize) -> f64 {
        self.shifts.iter().rfind(|(first, _)| *first <= row).map_or(0.0, |(_, shift_s)| *shift_s)
    }

    /// How many rows can be dealt with before more have come.
    fn calm_prefix(&self, time: &[f64]) -> usize {
        let mut cut = time.len().saturating_sub(1);
        let mut k = cut;
        while k > 0 && k + STRAYS >= cut {
            let step_s = time[k] - time[k - 1];
            let reach = if step_s < 0.0 {
                STRAYS
            } else if step_s > 10.0 {
                GAP_CONTEXT
            } else {
                0
            };
            // A long step may start a batch, as the times before it are remembered.
            if step_s <= 0.0 && k + reach >= cut {
                cut = cut.min(k - 1);
            } else if reach > 0 && k + reach >= time.len() {
                cut = cut.min(k);
            }
            k -= 1;
        }
        cut
    }

    /// Spreads the rows of each tick over it. A tick at either end of a run may be part of one.
    fn spread(&self, time: &mut [f64], count: usize, (tick_s, step_s): (f64, f64), repairs: &mut Repairs) {
        let mut start = 0;
        let mut before = self.recent.last().map_or(f64::NEG_INFINITY, |last| last - self.shift_s);
        while start < count {
            let tick = time[start];
            let size = time[start..].iter().take_while(|other| other.total_cmp(&tick).is_eq()).count();
            let follows = |earlier: f64, later: f64| (0.0..1.5 * tick_s).contains(&(later - earlier));
            let opens = !follows(before, tick);
            let closes = time.get(start + size).is_none_or(|&next| !follows(tick, next));
            let spacing_s = if opens || closes { step_s.min(tick_s / size as f64) } else { tick_s / size as f64 };
            let first = if opens && !closes { tick + (tick_s - spacing_s * size as f64) } else { tick };
            time[start..start + size]
                .iter_mut()
                .zip(0..)
                .for_each(|(time, k)| *time = first + spacing_s * f64::from(k));
            repairs.add(Kind::CoarseClock, if size > 1 { size } else { 0 });
            start += size;
            before = tick;
        }
    }

    /// `last` says that no more rows will come.
    pub fn arrange(
        &mut self,
        time: &mut [f64],
        same: impl Fn(usize, usize) -> bool,
        last: bool,
        repairs: &mut Repairs,
    ) -> Arrangement {
        let consumed = if last { time.len() } else { self.calm_prefix(time) };
        if let Some(coarse) = self.coarse {
            self.spread(time, consumed, coarse, repairs);
        }
        let known = self.recent.len();
        let mut kept = Kept { time_s: std::mem::take(&mut self.recent), rows: Vec::new(), known, resets: Vec::new() };
        let after_recent =
            kept.time_s.last().zip(time.first()).is_none_or(|(last, first)| first + self.shift_s > *last);
        let in_order = after_recent && time[..consumed].is_sorted_by(|a, b| a + self.shift_s < b + self.shift_s);
        if in_order {
            kept.time_s.extend(time[..consumed].iter().map(|time| time + self.shift_s));
        } else {
            (0..consumed).for_each(|row| self.place(row, time, &same, &mut kept, repairs));
        }
        let Kept { mut time_s, rows, resets, .. } = kept;
        let end = time_s.len();
        self.recent = time_s[end.saturating_sub(GAP_CONTEXT + 1)..].to_vec();
        time_s.extend(time[consumed..].iter().take(GAP_CONTEXT).map(|time| time + self.shift_s));
        let is_reset =
            |k: usize| !resets.is_empty() && resets.binary_search_by(|reset| reset.total_cmp(&time_s[k])).is_ok();
        let gaps: Vec<usize> =
            (known.max(1)..end).filter(|&k| is_gap(&time_s, k, self.gap_s) || is_reset(k)).map(|k| k - known).collect();
        repairs.add(Kind::Gaps, gaps.len().saturating_sub(resets.len()));
        time_s.truncate(end);
        time_s.drain(..known);
        self.rows_consumed += consumed;
        Arrangement { rows: (!in_order).then_some(rows), time_s, gaps, consumed }
    }

    fn place(
        &mut self,
        row: usize,
        time: &[f64],
        same: &impl Fn(usize, usize) -> bool,
        kept: &mut Kept,
        repairs: &mut Repairs,
    ) {
        let now = time[row] + self.shift_s;
        let count = kept.time_s.len();
        let Some(&latest) = kept.time_s.last().filter(|&&latest| now <= latest) else {
            return kept.insert(count, row, now);
        };
        let place = kept.time_s.partition_point(|&earlier| earlier < now);
        let twin = (kept.time_s[place] <= now).then(|| place.checked_sub(kept.known).map(|k| kept.rows[k]));
        let behind = time[row..].iter().take(STRAYS).take_while(|&&later| later + self.shift_s <= latest).count();
        let step_before = |k: usize| kept.time_s[k] - kept.time_s[k - 1];
        if now >= latest || twin.flatten().is_some_and(|twin| same(twin, row)) {
            // Of two rows at one time, the later has the current that holds from then on.
            if let Some(slot) = kept.rows.last_mut().filter(|_| now >= latest) {
                *slot = row;
            }
            repairs.add(Kind::RepeatedTimes, 1);
        } else if twin.is_none() && place + 1 == count && behind > GAP_CONTEXT && !kept.rows.is_empty() {
            // The row before this one was far ahead of its neighbours.
            kept.time_s[place] = now;
            kept.rows[place - kept.known] = row;
            repairs.add(Kind::StrayTimes, 1);
        } else if twin.is_none()
            && place >= kept.known
            && count - place <= STRAYS
            && (place < 2 || step_before(place) > 1.5 * step_before(place - 1))
            && (place > 0 || (count > 1 && latest - now <= 2.0 * count as f64 * step_before(1)) || count == 1)
        {
            kept.insert(place, row, now);
            repairs.add(Kind::ReorderedRows, 1);
        } else if behind < STRAYS {
            repairs.add(Kind::StrayTimes, 1);
        } else {
            let resumed = (latest + if count > 1 { step_before(count - 1) } else { 1.0 }).max(latest.next_up());
            self.shift_s = resumed - time[row];
            self.shifts.push((self.rows_consumed + row, self.shift_s));
            kept.resets.push(resumed);
            kept.insert(count, row, resumed);
            repairs.add(Kind::ClockResets, 1);
        }
    }
}

struct Kept {
    /// The first `known` are from earlier batches, and have no row.
    time_s: Vec<f64>,
    rows: Vec<usize>,
    known: usize,
    /// The times at which the log resumes after a reset.
    resets: Vec<f64>,
}

impl Kept {
    fn insert(&mut self, place: usize, row: usize, time_s: f64) {
        self.time_s.insert(place, time_s);
        self.rows.insert(place - self.known, row);
    }
}
