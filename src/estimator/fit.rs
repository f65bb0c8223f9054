//! The command that fits a circuit to one log.

use super::Estimator;
use crate::data::Log;
use crate::error::{FitError, Result};
use crate::estimate::{self, Estimate};

impl Estimator {
    /// Estimates the circuit of one cell. Check [`Estimate::is_usable`], or each parameter's
    /// `identified`, before using a value.
    pub fn fit(&self, log: &Log) -> Result<Estimate> {
        Ok(self.try_fit(log)?)
    }

    /// As [`fit`](Self::fit), with an error that says which kind of failure it is.
    pub fn try_fit(&self, log: &Log) -> std::result::Result<Estimate, FitError> {
        let settings = self.settings().map_err(FitError::settings)?;
        let mut estimate = estimate::fit_with_capacity(&settings, log)?;
        estimate.warnings.extend(self.uncut_warning(log));
        Ok(estimate)
    }
}
