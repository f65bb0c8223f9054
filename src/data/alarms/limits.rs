//! The range within which a reading is normal.

use std::ops::RangeInclusive;

use crate::data::config::DataConfig;
use crate::error::{Result, require};

/// The top of the operating range on most lithium-ion data sheets.
const MAX_TEMPERATURE_C: f64 = 60.0;
/// Just beyond the cut-offs of any lithium-ion cell with a graphite anode: 2.0 V for LFP, and 4.4 V for cobalt oxide.
const CELL_LIMITS_V: [f64; 2] = [1.9, 4.45];
/// A lithium-ion cell's nominal voltage.
pub(super) const NOMINAL_V: f64 = 3.7;
/// Cells whose typical voltage is in this range are taken to be lithium-ion cells.
const LITHIUM_ION_V: RangeInclusive<f64> = 2.5..=4.45;
/// The limit on a cell's distance from the median cell. Under load, the cells of the cars that we have are at most half
/// as far from it.
const MAX_DEVIATION_V: f64 = 0.5;
/// The range of a real cell's readings, as multiples of its nominal voltage. An open input reads a supply rail, beyond
/// it.
const PLAUSIBLE_RATIOS: [f64; 2] = [0.03, 1.345];
/// If a log's only voltage is above this, it is not a single cell's.
const MAX_SINGLE_CELL_V: f64 = 6.0;

/// The user's limits.
#[derive(Clone, Copy)]
pub(crate) struct Limits {
    pub(super) max_temperature_c: f64,
    min_cell_voltage_v: Option<f64>,
    max_cell_voltage_v: Option<f64>,
    max_cell_deviation_v: Option<f64>,
}

/// The limits for cell voltages that share one typical level.
#[derive(Clone, Copy)]
pub(super) struct VoltageLimits {
    pub low_v: f64,
    pub high_v: f64,
    /// The largest normal distance from the other cells.
    pub deviation_v: f64,
    /// A reading outside this range is a placeholder, and counts as a blank.
    pub plausible_v: [f64; 2],
}

impl VoltageLimits {
    pub const NONE: Self = Self {
        low_v: f64::NEG_INFINITY,
        high_v: f64::INFINITY,
        deviation_v: f64::INFINITY,
        plausible_v: [f64::NEG_INFINITY, f64::INFINITY],
    };
}

impl Limits {
    pub fn new(config: &DataConfig) -> Result<Self> {
        let limits = Self {
            max_temperature_c: config.max_temperature_c.unwrap_or(MAX_TEMPERATURE_C),
            min_cell_voltage_v: config.min_cell_voltage_v,
            max_cell_voltage_v: config.max_cell_voltage_v,
            max_cell_deviation_v: config.max_cell_deviation_v,
        };
        require!(!limits.max_temperature_c.is_nan(), "--max-temperature (`data.max_temperature_c`) must be a number");
        require!(
            limits.min_cell_voltage_v.unwrap_or(0.0) < limits.max_cell_voltage_v.unwrap_or(f64::INFINITY),
            "--min-cell-voltage (`data.min_cell_voltage_v`) must be below --max-cell-voltage, and that above 0"
        );
        require!(
            limits.max_cell_deviation_v.is_none_or(|volts| volts > 0.0),
            "`data.max_cell_deviation_v` must be above 0"
        );
        Ok(limits)
    }

    /// The limits for cells with this typical voltage. Only lithium-ion cells have default lower and upper limits;
    /// other kinds of cell, and modules, have those that the user gives.
    pub(super) fn for_cells(&self, level_v: f64) -> VoltageLimits {
        let is_lithium_ion = LITHIUM_ION_V.contains(&level_v);
        let default_limits_v = if is_lithium_ion { CELL_LIMITS_V } else { [f64::NEG_INFINITY, f64::INFINITY] };
        let nominal_v = if is_lithium_ion { NOMINAL_V } else { level_v };
        let high_v = self.max_cell_voltage_v.unwrap_or(default_limits_v[1]);
        let mut plausible_v = PLAUSIBLE_RATIOS.map(|share| share * nominal_v);
        if !is_lithium_ion || high_v > CELL_LIMITS_V[1] {
            // The cell's range is not known, so only what is far off is a placeholder.
            plausible_v[1] = 2.0 * nominal_v;
        }
        VoltageLimits {
            low_v: self.min_cell_voltage_v.unwrap_or(default_limits_v[0]),
            high_v,
            deviation_v: self.max_cell_deviation_v.unwrap_or(MAX_DEVIATION_V * nominal_v / NOMINAL_V),
            plausible_v,
        }
    }

    /// The limits for a log's only voltage, which may be a whole pack's, or a half cell's.
    pub(super) fn for_only_voltage(&self, level_v: f64) -> VoltageLimits {
        let has_user_limit = self.min_cell_voltage_v.is_some() || self.max_cell_voltage_v.is_some();
        let is_cell =
            LITHIUM_ION_V.contains(&level_v) || (has_user_limit && (0.0..MAX_SINGLE_CELL_V).contains(&level_v));
        if is_cell { self.for_cells(level_v) } else { VoltageLimits::NONE }
    }
}
