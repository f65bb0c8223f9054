//! From a list of parts to the log that they make, and what the user should know of it.

use std::collections::BTreeSet;
use std::rc::Rc;

use super::conventions::Surveys;
use super::order::{Order, place};
use super::overlap::segments;
use super::signs::{by_any_part, follow_firm_parts, orient};
use super::stream::{JoinedStream, Layout, cell_places};
use super::summaries::remove_summaries;
use super::survey::Survey;
use crate::data::read::files::log_table::summary_note;
use crate::data::read::files::parts::part::{Part, PartList};
use crate::data::read::repair::average::Averager;
use crate::data::read::repair::sign::{Decision, decide};
use crate::data::read::tally::{Kind, Repairs};
use crate::data::{DataConfig, Log};
use crate::error::{Code, Result, Warning, input, require};

/// Where no part shows the sign of the current, so many of the first rows are asked together.
const ROWS_FOR_SIGN: usize = 1 << 16;
/// No battery's voltage changes by this factor between full and empty.
const OTHER_VOLTAGE: f64 = 2.0;

/// What is left to read once the summaries and the unreadable parts are out.
pub(crate) enum Plan {
    One(Part),
    Several(Box<Joined>),
}

/// Moves to the list's skipped parts those for which there is a cause.
fn skip_where(parts: &mut Vec<Survey>, list: &mut PartList, cause: impl Fn(&Survey) -> Option<String>) {
    parts.retain(|survey| {
        let Some(cause) = cause(survey) else { return true };
        list.skipped.push(survey.part.skipped(input!("{}: {cause}", survey.part.name.full)));
        false
    });
}

/// Leaves out a few parts without dates among those with, since they have no place.
fn skip_undated(parts: &mut Vec<Survey>, list: &mut PartList) -> Result<()> {
    let with = |has_dates: bool| parts.iter().filter(move |part| part.outline.epoch.is_some() == has_dates);
    let Some((dated, undated)) = with(true).next().zip(with(false).next()) else { return Ok(()) };
    let rows = |has_dates: bool| with(has_dates).map(|part| part.outline.rows).sum::<usize>();
    require!(
        rows(true) > rows(false),
        "{}: {} has dates and {} has none, so their order is not known; give those of one kind, or choose with --sheet",
        list.name,
        dated.name(),
        undated.name()
    );
    let cause = "it has no dates, so its place among the other parts is not known";
    skip_where(parts, list, |part| part.outline.epoch.is_none().then(|| cause.to_owned()));
    Ok(())
}

/// The first of the parts that have the most columns.
fn widest(parts: &[Survey]) -> Option<&Survey> {
    let width = |part: &&Survey| (part.outline.columns.channels.len(), part.outline.columns.temperature_c.is_some());
    parts.iter().rev().max_by_key(width)
}

fn skip_other_cells(parts: &mut Vec<Survey>, list: &mut PartList) {
    let Some(widest) = widest(parts) else { return };
    let columns = widest.outline.columns.clone();
    let cause = format!("its voltage columns are not those of {}", widest.name());
    skip_where(parts, list, |part| cell_places(&part.outline.columns, &columns).is_none().then(|| cause.clone()));
}

/// Reads every part once. Those that cannot be used join the list's skipped ones, and what was assumed the `notes`.
pub(crate) fn plan(list: &mut PartList, config: &DataConfig, notes: &mut Vec<Warning>) -> Result<Plan> {
    // The means are taken of the whole, since a period may span two parts.
    let unaveraged: Vec<Part> = list.parts.iter().map(|part| part.with(|config| config.average_s = None)).collect();
    let surveys = Surveys::of(&unaveraged);
    let mut parts = Vec::new();
    for (part, result) in unaveraged.iter().zip(surveys.results) {
        match result {
            Ok(survey) => parts.push(survey),
            Err(cause) => list.skipped.push(part.skipped(cause)),
        }
    }
    notes.extend(summary_note(&remove_summaries(&mut parts)));
    notes.extend(surveys.notes);
    skip_undated(&mut parts, list)?;
    skip_other_cells(&mut parts, list);
    match &parts[..] {
        [] => Err(list.failure()),
        [only] => Ok(Plan::One(only.part.with(|own| own.average_s = config.average_s))),
        _ => {
            let mut order = place(&mut parts, &list.name)?;
            order.epoch = order.epoch.filter(|_| !surveys.has_relative_dates);
            Ok(Plan::Several(Box::new(Joined::new(parts, order, config)?)))
        }
    }
}

/// A log without rows that has every column that some part has.
fn all_columns(parts: &[Survey]) -> Log {
    let each = || parts.iter().map(|part| &part.outline.columns);
    Log {
        pack: each().find_map(|columns| columns.pack.clone()),
        temperature_c: each().find_map(|columns| columns.temperature_c.clone()),
        ..widest(parts).map(|part| part.outline.columns.clone()).unwrap_or_default()
    }
}

/// Settles the sign on the first rows of the whole, whose current is still as the files have it.
fn sign_of_whole(layout: &Rc<Layout>, gap_s: Option<f64>) -> Result<Decision> {
    let mut stream = JoinedStream::new(layout.clone(), gap_s);
    let mut start = Log::default();
    while start.len() < ROWS_FOR_SIGN
        && let Some(rows) = stream.next()?
    {
        start.append(rows);
    }
    let decision = decide(&start, None, None);
    Ok(if decision.discharge.is_some() { decision } else { by_any_part(&layout.parts).unwrap_or(decision) })
}

fn other_voltage_note(parts: &[Survey]) -> Option<Warning> {
    let with_voltage = || parts.iter().filter(|part| part.voltage_range().1 > 0.0);
    let low = with_voltage().min_by(|a, b| a.voltage_range().1.total_cmp(&b.voltage_range().1))?;
    let high = with_voltage().max_by(|a, b| a.voltage_range().0.total_cmp(&b.voltage_range().0))?;
    let (low_v, high_v) = (low.voltage_range().1, high.voltage_range().0);
    let message = format!(
        "the voltage is about {low_v:.2} V in {} and {high_v:.2} V in {}, so they may be of different batteries, or \
         in different units",
        low.name(),
        high.name()
    );
    (high_v > OTHER_VOLTAGE * low_v).then(|| Warning::new(Code::VoltageUnit, message))
}

/// Each kind of note that the parts have, once. It names the first part, unless all have it.
fn notes_of(parts: &[&Survey]) -> Vec<Warning> {
    let mut notes: Vec<Warning> = Vec::new();
    let mut codes_of_earlier_parts = BTreeSet::new();
    for part in parts {
        for note in part.notes.iter().filter(|note| !codes_of_earlier_parts.contains(&note.code)) {
            let count = parts.iter().filter(|other| other.notes.iter().any(|own| own.code == note.code)).count();
            notes.push(match count {
                _ if count == parts.len() => note.clone(),
                1 => note.of_log(part.name()),
                _ => note.of_log(&format!("{} and {} more", part.name(), count - 1)),
            });
        }
        codes_of_earlier_parts.extend(part.notes.iter().map(|note| &note.code));
    }
    notes
}

/// Several parts that are read as one log.
pub(crate) struct Joined {
    layout: Rc<Layout>,
    stream: JoinedStream,
    pub sign: Decision,
    order: Order,
    average_s: f64,
    averager: Option<Averager>,
}

impl Joined {
    fn new(mut parts: Vec<Survey>, order: Order, config: &DataConfig) -> Result<Self> {
        let gap_s = config.gap_s.map(|gap| gap.0);
        let firm_sign = follow_firm_parts(&mut parts);
        let columns = Log { epoch: order.epoch, sign_unknown: false, ..all_columns(&parts) };
        let mut layout = Rc::new(Layout { segments: segments(&parts), parts, columns });
        let sign = match firm_sign {
            Some(sign) => sign,
            None => {
                let sign = sign_of_whole(&layout, gap_s)?;
                let layout = Rc::get_mut(&mut layout).expect("the stream that shared it is gone");
                layout.parts.iter_mut().for_each(|part| orient(part, sign.discharge));
                layout.columns.sign_unknown = sign.discharge.is_none();
                sign
            }
        };
        let stream = JoinedStream::new(layout.clone(), gap_s);
        let average_s = config.average_s.map_or(0.0, |period| period.0);
        Ok(Self { layout, stream, sign, order, average_s, averager: None })
    }

    /// The next rows before any averaging.
    pub fn next_unaveraged(&mut self) -> Result<Option<Log>> {
        self.stream.next()
    }

    /// The next rows, of which there may be none yet. A gap at 0 lies before them.
    pub fn next(&mut self) -> Result<Option<Log>> {
        let Some(rows) = self.stream.next()? else { return Ok(None) };
        if self.averager.is_none() {
            self.averager = Averager::new(&rows, self.average_s);
        }
        Ok(Some(match &mut self.averager {
            Some(averager) => averager.average(rows, self.stream.has_ended()),
            None => rows,
        }))
    }

    /// The parts that give rows, in the order of their first.
    fn used(&self) -> Vec<&Survey> {
        let mut seen = BTreeSet::new();
        let firsts = self.layout.segments.iter().filter(|segment| seen.insert(segment.part));
        firsts.map(|segment| &self.layout.parts[segment.part]).collect()
    }

    pub fn names(&self) -> Vec<String> {
        self.used().iter().map(|part| part.name().to_owned()).collect()
    }

    /// The part whose columns stand for all.
    pub fn widest(&self) -> &Part {
        &widest(&self.layout.parts).expect("there are several").part
    }

    /// The rows of data in all parts, before any repair.
    pub fn table_rows(&self) -> usize {
        self.layout.parts.iter().map(|part| part.table_rows).sum()
    }

    pub fn repairs(&self) -> Repairs {
        let mut repairs = Repairs::default();
        for part in self.used() {
            repairs.absorb(&part.repairs, part.name());
        }
        repairs.add(
            Kind::Gaps,
            self.stream.gaps.saturating_sub(repairs.count(Kind::ClockResets) + repairs.count(Kind::Gaps)),
        );
        repairs
    }

    fn overlap_note(&self) -> Option<Warning> {
        let all: usize = self.layout.parts.iter().map(|part| part.outline.rows).sum();
        let count = all.saturating_sub(self.stream.rows);
        let message = format!("rows at times that another part has too, left out: {count}");
        (self.stream.has_ended() && count > 0).then(|| Warning::new(Code::OverlappingRows, message))
    }

    pub fn warnings(&self) -> Vec<Warning> {
        let used = self.used();
        let (first, last) = (used[0].name(), used[used.len() - 1].name());
        let message = match used.len() {
            1 => format!("{first} has all the rows of the other parts"),
            count => {
                format!("{count} parts were joined in the order of their {}, from {first} to {last}", self.order.basis)
            }
        };
        let mut warnings = vec![Warning::new(Code::JoinedFiles, message)];
        warnings.extend(self.order.notes.iter().cloned());
        warnings.extend(self.overlap_note());
        warnings.extend(other_voltage_note(&self.layout.parts));
        warnings.extend(self.repairs().warnings());
        warnings.extend(notes_of(&used));
        warnings.extend(self.sign.warning.clone());
        warnings
    }
}
