//! Noticing that the settled logger may have stopped fitting.
//!
//! A logger that changes moves the parameters as ageing would, or spoils the fit. Either is cheap to see, and is the
//! cue to fit that window again with a logger of its own.

use crate::estimate::{Estimate, ParameterEstimate};
use crate::model::Role;

/// A change of the leading parameter is a cue from this many standard errors of a difference,
const SIGMAS: f64 = 3.0;
/// but within these shares of it. Smaller changes are not worth a second fit, and larger ones always are.
const LEAST_CHANGE: f64 = 0.02;
const MOST_CHANGE: f64 = 0.1;
/// So is a rise of the residuals' variance by this factor.
const WORSE: f64 = 1.5;

/// A window in which the logger was seen to hold.
struct Benchmark {
    /// The leading parameter's value, if it was identified, and the share by which it may move.
    value: Option<f64>,
    tolerance: f64,
    ln_variance: f64,
}

#[derive(Default)]
pub(super) struct LoggerWatch {
    benchmark: Option<Benchmark>,
}

/// The series resistance, which a logger moves most, or else the first free parameter. `None` unless it is identified.
fn leading_parameter(estimate: &Estimate) -> Option<&ParameterEstimate> {
    let free = estimate.parameters.iter().filter(|parameter| !parameter.fixed);
    free.min_by_key(|parameter| parameter.role != Role::SeriesResistance).filter(|parameter| parameter.identified)
}

impl LoggerWatch {
    pub fn has_begun(&self) -> bool {
        self.benchmark.is_some()
    }

    /// Whether this fit through the settled logger calls for a second one. The first always does, as the logger was
    /// settled on more rows than its own, and may have changed within them.
    pub fn suspects(&self, estimate: &Estimate) -> bool {
        let Some(benchmark) = &self.benchmark else { return true };
        let has_moved = match (benchmark.value, leading_parameter(estimate)) {
            (Some(before), Some(now)) => (now.value / before - 1.0).abs() > benchmark.tolerance,
            (Some(_), None) | (None, Some(_)) => true,
            (None, None) => false,
        };
        has_moved || estimate.context.diagnostics.ln_variance > benchmark.ln_variance + WORSE.ln()
    }

    /// Takes a fit whose logger has been checked as the one to compare later windows with.
    pub fn confirm(&mut self, estimate: &Estimate) {
        let leading = leading_parameter(estimate);
        // Windows through one logger share the error that it causes.
        let relative_error = |leading: &ParameterEstimate| {
            (leading.std_error.powi(2) - leading.logger_error.powi(2)).max(0.0).sqrt() / leading.value
        };
        let error = std::f64::consts::SQRT_2 * leading.map_or(0.0, relative_error);
        let ln_variance = estimate.context.diagnostics.ln_variance;
        match &mut self.benchmark {
            // A window in which the logger changes may suit neither, so later ones without a value stay suspect.
            Some(benchmark) if leading.is_none() => benchmark.ln_variance = ln_variance,
            benchmark => {
                let value = leading.map(|leading| leading.value);
                let tolerance = (SIGMAS * error).clamp(LEAST_CHANGE, MOST_CHANGE);
                *benchmark = Some(Benchmark { value, tolerance, ln_variance });
            }
        }
    }
}
