//! The part of a log that `--from` and `--until` choose.

use std::fmt;
use std::str::FromStr;

use jiff::civil::Time;
use jiff::fmt::temporal::Pieces;
use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::epoch::Epoch;
use crate::error::{Result, input, require};
use crate::values::Seconds;

/// One end of a span.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Bound {
    /// Seconds since the log's first sample.
    Elapsed(f64),
    Date(Moment),
}

/// An ISO 8601 date, with or without a time of day and an offset.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Moment {
    text: String,
    /// The seconds since 1970 began, on the clock that the date is written in.
    clock_s: f64,
    /// How far that clock is ahead of UTC, if the text says.
    zone_s: Option<f64>,
}

impl Moment {
    fn parse(text: &str) -> Option<Self> {
        let pieces = Pieces::parse(text).ok()?;
        let time_of_day = pieces.time().unwrap_or(Time::MIN).duration_since(Time::MIN);
        let zone_s = pieces.to_numeric_offset().map(|offset| f64::from(offset.seconds()));
        // A zone's name alone would need a database of zones.
        if zone_s.is_none() && pieces.time_zone_annotation().is_some() {
            return None;
        }
        let clock_s = Epoch::at(pieces.date(), time_of_day.as_secs_f64(), false).unix_s;
        Some(Self { text: text.to_owned(), clock_s, zone_s })
    }

    /// The seconds from `start` to it. `flag` is for messages.
    fn since(&self, start: Option<Epoch>, flag: &str) -> Result<f64> {
        let text = &self.text;
        let start = start.ok_or_else(|| {
            input!(
                "{flag} {text} is a date, and the log has no dates, or none that tell day from month \
                 (--date-order); give a time since its first sample, such as 90min"
            )
        })?;
        let zone_s = self.zone_s.unwrap_or(start.zone_s);
        require!(
            start.is_utc || zone_s.abs() < 1.0,
            "{flag} {text} has an offset from UTC, and the log's dates have none; give it as the log's clock shows it"
        );
        Ok(self.clock_s - zone_s - start.unix_s)
    }
}

impl Bound {
    fn seconds(&self, start: Option<Epoch>, flag: &str) -> Result<f64> {
        match self {
            Self::Elapsed(seconds) => Ok(*seconds),
            Self::Date(moment) => moment.since(start, flag),
        }
    }
}

impl FromStr for Bound {
    type Err = String;

    fn from_str(text: &str) -> std::result::Result<Self, String> {
        let text = text.trim();
        // A length of time is tried first, since a number such as 20250314 is also a date.
        if let Ok(Seconds(seconds)) = text.parse() {
            return Ok(Self::Elapsed(seconds));
        }
        Moment::parse(text).map(Self::Date).ok_or_else(|| {
            format!(
                "`{text}` is not a length of time or an ISO date; write it as 90s, 15min, 3h, 30d, 2025-03-14 or \
                 2025-03-14T08:00"
            )
        })
    }
}

impl fmt::Display for Bound {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Elapsed(seconds) => write!(f, "{seconds} s"),
            Self::Date(moment) => f.write_str(&moment.text),
        }
    }
}

impl Serialize for Bound {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        match self {
            Self::Elapsed(seconds) => serializer.serialize_f64(*seconds),
            Self::Date(moment) => serializer.serialize_str(&moment.text),
        }
    }
}

impl<'de> Deserialize<'de> for Bound {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        let text = match toml::Value::deserialize(deserializer)? {
            toml::Value::String(text) => text,
            other => other.to_string(),
        };
        text.parse().map_err(D::Error::custom)
    }
}

/// From one bound until another, both included.
#[derive(Clone, Debug)]
pub(crate) struct Span {
    from: Bound,
    until: Bound,
}

impl Span {
    /// Fails if the bounds are in the wrong order for any log.
    pub fn new(from: Option<Bound>, until: Option<Bound>) -> Result<Self> {
        let from = from.unwrap_or(Bound::Elapsed(0.0));
        let until = until.unwrap_or(Bound::Elapsed(f64::INFINITY));
        match (&from, &until) {
            (Bound::Elapsed(from_s), Bound::Elapsed(until_s)) => {
                require!(from_s < until_s, "--from ({from}) must be before --until ({until})");
            }
            (Bound::Date(first), Bound::Date(last)) if first.zone_s == last.zone_s => {
                require!(
                    first.clock_s < last.clock_s,
                    "--from ({from}) must be before --until ({until}); a date alone is the midnight that starts it"
                );
            }
            _ => {}
        }
        Ok(Self { from, until })
    }

    pub fn has_date(&self) -> bool {
        matches!(self.from, Bound::Date(_)) || matches!(self.until, Bound::Date(_))
    }

    /// Its ends in seconds since a log's first sample, which is at `start` if the log has dates.
    pub fn seconds(&self, start: Option<Epoch>) -> Result<[f64; 2]> {
        let Self { from, until } = self;
        let from_s = from.seconds(start, "--from")?.max(0.0);
        let until_s = until.seconds(start, "--until")?;
        require!(
            until_s > 0.0,
            "--until ({until}) is not after the log's start, {}",
            start.and_then(|start| start.text(0.0)).unwrap_or_default()
        );
        require!(from_s < until_s, "--from ({from}) must be before --until ({until})");
        Ok([from_s, until_s])
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded(300))]

        #[test]
        fn a_date_lies_as_far_from_the_start_as_it_was_written(start_s in 0..2_000_000_000u32, later_s in 1..100_000_000u32, zone_h in -12..=12i32) {
            let start = Epoch { unix_s: start_s.into(), is_utc: true, zone_s: 0.0 };
            let clock = start.date_time(f64::from(later_s) + 3600.0 * f64::from(zone_h)).unwrap();
            let until = format!("{clock}{zone_h:+03}:00").parse().ok();
            let [_, until_s] = Span::new(None, until).unwrap().seconds(Some(start)).unwrap();
            prop_assert!((until_s - f64::from(later_s)).abs() < 1e-6);
        }

        #[test]
        fn any_text_is_a_bound_or_refused(text in "[0-9]{0,4}(-[0-9]{1,2}){0,2}[T é]?([0-9]{1,2}[:.]?){0,4}[Z+-]?[0-9:]{0,5}") {
            if let Ok(bound) = text.parse::<Bound>() {
                prop_assert_eq!(bound.to_string().parse(), Ok(bound));
            }
        }
    }
}
