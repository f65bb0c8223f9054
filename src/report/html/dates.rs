//! Dates as the ticks of an axis of time.

use jiff::civil::Date;

use super::axis::Axis;
use crate::data::Epoch;

const HOUR_S: f64 = 3600.0;
const DAY_S: f64 = 86_400.0;
const MEAN_MONTH_S: f64 = 30.44 * DAY_S;
/// The possible steps between ticks. If a longer step is needed, the ticks are at the starts of months.
const STEPS_S: [f64; 12] = [
    60.0,
    300.0,
    900.0,
    HOUR_S,
    3.0 * HOUR_S,
    6.0 * HOUR_S,
    12.0 * HOUR_S,
    DAY_S,
    2.0 * DAY_S,
    4.0 * DAY_S,
    7.0 * DAY_S,
    14.0 * DAY_S,
];
/// The possible steps between monthly ticks. A longer step is a whole number of years.
const STEPS_IN_MONTHS: [u32; 4] = [1, 2, 3, 6];

/// A time of the log, and its label.
type Tick = (f64, String);

fn even_ticks(epoch: Epoch, [from_s, to_s]: [f64; 2], step_s: f64) -> Vec<Tick> {
    let first = ((epoch.unix_s + from_s) / step_s).ceil() as i64;
    let last = ((epoch.unix_s + to_s) / step_s).floor() as i64;
    let tick = |steps: i64| {
        let time_s = steps as f64 * step_s - epoch.unix_s;
        let moment = epoch.date_time(time_s)?;
        let is_midnight = moment.hour() == 0 && moment.minute() == 0;
        Some((time_s, moment.strftime(if is_midnight { "%d %b" } else { "%H:%M" }).to_string()))
    };
    (first..=last).filter_map(tick).collect()
}

fn monthly_ticks(epoch: Epoch, [from_s, to_s]: [f64; 2], min_step_s: f64) -> Vec<Tick> {
    let Some((first, last)) = epoch.date_time(from_s).zip(epoch.date_time(to_s)) else { return Vec::new() };
    let min_months = min_step_s / MEAN_MONTH_S;
    let in_months = STEPS_IN_MONTHS.into_iter().find(|&months| f64::from(months) >= min_months);
    let step = in_months.unwrap_or(12 * (min_months / 12.0).ceil() as u32);
    let tick = |month: i32| {
        let day = Date::new(month.div_euclid(12) as i16, month.rem_euclid(12) as i8 + 1, 1).ok()?;
        let time_s = Epoch::at(day, 0.0, epoch.is_utc).unix_s - epoch.unix_s;
        let label = day.strftime(if step < 12 { "%b %Y" } else { "%Y" }).to_string();
        (from_s..=to_s).contains(&time_s).then_some((time_s, label))
    };
    let months = 12 * i32::from(first.year())..12 * (i32::from(last.year()) + 1);
    months.step_by(step as usize).filter_map(tick).collect()
}

/// Replaces the ticks by at most about `count` dates. One unit of the axis is `unit_s` seconds.
pub(super) fn put_dates(axis: &mut Axis, epoch: Epoch, unit_s: f64, count: u32) {
    let span_s = axis.ends.map(|end| end * unit_s);
    let min_step_s = (span_s[1] - span_s[0]) / f64::from(count);
    let ticks = match STEPS_S.into_iter().find(|&step_s| step_s >= min_step_s) {
        Some(step_s) => even_ticks(epoch, span_s, step_s),
        None => monthly_ticks(epoch, span_s, min_step_s),
    };
    axis.ticks = ticks.into_iter().map(|(time_s, label)| (time_s / unit_s, label)).collect();
    let first = epoch.date_time(span_s[0]).map_or_else(String::new, |first| format!(", from {}", first.date()));
    axis.label = format!("Date{}{first}", if epoch.is_utc { " (UTC)" } else { "" });
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_log_has_ticks_at_the_starts_of_months() {
        let labels = |days: f64| {
            let mut axis = Axis { ends: [0.0, days], ..Axis::default() };
            put_dates(&mut axis, Epoch::at(jiff::civil::date(2021, 2, 15), 0.0, false), DAY_S, 5);
            axis.ticks
        };
        assert_eq!(labels(200.0)[..2], [(14.0, "Mar 2021".to_owned()), (75.0, "May 2021".to_owned())]);
        assert_eq!(labels(1500.0)[0], (320.0, "2022".to_owned()));
    }
}
