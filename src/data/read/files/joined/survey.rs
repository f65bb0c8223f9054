//! What one pass over a part shows of it, in little memory.

use crate::data::config::Discharge;
use crate::data::read::files::parts::part::Part;
use crate::data::read::files::stream::Stream;
use crate::data::read::repair::bms_soc::BmsSoc;
use crate::data::read::repair::sign::sign_from_physics;
use crate::data::read::table::columns::Column;
use crate::data::read::tally::{Kind, Repairs};
use crate::data::{Episodes, Epoch, Log};
use crate::error::{Code, Result, Warning, require};
use crate::numeric::range;

/// So many first rows are kept to compare with other parts, and up to twice as many from all over the rest.
const KEPT_ROWS: usize = 32;

/// One row, as far as it tells one battery from another.
#[derive(Clone, Copy)]
pub(crate) struct Reading {
    pub time_s: f64,
    /// Its size, since the sign may not be settled.
    pub current_a: f64,
    /// The mean of the cells, whose columns may be in any order. NaN if there is none.
    pub voltage_v: f64,
}

impl Reading {
    pub fn of(log: &Log, row: usize) -> Self {
        let known = log.channels.iter().map(|channel| channel.voltage_v[row]).filter(|volts| !volts.is_nan());
        let voltage_v = known.clone().sum::<f64>() / known.count() as f64;
        Self { time_s: log.time_s[row], current_a: log.current_a[row].abs(), voltage_v }
    }

    pub fn has_current_of(&self, other: &Self) -> bool {
        is_rounding(self.current_a, other.current_a)
    }

    pub fn has_values_of(&self, other: &Self) -> bool {
        let lacks_voltage = self.voltage_v.is_nan() || other.voltage_v.is_nan();
        self.has_current_of(other) && (lacks_voltage || is_rounding(self.voltage_v, other.voltage_v))
    }
}

/// Whether two values are the same to single precision, or one is the other with fewer decimals.
fn is_rounding(a: f64, b: f64) -> bool {
    let slack = 2e-7 * a.abs();
    let is_rounded_to = |step: f64| {
        let is_multiple = |value: f64| (value - step * (value / step).round()).abs() <= slack;
        (a - b).abs() <= 0.5 * step + slack && (is_multiple(a) || is_multiple(b))
    };
    (a - b).abs() <= slack || [1e-2, 1e-3, 1e-4, 1e-5, 1e-6].into_iter().any(is_rounded_to)
}

/// From the first row after a gap to the last before the next.
#[derive(Clone, Copy)]
pub(crate) struct Run {
    pub start_s: f64,
    pub end_s: f64,
}

/// What a part's time column holds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Clock {
    Numbers,
    TimeOfDay,
    Dates,
}

/// What the rows of a part have shown so far. Times are on its own clock.
#[derive(Default)]
pub(crate) struct Outline {
    pub rows: usize,
    pub runs: Vec<Run>,
    /// The usual step at its start, if it has two rows.
    pub step_s: Option<f64>,
    pub epoch: Option<Epoch>,
    /// A log without rows that has its columns.
    pub columns: Log,
    first_rows: Vec<Reading>,
    later_rows: Vec<Reading>,
    /// Of the later rows, every 2 to the power of this is kept.
    thinnings: u32,
}

impl Outline {
    fn add(&mut self, batch: &Log) {
        if self.rows == 0 || (self.columns.temperature_c.is_none() && batch.temperature_c.is_some()) {
            self.columns = batch.slice(0..0);
        }
        self.epoch = self.epoch.or(batch.epoch);
        self.step_s = self.step_s.or_else(|| Some(batch.sampling().median_s).filter(|step_s| *step_s > 0.0));
        for rows in batch.runs().filter(|rows| !rows.is_empty()) {
            let run = Run { start_s: batch.time_s[rows.start], end_s: batch.time_s[rows.end - 1] };
            let follows_gap = batch.gaps.binary_search(&rows.start).is_ok();
            match self.runs.last_mut() {
                Some(last) if !follows_gap => last.end_s = run.end_s,
                _ => self.runs.push(run),
            }
        }
        for row in 0..batch.len() {
            if self.rows < KEPT_ROWS {
                self.first_rows.push(Reading::of(batch, row));
            } else if (self.rows - KEPT_ROWS).trailing_zeros() >= self.thinnings {
                self.later_rows.push(Reading::of(batch, row));
                if self.later_rows.len() > 2 * KEPT_ROWS {
                    self.later_rows = self.later_rows.iter().copied().step_by(2).collect();
                    self.thinnings += 1;
                }
            }
            self.rows += 1;
        }
    }

    /// Some of its rows, in order. Parts of one length keep the same ones.
    pub fn readings(&self) -> impl Iterator<Item = &Reading> + Clone {
        self.first_rows.iter().chain(&self.later_rows)
    }
}

/// What a part shows of the sign that discharges.
pub(crate) struct Sign {
    /// That by which its stream turns the current round.
    pub applied: Option<Discharge>,
    /// That, or what rows after the first batch show.
    pub shown: Option<Discharge>,
    pub source: String,
    /// Whether the user, a column or the format says so.
    pub is_stated: bool,
    /// Whether the current changes by half of its size or more. Otherwise only the voltage's drift can have shown it.
    pub has_steps: bool,
}

pub(crate) struct Survey {
    pub part: Part,
    pub outline: Outline,
    pub titles: Vec<String>,
    pub time: Column,
    pub clock: Clock,
    /// Whether a column beside the time has dates.
    pub has_wall_clock: bool,
    pub current_title: String,
    pub sign: Sign,
    /// Of data, before any repair.
    pub table_rows: usize,
    pub repairs: Repairs,
    pub episodes: Episodes,
    /// Its warnings, but for the repairs and an undecided sign.
    pub notes: Vec<Warning>,
    /// Added to its times, to put them on the clock of the whole.
    pub offset_s: f64,
    /// Whether it is not known how long after the part before it this one starts.
    pub starts_anew: bool,
    /// Whether the current that its stream gives must be turned round.
    pub is_negated: bool,
    pub bms_soc: Option<BmsSoc>,
    /// What the SOC that its stream gives must be multiplied by.
    pub soc_factor: f64,
}

fn sign_of(stream: &Stream, later: Option<Discharge>) -> Sign {
    let (least, most) = stream.ranges[1];
    let selection = &stream.selection;
    let applied = stream.sign.discharge;
    Sign {
        applied,
        shown: applied.or(later),
        source: if later.is_some() { "the voltage's response".to_owned() } else { stream.sign.source.clone() },
        is_stated: applied.is_some()
            && (stream.sign.source == "--discharge"
                || selection.mode.is_some()
                || selection.current.minus.is_some()
                || stream.format.is_some()),
        has_steps: most - least > 0.5 * most.max(-least),
    }
}

impl Survey {
    pub fn of(part: &Part) -> Result<Self> {
        let mut stream = part.stream()?;
        let mut outline = Outline::default();
        let mut later_sign = None;
        while let Some(batch) = stream.next()? {
            if batch.sign_unknown && later_sign.is_none() && outline.rows > 0 {
                later_sign = sign_from_physics(&batch);
            }
            outline.add(&batch);
        }
        require!(outline.rows > 0, "{}: none of its rows has a time and a current", part.name.full);

        let of_repairs: Vec<Warning> = stream.repairs.warnings().collect();
        let mut notes = stream.warnings();
        notes.retain(|note| !of_repairs.contains(note) && !note.is(Code::SignUndecided));
        Ok(Self {
            part: part.clone(),
            outline,
            titles: stream.rows.table.titles.iter().map(|title| title.text.clone()).collect(),
            time: stream.selection.time.clone(),
            clock: match stream.rows.clock_kind() {
                None => Clock::Numbers,
                Some("h:mm:ss") => Clock::TimeOfDay,
                Some(_) => Clock::Dates,
            },
            has_wall_clock: stream.selection.wall_clock.is_some(),
            current_title: stream.selection.current.title.clone(),
            sign: sign_of(&stream, later_sign),
            table_rows: stream.rows.count,
            episodes: stream.episodes(),
            repairs: std::mem::take(&mut stream.repairs),
            notes,
            offset_s: 0.0,
            starts_anew: false,
            is_negated: false,
            bms_soc: stream.bms_soc.take(),
            soc_factor: 1.0,
        })
    }

    pub fn name(&self) -> &str {
        &self.part.name.short
    }

    /// From its first row to its last, on its own clock.
    pub fn own_span(&self) -> Run {
        let runs = &self.outline.runs;
        Run { start_s: runs[0].start_s, end_s: runs[runs.len() - 1].end_s }
    }

    /// On the clock of the whole.
    pub fn start_s(&self) -> f64 {
        self.own_span().start_s + self.offset_s
    }

    pub fn end_s(&self) -> f64 {
        self.own_span().end_s + self.offset_s
    }

    /// The date of its first row, in seconds since 1970.
    pub fn start_date_s(&self) -> Option<f64> {
        Some(self.outline.epoch?.unix_s + self.own_span().start_s)
    }

    /// Whether its time ran on where its clock was set back, so that it ends later than its last row says.
    pub fn runs_ahead(&self) -> bool {
        self.repairs.count(Kind::ClockResets) > 0
    }

    /// The lowest and the highest of the voltages that were kept.
    pub fn voltage_range(&self) -> (f64, f64) {
        range(self.outline.readings().map(|reading| reading.voltage_v))
    }
}

/// The first of the parts that have the most columns.
pub(super) fn widest(parts: &[Survey]) -> Option<&Survey> {
    let width = |part: &&Survey| (part.outline.columns.channels.len(), part.outline.columns.temperature_c.is_some());
    parts.iter().rev().max_by_key(width)
}
