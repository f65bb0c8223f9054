//! A log of one cell as `fit` prepares it, for the commands that simulate a model row by row.
//!
//! A fit of the default circuit finds the logger and the spikes. `fit` applies the logger's filter to its circuit's
//! voltage. Here it is applied to the current that drives the model, which is the same for all that is linear.

use std::sync::Arc;

use super::fit::fit_cells;
use super::infer::Logger;
use super::prepare::{PreparedLog, VoltageLogger};
use super::settings::Settings;
use super::whole_log::repaired;
use crate::data::Log;
use crate::error::{FitError, Result};
use crate::model::Discretisation;
use crate::model::logger::Filter;

pub(crate) struct Aligned {
    /// With its current repaired, each voltage in the row where it was read, and no weight on a spike.
    pub log: Log,
    /// What the current does between rows.
    pub rule: Discretisation,
    /// The voltages were moved back by so many rows.
    pub late_rows: isize,
    /// Voltages to fit in place of those that a deadband has held.
    pub imputed_v: Option<Arc<[f64]>>,
    /// What is left of a delay or a smoothing, if there is one.
    filter: Option<Filter>,
}

impl Aligned {
    /// `settings` have the default circuit. The log may have no voltage.
    pub fn new(settings: &Settings, log: &Log) -> Result<Self> {
        if log.channels.is_empty() || log.sign_unknown {
            return Ok(Self { log: log.clone(), rule: settings.rule(), late_rows: 0, imputed_v: None, filter: None });
        }
        let (current, repaired) = repaired(settings, log);
        let log = Log::clone(&repaired);
        let mut aligned = Self { log, rule: current.rule, late_rows: 0, imputed_v: None, filter: None };
        let Ok(prepared) = PreparedLog::new(settings, &repaired, current) else { return Ok(aligned) };
        let stated = VoltageLogger::at_first_sight(&prepared, 0)?;
        let estimate = match fit_cells(&prepared, &[], true)?.remove(0) {
            Err(error @ FitError::Settings(_)) => return Err(error.into()),
            fitted => fitted.ok(),
        };
        // A fit that says nothing of the cell says nothing of its logger either, but still shows what is a spike.
        let usable = estimate.as_ref().filter(|estimate| estimate.is_usable());
        let logger = usable.map_or(&stated, |estimate| &estimate.context.logger);
        let summary = Logger::new(&prepared, 0, logger);
        aligned.log.channels[0].voltage_v = logger.aligned(&prepared, 0).into_owned();
        aligned.log.warnings.extend(summary.lag_warning(logger.step_s));
        aligned.rule = summary.current_between_rows;
        aligned.late_rows = logger.late_rows;
        aligned.filter = summary.has_lag(logger.step_s).then(|| logger.filter.clone());

        let is_aligned_alike = |late_rows: isize| late_rows == logger.late_rows;
        let context = estimate.as_ref().map(|estimate| &estimate.context);
        let context = context.filter(|context| is_aligned_alike(context.logger.late_rows));
        if let Some(rows) = context.and_then(|context| context.rows.as_ref()) {
            let weights = aligned.log.weight.get_or_insert_with(|| vec![1.0; rows.factors.len()]);
            weights.iter_mut().zip(&*rows.factors).for_each(|(weight, factor)| *weight *= factor);
            aligned.log.warnings.extend(rows.warning.clone());
            aligned.imputed_v = rows.voltage_v.clone();
        }
        Ok(aligned)
    }

    /// For a model that was fitted to logs as they were smoothed, and so has that smoothing within it.
    pub fn without_filter(self) -> Self {
        Self { filter: None, ..self }
    }

    pub fn has_filter(&self) -> bool {
        self.filter.is_some()
    }

    /// The current as late and as smooth as the voltage is.
    pub fn driving_current_a(&self) -> Vec<f64> {
        let mut current_a = self.log.current_a.clone();
        if let Some(filter) = &self.filter {
            self.log.runs().for_each(|run| filter.apply(&mut current_a[run]));
        }
        current_a
    }
}
