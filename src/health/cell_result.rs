//! What `health` says of a pack's cells. The field names are the keys of the JSON output.

use serde::Serialize;

use crate::calibrate::Interval;

/// One cell against the pack's median cell, at the log's end. A figure is `None` where the log does not show it.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct CellHealth {
    /// The title of its column.
    pub cell: String,
    /// How far its resistance is above the median cell's, in percent.
    pub resistance_pct: Option<Interval>,
    /// Its share of the battery's resistance, if every cell has a column.
    pub resistance_ohm: Option<Interval>,
    /// How far its capacity is above the median cell's, in percent.
    pub capacity_pct: Option<Interval>,
    /// Its capacity, from `capacity_pct` and the battery's capacity.
    pub capacity_ah: Option<Interval>,
    /// How far its voltage is above the median cell's, without the drop across its resistance.
    pub offset_v: Option<Interval>,
    /// How many points its SOC is above the median cell's, at mid SOC. This needs an estimated or a rated capacity.
    pub soc_pct: Option<Interval>,
    /// That difference of SOC as a charge.
    pub charge_ah: Option<Interval>,
    /// How far its self-discharge current is above the median cell's.
    pub self_discharge_a: Option<Interval>,
    /// That self-discharge in points of SOC a day. This needs a capacity.
    pub self_discharge_pct_per_day: Option<Interval>,
}

/// How far apart a pack's cells are, at the log's end.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Imbalance {
    /// From the lowest cell's voltage to the highest's, without the drops across their resistances.
    pub spread_v: Interval,
    /// From the lowest SOC to the highest, in points, at mid SOC. This needs an estimated or a rated capacity.
    pub spread_pct: Option<Interval>,
    /// The capacity that balancing would win back.
    pub recoverable_ah: Option<Interval>,
    /// The recoverable capacity in percent. This needs a capacity.
    pub recoverable_pct: Option<Interval>,
    /// The cell with the lowest SOC, unless the log has only the lowest voltage.
    pub lowest_cell: Option<String>,
    /// The cell with the highest SOC, unless the log has only the highest voltage.
    pub highest_cell: Option<String>,
}

/// Each cell's `offset_v` over the log, for a plot.
#[derive(Clone, Debug, Default)]
pub(crate) struct OffsetHistory {
    pub times_s: Vec<f64>,
    pub names: Vec<String>,
    /// One series for each name, with a value at each time.
    pub offsets_v: Vec<Vec<f64>>,
}
