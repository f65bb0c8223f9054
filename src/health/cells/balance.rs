//! How far apart a pack's cells are, and how much capacity balancing would win back.
//!
//! A pack is full as soon as one cell is full, and empty as soon as one cell is empty. Even a balanced pack is limited
//! by its smallest cell. Balancing wins back the rest of the lost capacity.

use super::charge::CellCharge;
use super::findings::Cell;
use super::gauge::Gauge;
use super::peers::Measured;
use crate::health::cell_result::Imbalance;
use crate::numeric::range;

/// The relative error of the fitted curve's slope, and so of any charge or SOC that comes from a voltage.
pub(super) const SLOPE_ERROR: f64 = 0.1;

/// The cells with the lowest and the highest value of some quantity, and the difference of those values.
struct Extremes<'a> {
    lowest: &'a Cell,
    highest: &'a Cell,
    distance: Measured,
}

fn extremes(cells: &[Cell], quantity: impl Fn(&Cell) -> Option<Measured>) -> Option<Extremes<'_>> {
    let measured = || cells.iter().filter_map(|cell| Some((cell, quantity(cell)?)));
    let (lowest, min) = measured().min_by(|(_, a), (_, b)| a.value.total_cmp(&b.value))?;
    let (highest, max) = measured().max_by(|(_, a), (_, b)| a.value.total_cmp(&b.value))?;
    let distance = Measured { value: max.value - min.value, error: max.error.hypot(min.error) };
    Some(Extremes { lowest, highest, distance })
}

/// `spread` and `recoverable` are in units of SOC.
fn imbalance(gauge: &Gauge, spread_v: Measured, spread: Measured, recoverable: Measured) -> Imbalance {
    let scaled = |soc: Measured, factor: f64| {
        let mut interval = soc.with_relative_error(SLOPE_ERROR).times(factor).interval();
        interval.value = interval.value.max(0.0);
        interval.ci95 = interval.ci95.map(|end| end.max(0.0));
        interval
    };
    Imbalance {
        spread_v: spread_v.interval(),
        spread_pct: gauge.has_capacity.then(|| scaled(spread, 100.0)),
        recoverable_ah: gauge.ah_per_soc.map(|ah_per_soc| scaled(recoverable, ah_per_soc)),
        recoverable_pct: gauge.has_capacity.then(|| scaled(recoverable, 100.0)),
        lowest_cell: None,
        highest_cell: None,
    }
}

/// The SOC from the lowest cell to the highest.
pub(super) fn soc_spread(cells: &[Cell]) -> Option<Measured> {
    Some(extremes(cells, |cell| Some(cell.charge?.soc))?.distance)
}

pub(super) fn from_cells(cells: &[Cell], gauge: &Gauge) -> Option<Imbalance> {
    let by_soc = extremes(cells, |cell| Some(cell.charge?.soc))?;
    let by_voltage = extremes(cells, |cell| cell.offset_v)?;
    // The capacities are known only over the range that the log has seen.
    let (empty, full) = range(gauge.conditions.iter().map(|conditions| conditions.soc));
    let charges = || cells.iter().filter_map(|cell| cell.charge);
    let soc_offsets_at =
        |soc: f64| range(charges().map(|charge| charge.soc.value + charge.capacity_deficit.value * soc));
    let (_, highest_at_full) = soc_offsets_at(full);
    let (lowest_at_empty, _) = soc_offsets_at(empty);
    let (_, lost_to_smallest_cell) = range(charges().map(|charge| charge.capacity_deficit.value * (full - empty)));
    let recoverable = Measured { value: highest_at_full - lowest_at_empty - lost_to_smallest_cell, ..by_soc.distance };
    Some(Imbalance {
        lowest_cell: Some(by_soc.lowest.name.clone()),
        highest_cell: Some(by_soc.highest.name.clone()),
        ..imbalance(gauge, by_voltage.distance, by_soc.distance, recoverable)
    })
}

/// `charge` and `offset_v` are those of the lowest cell against the highest. All of that difference counts as
/// recoverable.
pub(super) fn from_extremes(charge: &CellCharge, offset_v: Measured, gauge: &Gauge) -> Imbalance {
    imbalance(gauge, offset_v.times(-1.0), charge.soc.times(-1.0), charge.soc.times(-1.0))
}
