//! What a calibration returns. The field names are the keys of the JSON output.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::data::Log;
use crate::error::{Error, Result, Warning};
use crate::saved::{Model, Prediction};

/// One model from many logs, and how well it does.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Calibration {
    /// The circuit that a small signal sees.
    pub circuit: String,
    /// The logs that it was fitted to.
    pub logs: Vec<LogScore>,
    /// Other logs, predicted from their current and temperature.
    pub validation: Vec<LogScore>,
    /// The error on all fitted logs.
    pub rmse_v: f64,
    /// The same where each part is predicted from the others.
    pub cross_validated_rmse_v: f64,
    /// Of `soc`, `temperature`, `current` and `hysteresis`.
    pub dependences: BTreeMap<String, Dependence>,
    /// Of the resistance that follows the current at once (`instant`), within about a minute (`fast`), and later
    /// (`slow`), at the middle SOC and temperature of the logs. It is empty if the temperature is left out.
    pub activation_kj_mol: BTreeMap<String, Interval>,
    /// Half of the gap between charge and discharge, at the middle SOC.
    pub hysteresis_v: Option<Interval>,
    /// The SOC over which the hysteresis goes 63 % of its way.
    pub hysteresis_soc: Option<Interval>,
    /// The solver's name.
    pub solver: String,
    /// Whether the fit settled.
    pub converged: bool,
    /// How often the logs were simulated.
    pub passes: usize,
    /// What to know before using it.
    pub warnings: Vec<Warning>,
    #[serde(skip)]
    pub(crate) model: Model,
}

impl Calibration {
    /// To save, to predict with or to export. It fails if the fit did not settle.
    pub fn model(&self) -> Result<Model> {
        let unsettled = || {
            Error::NoResult(
                "the calibration did not settle; try the default solver, and check each log with `fit`".to_owned(),
            )
        };
        self.converged.then(|| self.model.clone()).ok_or_else(unsettled)
    }
}

/// Whether the model has an effect.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Dependence {
    /// False if it is left out.
    pub used: bool,
    /// Why it is left out.
    pub note: Option<String>,
}

/// A value with its uncertainty.
#[derive(Clone, Copy, Debug, Serialize)]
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
    /// Of its file.
    pub name: String,
    /// The rows that have a voltage.
    pub samples: usize,
    /// The root mean square of the error.
    pub rmse_v: f64,
    /// The largest in size.
    pub max_error_v: f64,
    /// The lowest and the highest SOC.
    pub soc: [f64; 2],
    /// The same of the temperature, if it has one.
    pub temperature_c: Option<[f64; 2]>,
    #[serde(skip)]
    pub(crate) log: Log,
    /// Measured minus modelled, at each row.
    #[serde(skip)]
    pub(crate) error_v: Vec<f64>,
}

impl LogScore {
    pub(super) fn new(log: Log, soc: impl Iterator<Item = f64>, error_v: Vec<f64>) -> Self {
        let present = || error_v.iter().filter(|error| !error.is_nan());
        Self {
            name: log.name().to_owned(),
            samples: present().count(),
            rmse_v: (present().map(|error| error * error).sum::<f64>() / present().count() as f64).sqrt(),
            max_error_v: present().fold(0.0, |most, error| error.abs().max(most)),
            soc: crate::numeric::range(soc).into(),
            temperature_c: log.filled_temperature_c().map(|celsius| crate::numeric::range(celsius).into()),
            log,
            error_v,
        }
    }

    /// Of a log with one voltage.
    pub(crate) fn of_prediction(Prediction { log, soc, predicted_v, .. }: Prediction) -> Self {
        let error_v = log.channels[0]
            .voltage_v
            .iter()
            .zip(predicted_v)
            .map(|(measured, predicted)| measured - predicted)
            .collect();
        Self::new(log, soc.into_iter(), error_v)
    }
}
