//! Where the rows of a track lie in its plots.

use super::axis::Axis;
use super::dates::put_dates;
use super::series::time_unit;
use crate::numeric::range;
use crate::track::{Track, TrackRow};

/// A track as a grid of windows or bins by cells.
pub(super) struct Layout<'a> {
    pub track: &'a Track,
    pub slices: Vec<&'a [TrackRow]>,
    /// Where each slice lies on the horizontal axis.
    pub places: Vec<f64>,
    /// The name of the horizontal axis' unit of time, and its length in seconds.
    unit: (&'static str, f64),
}

impl<'a> Layout<'a> {
    /// Lays out `rows`, which are the cells' rows or the pack's. Each slice (a window or a bin) has `cells` of them.
    pub fn new(track: &'a Track, rows: &'a [TrackRow], cells: usize) -> Self {
        let unit = time_unit(track.rows.last().map_or(0.0, |row| row.end_s));
        let place = |rows: &[TrackRow]| match track.by_soc {
            true => rows.iter().find_map(|row| Some(0.5 * (row.soc_min? + row.soc_max?))),
            false => Some(0.5 * (rows[0].start_s + rows[0].end_s) / unit.1),
        };
        let (places, slices) = rows.chunks(cells.max(1)).filter_map(|rows| Some((place(rows)?, rows))).unzip();
        Self { track, slices, places, unit }
    }

    /// The horizontal axis that all plots of the track share, with about `ticks` ticks.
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
