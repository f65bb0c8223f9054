//! The errors that a fit would have on a planned log, from the Jacobian at the true parameters.
//!
//! The log is free of noise, and nothing is solved. It gets the unknowns of a real fit: the initial voltages, the OCV's
//! correction and the drift. The sensors' noise gives a variance at each time scale, and the fit's sandwich formula does the rest.

use super::fit::Fitted;
use super::infer::Covariance;
use super::prepare::{CurrentLogger, PreparedLog};
use super::problem::{
    CellProblem, CircuitCoordinates, Coordinates, Linearised, Pairings, check_excitation, of_white_current,
};
use super::select::{Plan, expected_segments, expected_weights};
use super::settings::{LadderKind, LoggerConfig, Settings, Weighting};
use crate::data::Log;
use crate::error::FitError;
use crate::model::Discretisation;

/// At 1, the noise is an offset, and the formula for its sums divides by 0.
const MOST_CORRELATION: f64 = 0.9999;

/// Standard deviations, and the steps that readings are rounded to.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SensorNoise {
    pub voltage_v: f64,
    /// From one sample's noise to the next.
    pub voltage_correlation: f64,
    pub voltage_step_v: f64,
    pub current_a: f64,
    pub current_step_a: f64,
}

impl SensorNoise {
    /// Of a Haar detail of the voltage's first-order autoregressive noise, and of its rounding.
    fn of_voltage(&self, time_scale: usize) -> f64 {
        let rho = self.voltage_correlation.clamp(-MOST_CORRELATION, MOST_CORRELATION);
        let of_sum =
            |rows: f64| rows * (1.0 + rho) / (1.0 - rho) - 2.0 * rho * (1.0 - rho.powf(rows)) / (1.0 - rho).powi(2);
        let half = 2f64.powi(time_scale as i32);
        let share = (4.0 * of_sum(half) - of_sum(2.0 * half)) / (2.0 * half);
        self.voltage_v.powi(2) * share + self.voltage_step_v.powi(2) / 12.0
    }

    /// Of the residuals, at each time scale. The current's errors pass through the circuit and the OCV.
    fn variances(&self, model: &Linearised, series_ohm: f64) -> Vec<f64> {
        let time_scales = model.unweighted().time_scales.len();
        let variance_a2 = self.current_a.powi(2) + self.current_step_a.powi(2) / 12.0;
        let of_current = of_white_current(model, variance_a2, series_ohm, model.ocv_elastance(), time_scales);
        (0..time_scales).map(|scale| self.of_voltage(scale) + of_current[scale]).collect()
    }
}

/// For the circuit's parameters, in their order.
pub(crate) struct ExpectedErrors {
    /// Infinite where the log says nothing.
    pub std_errors: Vec<f64>,
    pub correlations: Vec<Vec<f64>>,
}

/// The same fit on the grid, with a logger that is known to be plain.
fn with_plain_logger(settings: &Settings) -> Settings {
    let mut plain = settings.clone();
    plain.fit.weighting = Some(if settings.weights_time_scales() { Weighting::TimeScale } else { Weighting::None });
    plain.logger = LoggerConfig { find: Some(false), ..LoggerConfig::default() };
    plain.model.ladder = LadderKind::Grid;
    plain.model.discretisation = Some(Discretisation::Hold);
    plain
}

/// For each of some sensors, on one pass over the log. `values` are the true parameters.
pub(crate) fn expected_errors(
    settings: &Settings,
    log: &Log,
    values: &[f64],
    sensors: &[SensorNoise],
) -> Fitted<Vec<ExpectedErrors>> {
    let settings = &with_plain_logger(settings);
    let prepared = PreparedLog::new(settings, log, CurrentLogger::faithful(settings.rule()))?;
    let problem = CellProblem::alone(&Plan::new(&prepared, 0, None)?.request());
    problem.check_size()?;
    check_excitation(&problem)?;
    let circuit = CircuitCoordinates::starting_at(settings, &problem.voltage.magnitudes, &Pairings::default(), values)
        .map_err(FitError::settings)?;
    let x = circuit.start();
    let coordinates = Coordinates::Circuit(circuit);
    let gradients = coordinates.gradients(&x, &coordinates.free());
    let finest = problem.linearise(problem.finest, &coordinates, &x, coordinates.free());
    let series_ohm = finest.of_circuit.as_ref().map_or(0.0, |weights| weights[weights.len() - 2]);

    let of_sensors = |noise: &SensorNoise| {
        let variances = noise.variances(&finest, series_ohm);
        let segments = expected_segments(&problem, &finest, &variances);
        let mut model = problem.linearise(segments, &coordinates, &x, coordinates.free());
        if settings.weights_time_scales() && variances[0] > 0.0 {
            let weighted = problem.clone().weighted(segments, Some(expected_weights(&model, &variances)));
            model = weighted.linearise(segments, &coordinates, &x, coordinates.free());
        }
        let covariance = Covariance::expected(&model, &variances);
        ExpectedErrors {
            std_errors: gradients.iter().map(|gradient| covariance.spread(gradient, 1.0).std_error).collect(),
            correlations: covariance.correlations(&gradients),
        }
    };
    Ok(sensors.iter().map(of_sensors).collect())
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
        assert_close(noise.of_voltage(0), 4.0 * (1.0 - 0.6), 1e-12);
        assert_close(noise.of_voltage(20), 4.0 * 1.6 / 0.4, 1e-5);
    }
}
