//! What a track returns. The field names are the keys of the JSON output.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::Serialize;

use crate::error::{Result, Warning};
use crate::estimate::{Logger, ParameterEstimate};
use crate::model::{Circuit, Complex64};
use crate::saved::Model;
use crate::values::by_name;

/// A row for each cell in each window or SOC bin.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Track {
    /// The circuit that was fitted.
    pub circuit: String,
    /// The names of its parameters.
    pub parameters: Vec<String>,
    /// The cells' names, which are their columns' titles.
    pub cells: Vec<String>,
    /// Whether the rows are SOC bins, and not windows of time.
    pub by_soc: bool,
    /// Window by window, and within each cell by cell.
    pub rows: Vec<TrackRow>,
    /// How each cell was recorded, by its name. Its counts are of the rows on which that was settled.
    pub logger: BTreeMap<String, Logger>,
    /// The cells that stand out from their pack.
    pub outliers: Vec<Outlier>,
    /// What to know before using it. The outliers are among them.
    pub warnings: Vec<Warning>,
    /// How much of the time went into reading the log.
    #[serde(skip)]
    pub read_s: f64,
    #[serde(skip)]
    pub(crate) model: Result<Model>,
    #[serde(skip)]
    pub(crate) log_name: String,
}

/// One cell in one window or SOC bin.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct TrackRow {
    /// The title of its voltage column.
    pub cell: String,
    /// The window's start, or the bin's first visit, in seconds since the log's first sample.
    pub start_s: f64,
    /// Its end, or the bin's last visit.
    pub end_s: f64,
    /// The lowest SOC, if it is known.
    pub soc_min: Option<f64>,
    /// The highest.
    pub soc_max: Option<f64>,
    /// The samples that were used; with no fit, those that there were.
    pub samples: usize,
    /// `ok`; `partial` if only some parameters are identified; or why none is: `not_identified`,
    /// `not_converged`, `no_excitation`, `no_voltage`, `too_few_samples` or `sign_unknown`.
    pub status: String,
    /// The root mean square of the residuals.
    pub rmse_v: Option<f64>,
    /// The slope of the OCV curve and its correction.
    pub ocv_slope_v_per_ah: Option<f64>,
    /// The identified parameters only.
    #[serde(serialize_with = "by_name")]
    pub parameters: Vec<ParameterEstimate>,
    #[serde(skip)]
    pub(crate) circuit: Arc<Circuit>,
    #[serde(skip)]
    pub(crate) outcome: Status,
}

/// What came of one cell in one window or bin.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Status {
    /// Every parameter is identified.
    Ok,
    /// Some are.
    Partial,
    /// The solver converged, and none is.
    NotIdentified,
    /// The solver did not converge.
    NotConverged,
    /// The current is zero or constant.
    NoExcitation,
    /// The cell has too few voltages.
    NoVoltage,
    /// There are too few samples for the unknowns.
    TooFewSamples,
    /// It is not yet known which sign of the current discharges.
    SignUnknown,
}

impl Status {
    /// Its name in a table and in JSON.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Ok => "ok",
            Self::Partial => "partial",
            Self::NotIdentified => "not_identified",
            Self::NotConverged => "not_converged",
            Self::NoExcitation => "no_excitation",
            Self::NoVoltage => "no_voltage",
            Self::TooFewSamples => "too_few_samples",
            Self::SignUnknown => "sign_unknown",
        }
    }
}

impl std::fmt::Display for Status {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(self.as_str())
    }
}

impl TrackRow {
    /// The status, as a value to match on.
    pub fn status(&self) -> Status {
        self.outcome
    }

    /// The parameter with this name, if it is identified.
    pub fn parameter(&self, name: &str) -> Option<&ParameterEstimate> {
        self.parameters.iter().find(|parameter| parameter.name == name)
    }

    /// The circuit's impedance in ohms, without the slope of the OCV, if all parameters are identified.
    pub fn impedance(&self, frequency_hz: f64) -> Option<Complex64> {
        let values: Vec<f64> = self.parameters.iter().map(|parameter| parameter.value).collect();
        (values.len() == self.circuit.names.len()).then(|| self.circuit.impedance_at(&values, frequency_hz))
    }
}

impl Track {
    /// Whether any row has a value.
    pub fn is_usable(&self) -> bool {
        self.rows.iter().any(|row| !row.parameters.is_empty())
    }

    /// The SOC-dependent model, from a track of one cell by SOC.
    pub fn model(&self) -> Result<Model> {
        self.model.clone()
    }
}

/// A parameter of one cell that the pack's spread does not explain.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Outlier {
    /// The title of its voltage column.
    pub cell: String,
    /// Such as `R0`.
    pub parameter: String,
    /// From the pack's median, over all rows.
    pub deviation_pct: f64,
    /// The same in standard deviations of the pack's spread and the cell's own uncertainty.
    pub score: f64,
}
