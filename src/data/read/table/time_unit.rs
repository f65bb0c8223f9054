//! Inferring the unit of a numeric time column.
//!
//! The first of these that applies decides: `--time-unit`; a wall clock; values of the size of Unix time; the title;
//! values of the size of day numbers. Otherwise the unit is seconds, or milliseconds if seconds would move more charge
//! than such a battery holds. That last check uses `charge × resistance / voltage`, which is a time whatever the units
//! of the current and the voltage.

use std::ops::Range;

use super::columns::Column;
use super::rows::Batch;
use super::title::Title;
use super::units::{Role, Unit};
use crate::error::{Code, Result, Warning, require};
use crate::numeric::{median, range};

/// No rechargeable battery has a larger `charge × resistance / voltage`, in hours. 0.03 is usual.
const MAX_CHARGE_HOURS: f64 = 0.5;

/// Day numbers of the present era. Spreadsheets count from 1900, which also covers modified Julian days; MATLAB
/// from the year 0, and astronomers from 4713 BC.
const SPREADSHEET_DAYS: Range<f64> = 30_000.0..70_000.0;
const MATLAB_DAYS: Range<f64> = 720_000.0..770_000.0;
const JULIAN_DAYS: Range<f64> = 2_440_000.0..2_490_000.0;
/// The long sampling intervals to which loggers are usually set, in minutes.
const USUAL_MINUTES: [f64; 15] =
    [2.0, 3.0, 4.0, 5.0, 6.0, 10.0, 15.0, 20.0, 30.0, 60.0, 120.0, 180.0, 240.0, 360.0, 720.0];

fn unit(name: &str) -> Unit {
    Role::Time.unit(name).unwrap_or(Role::Time.si())
}

/// The unit of a count since 1970, from its size: such a date lies between 1985 and 2100.
fn epoch_unit(value: f64) -> Option<Unit> {
    ["s", "ms", "us", "ns"].map(unit).into_iter().find(|unit| (5e8..4.1e9).contains(&unit.to_si(value)))
}

/// The unit in which the time keeps pace with the wall clock, by the median over intervals of ten seconds or more.
/// `pairs` are `(time, wall clock)`, and `numeric` says that the wall clock is Unix time in an unknown unit.
fn by_wall_clock(pairs: &[(f64, f64)], numeric: bool) -> Option<Unit> {
    let (mut start_time, mut start_wall) = *pairs.first()?;
    let wall_unit = if numeric { epoch_unit(start_wall)? } else { unit("s") };
    let mut paces = Vec::new();
    for pair in pairs.windows(2) {
        let (time, wall) = pair[1];
        let (_, previous_wall) = pair[0];
        let elapsed_s = wall_unit.to_si(wall - start_wall);
        // An interval ends where the wall clock ticks, so that a clock without seconds can be used too.
        if elapsed_s.abs() >= 10.0 && (wall - previous_wall).abs() > 0.0 {
            let pace = elapsed_s / (time - start_time);
            if pace.is_finite() {
                paces.push(pace);
            }
            start_time = time;
            start_wall = wall;
        }
    }
    let pace = median(&mut paces);
    ["s", "ms", "us", "ns", "min", "h", "d"]
        .map(unit)
        .into_iter()
        .find(|unit| (0.7..1.4).contains(&(pace / unit.to_si(1.0))))
}

/// A current and a voltage, or a change of both, in the file's units.
struct Point {
    current: f64,
    voltage: f64,
}

/// The range of the charge, times the resistance, over the median voltage, in hours, if each step is `step_s` long.
///
/// The resistance is the median of `ΔV / ΔI` over the largest tenth of the current's steps.
fn hours_of_charge(current: &[f64], voltage: &[f64], step_s: f64) -> f64 {
    let points = current.iter().zip(voltage).map(|(&current, &voltage)| Point { current, voltage });
    let rows: Vec<Point> =
        points.filter(|row| row.current.is_finite() && row.voltage.is_finite()).take(20_000).collect();
    let change = |pair: &[Point]| Point {
        current: pair[1].current - pair[0].current,
        voltage: pair[1].voltage - pair[0].voltage,
    };
    let mut changes: Vec<Point> = rows.windows(2).map(change).collect();
    changes.retain(|change| change.current.abs() > 0.0);
    changes.sort_by(|a, b| b.current.abs().total_cmp(&a.current.abs()));
    let largest = changes.iter().take(changes.len() / 10 + 3);
    let mut resistances: Vec<f64> = largest.map(|change| change.voltage / change.current).collect();
    let cumulative_current = rows.iter().scan(0.0, |sum, row| {
        *sum += row.current;
        Some(*sum)
    });
    let (min_sum, max_sum) = range(cumulative_current);
    let median_voltage = median(&mut rows.iter().map(|row| row.voltage).collect::<Vec<_>>());
    ((max_sum - min_sum) * step_s / 3600.0 * median(&mut resistances) / median_voltage).abs()
}

/// What is known of a time column, beside its title.
pub(crate) struct Evidence<'a> {
    pub rows: &'a Batch,
    pub is_wall_clock_numeric: bool,
    /// Whether the batch's first two columns of values are a signed current and a voltage.
    pub has_physics: bool,
    /// Whether the user gave the unit.
    pub is_flagged: bool,
    /// Whether `--time-unit` applies to this file, so that a message may ask for it.
    pub has_flags: bool,
}

/// The decision on a time whose values are of the size of a calendar's day numbers.
struct DayNumbers {
    are_days: bool,
    is_certain: bool,
}

impl DayNumbers {
    /// `None` if nothing suggests days, for a time near `typical_value` that goes up by `step`.
    fn judge(title: &str, typical_value: f64, step: f64, evidence: &Evidence) -> Option<Self> {
        /// Enough rows to move much charge, and too few for a sensor's offset to.
        const ROWS: usize = 2000;
        /// Faster loggers run at round numbers of milliseconds.
        const MAX_ODD_HZ: f64 = 256.0;
        let may_be_time_of_day = SPREADSHEET_DAYS.contains(&typical_value);
        let is_in_calendar =
            may_be_time_of_day || MATLAB_DAYS.contains(&typical_value) || JULIAN_DAYS.contains(&typical_value);
        if !(is_in_calendar && step < 1.0) {
            return None;
        }
        // In seconds, such a step would mean a rate above a kilohertz.
        if step < 9e-4 || Title::new(title).says("date datetime datenum datum jd mjd julian") {
            return Some(Self { are_days: true, is_certain: true });
        }
        let is_near = |value: f64, round: f64| (value / round - 1.0).abs() < 5e-4;
        let is_usual_as_days = USUAL_MINUTES.iter().any(|&minutes| is_near(1440.0 * step, minutes));
        let is_whole_ms = (1000.0 * step - (1000.0 * step).round()).abs() < 0.01;
        if is_whole_ms {
            // Two rows a second are far more usual than two a day.
            return (is_usual_as_days && step < 0.4).then_some(Self { are_days: false, is_certain: false });
        }
        let rate_hz = step.recip();
        if !is_usual_as_days && rate_hz < MAX_ODD_HZ && is_near(rate_hz, rate_hz.round()) && may_be_time_of_day {
            return Some(Self { are_days: false, is_certain: false });
        }
        let moves_too_much = evidence.has_physics && {
            let first = |column: usize| &evidence.rows.values[column][..evidence.rows.time.len().min(ROWS)];
            hours_of_charge(first(0), first(1), unit("d").to_si(step)) > MAX_CHARGE_HOURS
        };
        let is_certain = is_usual_as_days && !(moves_too_much && may_be_time_of_day);
        Some(Self { are_days: is_certain || !moves_too_much, is_certain })
    }
}

/// The mean of the steps near the `usual` one, in which the rounding of the times cancels.
fn mean_step(steps: &[f64], usual: f64) -> f64 {
    let near = || steps.iter().filter(|&&step| (step / usual - 1.0).abs() < 0.2);
    if near().count() == 0 { usual } else { near().sum::<f64>() / near().count() as f64 }
}

/// Sets the column's unit. Returns a warning if the unit is doubtful or contradicts other evidence.
pub(crate) fn settle(column: &mut Column, evidence: &Evidence) -> Result<Option<Warning>> {
    let title = column.title.clone();
    let time = &evidence.rows.time;
    let warn = |message: String| Ok(Some(Warning::new(Code::TimeUnit, message)));
    if let Some(wall_clock_unit) = by_wall_clock(&evidence.rows.wall_clock, evidence.is_wall_clock_numeric) {
        if wall_clock_unit.name == column.unit.name {
            return Ok(None);
        }
        let finding = format!("the wall clock shows that `{title}` is in {}", wall_clock_unit.name);
        require!(
            !column.stated || evidence.is_flagged,
            "{finding}, and its header says {}; give --time-unit",
            column.unit.name
        );
        if evidence.is_flagged {
            return warn(format!("{finding}, but --time-unit was followed"));
        }
        column.unit = wall_clock_unit;
        return warn(format!("{finding}, and it was read so"));
    }
    if evidence.is_flagged {
        return Ok(None);
    }
    // The readings of one moment may be in separate rows, so only the rows with a current are used.
    let with_value =
        time.iter().zip(&evidence.rows.values[0]).filter(|(time, value)| !time.is_nan() && !value.is_nan());
    let early: Vec<f64> = with_value.map(|(&time, _)| time).take(10_000).collect();
    let mut steps: Vec<f64> =
        early.windows(2).map(|pair| (pair[1] - pair[0]).abs()).filter(|&step| step > 0.0).collect();
    let step = median(&mut steps);
    let typical_value = median(&mut early[..early.len().min(99)].to_vec());
    // A count since boot may be as large as a date, but read as a date its steps are not ones that a logger would take.
    let is_usual = |step_s: f64| {
        step_s.is_nan() || step_s < 20.0 || (step_s / 30.0 - (step_s / 30.0).round()).abs() < 0.03 && step_s < 4000.0
    };
    let since_1970 = epoch_unit(typical_value).filter(|unit| is_usual(unit.to_si(step)) || typical_value > 1e12);
    if column.stated {
        let Some(unit) = since_1970.filter(|unit| unit.name != column.unit.name) else { return Ok(None) };
        let finding =
            format!("`{title}` is titled as {}, and its values are a date in {}", column.unit.name, unit.name);
        // A date in a finer unit than the title's overrides the title: its milliseconds, read as seconds, would be
        // 50,000 years. What looks like a date in a coarser unit may be a count since boot, so the title is followed.
        if unit.to_si(1.0) > column.unit.to_si(1.0) {
            let is_fast = column.unit.to_si(step) < 5e-3;
            return if is_fast {
                warn(format!("{finding}; the title was followed, which --time-unit overrides"))
            } else {
                Ok(None)
            };
        }
        column.unit = unit;
        return warn(format!("{finding}; it was read so, which --time-unit overrides"));
    }
    let unknown_unit = Title::new(&title).unit.filter(|unit| Role::Time.unit(unit).is_none());
    require!(unknown_unit.is_none(), "the unit of `{title}` is not known; give --time-unit");
    if let Some(unit) = since_1970 {
        column.unit = unit;
        return Ok(None);
    }
    let finding = format!("`{title}` names no unit, and steps by {step}");
    if let Some(DayNumbers { are_days, is_certain }) =
        DayNumbers::judge(&title, typical_value, mean_step(&steps, step), evidence)
    {
        if are_days {
            column.unit = unit("d");
        }
        if is_certain {
            return Ok(None);
        }
        let taken = if are_days { "days" } else { "seconds" };
        return warn(format!(
            "{finding}, and its values could be day numbers; it was read as {taken}, which --time-unit overrides"
        ));
    }
    if !evidence.has_flags || step.is_nan() {
        return Ok(None);
    }
    require!(
        (5e-4..500.0).contains(&step),
        "{finding}, which is unlikely in seconds; give --time-unit, such as ms or us"
    );
    let values = &evidence.rows.values;
    if !is_usual(step) && evidence.has_physics && hours_of_charge(&values[0], &values[1], step) > MAX_CHARGE_HOURS {
        column.unit = unit("ms");
        return warn(format!(
            "{finding}; as seconds it would move more charge than such a battery holds, so it was read as ms, which --time-unit overrides"
        ));
    }
    let could_be_ms = step >= 5.0 && [30.0, 60.0].iter().all(|round_s| (step - round_s).abs() > 1.0);
    let doubtful = step < 5e-3 || could_be_ms || (60.0 * step - 1.0).abs() < 0.03;
    if doubtful { warn(format!("{finding}; it was read as seconds, which --time-unit overrides")) } else { Ok(None) }
}
