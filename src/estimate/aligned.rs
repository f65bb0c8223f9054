//! A log of one cell as `fit` prepares it, for the commands that simulate a model row by row.
//!
//! A fit of the default circuit finds the logger and the spikes. `fit` applies the logger's filter to its circuit's
//! voltage. Here it is applied to the current that drives the model, which is equivalent for every linear part of it.

use std::sync::Arc;

use super::fit::fit_cells;
use super::infer::Logger;
use super::prepare::{PreparedLog, VoltageLogger};
use super::select::Reweighting;
use super::settings::Settings;
use super::whole_log::screen_and_repair;
use crate::data::Log;
use crate::error::{FitError, Result};
use crate::model::Discretisation;
use crate::model::logger::Filter;

pub(crate) struct Aligned {
    /// The log with its current repaired, each voltage in the row where it was read, and no weight on a spike.
    pub log: Log,
    /// The discretisation: what the current does between rows.
    pub discretisation: Discretisation,
    /// The voltages were moved back by this many rows.
    pub late_rows: isize,
    /// Voltages to fit in place of those that a deadband has held.
    pub imputed_v: Option<Arc<[f64]>>,
    /// The filter for the delay or smoothing that remains after that move, if any does.
    filter: Option<Filter>,
}

impl Aligned {
    /// `settings` must have the default circuit. The log may have no voltage.
    pub fn new(settings: &Settings, log: &Log) -> Result<Self> {
        if log.channels.is_empty() || log.sign_unknown {
            return Ok(Self {
                log: log.clone(),
                discretisation: settings.discretisation(),
                late_rows: 0,
                imputed_v: None,
                filter: None,
            });
        }
        let (current, repaired) = screen_and_repair(settings, log);
        let log = Log::clone(&repaired);
        let mut aligned =
            Self { log, discretisation: current.discretisation, late_rows: 0, imputed_v: None, filter: None };
        let Ok(prepared) = PreparedLog::new(settings, &repaired, current) else { return Ok(aligned) };
        let stated_logger = VoltageLogger::before_fit(&prepared, 0)?;
        let estimate = match fit_cells(&prepared, &[], true)?.remove(0) {
            Err(error @ FitError::Settings(_)) => return Err(error.into()),
            fitted => fitted.ok(),
        };
        // A fit that says nothing of the cell says nothing of its logger either, but still shows what is a spike.
        let logger = match &estimate {
            Some(estimate) if estimate.is_usable() => &estimate.context.logger,
            _ => &stated_logger,
        };
        let summary = Logger::new(&prepared, 0, logger);
        aligned.log.channels[0].voltage_v = logger.aligned_voltages(&prepared, 0).into_owned();
        aligned.log.warnings.extend(summary.lag_warning(logger.step_s));
        aligned.discretisation = summary.current_between_rows;
        aligned.late_rows = logger.whole_delay_rows;
        if summary.has_lag(logger.step_s) {
            aligned.filter = Some(logger.filter.clone());
        }

        // The fit's row weights hold only if it moved the voltages by the same number of rows.
        if let Some(estimate) = &estimate
            && estimate.context.logger.whole_delay_rows == logger.whole_delay_rows
            && let Some(reweighting) = &estimate.context.rows
        {
            aligned.apply_row_weights(reweighting);
        }
        Ok(aligned)
    }

    fn apply_row_weights(&mut self, reweighting: &Reweighting) {
        let weights = self.log.weight.get_or_insert_with(|| vec![1.0; reweighting.factors.len()]);
        for (weight, factor) in weights.iter_mut().zip(reweighting.factors.iter()) {
            *weight *= factor;
        }
        if let Some(warning) = &reweighting.warning {
            self.log.warnings.push(warning.clone());
        }
        self.imputed_v = reweighting.imputed_v.clone();
    }

    /// Drops the filter. That suits a model that was fitted to smoothed logs as they were, and so includes the
    /// smoothing.
    pub fn without_filter(self) -> Self {
        Self { filter: None, ..self }
    }

    pub fn has_filter(&self) -> bool {
        self.filter.is_some()
    }

    /// The current with the logger's filter applied, so that it is delayed and smoothed as the voltage is.
    pub fn driving_current_a(&self) -> Vec<f64> {
        let mut current_a = self.log.current_a.clone();
        if let Some(filter) = &self.filter {
            for run in self.log.runs() {
                filter.apply(&mut current_a[run]);
            }
        }
        current_a
    }
}
