//! A cheap test for whether the logger may have changed since it was settled.
//!
//! A change of the logger moves the parameters as ageing would, or raises the residuals. So each window is compared
//! with a baseline: the last window whose logger was checked. If it differs, the window is fitted again with its logger
//! estimated from its rows alone.

use crate::estimate::{Estimate, ParameterEstimate};
use crate::model::Role;

/// The tolerance on the leading parameter, in standard errors of the difference between two windows.
const TOLERANCE_SIGMAS: f64 = 3.0;
/// The smallest relative tolerance. A smaller change is not worth a second fit.
const MIN_TOLERANCE: f64 = 0.02;
/// The largest relative tolerance. A larger change is always worth a second fit.
const MAX_TOLERANCE: f64 = 0.1;
/// A rise of the residuals' variance by more than this factor also requires a second fit.
const MAX_VARIANCE_RATIO: f64 = 1.5;

/// A window whose logger was checked.
struct Baseline {
    /// The leading parameter's value, if it was identified.
    value: Option<f64>,
    /// The share by which that value may change.
    tolerance: f64,
    /// The logarithm of the residuals' variance.
    ln_variance: f64,
}

#[derive(Default)]
pub(super) struct LoggerWatch {
    baseline: Option<Baseline>,
}

/// The series resistance, which a logger moves most, or else the first free parameter. `None` unless it is identified.
fn leading_parameter(estimate: &Estimate) -> Option<&ParameterEstimate> {
    let mut free = estimate.parameters.iter().filter(|parameter| !parameter.fixed);
    let series = free.clone().find(|parameter| parameter.role == Role::SeriesResistance);
    let leading = series.or(free.next())?;
    leading.identified.then_some(leading)
}

/// The relative standard error without the logger's part, which windows with the same logger share.
fn relative_error_without_logger(parameter: &ParameterEstimate) -> f64 {
    let variance = parameter.std_error.powi(2) - parameter.logger_error.powi(2);
    variance.max(0.0).sqrt() / parameter.value
}

impl LoggerWatch {
    pub fn has_baseline(&self) -> bool {
        self.baseline.is_some()
    }

    /// Whether this fit with the settled logger requires a second fit. The first window always does, as the logger was
    /// settled on more rows than the window has, and may have changed within them.
    pub fn suspects_change(&self, estimate: &Estimate) -> bool {
        let Some(baseline) = &self.baseline else { return true };
        let has_moved = match (baseline.value, leading_parameter(estimate)) {
            (Some(before), Some(now)) => (now.value / before - 1.0).abs() > baseline.tolerance,
            (Some(_), None) | (None, Some(_)) => true,
            (None, None) => false,
        };
        has_moved || estimate.context.diagnostics.ln_variance > baseline.ln_variance + MAX_VARIANCE_RATIO.ln()
    }

    /// Takes a fit whose logger has been checked as the baseline for later windows.
    pub fn set_baseline(&mut self, estimate: &Estimate) {
        let leading = leading_parameter(estimate);
        let ln_variance = estimate.context.diagnostics.ln_variance;
        if let (Some(baseline), None) = (&mut self.baseline, leading) {
            // A window in which the logger changes may fit neither logger. The earlier value is kept, so that later
            // windows without a value remain suspect.
            baseline.ln_variance = ln_variance;
            return;
        }
        let difference_error = std::f64::consts::SQRT_2 * leading.map_or(0.0, relative_error_without_logger);
        let tolerance = (TOLERANCE_SIGMAS * difference_error).clamp(MIN_TOLERANCE, MAX_TOLERANCE);
        self.baseline = Some(Baseline { value: leading.map(|leading| leading.value), tolerance, ln_variance });
    }
}
