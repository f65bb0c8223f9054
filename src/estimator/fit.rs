//! The command that fits a circuit to one log.

use super::Estimator;
use super::track::screening;
use crate::data::Log;
use crate::error::{FitError, Result};
use crate::estimate::{self, Estimate, Settings};
use crate::track::{HealthPass, Measured};

/// Over the whole of the given OCV curve, if the log's health record shows it.
fn mean_capacity(settings: &Settings, log: &Log) -> Result<Option<Measured>> {
    let screening = screening(&settings.logger)?;
    let health = HealthPass::new(settings, &screening, log, [0.0, f64::INFINITY]).finish_on_curve()?;
    Ok(health.as_ref().and_then(Measured::mean))
}

impl Estimator {
    /// Estimates the circuit of one cell. Check [`Estimate::is_usable`], or each parameter's
    /// `identified`, before using a value.
    pub fn fit(&self, log: &Log) -> Result<Estimate> {
        Ok(self.try_fit(log)?)
    }

    /// As [`fit`](Self::fit), with an error that says which kind of failure it is.
    pub fn try_fit(&self, log: &Log) -> std::result::Result<Estimate, FitError> {
        let settings = self.settings().map_err(FitError::settings)?;
        let mut estimate = estimate::fit(&settings, log)?;
        if estimate.is_usable() && settings.cell.ocv.is_some() {
            let capacity = mean_capacity(&settings, log).map_err(FitError::settings)?;
            estimate.capacity_ah = capacity.map(|measured| measured.capacity_ah);
            estimate.capacity_ah_se = capacity.map(|measured| measured.error_ah);
        }
        estimate.warnings.extend(self.uncut_warning(log));
        Ok(estimate)
    }
}
