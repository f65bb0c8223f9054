//! What `health` returns. The field names are the keys of the JSON output.

use serde::{Deserialize, Serialize};

use super::cell_result::{CellHealth, Imbalance, OffsetHistory};
use super::finding::{Finding, HealthStatus};
use crate::calibrate::{CalibratedParameter, Interval};
use crate::data::Epoch;
use crate::error::{Error, Result, Warning};
use crate::saved::Model;
use crate::values::by_name;

/// The names of the trends.
pub(crate) const CAPACITY: &str = "capacity_ah";
pub(crate) const RESISTANCE: &str = "resistance_ohm";

/// One battery's capacity and resistance over the time of its log. All intervals hold the truth 95 times in 100.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Health {
    /// In a few plain sentences: the worst findings, the state of health, what has changed, and what that rests on.
    pub verdict: Vec<String>,
    /// That of the worst finding.
    pub status: HealthStatus,
    /// From the worst.
    #[serde(skip_deserializing)]
    pub findings: Vec<Finding>,
    /// Of the battery: that of its state's file, or else of its file or its folder.
    pub name: String,
    /// The time of the last row, in seconds since the first.
    pub end_s: Option<f64>,
    /// The same as ISO 8601 has it, if the log has dates.
    pub end_time: Option<String>,
    /// Whether the model describes the log. If not, what rests on the model is withheld.
    pub fits: bool,
    /// The charge from full to empty at the log's usual current, at the log's end.
    pub capacity_ah: Capacity,
    /// That capacity in percent of `rated_capacity_ah`, or else of the capacity at the log's start.
    pub soh_pct: Option<f64>,
    /// Its interval.
    pub soh_ci95_pct: Option<[f64; 2]>,
    /// From `cell.capacity_ah`, if the state of health is against that.
    pub rated_capacity_ah: Option<f64>,
    /// The drop `resistance_after_s` into a step of current, over that current, at 25 C and mid SOC, at the log's end.
    pub resistance_ohm: Option<Interval>,
    /// 10 s, or one row in a slower log.
    pub resistance_after_s: f64,
    /// Whether the log has a temperature. If not, the resistance is as it was found, and the weather is in its trend.
    pub has_temperature: bool,
    /// Of `capacity_ah` and `resistance_ohm`, where the log shows them.
    pub trends: Vec<HealthTrend>,
    /// The energy from full to empty at the log's usual current, at the log's end.
    pub energy_wh: Option<Interval>,
    /// The energy that the battery gives back, in percent of what it takes, in the log's own use.
    pub round_trip_efficiency_pct: Option<Interval>,
    /// Half of the charge that went in and out, over the rated capacity or else the capacity at the log's start.
    pub equivalent_full_cycles: Option<Interval>,
    /// What was counted. Gaps are not in it.
    pub throughput: Throughput,
    /// The usual current of a discharge.
    pub usual_current_a: f64,
    /// What each kind of evidence says of the capacity by itself.
    pub evidence: Vec<CapacityEvidence>,
    /// In the order of time.
    pub periods: Vec<Period>,
    /// Each cell of a pack against the median cell, if the log has their voltages.
    #[serde(skip_deserializing)]
    pub cells: Vec<CellHealth>,
    /// How far apart those are. The highest and the lowest cell's voltages are enough for it.
    #[serde(skip_deserializing)]
    pub imbalance: Option<Imbalance>,
    /// Of the model's terms at the log's end, at 25 C and mid SOC.
    #[serde(serialize_with = "by_name", skip_deserializing)]
    pub parameters: Vec<CalibratedParameter>,
    /// The OCV curve that was learnt, as `[soc, volts]`, over the range that the log has seen.
    pub ocv: Vec<[f64; 2]>,
    /// The root mean square of the model's error, on means over a minute or more.
    pub rmse_v: Option<f64>,
    /// What to know before using it.
    pub warnings: Vec<Warning>,
    #[serde(skip, default = "no_model")]
    pub(crate) model: Result<Model>,
    /// Why the log gave no record at all.
    #[serde(skip)]
    pub(crate) failure: Option<Error>,
    /// The charge of one unit of SOC on `ocv`.
    #[serde(skip)]
    pub(crate) ocv_unit_ah: Option<f64>,
    /// The rated capacity, also where the state of health cannot be against it.
    #[serde(skip)]
    pub(crate) given_capacity_ah: Option<f64>,
    #[serde(skip)]
    pub(crate) offsets: OffsetHistory,
    /// Of the periods' times.
    #[serde(skip)]
    pub(crate) epoch: Option<Epoch>,
}

pub(super) fn no_model() -> Result<Model> {
    Err(Error::NoResult("there is no model of this battery".to_owned()))
}

impl Health {
    /// Whether it has a capacity, a change of it, or a resistance.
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

/// What set the two ends of a capacity.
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
    /// Nothing does, so only the change is known.
    Relative,
}

/// A capacity, and what set its scale.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Capacity {
    /// `None` if the basis is [`Basis::Relative`].
    pub value: Option<f64>,
    /// Its interval.
    pub ci95: Option<[f64; 2]>,
    /// What set full and empty.
    pub basis: Basis,
}

/// What one kind of evidence says of the capacity, as a mean over the periods that have it.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CapacityEvidence {
    /// Which kind.
    pub kind: EvidenceKind,
    /// How many discharges, stretches or changes of SOC it rests on.
    pub count: usize,
    /// `None` if it gives only the change.
    pub capacity_ah: Option<Interval>,
    /// Its own trend over the log, in percent.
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
    /// Its interval.
    pub ci95: [f64; 2],
}

impl HealthTrend {
    /// Whether its interval excludes no change.
    pub fn is_significant(&self) -> bool {
        self.ci95[0] > 0.0 || self.ci95[1] < 0.0
    }
}

/// The charge and the energy that went through the terminals.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Throughput {
    /// Into the battery.
    pub charged_ah: f64,
    /// Out of it.
    pub discharged_ah: f64,
    /// Into the battery.
    pub charged_wh: f64,
    /// Out of it.
    pub discharged_wh: f64,
}

/// One part of the log. Its values are those at its middle.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Period {
    /// In seconds since the log's first row.
    pub start_s: f64,
    /// The same.
    pub end_s: f64,
    /// The date and time of `start_s` as ISO 8601 has it, if the log has dates.
    pub start_time: Option<String>,
    /// `None` if the basis is [`Basis::Relative`].
    pub capacity_ah: Option<f64>,
    /// The lower end of its interval.
    pub capacity_low_ah: Option<f64>,
    /// The upper end.
    pub capacity_high_ah: Option<f64>,
    /// As [`Health::resistance_ohm`].
    pub resistance_ohm: Option<f64>,
    /// The lower end of its interval.
    pub resistance_low_ohm: Option<f64>,
    /// The upper end.
    pub resistance_high_ohm: Option<f64>,
    /// As [`Health::soh_pct`].
    pub soh_pct: Option<f64>,
    /// The lower end of its interval.
    pub soh_low_pct: Option<f64>,
    /// The upper end.
    pub soh_high_pct: Option<f64>,
    /// The equivalent full cycles since the log's start, if the capacity is known.
    pub cycles: Option<f64>,
    /// Half of the charge that has gone in and out since the log's start.
    pub throughput_ah: f64,
    /// The mean.
    pub temperature_c: Option<f64>,
    /// As [`Health::rmse_v`].
    pub rmse_v: Option<f64>,
}
