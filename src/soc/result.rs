//! What `soc` returns. The field names are the keys of the JSON output.

use serde::Serialize;

use crate::calibrate::Interval;
use crate::error::Warning;

/// The state of the battery at one row of its log.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct SocRow {
    /// The row's time, on the log's clock.
    pub time_s: f64,
    /// The SOC, from 0 to 1.
    pub soc: f64,
    /// The lower end of the SOC's 95 % band.
    pub soc_low: f64,
    /// The upper end of that band.
    pub soc_high: f64,
    /// The current sensor's offset, estimated from the rows so far. It is positive towards discharge.
    pub current_offset_a: f64,
    /// The measured less the modelled voltage. NaN where the voltage is missing or was left out.
    pub voltage_error_v: f64,
    /// The BMS's SOC, if the log has such a column. NaN where that column is blank.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bms_soc: Option<f64>,
    /// The energy of a steady discharge at C/3 down to the lower voltage limit, if there is such a limit.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub energy_wh: Option<f64>,
    /// The constant power that would just reach the lower voltage limit at the end of the horizon.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub discharge_power_w: Option<f64>,
    /// The constant charging power that would just reach the upper voltage limit then. Both powers are 0 or more.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub charge_power_w: Option<f64>,
}

/// A battery's SOC along a log.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct SocEstimate {
    /// The number of rows.
    pub samples: usize,
    /// Whether each row's SOC was estimated from the later rows too.
    pub smoothed: bool,
    /// The SOC at the last row.
    pub soc: Interval,
    /// The current sensor's offset. It is positive towards discharge.
    pub current_offset_a: Interval,
    /// The charge that takes the SOC from 1 to 0, as the sensor counts it.
    pub capacity_ah: Interval,
    /// The root mean square of the rows' voltage errors.
    pub rmse_v: f64,
    /// One row for each row of the log. Empty if the rows were streamed to a callback or a file.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub rows: Vec<SocRow>,
    /// What to know before using the result.
    pub warnings: Vec<Warning>,
    /// An evenly spaced subset of the rows for plots, with the last row.
    #[serde(skip)]
    pub(crate) plotted: Vec<SocRow>,
    #[serde(skip)]
    pub(crate) name: String,
}
