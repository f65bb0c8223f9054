//! The survey of a part: what one pass over its rows shows, kept in little memory.
//!
//! A part's *local* clock is the time as its stream gives it. Adding `offset_s` gives the clock of the joined log.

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

/// The number of first rows that are kept to compare with other parts. Up to twice as many are kept from the rest,
/// evenly spaced.
const KEPT_ROWS: usize = 32;

/// The values of a row that tell one battery from another.
#[derive(Clone, Copy)]
pub(crate) struct Reading {
    pub time_s: f64,
    /// The magnitude of the current, since the sign may not be settled.
    pub current_a: f64,
    /// The mean of the cells, whose columns may be in any order. NaN if there is none.
    pub voltage_v: f64,
}

impl Reading {
    pub fn of(log: &Log, row: usize) -> Self {
        let present_v = log.channels.iter().map(|channel| channel.voltage_v[row]).filter(|volts| !volts.is_nan());
        let voltage_v = present_v.clone().sum::<f64>() / present_v.count() as f64;
        Self { time_s: log.time_s[row], current_a: log.current_a[row].abs(), voltage_v }
    }

    pub fn has_same_current(&self, other: &Self) -> bool {
        agree_to_rounding(self.current_a, other.current_a)
    }

    pub fn has_same_values(&self, other: &Self) -> bool {
        let lacks_voltage = self.voltage_v.is_nan() || other.voltage_v.is_nan();
        self.has_same_current(other) && (lacks_voltage || agree_to_rounding(self.voltage_v, other.voltage_v))
    }
}

/// Whether two values are the same to single precision, or one is the other with fewer decimals.
fn agree_to_rounding(a: f64, b: f64) -> bool {
    let slack = 2e-7 * a.abs();
    let is_rounded_to = |step: f64| {
        let is_multiple = |value: f64| (value - step * (value / step).round()).abs() <= slack;
        (a - b).abs() <= 0.5 * step + slack && (is_multiple(a) || is_multiple(b))
    };
    (a - b).abs() <= slack || [1e-2, 1e-3, 1e-4, 1e-5, 1e-6].into_iter().any(is_rounded_to)
}

/// The times of the first and the last row of a run without a gap.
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

/// A summary of the rows of a part that have been read. Times are on the local clock.
#[derive(Default)]
pub(crate) struct RowSummary {
    pub rows: usize,
    pub runs: Vec<Run>,
    /// The median step of the first batch that has two rows.
    pub step_s: Option<f64>,
    pub epoch: Option<Epoch>,
    /// An empty log with the part's columns.
    pub columns: Log,
    first_rows: Vec<Reading>,
    later_rows: Vec<Reading>,
    /// How often `later_rows` has been halved. One later row in `2^thinnings` is kept.
    thinnings: u32,
}

impl RowSummary {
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

    /// The rows that were kept, in order. Parts of equal length keep the same rows.
    pub fn readings(&self) -> impl Iterator<Item = &Reading> + Clone {
        self.first_rows.iter().chain(&self.later_rows)
    }
}

/// What a part shows about the sign of a discharging current.
pub(crate) struct SignEvidence {
    /// The sign that the part's stream decided on its first batch, and by which it orients the current.
    pub applied: Option<Discharge>,
    /// `applied`, or else the sign that the voltage's response shows in a later batch.
    pub inferred: Option<Discharge>,
    pub source: String,
    /// Whether the user, a column or the format states the sign.
    pub is_stated: bool,
    /// Whether the current varies by more than half of its peak. If not, only the voltage's drift can have shown the
    /// sign.
    pub has_steps: bool,
}

/// What is known of a part after one pass, and how its rows must be adjusted to join the others.
pub(crate) struct Survey {
    pub part: Part,
    pub summary: RowSummary,
    pub titles: Vec<String>,
    pub time: Column,
    pub clock: Clock,
    /// Whether a column beside the time has dates.
    pub has_wall_clock: bool,
    pub current_title: String,
    pub sign: SignEvidence,
    /// The number of rows of data, before any repair.
    pub table_rows: usize,
    pub repairs: Repairs,
    pub episodes: Episodes,
    /// The part's warnings, except those about repairs and an undecided sign.
    pub notes: Vec<Warning>,
    /// What is added to the local times to put them on the joined log's clock.
    pub offset_s: f64,
    /// Whether the time between the previous part and this one is unknown.
    pub follows_unknown_pause: bool,
    /// Whether the current from the part's stream must be negated.
    pub is_negated: bool,
    pub bms_soc: Option<BmsSoc>,
    /// What the SOC that its stream gives must be multiplied by.
    pub soc_factor: f64,
}

fn sign_evidence(stream: &Stream, later_sign: Option<Discharge>) -> SignEvidence {
    let (min_a, max_a) = stream.current_range_a;
    let selection = &stream.selection;
    let applied = stream.sign.discharge;
    SignEvidence {
        applied,
        inferred: applied.or(later_sign),
        source: if later_sign.is_some() { "the voltage's response".to_owned() } else { stream.sign.source.clone() },
        is_stated: applied.is_some()
            && (stream.sign.source == "--discharge"
                || selection.mode.is_some()
                || selection.current.minus.is_some()
                || stream.format.is_some()),
        has_steps: max_a - min_a > 0.5 * max_a.max(-min_a),
    }
}

impl Survey {
    pub fn of(part: &Part) -> Result<Self> {
        let mut stream = part.stream()?;
        let mut summary = RowSummary::default();
        let mut later_sign = None;
        while let Some(batch) = stream.next()? {
            if batch.sign_unknown && later_sign.is_none() && summary.rows > 0 {
                later_sign = sign_from_physics(&batch);
            }
            summary.add(&batch);
        }
        require!(summary.rows > 0, "{}: none of its rows has a time and a current", part.name.full);

        let repair_warnings: Vec<Warning> = stream.repairs.warnings().collect();
        let mut notes = stream.warnings();
        notes.retain(|note| !repair_warnings.contains(note) && !note.is(Code::SignUndecided));
        Ok(Self {
            part: part.clone(),
            summary,
            titles: stream.rows.table.titles.iter().map(|title| title.text.clone()).collect(),
            time: stream.selection.time.clone(),
            clock: match stream.rows.clock_kind() {
                None => Clock::Numbers,
                Some("h:mm:ss") => Clock::TimeOfDay,
                Some(_) => Clock::Dates,
            },
            has_wall_clock: stream.selection.wall_clock.is_some(),
            current_title: stream.selection.current.title.clone(),
            sign: sign_evidence(&stream, later_sign),
            table_rows: stream.rows.count,
            episodes: stream.episodes(),
            repairs: std::mem::take(&mut stream.repairs),
            notes,
            offset_s: 0.0,
            follows_unknown_pause: false,
            is_negated: false,
            bms_soc: stream.bms_soc.take(),
            soc_factor: 1.0,
        })
    }

    pub fn name(&self) -> &str {
        &self.part.name.short
    }

    /// The times of the first and the last row, on the local clock.
    pub fn local_span(&self) -> Run {
        let runs = &self.summary.runs;
        Run { start_s: runs[0].start_s, end_s: runs[runs.len() - 1].end_s }
    }

    /// The time of the first row, on the joined log's clock.
    pub fn start_s(&self) -> f64 {
        self.local_span().start_s + self.offset_s
    }

    pub fn end_s(&self) -> f64 {
        self.local_span().end_s + self.offset_s
    }

    /// The date of its first row, in seconds since 1970.
    pub fn start_date_s(&self) -> Option<f64> {
        Some(self.summary.epoch?.unix_s + self.local_span().start_s)
    }

    /// Whether the part's clock was set back. Its time ran on there, so it ends later than its last row says.
    pub fn runs_ahead(&self) -> bool {
        self.repairs.count(Kind::ClockResets) > 0
    }

    /// The lowest and the highest of the voltages that were kept.
    pub fn voltage_range(&self) -> (f64, f64) {
        range(self.summary.readings().map(|reading| reading.voltage_v))
    }
}

/// The first of the parts that have the most columns.
pub(super) fn widest(parts: &[Survey]) -> Option<&Survey> {
    let width = |part: &&Survey| (part.summary.columns.channels.len(), part.summary.columns.temperature_c.is_some());
    parts.iter().rev().max_by_key(width)
}
