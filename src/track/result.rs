//! What a track returns. The field names are the keys of the JSON output.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::Serialize;

use crate::calibrate::Interval;
use crate::data::Epoch;
use crate::error::{Result, Warning};
use crate::estimate::{Logger, ParameterEstimate};
use crate::model::{Circuit, Complex64};
use crate::saved::Model;
use crate::values::{Named, by_name};

/// A row for each cell in each window or SOC bin.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Track {
    /// In a few sentences: what can be trusted, what has changed, and which cells to look at.
    pub verdict: Vec<String>,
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
    /// How each cell was recorded, by its name. The counts are of the rows from which the logger was estimated.
    pub logger: BTreeMap<String, Logger>,
    /// Where the logger was found to have changed, and was estimated again.
    pub logger_changes: Vec<LoggerChange>,
    /// Whether most fits warn that the circuit leaves something out, or any had to assume its logger.
    #[serde(skip)]
    pub(crate) circuit_is_in_doubt: bool,
    /// The cells that stand out from their pack.
    pub outliers: Vec<Outlier>,
    /// The cells that drift away from their pack. Their `deviation_pct` is the change from the log's start to its end.
    pub drifting: Vec<Outlier>,
    /// The trends of each cell's parameters, where the log's [`Health`](crate::Health) confirms them, and that record's
    /// trends of `capacity_ah` and `resistance_ohm`. A trend needs three windows.
    pub trends: Vec<Trend>,
    /// The temperature of the trends and of each row's `parameters_ref`, if the log has any.
    pub reference_temperature_c: Option<f64>,
    /// The activation energy by which each parameter was referred to that temperature. Above 0, the impedance is
    /// higher in the cold.
    pub activation_kj_mol: BTreeMap<String, Interval>,
    /// The results for the battery as a whole, if it has several cells.
    pub pack: Option<Pack>,
    /// What to know before using the results. Each outlier has a warning too.
    pub warnings: Vec<Warning>,
    /// How much of the time went into reading the log.
    #[serde(skip)]
    pub read_s: f64,
    #[serde(skip)]
    pub(crate) model: Result<Model>,
    #[serde(skip)]
    pub(crate) log_name: String,
    /// The date from which the rows' times count.
    #[serde(skip)]
    pub(crate) epoch: Option<Epoch>,
}

/// How much a quantity has changed, at the reference temperature and one SOC.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Trend {
    /// The title of its voltage column.
    pub cell: String,
    /// Such as `R0`; or `capacity_ah`, or `resistance_ohm`.
    pub parameter: String,
    /// The change from the log's start to its end.
    pub change_pct: f64,
    /// The 95 % interval of the change. The intervals of one cell's parameters hold simultaneously.
    pub ci95: [f64; 2],
}

/// A battery of several cells, as a whole.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Pack {
    /// The fit of the pack's voltage in each window or bin. It is empty if the log has no such column.
    pub rows: Vec<TrackRow>,
    /// The number of cells in series, from the pack's voltage over a cell's. It may be more than are logged.
    pub cells_in_series: Option<f64>,
    /// The sum of the cells' series resistances, scaled to that number of cells, over the pack's series resistance.
    pub cells_over_pack: Option<f64>,
    /// The trends of `rows`, or else of the median cell.
    pub trends: Vec<Trend>,
}

/// A parameter as it would be at the reference temperature, and at the log's usual SOC.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Referred {
    /// Such as `R0`.
    #[serde(skip)]
    pub name: String,
    /// In the parameter's unit.
    pub value: f64,
    /// The standard error, which includes the uncertainty of the activation energy.
    pub std_error: f64,
}

impl Named for Referred {
    fn name(&self) -> &str {
        &self.name
    }
}

/// One cell in one window or SOC bin.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct TrackRow {
    /// The title of its voltage column.
    pub cell: String,
    /// The window's start, or the bin's first visit, in seconds since the log's first sample.
    pub start_s: f64,
    /// The window's end, or the bin's last visit.
    pub end_s: f64,
    /// The lowest SOC, if it is known.
    pub soc_min: Option<f64>,
    /// The highest SOC, if it is known.
    pub soc_max: Option<f64>,
    /// The number of samples that were fitted or, if there is no fit, that were available.
    pub samples: usize,
    /// `ok`; `partial` if only some parameters are identified; or why none is: `not_identified`,
    /// `not_converged`, `no_excitation`, `no_voltage`, `too_few_samples` or `sign_unknown`. With
    /// `cells_disagree` it has values, which do not add up to the pack's.
    pub status: String,
    /// The root mean square of the residuals.
    pub rmse_v: Option<f64>,
    /// The slope of the OCV curve and its correction.
    pub ocv_slope_v_per_ah: Option<f64>,
    /// The identified parameters only.
    #[serde(serialize_with = "by_name")]
    pub parameters: Vec<ParameterEstimate>,
    /// The date and time of `start_s` as ISO 8601 has it, if the log has dates.
    pub start_time: Option<String>,
    /// The mean temperature, with each sample weighted by the squared change of the current.
    pub temperature_c: Option<f64>,
    /// The capacity at the window's middle, from the log's [`Health`](crate::Health). It needs an OCV curve. A bin has
    /// none, nor has a live feed's row as it is given out.
    pub capacity_ah: Option<f64>,
    /// The capacity's standard error.
    pub capacity_ah_se: Option<f64>,
    /// The identified parameters at the reference temperature, if the log has a temperature.
    #[serde(serialize_with = "by_name")]
    pub parameters_ref: Vec<Referred>,
    /// The part of the capacity's standard error that the other cells do not share.
    #[serde(skip)]
    pub(crate) capacity_unshared_error: f64,
    /// The voltage under load, which stands in for an SOC that is not known.
    #[serde(skip)]
    pub(crate) level_v: f64,
    /// The cell's voltage less the median cell's.
    #[serde(skip)]
    pub(crate) offset_v: f64,
    #[serde(skip)]
    pub(crate) circuit: Arc<Circuit>,
    #[serde(skip)]
    pub(crate) outcome: Status,
}

/// The outcome of the fit of one cell in one window or bin.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Status {
    /// Every parameter is identified.
    Ok,
    /// Only some parameters are identified.
    Partial,
    /// The solver converged, but no parameter is identified.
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
    /// There are values, and the cells' resistances do not add up to the pack's.
    CellsDisagree,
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
            Self::CellsDisagree => "cells_disagree",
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

    /// The parameter with this name at the reference temperature.
    pub fn parameter_ref(&self, name: &str) -> Option<&Referred> {
        self.parameters_ref.iter().find(|parameter| parameter.name == name)
    }

    /// A row with no fit.
    pub(super) fn empty(cell: &str, [start_s, end_s]: [f64; 2], circuit: Arc<Circuit>, status: Status) -> Self {
        Self {
            cell: cell.to_owned(),
            start_s,
            end_s,
            soc_min: None,
            soc_max: None,
            samples: 0,
            status: status.to_string(),
            rmse_v: None,
            ocv_slope_v_per_ah: None,
            parameters: Vec::new(),
            start_time: None,
            temperature_c: None,
            capacity_ah: None,
            capacity_ah_se: None,
            parameters_ref: Vec::new(),
            capacity_unshared_error: 0.0,
            level_v: f64::NAN,
            offset_v: f64::NAN,
            circuit,
            outcome: status,
        }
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

/// A window in which the logger of the earlier windows no longer fitted.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct LoggerChange {
    /// The window's start, from the log's first row.
    pub start_s: f64,
    /// The window's start as a date, if the log has dates.
    pub start_time: Option<String>,
    /// The logger that this window shows.
    pub logger: Logger,
}

impl LoggerChange {
    fn when(&self) -> String {
        self.start_time.clone().unwrap_or_else(|| format!("{:.0} s", self.start_s))
    }

    /// One clause for all changes of a track, or `None` if there are none.
    pub(crate) fn summary(changes: &[Self]) -> Option<String> {
        let when = match changes {
            [] => return None,
            [only] => format!("in the window from {}", only.when()),
            [first, .., last] => format!("in {} windows from {} to {}", changes.len(), first.when(), last.when()),
        };
        let findings = changes.last()?.logger.findings.join(", and ");
        Some(format!("logger changed {when}, and was estimated again: since then {findings}"))
    }
}

/// A parameter of one cell that the pack's spread does not explain.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Outlier {
    /// The title of its voltage column.
    pub cell: String,
    /// Such as `R0`; or `capacity_ah`, or `voltage`.
    pub parameter: String,
    /// The deviation from the pack's median, over all rows.
    pub deviation_pct: f64,
    /// The deviation in standard deviations, which combine the pack's spread and the cell's uncertainty.
    pub score: f64,
    /// The deviation of a `voltage`, in volts.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub deviation_v: Option<f64>,
}
