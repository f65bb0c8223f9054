//! Times that are not plain numbers: `h:mm:ss`, and dates with a time of day.

use jiff::civil::Date;

use crate::data::config::DateOrder;
use crate::data::epoch::Epoch;

/// How their names start, in English and in the other languages of western Europe.
const MONTHS: [&str; 12] = [
    "jan ene gen",
    "feb fév fev",
    "mar mär mrz maa mrt",
    "apr avr abr",
    "may mai mag mei maj",
    "jun juin giu",
    "jul juil lug",
    "aug aoû aou ago",
    "sep set",
    "oct okt ott out",
    "nov",
    "dec dez déc dic",
];
/// Spreadsheets and data frames write a date with a midnight after it.
const MIDNIGHTS: [&str; 5] = [" 00:00:00.000", " 00:00:00", "T00:00:00", " 0:00:00", " 0:00"];
const DAY_S: f64 = 86_400.0;

#[derive(Debug, PartialEq)]
pub(crate) enum Trouble {
    Unreadable,
    /// Two orders of day and month both fit, and give different lengths of time.
    DateOrder,
    /// `12:34` may be hours and minutes, or minutes and seconds.
    TwoParts,
}

/// Whole seconds and their fraction, kept apart so that a date costs no precision.
#[derive(Clone, Copy)]
struct Moment(f64, f64);

/// Reads one column's times, as seconds since its first date, if it has dates.
pub(crate) struct Clock {
    /// The orders that every date so far allows.
    orders: Vec<DateOrder>,
    /// The seconds in the last part of `12:34`, if the user has said.
    two_parts_s: Option<f64>,
    /// The last date, and its days since the first.
    date: Option<(String, i64)>,
    origin: Option<Moment>,
    /// Whether its first time says how far it is from UTC.
    has_zone: bool,
    /// How far that is, in seconds east.
    zone_s: f64,
    /// Without dates: the last time of day, and the midnights that have passed.
    last_s: f64,
    midnights: f64,
}

impl Clock {
    pub fn new(order: Option<DateOrder>, two_parts_s: Option<f64>) -> Self {
        let orders = order.map_or_else(|| vec![DateOrder::Dmy, DateOrder::Mdy, DateOrder::Ymd], |order| vec![order]);
        Self {
            orders,
            two_parts_s,
            date: None,
            origin: None,
            has_zone: false,
            zone_s: 0.0,
            last_s: 0.0,
            midnights: 0.0,
        }
    }

    pub fn has_dates(&self) -> bool {
        self.date.is_some()
    }

    /// `None` while the dates so far can be read in two ways.
    pub fn epoch(&self) -> Option<Epoch> {
        let (text, days) = self.date.as_ref()?;
        let Moment(whole, fraction) = self.origin?;
        let mut readings = self.orders.iter().filter_map(|&order| date(text, order));
        let day = readings.next().filter(|&day| readings.all(|other| other == day))?;
        Some(Epoch::at(day, whole + fraction - DAY_S * *days as f64, self.has_zone).in_zone(self.zone_s))
    }

    pub fn parse(&mut self, text: &str) -> Result<f64, Trouble> {
        let colon = text.find(':').ok_or(Trouble::Unreadable)?;
        let start = text[..colon].trim_end_matches(|c: char| c.is_ascii_digit()).len();
        let before = text[..start].trim_matches([' ', 'T', 't', ',', '_', '-', '\u{a0}']);
        let clock = &text[start..];
        // As C and Java write a date, the year comes last: `Fri Mar 14 08:00:00 GMT+01:00 2025`.
        let is_year = |year: &str| year.len() == 4 && year.bytes().all(|byte| byte.is_ascii_digit());
        if let Some((clock, year)) = clock.rsplit_once(' ').filter(|(_, year)| !before.is_empty() && is_year(year)) {
            return self.parse_parts(&format!("{before} {year}"), clock);
        }
        self.parse_parts(before, clock)
    }

    fn parse_parts(&mut self, before: &str, clock: &str) -> Result<f64, Trouble> {
        let whole_days =
            before.trim_end_matches(['d', 'a', 'y', 's', ' ']).parse::<u32>().ok().filter(|_| before.contains('d'));
        let dated = !before.is_empty() && whole_days.is_none();
        let (Moment(whole, fraction), zone_s) = time_of_day(clock, if dated { Some(60.0) } else { self.two_parts_s })?;
        let whole = whole - zone_s;
        if dated {
            let whole = whole + DAY_S * self.days(before)? as f64;
            if self.origin.is_none() {
                self.zone_s = zone_s;
                let lower = clock.to_ascii_lowercase();
                self.has_zone =
                    lower.contains(['+', '-']) || ["z", "utc", "gmt"].iter().any(|zone| lower.ends_with(zone));
            }
            let origin = *self.origin.get_or_insert(Moment(whole, fraction));
            return Ok((whole - origin.0) + (fraction - origin.1));
        }
        let seconds = whole + fraction + DAY_S * f64::from(whole_days.unwrap_or(0));
        // A time of day passes midnight, forwards or in a newest-first file backwards.
        let late = |seconds: f64| (DAY_S - 3600.0..DAY_S).contains(&seconds);
        if self.origin.replace(Moment(0.0, 0.0)).is_some() {
            self.midnights +=
                f64::from(late(self.last_s) && seconds < 3600.0) - f64::from(late(seconds) && self.last_s < 3600.0);
        }
        self.last_s = seconds;
        Ok(seconds + DAY_S * self.midnights)
    }

    /// Days since the first date. Only differences matter, so the order is settled when it first makes one.
    fn days(&mut self, text: &str) -> Result<i64, Trouble> {
        let (last, days) = self.date.as_ref().map_or((text, 0), |(last, days)| (last.as_str(), *days));
        if self.date.is_some() && last == text {
            return Ok(days);
        }
        let step =
            |order: DateOrder| Some((order, date(text, order)?.duration_since(date(last, order)?).as_hours() / 24));
        let mut steps: Vec<(DateOrder, i64)> = self.orders.iter().copied().filter_map(step).collect();
        // A log that runs through midnight has moved on by a day, not by a month.
        if steps.iter().any(|&(_, step)| step.abs() == 1) {
            steps.retain(|&(_, step)| step.abs() == 1);
        }
        let &(_, step) = steps.first().ok_or(Trouble::Unreadable)?;
        if steps.iter().any(|&(_, other)| other != step) {
            return Err(Trouble::DateOrder);
        }
        self.orders = steps.into_iter().map(|(order, _)| order).collect();
        self.date = Some((text.to_owned(), days + step));
        Ok(days + step)
    }
}

fn without_midnight(date: &str) -> &str {
    MIDNIGHTS.iter().find_map(|midnight| date.strip_suffix(midnight)).unwrap_or(date)
}

/// Whether it is a date with no time of day.
pub(crate) fn is_bare_date(text: &str) -> bool {
    let text = without_midnight(text);
    let is_recent = |date: Date| (1970..2100).contains(&date.year());
    let orders = [DateOrder::Dmy, DateOrder::Mdy, DateOrder::Ymd];
    // Most fields are numbers, which are told apart at less cost.
    let is_number = text.len() != 8 && text.parse::<f64>().is_ok();
    !is_number && !text.contains(':') && orders.into_iter().any(|order| date(text, order).is_some_and(is_recent))
}

/// A time of day as `h:mm:ss`, from `08.00.00` or `下午 8:00:00`.
fn with_colons(time: &str) -> String {
    let halves = [("上午", "AM"), ("下午", "PM"), ("오전", "AM"), ("오후", "PM")];
    if let Some((rest, half)) = halves.iter().find_map(|(word, half)| Some((time.strip_prefix(word)?, half))) {
        return format!("{} {half}", rest.trim());
    }
    let is_dotted = !time.contains(':') && time.matches('.').count() >= 2;
    if is_dotted { time.replacen('.', ":", 2) } else { time.to_owned() }
}

/// Whether it is a time of day with no date.
pub(crate) fn is_time_of_day(text: &str) -> bool {
    let text = with_colons(text);
    let parts: Vec<&str> = text.splitn(3, ':').collect();
    let is_within = |part: &str, end: u32| {
        let digits = part.split(|c: char| !c.is_ascii_digit()).next().unwrap_or("");
        digits.len() <= 2 && digits.parse::<u32>().is_ok_and(|number| number < end)
    };
    parts.len() > 1
        && parts.iter().zip([24, 60, 61]).all(|(part, end)| is_within(part, end))
        && time_of_day(&text, Some(60.0)).is_ok()
}

/// A date and a time of day from two fields, as one.
pub(crate) fn joined(date: &str, time: &str) -> String {
    format!("{} {}", without_midnight(date), with_colons(time))
}

/// A date under one order. A month's name or a leading four-digit year overrides the order.
fn date(text: &str, order: DateOrder) -> Option<Date> {
    let lower = text.to_lowercase();
    // In `2025年3月14日`, the characters are separators.
    let is_separator = |c: char| !c.is_alphanumeric() || "年月日년월일".contains(c);
    let words: Vec<&str> = lower.split(is_separator).filter(|word| !word.is_empty()).collect();
    let numbers: Vec<&str> =
        words.iter().copied().filter(|word| word.starts_with(|c: char| c.is_ascii_digit())).collect();
    // A weekday, such as `mardi`, comes before the month.
    let month_of = |word: &&str| MONTHS.iter().position(|names| names.split(' ').any(|name| word.starts_with(name)));
    let named = words.iter().rev().find_map(month_of).filter(|_| numbers.len() == 2);
    let (year, month, day) = match (&numbers[..], named, order) {
        (&[year, day], Some(_), _) if year.len() == 4 => (year, "", day),
        (&[day, year], Some(_), _) => (year, "", day),
        (&[all], None, _) if all.len() == 8 && all.is_ascii() => (&all[..4], &all[4..6], &all[6..]),
        (&[year, month, day], None, _) if year.len() == 4 => (year, month, day),
        (&[day, month, year], None, DateOrder::Dmy) | (&[month, day, year], None, DateOrder::Mdy) => (year, month, day),
        (&[year, month, day], None, DateOrder::Ymd) if day.len() <= 2 => (year, month, day),
        _ => return None,
    };
    let month = named.map_or_else(|| month.parse().ok(), |index| Some(index as i8 + 1))?;
    let year: i16 = year.parse().ok()?;
    Date::new(if year < 100 { year + 2000 } else { year }, month, day.parse().ok()?).ok()
}

/// `h:mm[:ss[.fff]]`, then AM or PM and a zone, if any. Gives the local time, and its seconds east of UTC.
fn time_of_day(text: &str, two_parts_s: Option<f64>) -> Result<(Moment, f64), Trouble> {
    let (digits, suffix) =
        text.split_at(text.find(|c: char| !c.is_ascii_digit() && !":.,".contains(c)).unwrap_or(text.len()));
    let (whole, fraction) = digits.split_once(['.', ',']).unwrap_or((digits, ""));
    let number = |digits: &str| digits.parse::<u32>().map(f64::from).map_err(|_| Trouble::Unreadable);
    let fraction_of = |digits: &str| format!("0.{digits}0").parse::<f64>().map_err(|_| Trouble::Unreadable);
    let mut parts = [""; 5];
    let count = whole.split(':').zip(&mut parts).map(|(part, slot)| *slot = part).count();
    let (mut seconds, fraction) = match (count, fraction) {
        (2, "") => ((60.0 * number(parts[0])? + number(parts[1])?) * two_parts_s.ok_or(Trouble::TwoParts)?, 0.0),
        (2, _) => (60.0 * number(parts[0])? + number(parts[1])?, fraction_of(fraction)?),
        (3, _) | (4, "") if count == 3 || parts[3].len() == 3 => (
            3600.0 * number(parts[0])? + 60.0 * number(parts[1])? + number(parts[2])?,
            fraction_of(if count == 3 { fraction } else { parts[3] })?,
        ),
        _ => return Err(Trouble::Unreadable),
    };
    let suffix = suffix.to_ascii_lowercase().replace(['.', ' ', '\u{a0}', '\u{202f}'], "");
    let mut zone = suffix.as_str();
    if let Some(rest) = zone.strip_prefix("am").or(zone.strip_prefix("pm")) {
        seconds = seconds % (DAY_S / 2.0) + if zone.starts_with('p') { DAY_S / 2.0 } else { 0.0 };
        zone = rest;
    }
    // A zone's name is passed over: within one log it changes only as summer time does, which is a gap.
    let zone = zone.split('[').next().unwrap_or("").trim_start_matches(|c: char| c.is_ascii_alphabetic());
    let mut zone_s = 0.0;
    if let Some(offset) = zone.strip_prefix(['+', '-']) {
        let offset = offset.replace(':', "");
        let minutes = if offset.len() <= 2 {
            60.0 * number(&offset)?
        } else {
            number(&offset).map(|hhmm| 60.0 * (hhmm / 100.0).floor() + hhmm % 100.0)?
        };
        zone_s = if zone.starts_with('+') { 60.0 * minutes } else { -60.0 * minutes };
    } else if !zone.is_empty() {
        return Err(Trouble::Unreadable);
    }
    Ok((Moment(seconds, fraction), zone_s))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn between(first: &str, second: &str) -> Result<f64, Trouble> {
        let mut clock = Clock::new(None, None);
        let start = clock.parse(first)?;
        Ok(clock.parse(second)? - start)
    }

    #[test]
    fn spellings_give_their_intervals() {
        for (first, second, seconds) in [
            ("23:59:59", "24:00:01.5", 2.5),
            ("23:59:59", "00:00:01", 2.0),
            ("0d 23:00:00", "1 day, 1:00:00", 7200.0),
            ("59:58.5", "59:59.75", 1.25),
            ("2024-03-31T01:59:59+01:00", "2024-03-31T03:00:00+02:00", 1.0),
            ("2024-02-28 00:00", "2024-03-01 00:00:00Z", 172_800.0),
            ("01/02/2024 11:59:59 PM", "01/03/2024 12:00:00 AM", 1.0),
            ("01/02/2024 23:59:59", "02/02/2024 00:00:00", 1.0),
            ("31.12.23 23:59:59,5", "01.01.24 00:00:00,25", 0.75),
            ("23-Nov-23 12:56:11 PM", "Nov 23, 2023 1:00:00 pm", 229.0),
            ("Fri Mar 14 08:00:00 GMT+01:00 2025", "Sat Mar 15 08:00:01 GMT+01:00 2025", 86_401.0),
            ("05/02/2024 10:00:00", "15/02/2024 10:00:00", 864_000.0),
        ] {
            assert_eq!(between(first, second), Ok(seconds), "{first}");
        }
    }

    proptest::proptest! {
        #![proptest_config(crate::testing::seeded(300))]

        #[test]
        fn a_date_and_a_time_of_day_join_to_their_moment(
            unix_s in 1_000_000_000i64..2_000_000_000,
            date_format in proptest::sample::select(vec!["%F", "%Y%m%d", "%Y年%m月%d日", "%d %b %Y", "%F 00:00:00"]),
            time_format in proptest::sample::select(vec!["%T", "%H.%M.%S", "%I:%M:%S %p"]),
        ) {
            let moment = jiff::Timestamp::from_second(unix_s).unwrap();
            let date = moment.strftime(date_format).to_string();
            let time = moment.strftime(time_format).to_string();
            proptest::prop_assert!(is_bare_date(&date) && is_time_of_day(&time) && !is_time_of_day(&date));
            let mut clock = Clock::new(None, None);
            clock.parse(&joined(&date, &time)).unwrap();
            proptest::prop_assert_eq!(clock.epoch().unwrap().unix_s as i64, unix_s);
        }
    }

    #[test]
    fn doubt_is_not_guessed_away() {
        assert_eq!(between("01/02/2024 10:00:00", "05/02/2024 10:00:00"), Err(Trouble::DateOrder));
        assert_eq!(between("10:00", "10:01"), Err(Trouble::TwoParts));
        assert_eq!(between("2024-02-30 10:00:00", "2024-03-01 10:00:00"), Err(Trouble::Unreadable));
    }
}
