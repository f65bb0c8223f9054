//! How far apart a pack's cells are, and what balancing would win back.
//!
//! A pack is full when its first cell is, and empty when its first cell is. Balancing cannot change that its smallest cell
//! limits it, and wins back the rest.

use super::charge::CellCharge;
use super::findings::Cell;
use super::gauge::Gauge;
use super::peers::Measured;
use crate::health::cell_result::Imbalance;
use crate::numeric::range;

/// Of any charge or SOC that comes from a voltage: the learnt curve's slope is good to about this share.
pub(super) const SLOPE_ERROR: f64 = 0.1;

/// The cells with the least and the most of something, and the distance between them.
struct Extremes<'a> {
    lowest: &'a Cell,
    highest: &'a Cell,
    distance: Measured,
}

fn extremes(cells: &[Cell], of: impl Fn(&Cell) -> Option<Measured>) -> Option<Extremes<'_>> {
    let measured = || cells.iter().filter_map(|cell| Some((cell, of(cell)?)));
    let (lowest, least) = measured().min_by(|a, b| a.1.value.total_cmp(&b.1.value))?;
    let (highest, most) = measured().max_by(|a, b| a.1.value.total_cmp(&b.1.value))?;
    Some(Extremes {
        lowest,
        highest,
        distance: Measured { value: most.value - least.value, error: most.error.hypot(least.error) },
    })
}

fn imbalance(gauge: &Gauge, spread_v: Measured, spread: Measured, recoverable: Measured) -> Imbalance {
    let scaled = |soc: Measured, factor: f64| {
        let mut interval = soc.with_relative_error(SLOPE_ERROR).times(factor).interval();
        interval.value = interval.value.max(0.0);
        interval.ci95 = interval.ci95.map(|end| end.max(0.0));
        interval
    };
    Imbalance {
        spread_v: spread_v.interval(),
        spread_pct: gauge.is_capacity.then(|| scaled(spread, 100.0)),
        recoverable_ah: gauge.ah_per_soc.map(|ah_per_soc| scaled(recoverable, ah_per_soc)),
        recoverable_pct: gauge.is_capacity.then(|| scaled(recoverable, 100.0)),
        lowest_cell: None,
        highest_cell: None,
    }
}

/// The SOC from the lowest cell to the highest.
pub(super) fn spread(cells: &[Cell]) -> Option<Measured> {
    Some(extremes(cells, |cell| Some(cell.charge?.soc))?.distance)
}

pub(super) fn of_cells(cells: &[Cell], gauge: &Gauge) -> Option<Imbalance> {
    let by_soc = extremes(cells, |cell| Some(cell.charge?.soc))?;
    let by_voltage = extremes(cells, |cell| cell.offset_v)?;
    // The capacities are known only over the range that the log has seen.
    let (empty, full) = range(gauge.conditions.iter().map(|conditions| conditions.soc));
    let charges = || cells.iter().filter_map(|cell| cell.charge);
    let at = |soc: f64| range(charges().map(|charge| charge.soc.value + charge.capacity_deficit.value * soc));
    let of_smallest_cell = range(charges().map(|charge| charge.capacity_deficit.value * (full - empty))).1;
    let recoverable = Measured { value: at(full).1 - at(empty).0 - of_smallest_cell, ..by_soc.distance };
    Some(Imbalance {
        lowest_cell: Some(by_soc.lowest.name.clone()),
        highest_cell: Some(by_soc.highest.name.clone()),
        ..imbalance(gauge, by_voltage.distance, by_soc.distance, recoverable)
    })
}

/// `charge` and `offset_v` are of the lowest cell against the highest. All of that distance counts as recoverable.
pub(super) fn of_extremes(charge: &CellCharge, offset_v: Measured, gauge: &Gauge) -> Imbalance {
    imbalance(gauge, offset_v.times(-1.0), charge.soc.times(-1.0), charge.soc.times(-1.0))
}
