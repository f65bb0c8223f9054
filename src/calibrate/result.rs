//! What a calibration returns. The field names are the keys of the JSON output.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::data::Log;
use crate::error::{Error, Result, Warning};
use crate::model::open::OpenModel;
use crate::saved::{Model, Prediction};
use crate::values::{Named, by_name};

/// One model from many logs, and how well it does.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Calibration {
    /// The circuit that a small signal sees.
    pub circuit: String,
    /// The logs that the model was fitted to.
    pub logs: Vec<LogScore>,
    /// Other logs, predicted from their current and temperature.
    pub validation: Vec<LogScore>,
    /// The rms error on all fitted logs.
    pub rmse_v: f64,
    /// The rms error when each part of the logs is predicted from the others.
    pub cross_validated_rmse_v: f64,
    /// Whether the model has `soc`, `temperature`, `current`, `hysteresis`, and any other term that the data may leave
    /// out.
    pub dependences: BTreeMap<String, Dependence>,
    /// The activation energies of the resistance that follows the current at once (`instant`), within about a minute
    /// (`fast`), and later (`slow`), at the middle SOC and temperature of the logs.
    /// It is empty if the temperature is left out.
    pub activation_kj_mol: BTreeMap<String, Interval>,
    /// Half of the gap between charge and discharge, at the middle SOC.
    pub hysteresis_v: Option<Interval>,
    /// The SOC over which the hysteresis goes 63 % of its way.
    pub hysteresis_soc: Option<Interval>,
    /// The parameters of every term, at 25 C and the middle of the logs' SOC.
    #[serde(serialize_with = "by_name")]
    pub parameters: Vec<CalibratedParameter>,
    /// The solver's name.
    pub solver: String,
    /// Whether the last solve found a minimum.
    pub converged: bool,
    /// Why the solver stopped there.
    pub termination: String,
    /// The solver's evaluations in all solves. Each is a pass over the logs.
    pub passes: usize,
    /// What to know before using the model.
    pub warnings: Vec<Warning>,
    #[serde(skip)]
    pub(crate) model: Model,
    /// That model's terms, ready to run.
    #[serde(skip)]
    pub(crate) open_model: OpenModel,
}

impl Calibration {
    /// The parameter with this name, such as `R0` or `h.M`.
    pub fn parameter(&self, name: &str) -> Option<&CalibratedParameter> {
        self.parameters.iter().find(|parameter| parameter.name == name)
    }

    /// The model, to save, to predict with or to export. It fails if the fit did not converge.
    pub fn model(&self) -> Result<Model> {
        if !self.converged {
            let advice = "give the solver more evaluations, try the default one, or check each log with `fit`";
            return Err(Error::NoResult(format!("the calibration did not settle ({}); {advice}", self.termination)));
        }
        Ok(self.model.clone())
    }
}

/// One parameter of a calibrated model, at 25 C and the middle of the logs' SOC.
#[derive(Clone, Debug, Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct CalibratedParameter {
    /// Such as `R0`, `C1.tau` or `h.M`.
    #[serde(skip)]
    pub name: String,
    /// The estimate, in `unit`.
    pub value: f64,
    /// The unit, which is `1` for a pure number.
    pub unit: String,
    /// Its 95 % interval.
    pub ci95: [f64; 2],
    /// Whether it varies with the SOC.
    pub depends_on_soc: bool,
    /// The activation energy, if the parameter varies with the temperature. Above 0, the impedance that the parameter
    /// stands for is higher in the cold.
    pub activation_kj_mol: Option<Interval>,
}

impl Named for CalibratedParameter {
    fn name(&self) -> &str {
        &self.name
    }
}

/// Whether the model has an effect.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Dependence {
    /// False if the effect is left out.
    pub used: bool,
    /// Why the effect is left out.
    pub note: Option<String>,
}

/// A value with its uncertainty.
#[derive(Clone, Copy, Debug, Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct Interval {
    /// The estimate.
    pub value: f64,
    /// Its 95 % interval.
    pub ci95: [f64; 2],
}

/// The model's error on one log.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct LogScore {
    /// The name of the log's file.
    pub name: String,
    /// The number of rows that have a voltage.
    pub samples: usize,
    /// The root mean square of the error.
    pub rmse_v: f64,
    /// The largest absolute error.
    pub max_error_v: f64,
    /// The lowest and the highest SOC.
    pub soc: [f64; 2],
    /// The lowest and the highest temperature, if the log has a temperature.
    pub temperature_c: Option<[f64; 2]>,
    /// What the log's current sensor adds to a discharging current, if the fit found a significant offset.
    pub current_offset_a: Option<Interval>,
    #[serde(skip)]
    pub(crate) log: Log,
    /// The measured less the modelled voltage, at each row.
    #[serde(skip)]
    pub(crate) error_v: Vec<f64>,
}

impl LogScore {
    pub(super) fn new(log: Log, soc: &[f64], error_v: Vec<f64>) -> Self {
        let present = || error_v.iter().filter(|error| !error.is_nan());
        Self {
            name: log.name().to_owned(),
            samples: present().count(),
            rmse_v: (present().map(|error| error * error).sum::<f64>() / present().count() as f64).sqrt(),
            max_error_v: present().fold(0.0, |largest, error| error.abs().max(largest)),
            soc: crate::numeric::range(soc.iter().copied()).into(),
            current_offset_a: None,
            temperature_c: log.filled_temperature_c().map(|celsius| crate::numeric::range(celsius).into()),
            log,
            error_v,
        }
    }

    /// The score of a prediction, whose log must have one voltage column.
    pub(crate) fn from_prediction(Prediction { log, soc, error_v, .. }: Prediction) -> Self {
        Self::new(log, &soc, error_v)
    }
}
