//! A date and a time of day packed into one number, as `YYYYMMDDhhmmss` or any end of that.

use jiff::civil::Date;

use crate::data::epoch::Epoch;
use crate::numeric::{median, range};

const DAY_S: f64 = 86_400.0;
/// So many carries that only this reading explains are no chance.
const LEAST_CARRIES: usize = 2;
/// A count in steps of 100 looks like whole minutes for 60 rows, and other counts for fewer.
const ROWS_BY_CHANCE: usize = 60;
/// From here on, a number has a year in it, if it is such a time.
const WITH_YEAR: f64 = 1e10;

/// Reads one column's numbers as seconds.
#[derive(Clone, Default)]
pub(crate) struct Packed {
    /// The last date as it is written, and its days since the first.
    last: Option<(u64, i64)>,
}

/// The days from one date to another. Without a year, that is the fewest that some year allows.
fn days_between(from: u64, to: u64) -> Option<i64> {
    let date = |packed: u64, year: u64| {
        Date::new(i16::try_from(year).ok()?, (packed / 100 % 100) as i8, (packed % 100) as i8).ok()
    };
    let days = |[from_year, to_year]: [u64; 2]| {
        Some(date(to, to_year)?.duration_since(date(from, from_year)?).as_hours() / 24)
    };
    match from.max(to) {
        0..=31 if to >= from => Some((to - from) as i64),
        // A month has ended, which had at least the days that were seen.
        0..=31 => Some(to as i64),
        32..=1231 => {
            [[2023, 2023], [2024, 2024], [2022, 2023]].into_iter().filter_map(days).min_by_key(|days| days.abs())
        }
        _ => days([from, to].map(|packed| if packed < 1_000_000 { 2000 + packed / 10_000 } else { packed / 10_000 })),
    }
}

impl Packed {
    /// Whether nearly all numbers can be such times, and they step evenly only as such.
    pub fn explains(numbers: &[f64]) -> bool {
        let numbers: Vec<f64> = numbers.iter().copied().filter(|number| !number.is_nan()).take(20_000).collect();
        let mut packed = Self::default();
        let mut seconds = Vec::new();
        let mut invalid = 0;
        for &number in &numbers {
            seconds.push(packed.seconds(number));
            invalid += usize::from(seconds[seconds.len() - 1].is_nan());
            if 100 * invalid > numbers.len() {
                return false;
            }
        }
        let steps = |times: &[f64]| times.windows(2).map(|pair| pair[1] - pair[0]).collect::<Vec<f64>>();
        let usual_s = median(&mut steps(&seconds).into_iter().filter(|&step| step > 0.0).collect::<Vec<_>>());
        // A carry from 59 to 100 adds 40 to a step.
        let even = steps(&numbers).into_iter().zip(steps(&seconds)).filter(|&(_, s)| s > 0.0 && s < 1.5 * usual_s);
        let added: Vec<f64> = even.map(|(written, step_s)| written - step_s).collect();
        let may_be_chance = numbers.len() <= ROWS_BY_CHANCE && numbers.iter().any(|&number| number < WITH_YEAR);
        let always_added = if may_be_chance { range(added.iter().copied()).0 } else { 0.0 };
        added.iter().filter(|&&added| added > always_added + 39.0).count() >= LEAST_CARRIES
    }

    /// If the dates have a year.
    pub fn epoch(&self) -> Option<Epoch> {
        let (packed, days) = self.last.filter(|&(packed, _)| packed > 1231)?;
        let year = packed / 10_000 + if packed < 1_000_000 { 2000 } else { 0 };
        let day = Date::new(i16::try_from(year).ok()?, (packed / 100 % 100) as i8, (packed % 100) as i8).ok()?;
        Some(Epoch::at(day, -DAY_S * days as f64, false))
    }

    /// Since the midnight before the first. NaN if it is no such time.
    pub fn seconds(&mut self, number: f64) -> f64 {
        let whole = number as u64;
        let date = whole / 1_000_000;
        let hours = whole / 10_000 % 100;
        let minutes = whole / 100 % 100;
        let seconds = whole % 100;
        let (last, days) = self.last.unwrap_or((date, 0));
        let is_time = (0.0..1e14).contains(&number) && hours < 24 && minutes < 60 && seconds < 60;
        let step = if self.last.is_some() && last == date { Some(0) } else { days_between(last, date) };
        let Some(step) = step.filter(|_| is_time) else { return f64::NAN };
        self.last = Some((date, days + step));
        DAY_S * (days + step) as f64 + (3600 * hours + 60 * minutes + seconds) as f64 + number.fract()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_short_count_of_milliseconds_is_not_packed() {
        for (step, rows) in [(100, 60), (1000, 6), (10_000, 24)] {
            assert!(!Packed::explains(&(0..rows).map(|k| f64::from(k * step)).collect::<Vec<_>>()), "{step}");
        }
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(200))]

        #[test]
        fn packed_times_give_their_intervals_and_counts_are_not_packed(
            start_s in 1_600_000_000i64..1_900_000_000,
            step_s in prop::sample::select(vec![1i64, 7, 10, 60, 900]),
            format in prop::sample::select(vec!["%Y%m%d%H%M%S", "%y%m%d%H%M%S", "%m%d%H%M%S"]),
        ) {
            let times = (0..400).map(|k| start_s + k * step_s);
            let pack = |time_s| jiff::Timestamp::from_second(time_s).unwrap().strftime(format).to_string().parse().unwrap();
            let numbers: Vec<f64> = times.clone().map(pack).collect();
            let mut packed = Packed::default();
            let seconds: Vec<f64> = numbers.iter().map(|&number| packed.seconds(number)).collect();
            prop_assert!(seconds.windows(2).all(|pair| (pair[1] - pair[0] - step_s as f64).abs() < 1e-9));
            prop_assert!(Packed::explains(&numbers) && !Packed::explains(&times.map(|time| time as f64).collect::<Vec<_>>()));
        }
    }
}
