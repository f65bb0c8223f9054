//! The range within which a reading is normal.

use std::ops::RangeInclusive;

use crate::data::config::DataConfig;
use crate::error::{Result, require};

/// The top of the operating range on most lithium-ion data sheets.
const MAX_TEMPERATURE_C: f64 = 60.0;
/// Just beyond the cut-offs of any lithium-ion cell with a graphite anode: 2.0 V for LFP, and 4.4 V for cobalt oxide.
const CELL_V: [f64; 2] = [1.9, 4.45];
/// A cell's usual voltage, and those by which a log is taken to be of such cells.
pub(super) const NOMINAL_V: f64 = 3.7;
const LITHIUM_ION_V: RangeInclusive<f64> = 2.5..=4.45;
/// From the median cell. Under load, the cells of the cars that we have are at most half as far from it.
const DEVIATION_V: f64 = 0.5;
/// No cell reads less than this share of its usual voltage, or more. Beyond that are open inputs, which read the rails.
const PLAUSIBLE: [f64; 2] = [0.03, 1.345];
/// A lone voltage above this is not one cell's.
const MOST_OF_A_CELL_V: f64 = 6.0;

/// What the user has set.
#[derive(Clone, Copy)]
pub(crate) struct Limits {
    pub(super) max_temperature_c: f64,
    min_cell_voltage_v: Option<f64>,
    max_cell_voltage_v: Option<f64>,
    max_cell_deviation_v: Option<f64>,
}

/// For voltages that are usually near one level.
#[derive(Clone, Copy)]
pub(super) struct VoltageLimits {
    pub low_v: f64,
    pub high_v: f64,
    pub deviation_v: f64,
    /// Anything else is a placeholder.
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

    /// Other kinds of cell, and modules, have only the limits that the user gives.
    pub(super) fn of_cells(&self, level_v: f64) -> VoltageLimits {
        let is_lithium_ion = LITHIUM_ION_V.contains(&level_v);
        let usual_v = if is_lithium_ion { CELL_V } else { [f64::NEG_INFINITY, f64::INFINITY] };
        let nominal_v = if is_lithium_ion { NOMINAL_V } else { level_v };
        let high_v = self.max_cell_voltage_v.unwrap_or(usual_v[1]);
        let mut plausible_v = PLAUSIBLE.map(|share| share * nominal_v);
        if !is_lithium_ion || high_v > CELL_V[1] {
            // Its range is not known, so only what is far off is a placeholder.
            plausible_v[1] = 2.0 * nominal_v;
        }
        VoltageLimits {
            low_v: self.min_cell_voltage_v.unwrap_or(usual_v[0]),
            high_v,
            deviation_v: self.max_cell_deviation_v.unwrap_or(DEVIATION_V * nominal_v / NOMINAL_V),
            plausible_v,
        }
    }

    /// Of a log's only voltage, which may be a whole pack's, or a half cell's.
    pub(super) fn of_lone_voltage(&self, level_v: f64) -> VoltageLimits {
        let is_given = self.min_cell_voltage_v.or(self.max_cell_voltage_v).is_some();
        let is_cell = LITHIUM_ION_V.contains(&level_v) || (is_given && (0.0..MOST_OF_A_CELL_V).contains(&level_v));
        if is_cell { self.of_cells(level_v) } else { VoltageLimits::NONE }
    }
}
