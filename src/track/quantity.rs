//! The quantities that are followed over time and compared among cells, and how each is read from a row.

use super::result::{Track, TrackRow};
use crate::health::CAPACITY;
use crate::numeric::median;

const VOLTAGE: &str = "voltage";
/// The floor on a relative error. Without noise or spread, a smaller relative difference is round-off.
const MIN_RELATIVE_ERROR: f64 = 1e-4;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Quantity<'a> {
    Parameter(&'a str),
    Capacity,
    /// The cell's voltage, as a multiple of the median cell's.
    Voltage,
}

/// The logarithm of a quantity in one row. Its errors are the quantity's relative errors.
#[derive(Clone, Copy)]
pub(super) struct Reading {
    pub ln_value: f64,
    /// The standard error, without any part that all windows share.
    pub error: f64,
    /// The part of `error` that the other cells do not share.
    pub unshared_error: f64,
}

impl Reading {
    /// From a value and its absolute errors. `None` unless the value is positive.
    fn new(value: f64, error: f64, unshared_error: f64) -> Option<Self> {
        let relative = |error: f64| (error / value).max(MIN_RELATIVE_ERROR);
        (value > 0.0).then(|| Self {
            ln_value: value.ln(),
            error: relative(error),
            unshared_error: relative(unshared_error),
        })
    }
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

    /// `None` if the row has no positive value of this quantity, or if it is a fixed parameter.
    pub fn read(self, row: &TrackRow) -> Option<Reading> {
        match self {
            Self::Parameter(name) => {
                let parameter = row.parameter(name).filter(|parameter| !parameter.fixed)?;
                Reading::new(parameter.value, parameter.std_error, parameter.unshared_error)
            }
            Self::Capacity => Reading::new(row.capacity_ah?, row.capacity_unshared_error, row.capacity_unshared_error),
            Self::Voltage => Reading::new(1.0 + row.offset_v / row.level_v, 0.0, 0.0),
        }
    }

    /// The median over the cells of one window. `None` if fewer than half of them have the quantity.
    pub fn read_median(self, rows: &[TrackRow]) -> Option<Reading> {
        let readings: Vec<Reading> = rows.iter().filter_map(|row| self.read(row)).collect();
        if 2 * readings.len() < rows.len() {
            return None;
        }
        let median_of = |field: fn(&Reading) -> f64| median(&mut readings.iter().map(field).collect::<Vec<_>>());
        let cell_error = median_of(|reading| reading.error);
        let cell_unshared_error = median_of(|reading| reading.unshared_error);
        // Only the part of the error that the cells do not share averages out.
        let shared_variance = (cell_error * cell_error - cell_unshared_error * cell_unshared_error).max(0.0);
        let unshared_error = cell_unshared_error / (readings.len() as f64).sqrt();
        let error = (shared_variance + unshared_error * unshared_error).sqrt();
        Some(Reading { ln_value: median_of(|reading| reading.ln_value), error, unshared_error })
    }
}

impl Track {
    /// A straight line and its scatter need three windows.
    pub(super) fn has_windows_for_trends(&self) -> bool {
        !self.by_soc && self.slices().len() > 2
    }

    /// The rows of each window or bin.
    pub(crate) fn slices(&self) -> std::slice::Chunks<'_, TrackRow> {
        self.rows.chunks(self.cells.len().max(1))
    }
}
