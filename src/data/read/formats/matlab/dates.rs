//! The date at which a record of an array began: a date vector, a day number, or text.

use jiff::SignedDuration;
use jiff::civil::{DateTime, date};

use super::array::{Array, Named};
use crate::data::read::text::clock::Clock;

/// MATLAB's day number of 1 January 1970, and a spreadsheet's.
const MATLAB_1970: f64 = 719_529.0;
const SPREADSHEET_1970: f64 = 25_569.0;
/// From 1990 to 2100, in days since 1970. Other numbers are no dates.
const OUR_DAYS: std::ops::Range<f64> = 7305.0..47_482.0;
const DAY_S: f64 = 86_400.0;

/// A field that holds one date.
#[derive(Clone)]
pub(super) struct Dated {
    pub field: String,
    /// As a table would have it.
    pub text: String,
}

fn later(start: DateTime, seconds: f64) -> Option<String> {
    // A day number is exact to no more than this.
    let since = SignedDuration::from_millis(seconds.is_finite().then(|| (1000.0 * seconds).round() as i64)?);
    Some(start.checked_add(since).ok()?.to_string())
}

fn of_number(name: &str, number: f64) -> Option<String> {
    let is_named = ["date", "time", "start", "begin", "stamp"].iter().any(|word| name.to_lowercase().contains(word));
    // A spreadsheet's day number is too like a count of seconds to be known by `time`.
    let is_named_as_date = name.to_lowercase().contains("date");
    let readings = [
        Some(number - MATLAB_1970),
        is_named.then_some(number / DAY_S),
        is_named_as_date.then_some(number - SPREADSHEET_1970),
    ];
    let days = readings.into_iter().flatten().find(|days| OUR_DAYS.contains(days))?;
    (is_named || days.fract() > 0.0).then(|| later(date(1970, 1, 1).at(0, 0, 0, 0), days * DAY_S))?
}

fn of_vector(values: &[f64]) -> Option<String> {
    let &[year, month, day, hour, minute, second] = values else { return None };
    let is_whole = values[..5].iter().all(|value| value.fract().abs() <= 0.0);
    let minute = DateTime::new(year as i16, month as i8, day as i8, hour as i8, minute as i8, 0, 0).ok()?;
    (is_whole && (1970.0..2100.0).contains(&year) && (0.0..=61.0).contains(&second)).then(|| later(minute, second))?
}

fn of_text(text: &str) -> Option<String> {
    let with_time = match text.split_once(['T', '_']) {
        _ if text.contains(':') => text.to_owned(),
        // `datestr(now, 30)` gives `20250314T080000`.
        Some((day, time)) if time.len() == 6 && time.bytes().all(|byte| byte.is_ascii_digit()) => {
            format!("{day} {}:{}:{}", &time[..2], &time[2..4], &time[4..])
        }
        _ => format!("{text} 00:00:00"),
    };
    let mut clock = Clock::new(None, None);
    (clock.parse(&with_time).is_ok() && clock.has_dates()).then_some(with_time)
}

impl Dated {
    pub fn of(field: &Named) -> Option<Self> {
        let text = match &field.array {
            Array::Numbers(numbers) if numbers.values.len() == 1 => of_number(&field.name, numbers.values[0]),
            Array::Numbers(numbers) => of_vector(&numbers.values),
            Array::Text(rows) if rows.len() == 1 => of_text(&rows[0]),
            _ => None,
        };
        Some(Self { field: field.name.to_string(), text: text? })
    }
}

/// The start of each of some records.
pub(super) struct Starts {
    pub texts: Vec<String>,
    /// From the first. `None` if the day and the month could be either way round.
    pub seconds: Option<Vec<f64>>,
}

/// From a field that every record has, and that differs among them: one named as a start, or else the earliest.
pub(super) fn starts(records: &[&[Dated]]) -> Option<Starts> {
    let texts_of = |field: &str| -> Option<Vec<String>> {
        let text = |dates: &&[Dated]| dates.iter().find(|dated| dated.field == field).map(|dated| dated.text.clone());
        let texts: Vec<String> = records.iter().map(text).collect::<Option<_>>()?;
        texts.iter().any(|text| *text != texts[0]).then_some(texts)
    };
    let says = |dated: &Dated, words: &[&str]| words.iter().any(|word| dated.field.to_lowercase().contains(word));
    let mut clock = Clock::new(None, None);
    let mut candidates = Vec::new();
    for dated in records.first()?.iter().filter(|dated| !says(dated, &["end", "stop", "finish"])) {
        let seconds = clock.parse(&dated.text).unwrap_or(f64::INFINITY);
        let rank = if says(dated, &["start", "begin"]) { f64::NEG_INFINITY } else { seconds };
        candidates.extend(texts_of(&dated.field).map(|texts| (rank, texts)));
    }
    let (_, texts) = candidates.into_iter().min_by(|a, b| a.0.total_cmp(&b.0))?;
    let mut clock = Clock::new(None, None);
    let seconds = texts.iter().map(|text| clock.parse(text).ok()).collect();
    Some(Starts { texts, seconds })
}
