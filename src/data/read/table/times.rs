//! Parsing a column of times, and choosing among several.

use super::names::{GUESSED, best};
use super::sample::Sample;
use super::title::Title;
use super::units::Role;
use crate::data::config::DateOrder;
use crate::data::read::text::clock::{Clock, Trouble, joined};
use crate::data::read::text::encoding::text;
use crate::data::read::text::number::{Numbers, Value, split_unit};
use crate::numeric::{median, range};

/// Rows may be spread over the ticks of a clock of minutes, but not over longer ones.
const SLOW_TICK_S: f64 = 120.0;
/// A clock that runs within each test ticks this many times as often as their dates do, and as it starts again.
const MUCH_FINER: usize = 10;

/// How a column gives time.
pub(super) enum Times {
    Numbers(Numbers),
    Clock(Clock),
}

impl Times {
    /// `two_parts_s` is the unit of the last part of `12:34`, if that is known.
    pub fn new(
        title: &Title,
        sample: &Sample,
        index: usize,
        numbers: Numbers,
        order: Option<DateOrder>,
        two_parts_s: Option<f64>,
    ) -> Self {
        match title.date_column.is_some() || sample.mostly(index, |field| field.contains(&b':')) {
            true => Self::Clock(Clock::new(order, two_parts_s)),
            false => Self::Numbers(numbers),
        }
    }

    /// `date` is the field that has the date, if that is another.
    #[inline]
    pub fn parse(&mut self, field: &[u8], date: Option<&[u8]>) -> Result<Value, Trouble> {
        let clock = match self {
            Self::Numbers(numbers) => return Ok(numbers.parse(field)),
            Self::Clock(_) if !field.iter().any(u8::is_ascii_digit) => return Ok(Value::Missing),
            Self::Clock(clock) => clock,
        };
        let time = text(field);
        let dated = date.map(|date| joined(&text(date), &time));
        if date.is_some_and(<[u8]>::is_empty) {
            return Ok(Value::Missing);
        }
        match clock.parse(dated.as_ref().unwrap_or(&time)) {
            // Some programs write midnight as the date alone.
            Err(Trouble::Unreadable) if clock.has_dates() && !time.contains(':') => {
                Ok(clock.parse(&format!("{time} 0:00:00")).map_or(Value::Unreadable, Value::Number))
            }
            Err(Trouble::Unreadable) => Ok(Value::Unreadable),
            other => other.map(Value::Number),
        }
    }
}

/// What to say of a time that could be read in two ways.
pub(super) fn ambiguity(trouble: &Trouble) -> &'static str {
    match trouble {
        Trouble::DateOrder => "could have the day or the month first; give --date-order dmy or mdy",
        _ => "could be minutes and seconds, or hours and minutes; give --time-unit s or min for its last part",
    }
}

/// Whether a field is a date with a time of day.
pub(super) fn is_date(field: &[u8]) -> bool {
    let mut clock = Clock::new(None, None);
    field.contains(&b':') && clock.parse(&text(field)).is_ok() && clock.has_dates()
}

/// A column's times in a sample: as they stand, or in seconds if they are text. NaN is none.
pub(super) fn sampled(titles: &[Title], sample: &Sample, index: usize) -> Vec<f64> {
    let title = &titles[index];
    let mut parser = Times::new(title, sample, index, sample.numbers(&[index], None)[0], None, Some(1.0));
    let time = |row: usize| {
        let date = title.date_column.map(|date| sample.field(row, date));
        let field = sample.field(row, index);
        let field = if matches!(parser, Times::Numbers(_)) { split_unit(field).0 } else { field };
        match parser.parse(field, date) {
            Ok(Value::Number(time)) => time,
            _ => f64::NAN,
        }
    };
    (0..sample.rows.len()).map(time).collect()
}

/// How one column of times runs over the first rows.
struct Course {
    index: usize,
    rank: usize,
    /// In seconds, if the unit is known.
    times: Vec<f64>,
    is_unit_known: bool,
    /// Its steps in the usual direction, and against it.
    ticks: usize,
    returns: usize,
    tick: f64,
}

impl Course {
    /// `None` if it stands still.
    fn of(titles: &[Title], sample: &Sample, index: usize) -> Option<Self> {
        let rank = titles[index].rank(Role::Time).unwrap_or(usize::MAX);
        let is_text = titles[index].date_column.is_some() || sample.mostly(index, |field| field.contains(&b':'));
        let unit = match is_text {
            true => Some(Role::Time.si()),
            false => titles[index].unit.as_deref().and_then(|unit| Role::Time.unit(unit)),
        };
        let in_seconds = |time: f64| unit.map_or(time, |unit| unit.to_si(time));
        let times: Vec<f64> = sampled(titles, sample, index).into_iter().map(in_seconds).collect();
        let known: Vec<f64> = times.iter().copied().filter(|time| !time.is_nan()).collect();
        let mut steps: Vec<f64> =
            known.windows(2).map(|pair| pair[1] - pair[0]).filter(|step| step.abs() > 0.0).collect();
        let forward = steps.iter().filter(|&&step| step > 0.0).count();
        let ticks = forward.max(steps.len() - forward);
        let returns = steps.len() - ticks;
        let is_unit_known = unit.is_some();
        (ticks > 0).then(|| Self { index, rank, times, is_unit_known, ticks, returns, tick: median(&mut steps).abs() })
    }

    fn span(&self) -> f64 {
        let (first, last) = range(self.times.iter().copied());
        last - first
    }

    /// Whether the two keep the same distance, to within their ticks.
    fn agrees_with(&self, other: &Self) -> bool {
        let scale = if self.is_unit_known && other.is_unit_known { 1.0 } else { self.span() / other.span() };
        let (least, most) = range(self.times.iter().zip(&other.times).map(|(own, other)| own - scale * other));
        most - least <= 2.0 * self.tick.max(scale * other.tick) + 0.01 * self.span()
    }
}

/// The time column by name and, where there are several, by how they run. More than one is a tie.
pub(super) fn choose(titles: &[Title], sample: &Sample) -> Vec<usize> {
    let chosen = choose_by_rank(titles, sample);
    match chosen[..] {
        [index] => vec![clock_within(titles, sample, index).unwrap_or(index)],
        _ => chosen,
    }
}

/// Where a column only dates each test, the clock that runs within the tests, even if it is called a step's.
fn clock_within(titles: &[Title], sample: &Sample, dates: usize) -> Option<usize> {
    let is_clock =
        |&k: &usize| k != dates && titles[k].names_quantity(Role::Time) && !titles[k].says("start end remaining");
    let clocks: Vec<usize> = (0..titles.len()).filter(is_clock).collect();
    if clocks.is_empty() {
        return None;
    }
    let of_dates = Course::of(titles, sample, dates);
    let ticks = of_dates.as_ref().map_or(0, |course| course.ticks);
    let runs = |clock: &Course| {
        let is_slow = of_dates.as_ref().map_or(clock.span() > SLOW_TICK_S, |course| course.tick > SLOW_TICK_S);
        is_slow && clock.ticks > MUCH_FINER * ticks.max(clock.returns).max(1)
    };
    let courses = clocks.into_iter().filter_map(|index| Course::of(titles, sample, index));
    courses.filter(runs).min_by_key(|course| (course.rank, course.returns)).map(|course| course.index)
}

fn choose_by_rank(titles: &[Title], sample: &Sample) -> Vec<usize> {
    let named: Vec<usize> = (0..titles.len()).filter(|&k| titles[k].rank(Role::Time).is_some()).collect();
    if named.len() < 2 {
        return named;
    }
    let mut courses: Vec<Course> = named.iter().filter_map(|&index| Course::of(titles, sample, index)).collect();
    courses.sort_by_key(|course| (course.rank, course.returns, std::cmp::Reverse(course.ticks), !course.is_unit_known));
    let by_name = best(titles, Role::Time);
    // A coarse clock may not have ticked yet.
    let Some(first) = courses.first().filter(|first| first.rank < GUESSED) else { return by_name };
    let is_rival =
        |other: &&Course| other.rank == first.rank && other.returns == first.returns && !first.agrees_with(other);
    if courses.iter().any(|other| is_rival(&other)) {
        return courses.iter().filter(|other| other.rank == first.rank).map(|other| other.index).collect();
    }
    // A plain `Time` that starts anew is that of the step.
    let is_of_step = first.returns > 0 && titles[first.index].stem == "time";
    let is_better = |other: &&Course| {
        let is_finer = 2 * other.ticks > 3 * first.ticks && other.returns <= first.returns && first.agrees_with(other);
        other.rank < GUESSED && (is_finer || (is_of_step && other.returns == 0 && other.ticks >= first.ticks))
    };
    vec![courses.iter().find(is_better).unwrap_or(first).index]
}
