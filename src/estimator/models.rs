//! The commands that make or run a model row by row: `calibrate` and `predict`.

use std::path::Path;

use serde::{Deserialize, Serialize};

use super::Estimator;
use crate::calibrate::{self, Calibration, Input, Job, LogConfig, LogScore, Options, parameter_names};
use crate::config::View;
use crate::data::{Cell, CellConfig, DataConfig, Log, Source, Want};
use crate::error::{Result, Warning, input, require};
use crate::estimate::{self, Constraints, FitConfig, LoggerConfig, Loss, ModelConfig, Settings};
use crate::model::{Circuit, Discretisation, Elements};
use crate::run::predict_within_limits;
use crate::saved::{Model, Prediction, predict};

/// The keys of a config that a prediction reads.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct PredictOptions {
    data: DataConfig,
    cell: CellConfig,
    logger: LoggerConfig,
    fit: LossOption,
    calibrate: LogsOption,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct LossOption {
    loss: Loss,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct LogsOption {
    logs: Vec<LogConfig>,
}

/// The settings of the preliminary fit that finds a log's logger and its spikes. They do not depend on the user's model
/// or solver.
pub(super) fn preparation(
    logger: &LoggerConfig,
    loss: Loss,
    discretisation: Option<Discretisation>,
) -> Result<Settings> {
    let model = ModelConfig { discretisation, ..ModelConfig::default() };
    // Huber's weights would reflect the misfit of this simple circuit. The calibration computes its weights itself.
    let loss = if loss == Loss::Huber { Loss::Spikes } else { loss };
    let circuit = Circuit::parse(&model.circuit, &Elements::default())?;
    let settings = Settings {
        model,
        logger: logger.clone(),
        fit: FitConfig { loss, guard: Some(false), ..FitConfig::default() },
        ..Settings::for_circuit(circuit)
    };
    estimate::check(&settings)?;
    Ok(settings)
}

fn is_file_of(path: &Path, log: &Log) -> bool {
    log.path.is_some() && path.canonicalize().ok() == log.path
}

/// Applies the log's entry in `calibrate.logs`, if it has one: its starting SOC and its constant temperature.
fn with_entry(mut log: Log, entries: &[LogConfig], soc0: Option<f64>) -> Result<Input> {
    let mut matching = entries.iter().filter(|entry| is_file_of(&entry.path, &log));
    let Some(entry) = matching.next() else { return Ok(Input { log, soc0 }) };
    let with_log_name = |error| input!("`calibrate.logs`: {}: {error}", log.name());
    require!(matching.next().is_none(), "`calibrate.logs` has {} twice", log.name());
    CellConfig { soc0: entry.soc0, ..CellConfig::default() }.load().map_err(with_log_name)?;
    let constant = DataConfig { temperature_c: entry.temperature_c, ..DataConfig::default() };
    if let Some(celsius) = constant.temperature_c().map_err(with_log_name)? {
        log.temperature_c = Some(vec![celsius; log.len()]);
    }
    Ok(Input { log, soc0: entry.soc0.or(soc0) })
}

impl Estimator {
    /// Fits one model over SOC, temperature and current to some logs of one battery, and scores it on others.
    ///
    /// A file of `calibrate.logs` that is in neither list is read and fitted too.
    pub fn calibrate(&self, logs: &[Log], validation: &[Log]) -> Result<Calibration> {
        let View { options: job, warnings: unused } = self.calibration_job()?;
        let entries = &job.options.calibrate.logs;
        let mut logs = logs.to_vec();
        for entry in entries {
            if !logs.iter().chain(validation).any(|log| is_file_of(&entry.path, log)) {
                logs.push(self.read(&entry.path).map_err(|error| input!("`calibrate.logs`: {error}"))?);
            }
        }
        let inputs = logs.into_iter().map(|log| with_entry(log, entries, job.cell.soc0));
        let mut calibration = calibrate::calibrate(&job, inputs.collect::<Result<_>>()?, &self.observer)?;
        calibration.warnings.extend(unused);

        let preparation = preparation(&job.options.logger, job.options.fit.loss, None)?;
        for log in validation {
            require!(log.channels.len() == 1, "{}: a log to validate on needs one voltage", log.name());
            let Input { log, soc0 } = with_entry(log.clone(), entries, job.cell.soc0)?;
            // The model has the curve and the capacity that go with it.
            let cell = Cell { soc0: soc0.filter(|_| !calibration.model.relative_soc), ..Cell::default() };
            let prediction = predict(&calibration.model, &self.elements, log, &cell, &preparation)?;
            calibration
                .warnings
                .extend(prediction.warnings.iter().map(|warning| warning.of_log(prediction.log.name())));
            calibration.validation.push(LogScore::from_prediction(prediction));
        }
        Ok(calibration)
    }

    /// The calibration's job, with a warning for each setting that a calibration does not read.
    pub(super) fn calibration_job(&self) -> Result<View<Job>> {
        let View { options, warnings } = self.config.view::<Options>("calibrate")?;
        let job = Job {
            preparation: preparation(&options.logger, options.fit.loss, options.model.discretisation)?,
            cell: self.cell()?.clone(),
            elements: self.elements.with_formulas(&options.elements)?,
            solver: self.solvers.build(&options.solver.name, &options.solver)?,
            names_of_fit: self.names_of_fit()?,
            toml: self.toml(),
            options,
        };
        Ok(View { options: job, warnings })
    }

    /// Runs a model on a log, or on a current or a power alone, from rest at `cell.soc0`. It stops at the `[limits]`.
    pub fn predict<'a>(&self, model: &Model, source: impl Into<Source<'a>>) -> Result<Prediction> {
        let View { options, warnings: unused } = self.config.view::<PredictOptions>("predict")?;
        let log = source.into().read(&options.data, Want::Load)?;
        let Input { log, soc0 } = with_entry(log, &options.calibrate.logs, self.cell()?.soc0)?;
        let cell = Cell { soc0, ..Cell::clone(self.cell()?) };
        let preparation = preparation(&options.logger, options.fit.loss, None)?;
        let limits = &self.config.sections.limits;
        let mut prediction = predict_within_limits(model, &self.elements, log, &cell, &preparation, limits)?;
        prediction.warnings.extend(unused);
        Ok(prediction)
    }

    /// Removes the constraints that apply only to `calibrate`, and returns a warning for each setting that only
    /// `calibrate` reads. `names` are the parameters of the fit.
    pub(super) fn without_calibration(&self, constraints: &mut Constraints, names: &[String]) -> Result<Vec<Warning>> {
        let sections = &self.config.sections;
        let mut keys: Vec<String> = Vec::new();
        if sections.calibrate.circuit.is_some() {
            keys.push("calibrate.circuit".to_owned());
        }
        if sections.calibrate.terms.is_some() {
            keys.push("calibrate.terms".to_owned());
        }
        if !sections.calibrate.logs.is_empty() {
            keys.push("calibrate.logs".to_owned());
        }
        keys.extend(sections.depends.iter().flat_map(|depends| depends.0.keys()).map(|name| format!("depends.{name}")));
        if !keys.is_empty() || constraints.names().any(|name| !names.contains(name)) {
            let options = self.config.view::<Options>("calibrate")?.options;
            let calibration_names = parameter_names(&options, &self.elements.with_formulas(&options.elements)?)?;
            keys.extend(constraints.remove(|name| !names.contains(name) && calibration_names.contains(name)));
        }
        Ok(keys.iter().map(|key| Warning::unused_setting(key, "it is for `calibrate`")).collect())
    }
}
