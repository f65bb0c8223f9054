//! The rows of several parts as one stream. A part is open only from its first segment to its last.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::rc::Rc;

use super::overlap::Segment;
use super::survey::Survey;
use crate::data::read::files::stream::Stream;
use crate::data::sampling::{GAP_CONTEXT, is_gap};
use crate::data::{Channel, Log};
use crate::error::Result;

/// Which part supplies each interval of the joined log, and which columns that log has.
pub(crate) struct Layout {
    pub parts: Vec<Survey>,
    pub segments: Vec<Segment>,
    /// An empty log with the columns and the epoch of the joined log. It also says whether the sign is known.
    pub columns: Log,
}

/// For each cell of the joined log, its index among the part's cells. Cells are matched by title, or else by order.
/// `None` if neither fits.
pub(super) fn cell_indices(part: &Log, joined: &Log) -> Option<Vec<Option<usize>>> {
    let place = |cell: &Channel| part.channels.iter().position(|channel| channel.name == cell.name);
    let by_title: Vec<Option<usize>> = joined.channels.iter().map(place).collect();
    if (0..part.channels.len()).all(|index| by_title.contains(&Some(index))) {
        return Some(by_title);
    }
    (part.channels.len() == joined.channels.len()).then(|| (0..part.channels.len()).map(Some).collect())
}

/// Gives a part's rows the columns of the joined log. A column that the part lacks is filled with NaN.
fn with_joined_columns(mut rows: Log, joined: &Log) -> Log {
    let length = rows.len();
    let missing = || vec![f64::NAN; length];
    let mut channels = Vec::new();
    for (cell, place) in joined.channels.iter().zip(cell_indices(&rows, joined).unwrap_or_default()) {
        let voltage_v = place.map_or_else(missing, |place| std::mem::take(&mut rows.channels[place].voltage_v));
        channels.push(Channel { name: cell.name.clone(), voltage_v });
    }
    let pack = joined.pack.as_ref().map(|pack| {
        let voltage_v = rows.pack.take().map_or_else(missing, |channel| channel.voltage_v);
        Channel { name: pack.name.clone(), voltage_v }
    });
    let temperature_c = joined.temperature_c.as_ref().map(|_| rows.temperature_c.take().unwrap_or_else(missing));
    let soc = joined.soc.as_ref().map(|_| rows.soc.take().unwrap_or_else(missing));
    let mut part_cells = rows.cell_readings.take().map_or_else(Vec::new, |cells| cells.channels);
    let mut take_cell = |cell: &Channel| {
        let matching = part_cells.iter_mut().find(|channel| channel.name == cell.name);
        Channel {
            name: cell.name.clone(),
            voltage_v: matching.map_or_else(missing, |channel| std::mem::take(&mut channel.voltage_v)),
        }
    };
    let cell_readings = joined.cell_readings.as_ref().map(|cells| cells.map(&mut take_cell));
    Log {
        channels,
        pack,
        cell_readings,
        soc,
        temperature_c,
        epoch: joined.epoch,
        sign_unknown: joined.sign_unknown,
        ..rows
    }
}

struct OpenPart {
    stream: Stream,
    /// Rows that were read, and belong to a later segment.
    waiting: Option<Log>,
}

impl OpenPart {
    /// Returns the part's next batch, with the joined log's clock, sign and unit of SOC.
    fn next(&mut self, survey: &Survey) -> Result<Option<Log>> {
        if self.waiting.is_some() {
            return Ok(self.waiting.take());
        }
        let Some(mut rows) = self.stream.next()? else { return Ok(None) };
        rows.time_s.iter_mut().for_each(|time_s| *time_s += survey.offset_s);
        if survey.is_negated {
            rows.negate_current();
        }
        rows.soc.iter_mut().flatten().for_each(|soc| *soc *= survey.soc_factor);
        Ok(Some(rows))
    }
}

pub(crate) struct JoinedStream {
    layout: Rc<Layout>,
    gap_s: Option<f64>,
    /// The index of the segment that is being read.
    segment: usize,
    /// Whether no row of that segment has been returned yet.
    is_at_segment_start: bool,
    open: BTreeMap<usize, OpenPart>,
    /// The last few times that were returned.
    recent_s: Vec<f64>,
    /// The number of rows that were returned.
    pub rows: usize,
    /// The number of gaps among those rows.
    pub gaps: usize,
}

impl JoinedStream {
    pub fn new(layout: Rc<Layout>, gap_s: Option<f64>) -> Self {
        let open = BTreeMap::new();
        Self { layout, gap_s, segment: 0, is_at_segment_start: true, open, recent_s: Vec::new(), rows: 0, gaps: 0 }
    }

    pub fn has_ended(&self) -> bool {
        self.segment == self.layout.segments.len()
    }

    fn end_segment(&mut self) {
        let part = self.layout.segments[self.segment].part;
        self.segment += 1;
        self.is_at_segment_start = true;
        if !self.layout.segments[self.segment..].iter().any(|later| later.part == part) {
            self.open.remove(&part);
        }
    }

    /// Whether a gap lies between the last row that was returned and the first of `time_s`.
    fn is_gap_before(&self, time_s: &[f64], part: &Survey) -> bool {
        let around = [&self.recent_s[..], &time_s[..time_s.len().min(GAP_CONTEXT + 1)]].concat();
        !self.recent_s.is_empty() && (part.follows_unknown_pause || is_gap(&around, self.recent_s.len(), self.gap_s))
    }

    /// Keeps the times strictly increasing where adding an offset has rounded two into one. Records the last few, and
    /// counts the rows.
    fn record_times(&mut self, time_s: &mut [f64]) {
        let mut last_s = self.recent_s.last().copied().unwrap_or(f64::NEG_INFINITY);
        for time_s in time_s.iter_mut() {
            last_s = time_s.max(last_s.next_up());
            *time_s = last_s;
        }
        self.recent_s.extend(&time_s[time_s.len().saturating_sub(GAP_CONTEXT + 1)..]);
        self.recent_s.drain(..self.recent_s.len().saturating_sub(GAP_CONTEXT + 1));
        self.rows += time_s.len();
    }

    /// Returns the next batch, or `None` at the end. A gap at index 0 lies before the batch.
    pub fn next(&mut self) -> Result<Option<Log>> {
        let layout = self.layout.clone();
        while let Some(segment) = layout.segments.get(self.segment) {
            let survey = &layout.parts[segment.part];
            let part = match self.open.entry(segment.part) {
                Entry::Occupied(part) => part.into_mut(),
                Entry::Vacant(place) => place.insert(OpenPart { stream: survey.part.stream()?, waiting: None }),
            };
            let Some(batch) = part.next(survey)? else {
                self.end_segment();
                continue;
            };
            let start = batch.time_s.partition_point(|&time_s| time_s <= segment.after_s);
            let end = batch.time_s.partition_point(|&time_s| time_s <= segment.until_s);
            let is_at_segment_start = self.is_at_segment_start;
            let ends_segment = batch.time_s.last().is_some_and(|&last_s| last_s >= segment.until_s);
            part.waiting = (end < batch.len()).then(|| batch.slice(end..batch.len()));
            if start != end {
                self.is_at_segment_start = false;
            }
            if ends_segment {
                self.end_segment();
            }
            if start == end {
                continue;
            }

            let mut follows_gap = batch.gaps.contains(&start);
            let mut rows = if end - start < batch.len() { batch.slice(start..end) } else { batch };
            if is_at_segment_start {
                follows_gap = self.is_gap_before(&rows.time_s, survey);
            }
            rows.gaps.retain(|&gap| gap > 0);
            if follows_gap {
                rows.gaps.insert(0, 0);
            }
            self.gaps += rows.gaps.len();
            self.record_times(&mut rows.time_s);
            return Ok(Some(with_joined_columns(rows, &layout.columns)));
        }
        Ok(None)
    }
}
