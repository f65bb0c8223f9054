//! What `health` returns. The field names are the keys of the JSON output.

use serde::{Deserialize, Serialize};

use super::cell_result::{CellHealth, Imbalance, OffsetHistory};
use super::finding::{Finding, HealthStatus};
use crate::calibrate::{CalibratedParameter, Interval};
use crate::data::Epoch;
use crate::error::{Error, Result, Warning};
use crate::saved::Model;
use crate::values::by_name;

/// The name of the capacity's trend.
pub(crate) const CAPACITY: &str = "capacity_ah";
/// The name of the resistance's trend.
pub(crate) const RESISTANCE: &str = "resistance_ohm";

/// One battery's capacity and resistance over the time of its log. All intervals are 95 % intervals.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Health {
    /// A few plain sentences: the worst findings, the state of health, what has changed, and what that is based on.
    pub verdict: Vec<String>,
    /// The status of the worst finding.
    pub status: HealthStatus,
    /// The faults that were found, worst first.
    #[serde(skip_deserializing)]
    pub findings: Vec<Finding>,
    /// The battery's name: that of its state file, or else of its log's file or folder.
    pub name: String,
    /// The time of the last row, in seconds since the first.
    pub end_s: Option<f64>,
    /// `end_s` as an ISO 8601 date and time, if the log has dates.
    pub end_time: Option<String>,
    /// Whether the model describes the log. If not, what rests on the model is withheld.
    pub fits: bool,
    /// The charge from full to empty at the log's usual current, at the log's end.
    pub capacity_ah: Capacity,
    /// The state of health: the capacity in percent of `rated_capacity_ah`, or else of the capacity at the log's start.
    pub soh_pct: Option<f64>,
    /// The interval of `soh_pct`.
    pub soh_ci95_pct: Option<[f64; 2]>,
    /// The setting `cell.capacity_ah`, if the state of health is stated against it.
    pub rated_capacity_ah: Option<f64>,
    /// The drop `resistance_after_s` into a step of current, over that current, at 25 C and mid SOC, at the log's end.
    pub resistance_ohm: Option<Interval>,
    /// The time into a step at which the resistance is stated: 10 s, or one row in a slower log.
    pub resistance_after_s: f64,
    /// Whether the log has a temperature. If not, the resistance is not referred to 25 C, and its trend includes the
    /// effect of the weather.
    pub has_temperature: bool,
    /// The trends of `capacity_ah` and `resistance_ohm`, where the log shows them.
    pub trends: Vec<HealthTrend>,
    /// The energy from full to empty at the log's usual current, at the log's end.
    pub energy_wh: Option<Interval>,
    /// The energy that the battery gives back, in percent of what it takes, in the log's actual use.
    pub round_trip_efficiency_pct: Option<Interval>,
    /// Half of the charge that went in and out, over the rated capacity or else the capacity at the log's start.
    pub equivalent_full_cycles: Option<Interval>,
    /// The logged charge and energy. Whatever passed during gaps is not included.
    pub throughput: Throughput,
    /// The usual current of a discharge.
    pub usual_current_a: f64,
    /// The capacity according to each kind of evidence alone.
    pub evidence: Vec<CapacityEvidence>,
    /// The parts of the log, in the order of time.
    pub periods: Vec<Period>,
    /// Each cell of a pack against the median cell, if the log has their voltages.
    #[serde(skip_deserializing)]
    pub cells: Vec<CellHealth>,
    /// How far apart the cells are. The highest and the lowest cell voltage are enough to give it.
    #[serde(skip_deserializing)]
    pub imbalance: Option<Imbalance>,
    /// The parameters of the model's terms at the log's end, at 25 C and mid SOC.
    #[serde(serialize_with = "by_name", skip_deserializing)]
    pub parameters: Vec<CalibratedParameter>,
    /// The fitted OCV curve, as `[soc, volts]`, over the range that the log covers.
    pub ocv: Vec<[f64; 2]>,
    /// The root mean square of the model's error, on means over a minute or more.
    pub rmse_v: Option<f64>,
    /// What to know before using the result.
    pub warnings: Vec<Warning>,
    #[serde(skip, default = "no_model")]
    pub(crate) model: Result<Model>,
    /// Why the capacity and the resistance could not be estimated at all.
    #[serde(skip)]
    pub(crate) failure: Option<Error>,
    /// The charge of one unit of SOC on `ocv`.
    #[serde(skip)]
    pub(crate) ocv_unit_ah: Option<f64>,
    /// The rated capacity, even if the state of health cannot be stated against it.
    #[serde(skip)]
    pub(crate) given_capacity_ah: Option<f64>,
    #[serde(skip)]
    pub(crate) offsets: OffsetHistory,
    /// Converts the periods' times to dates.
    #[serde(skip)]
    pub(crate) epoch: Option<Epoch>,
}

pub(super) fn no_model() -> Result<Model> {
    Err(Error::NoResult("there is no model of this battery".to_owned()))
}

impl Health {
    /// Whether the result has a capacity, a state of health, or a resistance.
    pub fn is_usable(&self) -> bool {
        self.capacity_ah.value.is_some() || self.soh_pct.is_some() || self.resistance_ohm.is_some()
    }

    /// The trend of `capacity_ah` or of `resistance_ohm`.
    pub fn trend(&self, parameter: &str) -> Option<&HealthTrend> {
        self.trends.iter().find(|trend| trend.parameter == parameter)
    }

    /// The model of the battery as it is at the log's end.
    pub fn model(&self) -> Result<Model> {
        self.model.clone()
    }
}

/// What defines full and empty for a capacity.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Basis {
    /// The log reaches full and empty.
    Voltage,
    /// A given OCV curve.
    Ocv,
    /// The log's SOC column.
    BmsSoc,
    /// Nothing defines them, so only the change of the capacity is known.
    Relative,
}

/// A capacity, and what defines its scale.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Capacity {
    /// `None` if the basis is [`Basis::Relative`].
    pub value: Option<f64>,
    /// The interval of `value`.
    pub ci95: Option<[f64; 2]>,
    /// What defines full and empty.
    pub basis: Basis,
}

/// What one kind of evidence says of the capacity, as a mean over the periods that have it.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CapacityEvidence {
    /// The kind of evidence.
    pub kind: EvidenceKind,
    /// How many discharges, stretches of the log or changes of SOC the evidence consists of.
    pub count: usize,
    /// `None` if this evidence gives only the change.
    pub capacity_ah: Option<Interval>,
    /// The trend over the log by this evidence alone, in percent.
    pub change_pct: Option<Interval>,
}

/// A source of knowledge of the capacity.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum EvidenceKind {
    /// The charge that was counted from full to empty.
    FullDischarges,
    /// How far the OCV curve must be stretched to follow the voltage.
    VoltageCurve,
    /// The charge over the change of the log's SOC column.
    BmsSoc,
}

/// The change from the log's start to its end, along a straight line in the logarithm.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct HealthTrend {
    /// `capacity_ah` or `resistance_ohm`.
    pub parameter: String,
    /// In percent of the line's value at the start.
    pub change_pct: f64,
    /// The interval of `change_pct`.
    pub ci95: [f64; 2],
}

impl HealthTrend {
    /// Whether the interval excludes zero.
    pub fn is_significant(&self) -> bool {
        self.ci95[0] > 0.0 || self.ci95[1] < 0.0
    }
}

/// The charge and the energy that went through the terminals.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Throughput {
    /// The charge that went into the battery.
    pub charged_ah: f64,
    /// The charge that came out of the battery.
    pub discharged_ah: f64,
    /// The energy that went into the battery.
    pub charged_wh: f64,
    /// The energy that came out of the battery.
    pub discharged_wh: f64,
}

/// One part of the log. Its values are those at its middle.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Period {
    /// The start, in seconds since the log's first row.
    pub start_s: f64,
    /// The end, in seconds since the log's first row.
    pub end_s: f64,
    /// `start_s` as an ISO 8601 date and time, if the log has dates.
    pub start_time: Option<String>,
    /// `None` if the basis is [`Basis::Relative`].
    pub capacity_ah: Option<f64>,
    /// The lower end of the capacity's interval.
    pub capacity_low_ah: Option<f64>,
    /// The upper end of the capacity's interval.
    pub capacity_high_ah: Option<f64>,
    /// As [`Health::resistance_ohm`].
    pub resistance_ohm: Option<f64>,
    /// The lower end of the resistance's interval.
    pub resistance_low_ohm: Option<f64>,
    /// The upper end of the resistance's interval.
    pub resistance_high_ohm: Option<f64>,
    /// As [`Health::soh_pct`].
    pub soh_pct: Option<f64>,
    /// The lower end of the interval of `soh_pct`.
    pub soh_low_pct: Option<f64>,
    /// The upper end of the interval of `soh_pct`.
    pub soh_high_pct: Option<f64>,
    /// The equivalent full cycles since the log's start, if the capacity is known.
    pub cycles: Option<f64>,
    /// Half of the charge that has gone in and out since the log's start.
    pub throughput_ah: f64,
    /// The mean temperature.
    pub temperature_c: Option<f64>,
    /// As [`Health::rmse_v`].
    pub rmse_v: Option<f64>,
}
