//! The errors that a fit would have on a planned log, from the Jacobian at the true parameters.
//!
//! The log is free of noise, and nothing is solved. The model has the nuisance parameters of a real fit: the initial
//! voltages, the OCV's correction and the drift. The sensors' noise gives a variance at each time scale, from which the
//! fit's sandwich formula gives the covariance.

use super::fit::Fitted;
use super::infer::Covariance;
use super::prepare::{CurrentLogger, PreparedLog};
use super::problem::{
    CellProblem, CircuitCoordinates, Coordinates, Linearised, Pairings, check_excitation, variances_from_white_current,
};
use super::select::{Plan, expected_segments, expected_weights};
use super::settings::{LadderKind, LoggerConfig, Settings, Weighting};
use crate::data::Log;
use crate::error::FitError;
use crate::model::Discretisation;

/// The largest size of the noise's correlation. At 1 the noise is an offset, and the variance of its sums divides by 0.
const MAX_CORRELATION: f64 = 0.9999;

/// The sensors' errors: the standard deviations of their noise, and the steps that their readings are rounded to.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SensorNoise {
    pub voltage_v: f64,
    /// The correlation of the voltage's noise from one sample to the next.
    pub voltage_correlation: f64,
    pub voltage_step_v: f64,
    pub current_a: f64,
    pub current_step_a: f64,
}

impl SensorNoise {
    /// The variance of a Haar detail of the voltage's errors: its first-order autoregressive noise, and its rounding.
    fn voltage_variance(&self, time_scale: usize) -> f64 {
        let rho = self.voltage_correlation.clamp(-MAX_CORRELATION, MAX_CORRELATION);
        // The variance of a sum over some rows, for noise of unit variance.
        let sum_variance =
            |rows: f64| rows * (1.0 + rho) / (1.0 - rho) - 2.0 * rho * (1.0 - rho.powf(rows)) / (1.0 - rho).powi(2);
        // A detail is the normalised difference of two adjacent sums, and Var(a - b) = 4 Var(a) - Var(a + b).
        let half_rows = 2f64.powi(time_scale as i32);
        let detail_variance = (4.0 * sum_variance(half_rows) - sum_variance(2.0 * half_rows)) / (2.0 * half_rows);
        self.voltage_v.powi(2) * detail_variance + self.voltage_step_v.powi(2) / 12.0
    }

    /// The variance of the residuals at each time scale. The current's errors pass through the circuit and the OCV.
    fn residual_variances(&self, model: &Linearised, series_ohm: f64) -> Vec<f64> {
        let time_scales = model.unweighted().time_scales.len();
        let variance_a2 = self.current_a.powi(2) + self.current_step_a.powi(2) / 12.0;
        let from_current =
            variances_from_white_current(model, variance_a2, series_ohm, model.ocv_elastance(), time_scales);
        (0..time_scales).map(|scale| self.voltage_variance(scale) + from_current[scale]).collect()
    }
}

/// The expected errors of the circuit's parameters, in their order.
pub(crate) struct ExpectedErrors {
    /// Infinite for a parameter on which the log has no information.
    pub std_errors: Vec<f64>,
    pub correlations: Vec<Vec<f64>>,
}

/// The settings for the same fit on the grid, with a logger that is known to be ideal.
fn with_ideal_logger(settings: &Settings) -> Settings {
    let mut ideal = settings.clone();
    ideal.fit.weighting = Some(if settings.weights_time_scales() { Weighting::TimeScale } else { Weighting::None });
    ideal.logger = LoggerConfig { find: Some(false), ..LoggerConfig::default() };
    ideal.model.ladder = LadderKind::Grid;
    ideal.model.discretisation = Some(Discretisation::Hold);
    ideal
}

/// The expected errors with each of `sensors`, from one pass over the log. `values` are the true parameters.
pub(crate) fn expected_errors(
    settings: &Settings,
    log: &Log,
    values: &[f64],
    sensors: &[SensorNoise],
) -> Fitted<Vec<ExpectedErrors>> {
    let settings = &with_ideal_logger(settings);
    let prepared = PreparedLog::new(settings, log, CurrentLogger::ideal(settings.discretisation()))?;
    let problem = CellProblem::in_separate_pass(&Plan::new(&prepared, 0, None)?.request());
    problem.check_size()?;
    check_excitation(&problem)?;
    let circuit = CircuitCoordinates::starting_at(settings, &problem.voltage.magnitudes, &Pairings::default(), values)
        .map_err(FitError::settings)?;
    let x = circuit.start();
    let coordinates = Coordinates::Circuit(circuit);
    let gradients = coordinates.gradients(&x, &coordinates.free());
    let finest = problem.linearise(problem.max_segments, &coordinates, &x, coordinates.free());
    // The last two of the circuit's columns are the current and the charge.
    let series_ohm = finest.circuit_weights.as_ref().map_or(0.0, |weights| weights[weights.len() - 2]);

    let errors_with = |noise: &SensorNoise| {
        let variances = noise.residual_variances(&finest, series_ohm);
        let segments = expected_segments(&problem, &finest, &variances);
        let mut model = problem.linearise(segments, &coordinates, &x, coordinates.free());
        if settings.weights_time_scales() && variances[0] > 0.0 {
            let weighted = problem.clone().weighted(segments, Some(expected_weights(&model, &variances)));
            model = weighted.linearise(segments, &coordinates, &x, coordinates.free());
        }
        let covariance = Covariance::expected(&model, &variances);
        ExpectedErrors {
            std_errors: gradients.iter().map(|gradient| covariance.uncertainty(gradient, 1.0).std_error).collect(),
            correlations: covariance.correlations(&gradients),
        }
    };
    Ok(sensors.iter().map(errors_with).collect())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_close;

    #[test]
    fn correlated_noise_has_its_closed_forms_at_the_finest_and_the_slowest_scales() {
        let noise = SensorNoise {
            voltage_v: 2.0,
            voltage_correlation: 0.6,
            voltage_step_v: 0.0,
            current_a: 0.0,
            current_step_a: 0.0,
        };
        // Half the variance of a difference; and the spectrum at frequency 0.
        assert_close(noise.voltage_variance(0), 4.0 * (1.0 - 0.6), 1e-12);
        assert_close(noise.voltage_variance(20), 4.0 * 1.6 / 0.4, 1e-5);
    }
}
