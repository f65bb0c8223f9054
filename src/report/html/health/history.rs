//! The capacity and the resistance of each period, against time and against use.

use plotters::style::RGBColor;

use crate::error::Result;
use crate::health::{Health, Period};
use crate::numeric::range;
use crate::report::health::Scale;
use crate::report::html::axis::Axis;
use crate::report::html::chart::{BLUE, Chart, GREY, HALF, Mark, VERMILION};
use crate::report::html::dates::put_dates;
use crate::report::html::page::{Page, pretty_unit};
use crate::report::html::series::time_unit;

/// A vertical axis spans at least this share of the largest value, so that scatter does not look like ageing. A battery
/// is commonly called worn out once it has lost a fifth of its capacity, or gained half of its resistance.
const MIN_CAPACITY_SPAN: f64 = 0.2;
const MIN_RESISTANCE_SPAN: f64 = 0.5;
/// A band is cut off at this multiple of the largest value, or one open interval would flatten the plot.
const HIGHEST_BAND: f64 = 2.0;
/// The number of dates that fit under a plot.
const TICKS: u32 = 7;
/// A date within this share of the axis from its right end would be cut off.
const EDGE: f64 = 0.04;

/// One period's estimate, in the unit of the plot. NaN is not known.
#[derive(Clone, Copy)]
struct Point {
    value: f64,
    low: f64,
    high: f64,
}

impl Point {
    fn new(scale: Scale, value_low_high: [Option<f64>; 3]) -> Self {
        let [value, low, high] = value_low_high.map(|number| scale.factor * number.unwrap_or(f64::NAN));
        Self { value, low, high }
    }
}

/// One quantity over the periods.
struct History {
    label: String,
    colour: RGBColor,
    points: Vec<Point>,
    min_span: f64,
    /// A level to compare with, and its name.
    reference: Option<(f64, &'static str)>,
}

/// A horizontal axis, and where each period lies on it.
struct Abscissa {
    axis: Axis,
    places: Vec<f64>,
}

impl Abscissa {
    fn new(label: String, places: Vec<f64>, ends: [f64; 2]) -> Self {
        let mut axis = Axis { label, ..Axis::default() };
        axis.cover(ends, 0.0);
        axis.choose_ticks(TICKS);
        Self { axis, places }
    }

    fn by_time(health: &Health) -> Self {
        let periods = &health.periods;
        let (start_s, end_s) = range(periods.iter().flat_map(|period| [period.start_s, period.end_s]));
        let (unit, unit_s) = time_unit(end_s);
        let label = format!("Time since the log's start ({})", if unit == "d" { "days" } else { unit });
        let places = periods.iter().map(|period| 0.5 * (period.start_s + period.end_s) / unit_s).collect();
        let mut abscissa = Self::new(label, places, [start_s / unit_s, end_s / unit_s]);
        if let Some(epoch) = health.epoch {
            put_dates(&mut abscissa.axis, epoch, unit_s, TICKS);
            let [left, right] = abscissa.axis.ends;
            abscissa.axis.ticks.retain(|(place, _)| right - place > EDGE * (right - left));
        }
        abscissa
    }

    fn by_throughput(health: &Health) -> Self {
        let periods = &health.periods;
        let cycles: Option<Vec<f64>> = periods.iter().map(|period| period.cycles).collect();
        let (label, places) = match cycles {
            Some(cycles) => ("Equivalent full cycles", cycles),
            None => ("Charge cycled (Ah)", periods.iter().map(|period| period.throughput_ah).collect()),
        };
        // The axis leaves as much room after the last period as there is before the first.
        let (first, last) = range(places.iter().copied());
        let end = last + first.max(0.02 * last);
        Self::new(label.to_owned(), places, [0.0, end])
    }
}

fn largest(periods: &[Period], value: impl Fn(&Period) -> Option<f64>) -> Option<f64> {
    periods.iter().filter_map(value).filter(|value| value.is_finite()).reduce(f64::max)
}

impl History {
    /// The capacity's history. It is in percent if the log shows only the relative change.
    fn for_capacity(health: &Health) -> Option<Self> {
        let periods = health.periods.iter();
        let Some(largest_ah) = largest(&health.periods, |period| period.capacity_ah) else {
            largest(&health.periods, |period| period.soh_pct)?;
            let point =
                |period: &Period| Point::new(Scale::PERCENT, [period.soh_pct, period.soh_low_pct, period.soh_high_pct]);
            let of_what = if health.rated_capacity_ah.is_some() { "rated" } else { "the start" };
            return Some(Self {
                label: format!("Capacity (% of {of_what})"),
                colour: BLUE,
                points: periods.map(point).collect(),
                min_span: MIN_CAPACITY_SPAN,
                reference: None,
            });
        };
        let scale = Scale::for_charge(largest_ah);
        let point =
            |period: &Period| Point::new(scale, [period.capacity_ah, period.capacity_low_ah, period.capacity_high_ah]);
        Some(Self {
            label: format!("Capacity ({})", scale.unit),
            colour: BLUE,
            points: periods.map(point).collect(),
            min_span: MIN_CAPACITY_SPAN,
            reference: health.rated_capacity_ah.map(|rated_ah| (scale.factor * rated_ah, "rated")),
        })
    }

    fn for_resistance(health: &Health) -> Option<Self> {
        let scale = Scale::for_resistance(largest(&health.periods, |period| period.resistance_ohm)?);
        let point = |period: &Period| {
            Point::new(scale, [period.resistance_ohm, period.resistance_low_ohm, period.resistance_high_ohm])
        };
        Some(Self {
            label: format!("Resistance ({})", pretty_unit(scale.unit)),
            colour: VERMILION,
            points: health.periods.iter().map(point).collect(),
            min_span: MIN_RESISTANCE_SPAN,
            reference: None,
        })
    }

    fn plot(&self, abscissa: &Abscissa) -> Result<String> {
        let (lowest, highest) = range(self.points.iter().map(|point| point.value).filter(|value| value.is_finite()));
        let middle = 0.5 * (lowest + highest);
        let half_span = 0.5 * self.min_span * highest;
        let placed: Vec<(f64, Point)> = abscissa.places.iter().copied().zip(self.points.iter().copied()).collect();
        let low_end = |&(place, point): &(f64, Point)| (place, point.low.max(0.0));
        let high_end = |&(place, point): &(f64, Point)| (place, point.high.min(HIGHEST_BAND * highest));

        // A period without an estimate breaks the band. One that stands alone gets a whisker.
        let mut band = Vec::new();
        let mut whiskers = Vec::new();
        for run in placed.split(|(_, point)| point.low.is_nan() || point.high.is_nan()).filter(|run| !run.is_empty()) {
            let outline = run.iter().map(low_end).chain(run.iter().rev().map(high_end));
            if run.len() == 1 {
                whiskers.extend(outline);
            } else {
                band.extend(outline.chain([(f64::NAN, f64::NAN)]));
            }
        }
        let whiskers_label = if band.is_empty() { "likely range" } else { "" };
        let estimates = || placed.iter().map(|(place, point)| (*place, point.value));
        let mut chart = Chart::over(HALF, abscissa.axis.clone(), &self.label)
            .spanning([middle - half_span, middle + half_span])
            .add("likely range", Mark::Area, self.colour, band)
            .add(whiskers_label, Mark::Whiskers, self.colour, whiskers)
            .add("", Mark::Line, self.colour, estimates())
            .add("estimate", Mark::Dots, self.colour, estimates());
        if let Some((level, name)) = self.reference {
            chart = chart.add(name, Mark::Dashed, GREY, abscissa.axis.ends.map(|end| (end, level)));
        }
        chart.render()
    }
}

pub(super) fn add(page: &mut Page, health: &Health) -> Result<()> {
    if health.periods.is_empty() {
        return Ok(());
    }
    let abscissas = [Abscissa::by_time(health), Abscissa::by_throughput(health)];
    if let Some(capacity) = History::for_capacity(health) {
        let mut note = "How much charge the battery holds. It falls as the battery ages.".to_owned();
        if health.capacity_ah.value.is_none() {
            note += " This log shows how it has changed, but not how many ampere-hours it is.";
        }
        page.section("Capacity", &note, abscissas.iter().map(|abscissa| capacity.plot(abscissa)))?;
    }
    if let Some(resistance) = History::for_resistance(health) {
        let weather = if health.has_temperature {
            "The effect of the temperature has been taken out."
        } else {
            "It also rises in the cold, and this log has no temperature to tell the two apart."
        };
        let note = format!(
            "How far the voltage sags under load. It rises as the battery ages, which costs power and efficiency. {weather}"
        );
        page.section("Resistance", &note, abscissas.iter().map(|abscissa| resistance.plot(abscissa)))?;
    }
    Ok(())
}
