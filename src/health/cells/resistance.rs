//! One cell's resistance against the median cell's: its present level, and any sudden rise.

use super::peers::Measured;
use crate::health::change_point::{Point, Rise, Series};

/// A smaller step, as a share of the median cell's resistance, is within what a cell's own temperature does.
const LEAST_STEP: f64 = 0.1;
/// The present level is the mean of at most so many slots: three days of a battery that never rests.
const PRESENT_SLOTS: usize = 72;
/// Of the level, however long the log: the sensors' gains, and the times at which a BMS reads each cell.
const LEAST_ERROR: f64 = 0.003;

pub(super) struct CellResistance {
    pub series: Series,
    /// The share by which it is the larger.
    pub present: Measured,
    pub rise: Option<Rise>,
}

/// A rise against its companions, as a rise of `series`. It is none if it is they that have fallen.
fn rise_among_companions(series: &Series, against_companions: Vec<Point>) -> Option<Rise> {
    let among_companions = Series::new(against_companions);
    let rise = among_companions.last_rise(LEAST_STEP)?;
    let time_s = among_companions.points[rise.index].time_s;
    let in_series = series.rise_at(series.points.partition_point(|point| point.time_s < time_s));
    (in_series.size >= 0.5 * rise.size).then_some(Rise { size: rise.size, error: rise.error, ..in_series })
}

impl CellResistance {
    /// `None` if too few slots have a changing current.
    pub fn new(against_median: Vec<Point>, against_companions: Vec<Point>) -> Option<Self> {
        let series = Series::new(against_median);
        let count = series.len();
        if count < 2 {
            return None;
        }
        let rise = series.last_rise(LEAST_STEP).or_else(|| rise_among_companions(&series, against_companions));
        let first = count.saturating_sub(PRESENT_SLOTS).max(rise.map_or(0, |rise| rise.index));
        let error = series.error_of_mean(count - first).hypot(LEAST_ERROR);
        Some(Self { present: Measured { value: series.mean(first..count), error }, rise, series })
    }

    pub fn rise_time_s(&self) -> Option<f64> {
        self.rise.map(|rise| self.series.points[rise.index].time_s)
    }

    /// The share by which it was the larger at some time.
    pub fn at(&self, time_s: f64) -> f64 {
        match self.rise.zip(self.rise_time_s()) {
            Some((rise, rise_s)) if time_s < rise_s => rise.level_before,
            _ => self.present.value,
        }
    }
}
