//! What a prediction says besides its voltages. The field names are the keys of the JSON output.

use serde::Serialize;

/// The energy at the terminals, and the losses inside the battery.
#[derive(Clone, Copy, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Energy {
    /// The energy that the battery delivered.
    pub discharged_wh: f64,
    /// The energy that the battery was charged with.
    pub charged_wh: f64,
    /// The current times the voltage's distance from the OCV: heat, and polarisation that has not yet relaxed.
    pub loss_wh: f64,
}

/// Why a prediction ended before its log did.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum StopReason {
    /// A discharge went below `limits.min_voltage_v`.
    MinVoltage,
    /// A charge went above `limits.max_voltage_v`.
    MaxVoltage,
    /// No current gives the power.
    Power,
    /// A power profile took the battery beyond empty.
    Empty,
    /// A power profile took the battery beyond full.
    Full,
}

impl std::fmt::Display for StopReason {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self {
            Self::MinVoltage => "the voltage fell below its limit",
            Self::MaxVoltage => "the voltage rose above its limit",
            Self::Power => "the battery cannot give the power",
            Self::Empty => "the battery is empty",
            Self::Full => "the battery is full",
        })
    }
}

/// The first row that could not be met. The prediction has the rows before it.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct Stop {
    /// Why the row could not be met.
    pub reason: StopReason,
    /// The row's time, from the log's first row.
    pub time_s: f64,
}
