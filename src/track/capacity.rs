//! The capacity of each row: the whole battery's from its health record, times each cell's ratio to the median cell.

use super::result::{Track, TrackRow};
use crate::data::OcvCurve;
use crate::health::{Health, Period};
use crate::numeric::{MAD_TO_SIGMA, median};

/// A 95 % interval reaches so many standard errors.
const REACH: f64 = 1.96;
/// The least error of the fall of one cell's OCV beside another's: a BMS reads cells in steps of about this.
const FALL_ERROR_V: f64 = 1e-3;
/// With a larger relative error there is no capacity to speak of.
const WIDEST: f64 = 0.2;

/// A capacity with its standard error.
#[derive(Clone, Copy)]
struct Measured {
    pub capacity_ah: f64,
    pub error_ah: f64,
}

impl Measured {
    /// The interval may be lopsided, and its further end sets the error.
    fn of_period(period: &Period) -> Option<Self> {
        let capacity_ah = period.capacity_ah?;
        let reach_ah = f64::max(capacity_ah - period.capacity_low_ah?, period.capacity_high_ah? - capacity_ah);
        Some(Self { capacity_ah, error_ah: reach_ah / REACH })
    }

    /// On the line between the middles of the two periods around a time, and level beyond the outer ones.
    fn at(health: &Health, time_s: f64) -> Option<Self> {
        let middle_s = |period: &Period| 0.5 * (period.start_s + period.end_s);
        let next = health.periods.partition_point(|period| middle_s(period) <= time_s);
        let earlier = health.periods.get(next.saturating_sub(1))?;
        let later = health.periods.get(next).unwrap_or(earlier);
        let apart_s = middle_s(later) - middle_s(earlier);
        let share = if apart_s > 0.0 { (time_s - middle_s(earlier)) / apart_s } else { 0.0 };
        let from = Self::of_period(earlier)?;
        let to = Self::of_period(later)?;
        Some(Self {
            capacity_ah: from.capacity_ah + share * (to.capacity_ah - from.capacity_ah),
            error_ah: from.error_ah + share * (to.error_ah - from.error_ah),
        })
    }

    /// Gives a row this capacity times a ratio, which has a relative error.
    fn write(self, row: &mut TrackRow, ratio: f64, ratio_error: f64) {
        if row.parameters.is_empty() || ratio_error > WIDEST {
            return;
        }
        let capacity_ah = ratio * self.capacity_ah;
        row.capacity_ah = Some(capacity_ah);
        row.capacity_own_error = capacity_ah * ratio_error;
        row.capacity_ah_se = Some(row.capacity_own_error.hypot(ratio * self.error_ah));
    }
}

/// The capacity at which the curve would have the slope that a row's fit found.
///
/// It is not the cell's, since that slope also takes up what the circuit's slow response leaves. Cells in series share
/// that error, so the ratio of two cells is right.
struct Apparent {
    ln_capacity: f64,
    /// Of the curve, over the row's range of SOC.
    fall_v: f64,
}

impl Apparent {
    fn of(row: &TrackRow, curve: &OcvCurve) -> Option<Self> {
        let fall_v = curve.voltage_v(row.soc_max?) - curve.voltage_v(row.soc_min?);
        let slope_v_per_soc = fall_v / (row.soc_max? - row.soc_min?);
        let ln_capacity = (slope_v_per_soc / row.ocv_slope_v_per_ah?).ln();
        ln_capacity.is_finite().then_some(Self { ln_capacity, fall_v })
    }
}

/// Of the cells of one window. Their spread bounds the error of each one's ratio.
fn write_cells(rows: &mut [TrackRow], whole: Measured, curve: &OcvCurve) {
    let cells: Vec<Option<Apparent>> = rows.iter().map(|row| Apparent::of(row, curve)).collect();
    let mut logarithms: Vec<f64> = cells.iter().flatten().map(|cell| cell.ln_capacity).collect();
    if 2 * logarithms.len() < rows.len() {
        return;
    }
    let middle = median(&mut logarithms);
    let mut distances: Vec<f64> = logarithms.iter().map(|ln| (ln - middle).abs()).collect();
    let spread = MAD_TO_SIGMA * median(&mut distances);
    for (row, cell) in rows.iter_mut().zip(cells) {
        if let Some(cell) = cell {
            whole.write(row, (cell.ln_capacity - middle).exp(), spread.hypot(FALL_ERROR_V / cell.fall_v));
        }
    }
}

/// Gives each row that has a fit its capacity at the middle of its window.
pub(super) fn write_capacities(track: &mut Track, health: &Health, curve: &OcvCurve) {
    let whole_in = |row: &TrackRow| Measured::at(health, 0.5 * (row.start_s + row.end_s));
    for rows in track.rows.chunks_mut(track.cells.len().max(1)) {
        let Some(whole) = whole_in(&rows[0]) else { continue };
        match rows {
            [only] => whole.write(only, 1.0, 0.0),
            cells => write_cells(cells, whole, curve),
        }
    }
    for row in track.pack.iter_mut().flat_map(|pack| &mut pack.rows) {
        if let Some(whole) = whole_in(row) {
            whole.write(row, 1.0, 0.0);
        }
    }
}
