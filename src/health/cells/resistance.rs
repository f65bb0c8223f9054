//! One cell's excess resistance over the median cell's: its present level, and any sudden rise.

use super::peers::Measured;
use crate::health::change_point::{Point, Rise, Series};

/// A smaller rise, as a share of the median cell's resistance, is within what the cell's temperature causes.
const MIN_RISE: f64 = 0.1;
/// The present level is the mean of at most this many slots: three days of a battery that never rests.
const PRESENT_SLOTS: usize = 72;
/// The error of the level however long the log is, from the sensors' gains and the times at which a BMS reads each
/// cell.
const MIN_ERROR: f64 = 0.003;

pub(super) struct CellResistance {
    /// The excess resistance in each slot.
    pub series: Series,
    /// The excess resistance at the log's end.
    pub present: Measured,
    pub rise: Option<Rise>,
}

/// Looks for a rise against the cell's companions, and locates it in `series`. It does not count unless `series` shows
/// half of it, since otherwise the companions have fallen.
fn rise_among_companions(series: &Series, against_companions: Vec<Point>) -> Option<Rise> {
    let among_companions = Series::new(against_companions);
    let rise = among_companions.last_rise(MIN_RISE)?;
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
        let rise = series.last_rise(MIN_RISE).or_else(|| rise_among_companions(&series, against_companions));
        let first = count.saturating_sub(PRESENT_SLOTS).max(rise.map_or(0, |rise| rise.index));
        let error = series.error_of_mean(count - first).hypot(MIN_ERROR);
        Some(Self { present: Measured { value: series.mean(first..count), error }, rise, series })
    }

    pub fn rise_time_s(&self) -> Option<f64> {
        self.rise.map(|rise| self.series.points[rise.index].time_s)
    }

    /// The excess resistance at some time: the level before any rise, or else the present level.
    pub fn at(&self, time_s: f64) -> f64 {
        match (self.rise, self.rise_time_s()) {
            (Some(rise), Some(rise_s)) if time_s < rise_s => rise.level_before,
            _ => self.present.value,
        }
    }
}
