//! A finding: one fault that an operator should know of, and how urgent it is.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::data::{Alarm, AlarmKind, Epoch, moment_in_words};

/// How urgent a finding is. A battery's status is that of its worst finding.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum HealthStatus {
    /// Nothing was found.
    #[default]
    Ok,
    /// Plan to look into it.
    Watch,
    /// Look into it now.
    Act,
}

impl fmt::Display for HealthStatus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Ok => "ok",
            Self::Watch => "watch",
            Self::Act => "act",
        })
    }
}

/// The kind of a fault. Of two findings with the same status, the kind that is listed first here is the worse.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum FindingKind {
    /// A temperature is above its limit, or is rising out of control.
    OverTemperature,
    /// A cell is beyond its limits, or far from the others.
    CellVoltage,
    /// A channel that had readings is blank.
    ChannelLost,
    /// A cell loses charge that the others keep.
    SelfDischarge,
    /// A resistance has risen suddenly, and stayed there.
    ResistanceStep,
    /// A cell's resistance is far above the others', or the battery's far above what it was.
    HighResistance,
    /// A cell's capacity is far below the others', or the battery's state of health is low.
    LowCapacity,
    /// The cells' SOCs differ.
    Imbalance,
}

impl FindingKind {
    pub(crate) const ALL: [Self; 8] = [
        Self::OverTemperature,
        Self::CellVoltage,
        Self::ChannelLost,
        Self::SelfDischarge,
        Self::ResistanceStep,
        Self::HighResistance,
        Self::LowCapacity,
        Self::Imbalance,
    ];

    /// The kind's name in the JSON output.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::OverTemperature => "over_temperature",
            Self::CellVoltage => "cell_voltage",
            Self::ChannelLost => "channel_lost",
            Self::SelfDischarge => "self_discharge",
            Self::ResistanceStep => "resistance_step",
            Self::HighResistance => "high_resistance",
            Self::LowCapacity => "low_capacity",
            Self::Imbalance => "imbalance",
        }
    }

    /// The unit of a finding's `size`.
    fn unit(self) -> &'static str {
        match self {
            Self::OverTemperature => "C",
            Self::CellVoltage | Self::SelfDischarge | Self::Imbalance => "V",
            Self::ChannelLost => "s",
            Self::ResistanceStep | Self::HighResistance | Self::LowCapacity => "%",
        }
    }
}

/// One fault, of a cell or of the whole battery.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Finding {
    /// The kind of fault.
    pub kind: FindingKind,
    /// The title of the cell's column, or `None` for the whole battery.
    pub cell: Option<String>,
    /// When the fault began, in seconds since the log's first row.
    pub start_s: f64,
    /// `start_s` as an ISO 8601 date and time, if the log has dates.
    pub start_time: Option<String>,
    /// How urgent the fault is.
    pub status: HealthStatus,
    /// What happened, and what to do.
    pub message: String,
    /// The worst reading, the time without a reading, or the size of the change, depending on the kind.
    pub size: f64,
    /// The unit of `size`.
    pub unit: &'static str,
}

impl Finding {
    /// A finding of the whole battery, with the status `Watch` and no message yet.
    pub(super) fn new(kind: FindingKind, size: f64, start_s: f64, epoch: Option<Epoch>) -> Self {
        Self {
            kind,
            cell: None,
            start_s,
            start_time: epoch.and_then(|epoch| epoch.text(start_s)),
            status: HealthStatus::Watch,
            message: String::new(),
            size,
            unit: kind.unit(),
        }
    }

    pub(super) fn from_alarm(alarm: Alarm, epoch: Option<Epoch>) -> Self {
        let kind = match alarm.kind {
            AlarmKind::OverTemperature => FindingKind::OverTemperature,
            AlarmKind::CellVoltage => FindingKind::CellVoltage,
            AlarmKind::ChannelLost => FindingKind::ChannelLost,
        };
        let finding = Self::new(kind, alarm.size, alarm.start_s, epoch).urgent_if(alarm.is_urgent);
        Self { cell: alarm.cell, message: alarm.message, ..finding }
    }

    pub(super) fn urgent_if(self, is_urgent: bool) -> Self {
        Self { status: if is_urgent { HealthStatus::Act } else { self.status }, ..self }
    }

    /// Sets the message to "`what`, since (the start). `advice`."
    pub(super) fn with_message(self, what: &str, advice: &str, epoch: Option<Epoch>) -> Self {
        Self { message: format!("{what}, since {}. {advice}.", moment_in_words(epoch, self.start_s)), ..self }
    }

    /// Whether the finding comes from the raw readings.
    pub(crate) fn is_alarm(&self) -> bool {
        self.kind <= FindingKind::ChannelLost
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let urgency = if self.status == HealthStatus::Act { "Act now" } else { "Watch" };
        write!(f, "{urgency}: {}", self.message)
    }
}
