//! Errors, which mean that there is no result, and warnings, which accompany a result.

use serde::{Deserialize, Serialize};

/// The result of anything in this crate that can fail.
pub type Result<T> = std::result::Result<T, Error>;

/// Why there is no result. The message names the cause and what to do next.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A file, a setting or an argument is wrong. The command line exits with 2.
    #[error("{0}")]
    Input(String),
    /// The input is well formed, but does not determine an answer. The command line exits with 1.
    #[error("{0}")]
    NoResult(String),
    /// The caller's progress callback asked to stop.
    #[error("interrupted")]
    Interrupted,
}

/// Why a log has no estimate, in a form to match on. It converts to the [`Error`] with the same message.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum FitError {
    /// The settings are wrong, or do not suit this log.
    #[error("{0}")]
    Settings(String),
    /// The log is of a pack, which is for [`track`](crate::Estimator::track).
    #[error(
        "the log has {cells} voltage columns; pick one with --voltage-column, or use `ecmfit track` for all of them"
    )]
    #[non_exhaustive]
    SeveralCells {
        /// The number of voltage columns.
        cells: usize,
    },
    /// The log, or its longest run without a gap, is too short for the unknowns.
    #[error("{0}")]
    TooFewSamples(String),
    /// The log has no voltage at all.
    #[error("{0}")]
    NoVoltage(String),
    /// The log has voltages, but too few of them.
    #[error("`{cell}` has only {found} usable voltages")]
    #[non_exhaustive]
    TooFewVoltages {
        /// The name of the cell.
        cell: String,
        /// The number of usable voltages.
        found: usize,
    },
    /// The current is zero, or only noise.
    #[error(
        "the battery is at rest: the current is zero or only sensor noise, so the voltage says nothing about the circuit; use a log in which it charges or discharges"
    )]
    AtRest,
    /// The current never changes.
    #[error(
        "the current is constant ({current_a:.4} A), so a resistance cannot be told from an offset of the OCV; use a log in which the current changes"
    )]
    #[non_exhaustive]
    ConstantCurrent {
        /// The mean current; positive discharges.
        current_a: f64,
    },
    /// Nothing in the file shows which sign of the current discharges.
    #[error("{0}")]
    SignUnknown(String),
}

impl FitError {
    pub(crate) fn settings(cause: impl ToString) -> Self {
        Self::Settings(cause.to_string())
    }
}

impl From<FitError> for Error {
    fn from(error: FitError) -> Self {
        match error {
            FitError::TooFewVoltages { .. } | FitError::AtRest | FitError::ConstantCurrent { .. } => {
                Self::NoResult(error.to_string())
            }
            _ => Self::Input(error.to_string()),
        }
    }
}

/// An [`Error::Input`] with a formatted message.
macro_rules! input {
    ($($message:tt)*) => { $crate::error::Error::Input(format!($($message)*)) };
}

/// Returns an [`Error::Input`] unless the condition holds. A NaN fails every comparison, and so the check.
macro_rules! require {
    ($condition:expr, $($message:tt)*) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::error::input!($($message)*));
        }
    };
}
pub(crate) use {input, require};

/// How much a [`Warning`] matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Level {
    /// The warning only says what was done, such as a routine repair.
    Note,
    /// The warning puts the result in doubt.
    Warning,
}

/// Declares [`Code`] from a table of variants, names and levels.
macro_rules! codes {
    ($($variant:ident = $name:literal, $level:ident;)*) => {
        /// The kind of a [`Warning`]. Its name is part of the output, and never changes.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum Code {
            $($variant,)*
        }

        impl Code {
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }

            fn level(self) -> Level {
                match self {
                    $(Self::$variant => Level::$level,)*
                }
            }

            fn from_name(name: &str) -> Option<Self> {
                match name {
                    $($name => Some(Self::$variant),)*
                    _ => None,
                }
            }
        }
    };
}

codes! {
    AgainstPack = "against_pack", Note;
    AggregatedRows = "aggregated_rows", Warning;
    AmbientTemperature = "ambient_temperature", Warning;
    BaselineDiffers = "baseline_differs", Warning;
    BatteryFailed = "battery_failed", Warning;
    BetterCircuit = "better_circuit", Warning;
    BranchLimit = "branch_limit", Warning;
    BridgedCurrents = "bridged_currents", Note;
    CapacityDiffers = "capacity_differs", Warning;
    CellVoltage = "cell_voltage", Warning;
    CellsDisagree = "cells_disagree", Warning;
    ChannelLost = "channel_lost", Warning;
    ClockResets = "clock_resets", Note;
    CoarseClock = "coarse_clock", Note;
    ColumnGuessed = "column_guessed", Warning;
    CorrelatedResiduals = "correlated_residuals", Warning;
    CurrentGlitches = "current_glitches", Warning;
    CurrentOffset = "current_offset", Warning;
    CutLastLine = "cut_last_line", Note;
    DatedRestarts = "dated_restarts", Note;
    DeadChannel = "dead_channel", Warning;
    DeadProbe = "dead_probe", Note;
    DerivedCurrent = "derived_current", Note;
    DriftingCell = "drifting_cell", Warning;
    EvidenceDisagrees = "evidence_disagrees", Warning;
    ExportIncomplete = "export_incomplete", Warning;
    ErrorsAssumed = "errors_assumed", Warning;
    Extrapolated = "extrapolated", Warning;
    FailedRuns = "failed_runs", Warning;
    FalseMinimum = "false_minimum", Warning;
    FileOrder = "file_order", Warning;
    FileSkipped = "file_skipped", Warning;
    FrequencyFile = "frequency_file", Note;
    FrozenReadings = "frozen_readings", Note;
    Gaps = "gaps", Note;
    HealthFinding = "health_finding", Warning;
    HeldValues = "held_values", Note;
    ImpossibleVoltages = "impossible_voltages", Warning;
    JoinedFiles = "joined_files", Note;
    JoinedRows = "joined_rows", Note;
    Knee = "knee", Note;
    LadderMismatch = "ladder_mismatch", Warning;
    LocalMisfit = "local_misfit", Warning;
    LoggerAssumed = "logger_assumed", Warning;
    LoggerChanged = "logger_changed", Warning;
    MissingRows = "missing_rows", Note;
    MissingVoltages = "missing_voltages", Note;
    NegativeVoltages = "negative_voltages", Note;
    NewestFirst = "newest_first", Note;
    NoVoltage = "no_voltage", Warning;
    NotIdentified = "not_identified", Warning;
    NothingAdded = "nothing_added", Warning;
    OcvEstimated = "ocv_estimated", Note;
    OcvFile = "ocv_file", Note;
    OcvMismatch = "ocv_mismatch", Warning;
    OcvRange = "ocv_range", Warning;
    OcvReshaped = "ocv_reshaped", Warning;
    OcvSlope = "ocv_slope", Warning;
    OneSoc = "one_soc", Warning;
    OtherTables = "other_tables", Note;
    Outlier = "outlier", Warning;
    OutsideBounds = "outside_bounds", Warning;
    OverTemperature = "over_temperature", Warning;
    OverlappingRows = "overlapping_rows", Note;
    PeriodsRevised = "periods_revised", Warning;
    PoorFit = "poor_fit", Warning;
    PowerProfile = "power_profile", Note;
    RaggedRows = "ragged_rows", Note;
    RecordKept = "record_kept", Note;
    RefitsDisagree = "refits_disagree", Warning;
    RelativeSoc = "relative_soc", Warning;
    ReorderedRows = "reordered_rows", Note;
    RepeatedTimes = "repeated_times", Note;
    RowsLeftOut = "rows_left_out", Warning;
    Sentinels = "sentinels", Note;
    ShortRuns = "short_runs", Note;
    ShortTail = "short_tail", Note;
    SignChanges = "sign_changes", Warning;
    SignConflict = "sign_conflict", Warning;
    SignUndecided = "sign_undecided", Warning;
    SocAssumed = "soc_assumed", Warning;
    SocColumn = "soc_column", Note;
    SocUnknown = "soc_unknown", Warning;
    SolversMissing = "solvers_missing", Warning;
    SpectrumDisagrees = "spectrum_disagrees", Warning;
    Spikes = "spikes", Note;
    StrayTimes = "stray_times", Note;
    Stopped = "stopped", Note;
    SummaryRows = "summary_rows", Note;
    TemperatureAssumed = "temperature_assumed", Warning;
    TemperatureConfounded = "temperature_confounded", Warning;
    TemperatureUnit = "temperature_unit", Warning;
    TextRows = "text_rows", Note;
    TimeUnit = "time_unit", Warning;
    TrendsWithheld = "trends_withheld", Warning;
    UnreadableValues = "unreadable_values", Warning;
    UnusedSetting = "unused_setting", Warning;
    VoltageLags = "voltage_lags", Note;
    VoltageUnit = "voltage_unit", Warning;
    WideSocRange = "wide_soc_range", Note;
    WrappedCurrents = "wrapped_currents", Note;
}

/// Something to know before trusting a result.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "StoredWarning")]
#[non_exhaustive]
pub struct Warning {
    /// A stable name for programs to match on.
    pub code: String,
    /// A sentence for people.
    pub message: String,
    /// Whether it puts the result in doubt.
    pub level: Level,
}

/// A warning as a model's file stores it, without a level.
#[derive(Deserialize)]
struct StoredWarning {
    code: String,
    message: String,
}

impl From<StoredWarning> for Warning {
    fn from(stored: StoredWarning) -> Self {
        // A later release may have written a code that this one does not know.
        let level = Code::from_name(&stored.code).map_or(Level::Warning, Code::level);
        Self { code: stored.code, message: stored.message, level }
    }
}

impl Warning {
    pub(crate) fn new(code: Code, message: impl Into<String>) -> Self {
        Self { code: code.name().to_owned(), message: message.into(), level: code.level() }
    }

    pub(crate) fn is(&self, code: Code) -> bool {
        self.code == code.name()
    }

    /// The same warning with the name of its log before the message, for a result that comes from several logs.
    pub(crate) fn of_log(&self, log_name: &str) -> Self {
        Self { message: format!("{log_name}: {}", self.message), ..self.clone() }
    }

    /// Says that a setting which the user gave has no effect, and why.
    pub(crate) fn unused_setting(key: &str, reason: &str) -> Self {
        Self::new(Code::UnusedSetting, format!("`{key}` has no effect: {reason}"))
    }
}

/// The known name that is nearest to a mistyped one.
pub(crate) fn nearest<'a>(mistyped: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let mistyped = mistyped.to_lowercase();
    let leaf = |name: &str| name.rsplit('.').next().unwrap_or(name).to_owned();
    let score = |name: &str| {
        let name = name.to_lowercase();
        // A key in the wrong section is as likely as a typing error, so the last part of the name is also compared
        // alone.
        strsim::normalized_damerau_levenshtein(&mistyped, &name) + strsim::jaro_winkler(&leaf(&mistyped), &leaf(&name))
    };
    known.into_iter().max_by(|a, b| score(a).total_cmp(&score(b)))
}

/// `; did you mean ...?`, to end a message about an unknown name.
pub(crate) fn suggest<'a>(mistyped: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    nearest(mistyped, known).map_or_else(String::new, |name| format!("; did you mean `{name}`?"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stored_warning_gets_its_level_and_keeps_an_unknown_code() {
        let stored = r#"[{"code": "gaps", "message": "a"}, {"code": "from_a_later_release", "message": "b"}]"#;
        let warnings: Vec<Warning> = serde_json::from_str(stored).unwrap();
        assert!(warnings[0].is(Code::Gaps));
        assert_eq!(warnings[0].level, Level::Note);
        assert_eq!(warnings[1].code, "from_a_later_release");
        assert_eq!(warnings[1].level, Level::Warning);
    }
}
