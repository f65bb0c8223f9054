//! The capacity of each row: the whole battery's, times the cell's ratio to the median cell.
//!
//! The battery's capacity is interpolated linearly between the periods of its health record. A cell's ratio comes from
//! the OCV slopes that the window's fits found.

use super::result::{Track, TrackRow};
use crate::data::OcvCurve;
use crate::health::{Health, Period};
use crate::numeric::{MAD_TO_SIGMA, median};

/// The half-width of a 95 % interval, in standard errors.
const NORMAL_975: f64 = 1.96;
/// The smallest error of one cell's change of OCV against another's. A BMS reads cells in steps of about this size.
const OCV_SWING_ERROR_V: f64 = 1e-3;
/// A cell whose ratio to the median cell has a larger relative error gets no capacity.
const MAX_RATIO_ERROR: f64 = 0.2;

/// The whole battery's capacity, with its standard error.
#[derive(Clone, Copy)]
struct BatteryCapacity {
    capacity_ah: f64,
    error_ah: f64,
}

impl BatteryCapacity {
    /// The period's interval may be asymmetric, and its larger margin sets the error.
    fn in_period(period: &Period) -> Option<Self> {
        let capacity_ah = period.capacity_ah?;
        let margin_ah = f64::max(capacity_ah - period.capacity_low_ah?, period.capacity_high_ah? - capacity_ah);
        Some(Self { capacity_ah, error_ah: margin_ah / NORMAL_975 })
    }

    /// Interpolates linearly between the middles of the periods, and is constant beyond the outer ones.
    fn at(health: &Health, time_s: f64) -> Option<Self> {
        let middle_s = |period: &Period| 0.5 * (period.start_s + period.end_s);
        let next = health.periods.partition_point(|period| middle_s(period) <= time_s);
        let earlier = health.periods.get(next.saturating_sub(1))?;
        let later = health.periods.get(next).unwrap_or(earlier);
        let apart_s = middle_s(later) - middle_s(earlier);
        let share = if apart_s > 0.0 { (time_s - middle_s(earlier)) / apart_s } else { 0.0 };
        let from = Self::in_period(earlier)?;
        let to = Self::in_period(later)?;
        Some(Self {
            capacity_ah: from.capacity_ah + share * (to.capacity_ah - from.capacity_ah),
            error_ah: from.error_ah + share * (to.error_ah - from.error_ah),
        })
    }

    /// Gives a row that has a fit this capacity times `ratio`, whose relative error is `ratio_error`.
    fn write_scaled(self, row: &mut TrackRow, ratio: f64, ratio_error: f64) {
        if row.parameters.is_empty() || ratio_error > MAX_RATIO_ERROR {
            return;
        }
        let capacity_ah = ratio * self.capacity_ah;
        row.capacity_ah = Some(capacity_ah);
        row.capacity_unshared_error = capacity_ah * ratio_error;
        row.capacity_ah_se = Some(row.capacity_unshared_error.hypot(ratio * self.error_ah));
    }

    /// Gives this capacity to a row of the whole battery.
    fn write(self, row: &mut TrackRow) {
        self.write_scaled(row, 1.0, 0.0);
    }
}

/// The capacity at which the OCV curve would have the slope that a row's fit found.
///
/// It is biased, since that slope also absorbs errors in the circuit's slow response. Cells in series share the bias,
/// so the ratio of two cells is right.
struct ApparentCapacity {
    ln_capacity: f64,
    /// The change of the OCV curve over the row's range of SOC.
    ocv_swing_v: f64,
}

impl ApparentCapacity {
    fn new(row: &TrackRow, curve: &OcvCurve) -> Option<Self> {
        let soc_min = row.soc_min?;
        let soc_max = row.soc_max?;
        let ocv_swing_v = curve.voltage_v(soc_max) - curve.voltage_v(soc_min);
        let slope_v_per_soc = ocv_swing_v / (soc_max - soc_min);
        let ln_capacity = (slope_v_per_soc / row.ocv_slope_v_per_ah?).ln();
        ln_capacity.is_finite().then_some(Self { ln_capacity, ocv_swing_v })
    }
}

/// Writes the capacities of one window's cells. The cells' robust spread bounds the error of each one's ratio.
fn write_cells(rows: &mut [TrackRow], battery: BatteryCapacity, curve: &OcvCurve) {
    let cells: Vec<Option<ApparentCapacity>> = rows.iter().map(|row| ApparentCapacity::new(row, curve)).collect();
    let mut ln_capacities: Vec<f64> = cells.iter().flatten().map(|cell| cell.ln_capacity).collect();
    if 2 * ln_capacities.len() < rows.len() {
        return;
    }
    let ln_median = median(&mut ln_capacities);
    let mut distances: Vec<f64> = ln_capacities.iter().map(|ln_capacity| (ln_capacity - ln_median).abs()).collect();
    let spread = MAD_TO_SIGMA * median(&mut distances);
    for (row, cell) in rows.iter_mut().zip(cells) {
        let Some(cell) = cell else { continue };
        let ratio = (cell.ln_capacity - ln_median).exp();
        let ratio_error = spread.hypot(OCV_SWING_ERROR_V / cell.ocv_swing_v);
        battery.write_scaled(row, ratio, ratio_error);
    }
}

/// Gives each row that has a fit its capacity at the middle of its window.
pub(super) fn write_capacities(track: &mut Track, health: &Health, curve: &OcvCurve) {
    let battery_capacity = |row: &TrackRow| BatteryCapacity::at(health, 0.5 * (row.start_s + row.end_s));
    for rows in track.rows.chunks_mut(track.cells.len().max(1)) {
        let Some(battery) = battery_capacity(&rows[0]) else { continue };
        match rows {
            [only_cell] => battery.write(only_cell),
            cells => write_cells(cells, battery, curve),
        }
    }
    let Some(pack) = &mut track.pack else { return };
    for row in &mut pack.rows {
        if let Some(battery) = battery_capacity(row) {
            battery.write(row);
        }
    }
}
