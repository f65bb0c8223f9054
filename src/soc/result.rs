//! What `soc` returns. The field names are the keys of the JSON output.

use serde::Serialize;

use crate::calibrate::Interval;
use crate::error::Warning;

/// The state of the battery at one row of its log.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct SocRow {
    /// As the log has it.
    pub time_s: f64,
    /// From 0 to 1.
    pub soc: f64,
    /// The lower end of its 95 % band.
    pub soc_low: f64,
    /// The upper end.
    pub soc_high: f64,
    /// What the current sensor adds towards discharge, as far as the rows so far show it.
    pub current_offset_a: f64,
    /// Measured less modelled. NaN where the voltage does not count.
    pub voltage_error_v: f64,
    /// If the log has a column of it. NaN where that has no value.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bms_soc: Option<f64>,
    /// With a lower voltage limit: what a steady discharge at C/3 would still give.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub energy_wh: Option<f64>,
    /// Likewise: the constant power that would just reach that limit at the end of the horizon.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub discharge_power_w: Option<f64>,
    /// The same for the upper limit. It is 0 or more too.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub charge_power_w: Option<f64>,
}

/// A battery's SOC along a log.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct SocEstimate {
    /// The number of rows.
    pub samples: usize,
    /// Whether each row's SOC is from the later rows too.
    pub smoothed: bool,
    /// At the last row.
    pub soc: Interval,
    /// What the current sensor adds towards discharge.
    pub current_offset_a: Interval,
    /// The charge that takes the SOC from 1 to 0, as the sensor counts it.
    pub capacity_ah: Interval,
    /// The root mean square of the rows' voltage errors.
    pub rmse_v: f64,
    /// One for each of the log's, unless they were handed on as they came.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub rows: Vec<SocRow>,
    /// What to know before using it.
    pub warnings: Vec<Warning>,
    /// Evenly among all rows, with the last.
    #[serde(skip)]
    pub(crate) plotted: Vec<SocRow>,
    #[serde(skip)]
    pub(crate) name: String,
}
