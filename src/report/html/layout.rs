//! Where the rows of a track lie in its plots.

use super::series::time_unit;
use crate::track::{Track, TrackRow};

/// A track as a grid of windows or bins by cells.
pub(super) struct Layout<'a> {
    pub track: &'a Track,
    pub slices: Vec<&'a [TrackRow]>,
    /// Where each slice lies on the horizontal axis.
    pub places: Vec<f64>,
    pub label: String,
}

impl<'a> Layout<'a> {
    pub fn new(track: &'a Track) -> Self {
        let (unit, seconds) = time_unit(track.rows.last().map_or(0.0, |row| row.end_s));
        let place = |rows: &[TrackRow]| match track.by_soc {
            true => rows.iter().find_map(|row| Some(0.5 * (row.soc_min? + row.soc_max?))),
            false => Some(0.5 * (rows[0].start_s + rows[0].end_s) / seconds),
        };
        let (places, slices) =
            track.rows.chunks(track.cells.len().max(1)).filter_map(|rows| Some((place(rows)?, rows))).unzip();
        Self {
            track,
            slices,
            places,
            label: if track.by_soc { "State of charge".to_owned() } else { format!("Time ({unit})") },
        }
    }
}
