//! What can go wrong, and what the user should know when it does not.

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
        /// How many.
        cells: usize,
    },
    /// The log, or its longest run without a gap, is too short for the unknowns.
    #[error("{0}")]
    TooFewSamples(String),
    /// The log has no voltage at all.
    #[error("{0}")]
    NoVoltage(String),
    /// It has some, and too few.
    #[error("`{cell}` has only {found} usable voltages")]
    #[non_exhaustive]
    TooFewVoltages {
        /// The name of the cell.
        cell: String,
        /// How many it has.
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
        /// Its mean; positive discharges.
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
    /// It says what was done, such as a routine repair.
    Note,
    /// It puts the result in doubt.
    Warning,
}

/// The codes of the notes. Any other is a warning.
const NOTES: &str = "text_rows summary_rows ragged_rows cut_last_line missing_rows missing_voltages sentinels joined_rows \
    held_values bridged_currents wrapped_currents negative_voltages newest_first coarse_clock repeated_times reordered_rows \
    stray_times clock_resets gaps ocv_file frequency_file other_tables ocv_estimated spikes short_runs short_tail voltage_lags \
    wide_soc_range against_pack";

impl Level {
    fn of(code: &str) -> Self {
        if NOTES.split_whitespace().any(|note| note == code) { Self::Note } else { Self::Warning }
    }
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

/// A model's file has no levels.
#[derive(Deserialize)]
struct StoredWarning {
    code: String,
    message: String,
}

impl From<StoredWarning> for Warning {
    fn from(stored: StoredWarning) -> Self {
        Self::new(&stored.code, stored.message)
    }
}

impl Warning {
    pub(crate) fn new(code: &str, message: impl Into<String>) -> Self {
        Self { code: code.to_owned(), message: message.into(), level: Level::of(code) }
    }

    /// Says that a setting which the user gave has no effect, and why.
    pub(crate) fn unused_setting(key: &str, reason: &str) -> Self {
        Self::new("unused_setting", format!("`{key}` has no effect: {reason}"))
    }
}

/// The known name that is nearest to a mistyped one.
pub(crate) fn nearest<'a>(given: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let given = given.to_lowercase();
    let leaf = |name: &str| name.rsplit('.').next().unwrap_or(name).to_owned();
    let score = |name: &str| {
        let name = name.to_lowercase();
        // A key in the wrong section is as likely as a slip of the finger.
        strsim::normalized_damerau_levenshtein(&given, &name) + strsim::jaro_winkler(&leaf(&given), &leaf(&name))
    };
    known.into_iter().max_by(|a, b| score(a).total_cmp(&score(b)))
}

/// `; did you mean ...?`, to end a message about an unknown name.
pub(crate) fn suggest<'a>(given: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    nearest(given, known).map_or_else(String::new, |name| format!("; did you mean `{name}`?"))
}
