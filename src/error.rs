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

/// Something to know before trusting a result.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Warning {
    /// A stable name for programs to match on.
    pub code: String,
    /// A sentence for people.
    pub message: String,
}

impl Warning {
    pub(crate) fn new(code: &str, message: impl Into<String>) -> Self {
        Self { code: code.to_owned(), message: message.into() }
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
