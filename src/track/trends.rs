//! The trends of a track: each quantity's change from the log's start to its end, for the battery and for each cell.
//!
//! The battery's trend of a circuit parameter comes from its regression in [`Ageing`], if it passes the
//! [`cross_check`]. Its trends of capacity and resistance are those of the log's health record. A cell's trend is the
//! battery's plus the change of the cell's ratio to the median cell, in the logarithm.

use super::ageing::Ageing;
use super::cross_check::{CheckInputs, cross_check};
use super::outliers;
use super::quantity::Quantity;
use super::regression::{BONFERRONI_FACTOR, Change};
use super::result::{Track, TrackRow, Trend};
use crate::health::{CAPACITY, HealthTrend, RESISTANCE};
use crate::numeric::median;

/// A change whose interval has a larger half-width, in the logarithm, is uninformative and is not reported.
const MAX_HALF_WIDTH: f64 = 1.0;

/// The change of a logarithm, with the margins of its interval, which may be asymmetric.
#[derive(Clone, Copy)]
struct LogTrend {
    ln_ratio: f64,
    lower_margin: f64,
    upper_margin: f64,
}

impl LogTrend {
    fn from_change(change: Change) -> Self {
        let margin = BONFERRONI_FACTOR * change.half_width;
        Self { ln_ratio: change.ln_ratio, lower_margin: margin, upper_margin: margin }
    }

    fn from_health(trend: &HealthTrend) -> Self {
        let ln_from_pct = |pct: f64| (0.01 * pct).ln_1p();
        let ln_ratio = ln_from_pct(trend.change_pct);
        let [low, high] = trend.ci95.map(ln_from_pct);
        Self { ln_ratio, lower_margin: ln_ratio - low, upper_margin: high - ln_ratio }
    }

    /// The sum of two independent trends.
    fn plus(self, other: Self) -> Self {
        Self {
            ln_ratio: self.ln_ratio + other.ln_ratio,
            lower_margin: self.lower_margin.hypot(other.lower_margin),
            upper_margin: self.upper_margin.hypot(other.upper_margin),
        }
    }

    fn in_percent(self, cell: &str, parameter: &str) -> Trend {
        let pct_at = |margin: f64| 100.0 * (self.ln_ratio + margin).exp_m1();
        Trend {
            cell: cell.to_owned(),
            parameter: parameter.to_owned(),
            change_pct: pct_at(0.0),
            ci95: [pct_at(-self.lower_margin), pct_at(self.upper_margin)],
        }
    }
}

/// The median of the quantity's relative error over some rows, or 0 if none has the quantity.
fn median_error<'a>(rows: impl Iterator<Item = &'a TrackRow>, quantity: Quantity) -> f64 {
    let mut errors: Vec<f64> = rows.filter_map(|row| quantity.read(row)).map(|reading| reading.error).collect();
    if errors.is_empty() { 0.0 } else { median(&mut errors) }
}

/// The uncertainty that a change of the logger adds to a trend, as a change of 0. `None` if the logger never changed.
///
/// Windows with the same logger share the error that it causes, so that error does not average out. It is at most a
/// window's whole error, and enters once at each end of the log.
fn logger_change_uncertainty(track: &Track, quantity: Quantity) -> Option<Change> {
    let changed_s = track.logger_changes.first()?.start_s;
    let is_after = |row: &TrackRow| row.start_s >= changed_s;
    let error_before = median_error(track.rows.iter().filter(|row| !is_after(row)), quantity);
    let error_after = median_error(track.rows.iter().filter(|row| is_after(row)), quantity);
    let variance = 2.0 * error_before.max(error_after).powi(2);
    Some(Change { ln_ratio: 0.0, variance, half_width: 1.96 * variance.sqrt() })
}

/// The change of the whole battery's parameter with this index, before the cross-check.
fn unchecked_change(track: &Track, ageing: &Ageing, parameter: usize) -> Option<Change> {
    let mut change = ageing.battery_change(parameter)?;
    if let Some(uncertainty) = logger_change_uncertainty(track, Quantity::Parameter(&track.parameters[parameter])) {
        change = change.plus(uncertainty);
    }
    (change.half_width < MAX_HALF_WIDTH).then_some(change)
}

/// Adds a trend of the whole battery, which is its one cell or its pack.
fn add_battery_trend(track: &mut Track, name: &str, trend: LogTrend) {
    match &mut track.pack {
        Some(pack) => {
            let title = pack.rows.first().map_or("pack", |row| &row.cell);
            pack.trends.push(trend.in_percent(title, name));
        }
        None => track.trends.push(trend.in_percent(&track.cells[0], name)),
    }
}

/// What is known of one quantity for the whole battery.
struct BatteryQuantity<'a> {
    quantity: Quantity<'a>,
    trend: Option<LogTrend>,
    /// Whether the cells' values can be compared, so that a cell may be reported as drifting.
    is_comparable: bool,
}

/// Adds one quantity's trends for the battery and for each of its cells, and lists the cells that drift.
fn add_quantity(track: &mut Track, ageing: &Ageing, battery: BatteryQuantity) {
    let quantity = battery.quantity;
    if let Some(trend) = battery.trend {
        add_battery_trend(track, quantity.name(), trend);
    }
    if track.cells.len() == 1 {
        return;
    }
    let relative_changes = ageing.relative_changes(track, quantity);
    if battery.is_comparable {
        track.drifting.extend(outliers::drifting(track, quantity, &relative_changes));
    }
    let Some(battery_trend) = battery.trend else { return };
    for (cell, relative_change) in track.cells.iter().zip(relative_changes) {
        if let Some(relative_change) = relative_change {
            let cell_trend = battery_trend.plus(LogTrend::from_change(relative_change));
            track.trends.push(cell_trend.in_percent(cell, quantity.name()));
        }
    }
}

/// Writes all trends, and the drifting cells, into a complete track that has enough windows.
pub(super) fn write_trends(track: &mut Track, ageing: &Ageing, inputs: CheckInputs) {
    let names = track.parameters.clone();
    let series_index = track.rows[0].circuit.series_resistance();
    let unchecked: Vec<Option<Change>> = (0..names.len()).map(|index| unchecked_change(track, ageing, index)).collect();
    let mut checked = unchecked.clone();
    if let Some(warning) = cross_check(track, &mut checked, inputs) {
        track.warnings.push(warning);
    }
    for (index, name) in names.iter().enumerate() {
        // Cells share their load, so their series resistances can be compared even if the load biases all of them.
        let is_comparable = unchecked[index].is_some() && (Some(index) == series_index || !track.circuit_is_in_doubt);
        let trend = checked[index].map(LogTrend::from_change);
        add_quantity(track, ageing, BatteryQuantity { quantity: Quantity::Parameter(name), trend, is_comparable });
    }

    let health_trend = |name| inputs.health?.trend(name).map(LogTrend::from_health);
    let capacity = BatteryQuantity { quantity: Quantity::Capacity, trend: health_trend(CAPACITY), is_comparable: true };
    add_quantity(track, ageing, capacity);
    add_quantity(track, ageing, BatteryQuantity { quantity: Quantity::Voltage, trend: None, is_comparable: true });
    if let Some(trend) = health_trend(RESISTANCE) {
        add_battery_trend(track, RESISTANCE, trend);
    }
}
