//! Where a log's times lie in the calendar.

use jiff::SignedDuration;
use jiff::civil::{Date, DateTime, date};
use serde::{Deserialize, Serialize};

const UNIX: Date = date(1970, 1, 1);
/// The numbers that are taken for Unix times: from 2000 to 2050. Others are more likely a count from some other start.
const UNIX_TIMES_S: std::ops::Range<f64> = 946_684_800.0..2_524_608_000.0;
/// The day number of 1 January 1970 in a spreadsheet, in MATLAB, and as a Julian day.
const DAY_NUMBERS_OF_1970: [f64; 3] = [25_569.0, 719_529.0, 2_440_587.5];

/// The moment at which a log's time is 0.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Epoch {
    /// The seconds since 1970 began, in the log's time zone unless `is_utc`.
    pub unix_s: f64,
    pub is_utc: bool,
    /// How far the clock of the log's first row is ahead of `unix_s`: 3600 if that row ends in `+01:00`.
    pub zone_s: f64,
}

impl Epoch {
    pub fn at(day: Date, seconds: f64, is_utc: bool) -> Self {
        Self { unix_s: day.duration_since(UNIX).as_secs_f64() + seconds, is_utc, zone_s: 0.0 }
    }

    pub fn in_zone(self, zone_s: f64) -> Self {
        Self { zone_s, ..self }
    }

    /// The epoch of times that count from `origin_s`, if `origin_s + time_s` is a Unix time.
    pub fn of_unix_time(origin_s: f64, time_s: f64) -> Option<Self> {
        UNIX_TIMES_S.contains(&(origin_s + time_s)).then_some(Self { unix_s: origin_s, is_utc: true, zone_s: 0.0 })
    }

    /// The epoch of times that count from `origin_s`, if that is a day number converted to seconds.
    pub fn of_day_number(origin_s: f64) -> Option<Self> {
        let mut dates_s = DAY_NUMBERS_OF_1970.iter().map(|days| origin_s - 86_400.0 * days);
        let unix_s = dates_s.find(|date_s| UNIX_TIMES_S.contains(date_s))?;
        // A day number of MATLAB resolves only 1e-5 s, and no logger writes it finer than to the millisecond.
        Some(Self { unix_s: (1e3 * unix_s).round() / 1e3, is_utc: false, zone_s: 0.0 })
    }

    pub fn later(self, seconds: f64) -> Self {
        Self { unix_s: self.unix_s + seconds, ..self }
    }

    /// The date and time of day at `time_s`, to the second.
    pub fn date_time(self, time_s: f64) -> Option<DateTime> {
        let since = SignedDuration::try_from_secs_f64((self.unix_s + time_s).round()).ok()?;
        UNIX.at(0, 0, 0, 0).checked_add(since).ok()
    }

    /// The date and time of day at `time_s`, in ISO 8601.
    pub fn text(self, time_s: f64) -> Option<String> {
        Some(format!("{}{}", self.date_time(time_s)?, if self.is_utc { "Z" } else { "" }))
    }
}

/// A time that counts from a log's first row, for a sentence: its date to the minute, if the log has dates.
pub(crate) fn moment_in_words(epoch: Option<Epoch>, time_s: f64) -> String {
    match epoch.and_then(|epoch| Some((epoch.date_time(time_s)?, epoch.is_utc))) {
        Some((moment, is_utc)) => format!("{}{}", moment.strftime("%F %R"), if is_utc { " UTC" } else { "" }),
        None if time_s <= 0.0 => "the log's start".to_owned(),
        None => format!("{} into the log", crate::values::duration_in_words(time_s)),
    }
}
