//! Where the rows of a track lie in its plots.

use super::chart::Axis;
use super::series::time_unit;
use crate::data::Epoch;
use crate::numeric::range;
use crate::track::{Track, TrackRow};

const HOUR_S: f64 = 3600.0;
const DAY_S: f64 = 86_400.0;
/// From one date on an axis to the next. Beyond the last, that is doubled.
const DATE_STEPS_S: [f64; 11] = [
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
];

/// A track as a grid of windows or bins by cells.
pub(super) struct Layout<'a> {
    pub track: &'a Track,
    pub slices: Vec<&'a [TrackRow]>,
    /// Where each slice lies on the horizontal axis.
    pub places: Vec<f64>,
    /// The name of that axis' unit of time, and its seconds.
    unit: (&'static str, f64),
}

/// Puts at most about `count` dates on an axis whose unit has so many seconds.
fn put_dates(axis: &mut Axis, epoch: Epoch, unit_s: f64, count: u32) {
    let [from_s, to_s] = axis.ends.map(|end| epoch.unix_s + end * unit_s);
    let longer = std::iter::successors(Some(14.0 * DAY_S), |step_s| Some(2.0 * step_s)).take(30);
    let step_s = DATE_STEPS_S
        .into_iter()
        .chain(longer)
        .find(|step_s| step_s * f64::from(count) >= to_s - from_s)
        .unwrap_or(f64::MAX);
    let tick = |k: i64| {
        let time_s = k as f64 * step_s - epoch.unix_s;
        let moment = epoch.date_time(time_s)?;
        let format = if step_s >= DAY_S || moment.hour() + moment.minute() == 0 { "%d %b" } else { "%H:%M" };
        Some((time_s / unit_s, moment.strftime(if step_s > 30.0 * DAY_S { "%Y-%m-%d" } else { format }).to_string()))
    };
    axis.ticks = ((from_s / step_s).ceil() as i64..=(to_s / step_s).floor() as i64).filter_map(tick).collect();
    let first =
        epoch.date_time(from_s - epoch.unix_s).map_or_else(String::new, |first| format!(", from {}", first.date()));
    axis.label = format!("Date{}{first}", if epoch.is_utc { " (UTC)" } else { "" });
}

impl<'a> Layout<'a> {
    /// Of the track's own rows, or of those of its pack, with so many in each slice.
    pub fn new(track: &'a Track, rows: &'a [TrackRow], cells: usize) -> Self {
        let unit = time_unit(track.rows.last().map_or(0.0, |row| row.end_s));
        let place = |rows: &[TrackRow]| match track.by_soc {
            true => rows.iter().find_map(|row| Some(0.5 * (row.soc_min? + row.soc_max?))),
            false => Some(0.5 * (rows[0].start_s + rows[0].end_s) / unit.1),
        };
        let (places, slices) = rows.chunks(cells.max(1)).filter_map(|rows| Some((place(rows)?, rows))).unzip();
        Self { track, slices, places, unit }
    }

    /// The horizontal axis of all its plots, with about so many ticks.
    pub fn axis(&self, ticks: u32) -> Axis {
        let ends = |row: &TrackRow| match self.track.by_soc {
            true => [row.soc_min, row.soc_max],
            false => [row.start_s, row.end_s].map(|time_s| Some(time_s / self.unit.1)),
        };
        self.axis_between(range(self.track.rows.iter().flat_map(ends).flatten()).into(), ticks)
    }

    pub fn axis_between(&self, ends: [f64; 2], ticks: u32) -> Axis {
        let label = if self.track.by_soc { "State of charge".to_owned() } else { format!("Time ({})", self.unit.0) };
        let mut axis = Axis { label, ..Axis::default() };
        axis.cover(ends, 0.0);
        axis.choose_ticks(ticks);
        if let Some(epoch) = self.track.epoch.filter(|_| !self.track.by_soc) {
            put_dates(&mut axis, epoch, self.unit.1, ticks);
        }
        axis
    }
}
