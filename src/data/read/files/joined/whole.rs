//! The joined log of some ordered parts: its columns, its sign, its averaged rows and its warnings.

use std::collections::BTreeSet;
use std::rc::Rc;

use super::order::Order;
use super::overlap::segments;
use super::signs::{by_any_part, follow_firm_parts, orient};
use super::stream::{JoinedStream, Layout};
use super::survey::{Survey, widest};
use crate::data::read::files::parts::part::Part;
use crate::data::read::repair::average::Averager;
use crate::data::read::repair::sign::{SignDecision, decide};
use crate::data::read::tally::{Kind, Repairs};
use crate::data::{DataConfig, Episodes, Log};
use crate::error::{Code, Result, Warning};

/// If no part has a firm sign, the sign is inferred from this many first rows of the joined log.
const ROWS_FOR_SIGN: usize = 1 << 16;
/// No battery's voltage changes by this factor between full and empty.
const MAX_VOLTAGE_RATIO: f64 = 2.0;

/// A log without rows that has every column that some part has.
fn all_columns(parts: &[Survey]) -> Log {
    let part_columns = || parts.iter().map(|part| &part.summary.columns);
    Log {
        pack: part_columns().find_map(|columns| columns.pack.clone()),
        cell_readings: part_columns()
            .filter_map(|columns| columns.cell_readings.clone())
            .max_by_key(|cells| cells.channels.len()),
        soc: part_columns().find_map(|columns| columns.soc.clone()),
        temperature_c: part_columns().find_map(|columns| columns.temperature_c.clone()),
        ..widest(parts).map(|part| part.summary.columns.clone()).unwrap_or_default()
    }
}

/// Infers the sign from the first rows of the joined log, whose current is still as the files have it.
fn sign_of_whole(layout: &Rc<Layout>, gap_s: Option<f64>) -> Result<SignDecision> {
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

/// Warns if the voltages of two parts are too far apart for one battery.
fn voltage_mismatch_note(parts: &[Survey]) -> Option<Warning> {
    let with_voltage = || parts.iter().filter(|part| part.voltage_range().1 > 0.0);
    let low = with_voltage().min_by(|a, b| a.voltage_range().1.total_cmp(&b.voltage_range().1))?;
    let high = with_voltage().max_by(|a, b| a.voltage_range().0.total_cmp(&b.voltage_range().0))?;
    let low_v = low.voltage_range().1;
    let high_v = high.voltage_range().0;
    let message = format!(
        "the voltage is about {low_v:.2} V in {} and {high_v:.2} V in {}, so they may be of different batteries, or \
         in different units",
        low.name(),
        high.name()
    );
    (high_v > MAX_VOLTAGE_RATIO * low_v).then(|| Warning::new(Code::VoltageUnit, message))
}

/// The parts' warnings, with each code taken from the first part that has it. A warning names that part, unless all
/// parts have its code.
fn merged_notes(parts: &[&Survey]) -> Vec<Warning> {
    let mut notes: Vec<Warning> = Vec::new();
    let mut codes_of_earlier_parts = BTreeSet::new();
    for part in parts {
        for note in part.notes.iter().filter(|note| !codes_of_earlier_parts.contains(&note.code)) {
            let count =
                parts.iter().filter(|other| other.notes.iter().any(|other_note| other_note.code == note.code)).count();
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
    pub sign: SignDecision,
    order: Order,
    average_s: f64,
    averager: Option<Averager>,
}

impl Joined {
    pub(super) fn new(mut parts: Vec<Survey>, order: Order, config: &DataConfig) -> Result<Self> {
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

    /// Returns the next batch, which may be empty, or `None` at the end. A gap at index 0 lies before the batch.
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

    /// The parts that supply rows, in the order of their first rows.
    fn used_parts(&self) -> Vec<&Survey> {
        let mut seen = BTreeSet::new();
        let firsts = self.layout.segments.iter().filter(|segment| seen.insert(segment.part));
        firsts.map(|segment| &self.layout.parts[segment.part]).collect()
    }

    pub fn names(&self) -> Vec<String> {
        self.used_parts().iter().map(|part| part.name().to_owned()).collect()
    }

    /// The first part with the most columns, which represents the log in `inspect`.
    pub fn widest(&self) -> &Part {
        &widest(&self.layout.parts).expect("there are several").part
    }

    /// The rows of data in all parts, before any repair.
    pub fn table_rows(&self) -> usize {
        self.layout.parts.iter().map(|part| part.table_rows).sum()
    }

    /// The episodes of alarm in all parts. They were found in the survey.
    pub fn episodes(&self) -> Episodes {
        let mut episodes = Episodes::default();
        for part in &self.layout.parts {
            episodes.merge(part.episodes.clone().shifted(part.offset_s));
        }
        episodes
    }

    pub fn repairs(&self) -> Repairs {
        let mut repairs = Repairs::default();
        for part in self.used_parts() {
            repairs.absorb(&part.repairs, part.name());
        }
        // The gaps are counted anew, since one part may fill another's gap. Resets of the clock are counted separately.
        repairs.forget(Kind::Gaps);
        repairs.add(Kind::Gaps, self.stream.gaps.saturating_sub(repairs.count(Kind::ClockResets)));
        repairs
    }

    fn overlap_note(&self) -> Option<Warning> {
        let total_rows: usize = self.layout.parts.iter().map(|part| part.summary.rows).sum();
        let count = total_rows.saturating_sub(self.stream.rows);
        let message = format!("rows at times that another part has too, left out: {count}");
        (self.stream.has_ended() && count > 0).then(|| Warning::new(Code::OverlappingRows, message))
    }

    pub fn warnings(&self) -> Vec<Warning> {
        let used_parts = self.used_parts();
        let first = used_parts[0].name();
        let last = used_parts[used_parts.len() - 1].name();
        let message = match used_parts.len() {
            1 => format!("{first} has all the rows of the other parts"),
            count => {
                format!("{count} parts were joined in the order of their {}, from {first} to {last}", self.order.basis)
            }
        };
        let mut warnings = vec![Warning::new(Code::JoinedFiles, message)];
        warnings.extend(self.order.notes.iter().cloned());
        warnings.extend(self.overlap_note());
        warnings.extend(voltage_mismatch_note(&self.layout.parts));
        warnings.extend(self.repairs().warnings());
        warnings.extend(merged_notes(&used_parts));
        warnings.extend(self.sign.warning.clone());
        warnings
    }
}
