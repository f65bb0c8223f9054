//! The times of a table's rows, and the dates that other columns give some of them.

use super::calendar::Calendar;
use super::columns::Column;
use super::sample::Sample;
use super::sections::Sections;
use super::times::{Times, sampled};
use super::title::Title;
use super::values::FieldUnits;
use crate::data::DataConfig;
use crate::data::epoch::Epoch;
use crate::data::read::text::clock::{Trouble, is_bare_date};
use crate::data::read::text::encoding::text;
use crate::data::read::text::fields::Fields;
use crate::data::read::text::number::{Numbers, Value};

/// The wall clock checks the time's unit. It is read in each of this many first rows.
const WALL_CLOCK_FIRST_ROWS: usize = 200;
/// After the first rows, the wall clock is read in one row of this many.
const WALL_CLOCK_STRIDE: usize = 50;
/// The wall clock is not read beyond this many rows.
const WALL_CLOCK_ROWS: usize = 20_000;

/// A column of times, with the column that has their dates, if that is another.
struct TimeFields {
    index: usize,
    date_column: Option<usize>,
    parser: Times,
}

impl TimeFields {
    #[inline]
    fn parse(&mut self, fields: &Fields) -> Result<Value, Trouble> {
        self.parser.parse(fields.get(self.index), self.date_column.map(|date| fields.get(date)))
    }
}

pub(super) struct RowTimes {
    pub column: Column,
    time: TimeFields,
    field_units: FieldUnits,
    wall_clock: Option<TimeFields>,
    pub calendar: Option<Calendar>,
    /// The first date of the calendar.
    first_date_s: Option<f64>,
    last_time: f64,
    /// Whether the time has ever gone forward. It never does if the newest row is first.
    has_advanced: bool,
}

impl RowTimes {
    /// `numbers` has the number parsers of the time and of the wall clock.
    pub fn new(
        titles: &[Title],
        sample: &Sample,
        column: &Column,
        wall_clock: Option<&Column>,
        numbers: [Numbers; 2],
        config: &DataConfig,
    ) -> Self {
        let two_parts_s = column.stated.then(|| column.unit.to_si(1.0));
        let time_fields = |index: usize, numbers: Numbers| TimeFields {
            index,
            date_column: titles[index].date_column,
            parser: Times::new(&titles[index], sample, index, numbers, config.date_order, two_parts_s),
        };
        let has_hours = |wall_clock: &&Column| !sample.mostly(wall_clock.index, |field| is_bare_date(&text(field)));
        Self {
            column: column.clone(),
            time: time_fields(column.index, numbers[0]),
            field_units: FieldUnits::new(),
            wall_clock: wall_clock.filter(has_hours).map(|wall_clock| time_fields(wall_clock.index, numbers[1])),
            calendar: None,
            first_date_s: None,
            last_time: f64::NAN,
            has_advanced: false,
        }
    }

    /// Looks among the `free` columns for one that dates the times, unless they are dates themselves.
    pub fn find_calendar(&mut self, titles: &[Title], sample: &Sample, free: &[usize], config: &DataConfig) {
        if !titles[self.column.index].holds_dates {
            let clock = || sampled(titles, sample, self.column.index);
            self.calendar = Calendar::find(titles, sample, free.iter().copied(), clock, config.date_order);
        }
    }

    /// Whether a time is just the number in its field.
    pub fn are_plain(&self) -> bool {
        matches!(self.time.parser, Times::Numbers(_)) && self.wall_clock.is_none() && self.calendar.is_none()
    }

    /// Whether, after this many rows, no wall clock or date has to be read for as long as the time goes forward.
    pub fn are_settled_after(&self, rows: usize) -> bool {
        let checks_unit = self.wall_clock.is_some() && rows < WALL_CLOCK_ROWS;
        let lacks_date = self.calendar.is_some() && self.first_date_s.is_none();
        self.time.date_column.is_none() && !checks_unit && !lacks_date
    }

    /// Records that the time has advanced to `time` in rows that a fast path took.
    pub fn advance_to(&mut self, time: f64) {
        if self.calendar.is_some() {
            self.has_advanced = true;
            self.last_time = time;
        }
    }

    /// What the time column holds, if it is text. Such times are already parsed to seconds.
    pub fn clock_kind(&self) -> Option<&'static str> {
        let Times::Clock(clock) = &self.time.parser else { return None };
        Some(if clock.has_dates() { "date and time" } else { "h:mm:ss" })
    }

    pub fn wall_clock_is_numeric(&self) -> bool {
        matches!(self.wall_clock, Some(TimeFields { parser: Times::Numbers(_), .. }))
    }

    /// The epoch of the time column's dates, or else of the wall clock's. `to_s` converts a time to the log's seconds.
    pub fn epoch(&self, wall_clock: &[(f64, f64)], to_s: impl Fn(f64) -> f64) -> Option<Epoch> {
        match (&self.time.parser, self.wall_clock.as_ref().map(|wall_clock| &wall_clock.parser)) {
            (Times::Clock(clock), _) if clock.has_dates() => clock.epoch(),
            (_, Some(Times::Clock(clock))) => {
                let &(time, wall_s) = wall_clock.iter().find(|(time, _)| time.is_finite())?;
                Some(clock.epoch()?.later(wall_s - to_s(time)))
            }
            _ => None,
        }
    }

    /// Takes the unit of the present header.
    pub fn follow(&mut self, sections: &Sections) {
        let unit = sections.unit(self.column.index).filter(|unit| self.column.role.unit(unit).is_some());
        self.field_units.set_unit(unit, &self.column);
    }

    #[inline]
    pub fn parse(&mut self, fields: &Fields) -> Result<Value, Trouble> {
        match &mut self.time.parser {
            Times::Numbers(numbers) => Ok(self.field_units.parse(fields, numbers, &self.column)),
            Times::Clock(_) => self.time.parse(fields),
        }
    }

    /// `(time, wall clock)` of the row with this number, if it is one of those that check the unit.
    pub fn wall_clock(&mut self, fields: &Fields, time: f64, row: usize) -> Option<(f64, f64)> {
        let wall_clock = self.wall_clock.as_mut().filter(|_| row < WALL_CLOCK_ROWS)?;
        let restarts = time < self.last_time && self.has_advanced;
        if row >= WALL_CLOCK_FIRST_ROWS && !row.is_multiple_of(WALL_CLOCK_STRIDE) && !restarts {
            return None;
        }
        let Ok(Value::Number(wall)) = wall_clock.parse(fields) else { return None };
        // Across a restart, the time and the wall clock do not advance together.
        Some((if restarts { f64::NAN } else { time }, wall))
    }

    /// Whether a date is later than the first date by about `span` or more. `span` is in the time column's unit.
    pub fn is_past(&self, date_s: Option<f64>, span: f64) -> bool {
        let span_s = if self.clock_kind().is_some() { span } else { self.column.unit.to_si(span) };
        date_s.zip(self.first_date_s).is_some_and(|(date_s, first_s)| date_s - first_s > 0.9 * span_s)
    }

    /// The calendar's date for the first row, and for each row in which the time goes back. Call it for every row.
    pub fn date_s(&mut self, fields: &Fields, time: f64) -> Result<Option<f64>, Trouble> {
        let Some(calendar) = self.calendar.as_mut().filter(|_| time.is_finite()) else { return Ok(None) };
        let is_wanted = (time < self.last_time && self.has_advanced) || self.first_date_s.is_none();
        self.has_advanced |= time > self.last_time;
        self.last_time = time;
        let date_s = if is_wanted { calendar.seconds(|index| fields.get(index))? } else { None };
        self.first_date_s = self.first_date_s.or(date_s);
        Ok(date_s)
    }
}
