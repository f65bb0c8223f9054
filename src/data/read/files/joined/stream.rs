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

/// Which rows to read, and the form that they are given.
pub(crate) struct Layout {
    pub parts: Vec<Survey>,
    pub segments: Vec<Segment>,
    /// A log without rows that has the columns and the epoch of the whole, and says whether its sign is known.
    pub columns: Log,
}

/// For each of the whole's cells, its place among a part's: by title, or else by order. `None` if neither fits.
pub(super) fn cell_places(part: &Log, whole: &Log) -> Option<Vec<Option<usize>>> {
    let place = |cell: &Channel| part.channels.iter().position(|own| own.name == cell.name);
    let by_title: Vec<Option<usize>> = whole.channels.iter().map(place).collect();
    if (0..part.channels.len()).all(|own| by_title.contains(&Some(own))) {
        return Some(by_title);
    }
    (part.channels.len() == whole.channels.len()).then(|| (0..part.channels.len()).map(Some).collect())
}

/// Gives a part's rows the columns of the whole. What it lacks is missing.
fn conformed(mut rows: Log, whole: &Log) -> Log {
    let length = rows.len();
    let missing = || vec![f64::NAN; length];
    let mut channels = Vec::new();
    for (cell, place) in whole.channels.iter().zip(cell_places(&rows, whole).unwrap_or_default()) {
        let voltage_v = place.map_or_else(missing, |place| std::mem::take(&mut rows.channels[place].voltage_v));
        channels.push(Channel { name: cell.name.clone(), voltage_v });
    }
    let pack = whole.pack.as_ref().map(|pack| {
        let voltage_v = rows.pack.take().map_or_else(missing, |own| own.voltage_v);
        Channel { name: pack.name.clone(), voltage_v }
    });
    let temperature_c = whole.temperature_c.as_ref().map(|_| rows.temperature_c.take().unwrap_or_else(missing));
    let soc = whole.soc.as_ref().map(|_| rows.soc.take().unwrap_or_else(missing));
    let mut of_part = rows.cell_readings.take().map_or_else(Vec::new, |cells| cells.channels);
    let mut take_cell = |cell: &Channel| {
        let found = of_part.iter_mut().find(|own| own.name == cell.name);
        Channel {
            name: cell.name.clone(),
            voltage_v: found.map_or_else(missing, |own| std::mem::take(&mut own.voltage_v)),
        }
    };
    let cell_readings = whole.cell_readings.as_ref().map(|cells| cells.map(&mut take_cell));
    Log {
        channels,
        pack,
        cell_readings,
        soc,
        temperature_c,
        epoch: whole.epoch,
        sign_unknown: whole.sign_unknown,
        ..rows
    }
}

struct OpenPart {
    stream: Stream,
    /// Rows that were read, and belong to a later segment.
    waiting: Option<Log>,
}

impl OpenPart {
    /// On the clock of the whole.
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
    segment: usize,
    /// Whether no row of that segment has been given out.
    is_at_joint: bool,
    open: BTreeMap<usize, OpenPart>,
    /// The last few times that were given out.
    recent_s: Vec<f64>,
    /// How many rows were given out, and how many gaps lay among them.
    pub rows: usize,
    pub gaps: usize,
}

impl JoinedStream {
    pub fn new(layout: Rc<Layout>, gap_s: Option<f64>) -> Self {
        let open = BTreeMap::new();
        Self { layout, gap_s, segment: 0, is_at_joint: true, open, recent_s: Vec::new(), rows: 0, gaps: 0 }
    }

    pub fn has_ended(&self) -> bool {
        self.segment == self.layout.segments.len()
    }

    fn end_segment(&mut self) {
        let part = self.layout.segments[self.segment].part;
        self.segment += 1;
        self.is_at_joint = true;
        if !self.layout.segments[self.segment..].iter().any(|later| later.part == part) {
            self.open.remove(&part);
        }
    }

    /// Whether the current is unknown from the last row that was given out to the first of these.
    fn is_gap_before(&self, time_s: &[f64], part: &Survey) -> bool {
        let around = [&self.recent_s[..], &time_s[..time_s.len().min(GAP_CONTEXT + 1)]].concat();
        !self.recent_s.is_empty() && (part.starts_anew || is_gap(&around, self.recent_s.len(), self.gap_s))
    }

    /// Keeps the times strictly increasing where adding an offset has rounded two into one, and notes the last.
    fn note_times(&mut self, time_s: &mut [f64]) {
        let mut last_s = self.recent_s.last().copied().unwrap_or(f64::NEG_INFINITY);
        for time_s in time_s.iter_mut() {
            last_s = time_s.max(last_s.next_up());
            *time_s = last_s;
        }
        self.recent_s.extend(&time_s[time_s.len().saturating_sub(GAP_CONTEXT + 1)..]);
        self.recent_s.drain(..self.recent_s.len().saturating_sub(GAP_CONTEXT + 1));
        self.rows += time_s.len();
    }

    /// The next rows. A gap at 0 lies before them.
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
            let is_at_joint = self.is_at_joint;
            let ends_segment = batch.time_s.last().is_some_and(|&last_s| last_s >= segment.until_s);
            part.waiting = (end < batch.len()).then(|| batch.slice(end..batch.len()));
            self.is_at_joint &= start == end;
            if ends_segment {
                self.end_segment();
            }
            if start == end {
                continue;
            }

            let mut follows_gap = batch.gaps.contains(&start);
            let mut rows = if end - start < batch.len() { batch.slice(start..end) } else { batch };
            if is_at_joint {
                follows_gap = self.is_gap_before(&rows.time_s, survey);
            }
            rows.gaps.retain(|&gap| gap > 0);
            rows.gaps.splice(..0, follows_gap.then_some(0));
            self.gaps += rows.gaps.len();
            self.note_times(&mut rows.time_s);
            return Ok(Some(conformed(rows, &layout.columns)));
        }
        Ok(None)
    }
}
