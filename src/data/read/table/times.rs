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
/// A clock within each test must tick this many times as often as it restarts, and as the tests' dates change.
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
        let is_text = title.date_column.is_some() || sample.mostly(index, |field| field.contains(&b':'));
        if is_text { Self::Clock(Clock::new(order, two_parts_s)) } else { Self::Numbers(numbers) }
    }

    /// Parses a time. `date` is the field that has its date, if that is a separate column.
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

/// The end of the message about a time that could be read in two ways.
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

/// A column's times in a sample: in the file's unit, or in seconds if they are text. A missing time is NaN.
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

/// The behaviour of one candidate time column over the first rows.
struct ClockCandidate {
    index: usize,
    rank: usize,
    /// The times, in seconds if the unit is known.
    times: Vec<f64>,
    is_unit_known: bool,
    /// The number of nonzero steps in the commoner direction.
    ticks: usize,
    /// The number of steps in the other direction, as at a restart.
    reversals: usize,
    /// The size of the median nonzero step.
    tick: f64,
}

impl ClockCandidate {
    /// `None` if the column is constant.
    fn of(titles: &[Title], sample: &Sample, index: usize) -> Option<Self> {
        let rank = titles[index].rank(Role::Time).unwrap_or(usize::MAX);
        let is_text = titles[index].date_column.is_some() || sample.mostly(index, |field| field.contains(&b':'));
        let unit = if is_text {
            Some(Role::Time.si())
        } else {
            titles[index].unit.as_deref().and_then(|unit| Role::Time.unit(unit))
        };
        let in_seconds = |time: f64| unit.map_or(time, |unit| unit.to_si(time));
        let times: Vec<f64> = sampled(titles, sample, index).into_iter().map(in_seconds).collect();
        let known: Vec<f64> = times.iter().copied().filter(|time| !time.is_nan()).collect();
        let mut steps: Vec<f64> =
            known.windows(2).map(|pair| pair[1] - pair[0]).filter(|step| step.abs() > 0.0).collect();
        let forward = steps.iter().filter(|&&step| step > 0.0).count();
        let ticks = forward.max(steps.len() - forward);
        let reversals = steps.len() - ticks;
        let is_unit_known = unit.is_some();
        if ticks == 0 {
            return None;
        }
        Some(Self { index, rank, times, is_unit_known, ticks, reversals, tick: median(&mut steps).abs() })
    }

    fn span(&self) -> f64 {
        let (first, last) = range(self.times.iter().copied());
        last - first
    }

    /// Whether the two clocks keep a constant offset, to within their ticks.
    fn agrees_with(&self, other: &Self) -> bool {
        let scale = if self.is_unit_known && other.is_unit_known { 1.0 } else { self.span() / other.span() };
        let (min_offset, max_offset) =
            range(self.times.iter().zip(&other.times).map(|(time, other)| time - scale * other));
        max_offset - min_offset <= 2.0 * self.tick.max(scale * other.tick) + 0.01 * self.span()
    }
}

/// Chooses the time column by its title and, among several, by its values. More than one result is a tie.
pub(super) fn choose(titles: &[Title], sample: &Sample) -> Vec<usize> {
    let chosen = choose_by_rank(titles, sample);
    match chosen[..] {
        [index] => vec![clock_within(titles, sample, index).unwrap_or(index)],
        _ => chosen,
    }
}

/// If the column `dates` only dates each test, finds the clock that runs within the tests, even one titled as a step's.
fn clock_within(titles: &[Title], sample: &Sample, dates: usize) -> Option<usize> {
    let is_clock =
        |&k: &usize| k != dates && titles[k].names_quantity(Role::Time) && !titles[k].says("start end remaining");
    let clocks: Vec<usize> = (0..titles.len()).filter(is_clock).collect();
    if clocks.is_empty() {
        return None;
    }
    let date_clock = ClockCandidate::of(titles, sample, dates);
    let ticks = date_clock.as_ref().map_or(0, |clock| clock.ticks);
    let runs = |clock: &ClockCandidate| {
        let is_slow = date_clock.as_ref().map_or(clock.span() > SLOW_TICK_S, |dates| dates.tick > SLOW_TICK_S);
        is_slow && clock.ticks > MUCH_FINER * ticks.max(clock.reversals).max(1)
    };
    let candidates = clocks.into_iter().filter_map(|index| ClockCandidate::of(titles, sample, index));
    candidates.filter(runs).min_by_key(|clock| (clock.rank, clock.reversals)).map(|clock| clock.index)
}

fn choose_by_rank(titles: &[Title], sample: &Sample) -> Vec<usize> {
    let named: Vec<usize> = (0..titles.len()).filter(|&k| titles[k].rank(Role::Time).is_some()).collect();
    if named.len() < 2 {
        return named;
    }
    let mut candidates: Vec<ClockCandidate> =
        named.iter().filter_map(|&index| ClockCandidate::of(titles, sample, index)).collect();
    candidates.sort_by_key(|clock| (clock.rank, clock.reversals, std::cmp::Reverse(clock.ticks), !clock.is_unit_known));
    let by_name = best(titles, Role::Time);
    // A coarse clock may not have ticked yet.
    let Some(first) = candidates.first().filter(|first| first.rank < GUESSED) else { return by_name };
    let is_rival = |other: &&ClockCandidate| {
        other.rank == first.rank && other.reversals == first.reversals && !first.agrees_with(other)
    };
    if candidates.iter().any(|other| is_rival(&other)) {
        return candidates.iter().filter(|other| other.rank == first.rank).map(|other| other.index).collect();
    }
    // A column titled just `Time` that restarts is the time within a step.
    let is_of_step = first.reversals > 0 && titles[first.index].stem == "time";
    let is_better = |other: &&ClockCandidate| {
        let is_finer =
            2 * other.ticks > 3 * first.ticks && other.reversals <= first.reversals && first.agrees_with(other);
        other.rank < GUESSED && (is_finer || (is_of_step && other.reversals == 0 && other.ticks >= first.ticks))
    };
    vec![candidates.iter().find(is_better).unwrap_or(first).index]
}
