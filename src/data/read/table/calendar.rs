//! The *calendar*: a column that dates a test clock which may restart. It holds each test's start, or a wall clock.

use super::sample::Sample;
use super::times::{Times, is_date};
use super::title::Title;
use crate::data::config::DateOrder;
use crate::data::epoch::Epoch;
use crate::data::read::text::clock::{Clock, Trouble, is_bare_date};
use crate::data::read::text::encoding::text;
use crate::data::read::text::number::{Numbers, Value};
use crate::data::read::text::packed::Packed;
use crate::numeric::median;

const DAY_S: f64 = 86_400.0;
/// A number is read as a date only under a title with one of these words, or with `time`, `date` or `zeit`.
const DATE_WORDS: &str = "ts start started begin epoch unix utc created logged recorded when wall clock rtc datum";
/// From 1985 to 2100.
const UNIX_TIMES_S: std::ops::Range<f64> = 5e8..4.1e9;

/// How a column writes its dates.
enum Format {
    Text(Times),
    /// A date without a time of day.
    Day(Clock),
    /// Unix time, with the length of its unit in seconds.
    Unix(Numbers, f64),
    /// The day number of a spreadsheet or of MATLAB.
    DayNumber(Numbers),
    /// Digits such as `YYYYMMDDhhmmss`.
    Packed(Numbers, Packed),
}

impl Format {
    fn of(titles: &[Title], sample: &Sample, index: usize, order: Option<DateOrder>) -> Option<Self> {
        let title = &titles[index];
        let may_be_number =
            title.says(DATE_WORDS) || ["time", "date", "zeit"].iter().any(|word| title.stem.contains(word));
        if title.date_column.is_some() || sample.mostly(index, is_date) {
            return Some(Self::Text(Times::Clock(Clock::new(order, None))));
        }
        let is_day = |field: &[u8]| is_bare_date(&text(field));
        let first = sample.column(index).find(|field| !field.is_empty())?;
        if is_day(first) && (may_be_number || !first.iter().all(u8::is_ascii_digit)) && sample.mostly(index, is_day) {
            return Some(Self::Day(Clock::new(order, None)));
        }
        if !may_be_number {
            return None;
        }
        let mut numbers = sample.numbers(&[index], None)[0];
        let Value::Number(size) = numbers.parse(first) else { return None };
        // A duration can be as large as a day number, but its title has a unit or lacks a word for a date.
        let may_be_day = title.unit.is_none() && title.says("date datetime datenum datum start timestamp");
        if let Some(count_s) =
            [1.0, 1e-3, 1e-6, 1e-9].into_iter().find(|count_s| UNIX_TIMES_S.contains(&(size * count_s)))
        {
            Some(Self::Unix(numbers, count_s))
        } else if may_be_day && [30_000.0..70_000.0, 720_000.0..770_000.0].iter().any(|days| days.contains(&size)) {
            Some(Self::DayNumber(numbers))
        } else {
            (1.9e13..2.2e13).contains(&size).then(|| Self::Packed(numbers, Packed::default()))
        }
    }

    /// A field's date, in seconds since some fixed moment. `date` is the field with the day, if that is separate.
    fn seconds(&mut self, field: &[u8], date: Option<&[u8]>) -> Result<Option<f64>, Trouble> {
        let number = |value: Value| if let Value::Number(number) = value { Some(number) } else { None };
        let seconds = match self {
            Self::Text(times) => number(times.parse(field, date)?),
            Self::Day(clock) => match clock.parse(&format!("{} 0:00:00", text(field))) {
                Err(Trouble::Unreadable) => None,
                other => Some(other?),
            },
            Self::Unix(numbers, count_s) => number(numbers.parse(field)).map(|count| count * *count_s),
            Self::DayNumber(numbers) => number(numbers.parse(field)).map(|days| days * DAY_S),
            Self::Packed(numbers, packed) => number(numbers.parse(field)).map(|digits| packed.seconds(digits)),
        };
        Ok(seconds.filter(|seconds| seconds.is_finite()))
    }
}

/// How closely a column of dates follows the rows.
#[derive(Clone, Copy)]
pub(crate) struct Pace {
    /// Whether the date advances with the test clock. If not, it is the date at which the clock was 0.
    pub is_running: bool,
    /// The dates' resolution, and so the most by which one may be wrong.
    pub tick_s: f64,
}

impl Pace {
    /// Estimates the pace from the dates and the test clock of some rows.
    fn of(dates_s: &[f64], clock: &[f64]) -> Self {
        let running = (1..dates_s.len()).filter(|&k| clock[k] > clock[k - 1]);
        let changes_s: Vec<f64> = running.map(|k| dates_s[k] - dates_s[k - 1]).collect();
        let mut ticks_s: Vec<f64> = changes_s.iter().copied().filter(|&change_s| change_s > 0.0).collect();
        if ticks_s.is_empty() {
            let are_whole_days = dates_s.iter().all(|date_s| (date_s % DAY_S).abs() <= 0.0);
            return Self { is_running: false, tick_s: if are_whole_days { DAY_S } else { 1.0 } };
        }
        // A date that changes in every row is at least as fine as the rows, and most likely has seconds.
        let repeats = 10 * ticks_s.len() < 9 * changes_s.len();
        let tick_s = median(&mut ticks_s);
        Self { is_running: true, tick_s: if repeats { tick_s } else { tick_s.min(1.0) } }
    }
}

pub(crate) struct Calendar {
    pub pace: Pace,
    index: usize,
    date_column: Option<usize>,
    format: Format,
}

impl Calendar {
    /// Chooses among the `free` columns of dates: one that runs, or else one that changes, or else one titled as a
    /// start, or else the first. `clock` returns the test clock in the sample's rows.
    pub(super) fn find(
        titles: &[Title],
        sample: &Sample,
        free: impl Iterator<Item = usize>,
        clock: impl Fn() -> Vec<f64>,
        order: Option<DateOrder>,
    ) -> Option<Self> {
        let mut candidates = Vec::new();
        for index in free.filter(|&k| !titles[k].is_companion && !titles[k].says("end stop finish")) {
            let Some(mut format) = Format::of(titles, sample, index, order) else { continue };
            let date_column = titles[index].date_column;
            let seconds = |row: usize| {
                let date = date_column.map(|date| sample.field(row, date));
                format.seconds(sample.field(row, index), date).ok().flatten().unwrap_or(f64::NAN)
            };
            let dates_s: Vec<f64> = (0..sample.rows.len()).map(seconds).collect();
            let mut pace = Pace::of(&dates_s, &clock());
            // Parsed text counts from its first date, so only its written form shows that it has whole days.
            if matches!(format, Format::Text(_)) && !pace.is_running {
                pace.tick_s = if sample.mostly(index, |field| is_bare_date(&text(field))) { DAY_S } else { 1.0 };
            }
            let changes = dates_s.windows(2).any(|pair| (pair[1] - pair[0]).abs() > 0.0);
            let order = (!pace.is_running, !changes, !titles[index].says("start started begin"));
            candidates.push((order, Self { pace, index, date_column, format }));
        }
        candidates.into_iter().min_by_key(|(order, _)| *order).map(|(_, calendar)| calendar)
    }

    /// A row's date, in seconds since some fixed moment. `field` gives the row's fields.
    pub(super) fn seconds<'a>(&mut self, field: impl Fn(usize) -> &'a [u8]) -> Result<Option<f64>, Trouble> {
        self.format.seconds(field(self.index), self.date_column.map(field))
    }

    /// The epoch of a time that is 0 at the date `date_s`.
    pub fn epoch(&self, date_s: f64) -> Option<Epoch> {
        match &self.format {
            Format::Text(Times::Clock(clock)) | Format::Day(clock) => Some(clock.epoch()?.later(date_s)),
            Format::Text(Times::Numbers(_)) => None,
            Format::Unix(..) => Epoch::of_unix_time(date_s, 0.0),
            Format::DayNumber(_) => Epoch::of_day_number(date_s),
            Format::Packed(_, packed) => Some(packed.epoch()?.later(date_s)),
        }
    }
}
