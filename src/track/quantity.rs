//! What a row has of each thing that is followed over time and compared among cells.

use super::result::{Track, TrackRow};
use crate::health::CAPACITY;
use crate::numeric::median;

const VOLTAGE: &str = "voltage";
/// Without noise or spread, a relative difference below this is round-off.
const RESOLUTION: f64 = 1e-4;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Quantity<'a> {
    Parameter(&'a str),
    Capacity,
    /// As a multiple of the median cell's.
    Voltage,
}

/// A logarithm, and so a relative error.
#[derive(Clone, Copy)]
pub(super) struct Reading {
    pub ln: f64,
    /// Without what all windows share.
    pub error: f64,
    /// Without what all cells share, too.
    pub own_error: f64,
}

impl<'a> Quantity<'a> {
    pub fn all(names: &'a [String]) -> impl Iterator<Item = Self> {
        names.iter().map(|name| Self::Parameter(name)).chain([Self::Capacity, Self::Voltage])
    }

    pub fn name(self) -> &'a str {
        match self {
            Self::Parameter(name) => name,
            Self::Capacity => CAPACITY,
            Self::Voltage => VOLTAGE,
        }
    }

    pub fn of(self, row: &TrackRow) -> Option<Reading> {
        let [value, error, own_error] = match self {
            Self::Parameter(name) => {
                row.parameter(name).filter(|own| !own.fixed).map(|own| [own.value, own.std_error, own.own_error])?
            }
            Self::Capacity => [row.capacity_ah?, row.capacity_own_error, row.capacity_own_error],
            Self::Voltage => [1.0 + row.offset_v / row.level_v, 0.0, 0.0],
        };
        let relative = |error: f64| (error / value).max(RESOLUTION);
        (value > 0.0).then(|| Reading { ln: value.ln(), error: relative(error), own_error: relative(own_error) })
    }

    /// That of the median cell, among the rows of one window.
    pub fn of_median(self, rows: &[TrackRow]) -> Option<Reading> {
        let readings: Vec<Reading> = rows.iter().filter_map(|row| self.of(row)).collect();
        let middle = |of: fn(&Reading) -> f64| median(&mut readings.iter().map(of).collect::<Vec<_>>());
        let error = middle(|reading| reading.error);
        let own = middle(|reading| reading.own_error);
        let own_error = own / (readings.len() as f64).sqrt();
        let error = ((error * error - own * own).max(0.0) + own_error * own_error).sqrt();
        (2 * readings.len() >= rows.len()).then(|| Reading { ln: middle(|reading| reading.ln), error, own_error })
    }
}

impl Track {
    /// A line and its scatter need three.
    pub(super) fn has_windows_for_trends(&self) -> bool {
        !self.by_soc && self.slices().len() > 2
    }

    /// The rows of each window or bin.
    pub(crate) fn slices(&self) -> std::slice::Chunks<'_, TrackRow> {
        self.rows.chunks(self.cells.len().max(1))
    }
}
