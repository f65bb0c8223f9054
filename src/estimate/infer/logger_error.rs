//! The error that an uncertain logger causes in the circuit's parameters, by linear propagation.
//!
//! The circuit is fitted with the logger's filter held at its chosen values. The true values differ from those by a
//! posterior offset `m` with the covariance `P`. Let `J` be the Jacobian by the coordinates, `G` that by the filter's
//! values, and `K = J' G`. The right-hand side of the normal equations then has an error with the mean `-K m` and the
//! covariance `K P K'`. A function with the [influence](super::covariance) `u` is shifted by `-u' K m`, and gains the
//! variance `u' K P K' u`.

use crate::estimate::prepare::Freshness;
use crate::estimate::problem::Linearised;
use crate::estimate::select::Plan;
use crate::model::logger::{Filter, place};
use crate::numeric::dot;

/// The least standard deviation of the ramp share if the current is stale. However long the log is, a held current (0)
/// is then as likely as a linear one (1). Without it, R0's intervals cover 78 % and not 100 % of 50 simulated loads
/// of 3 days with `synth.logger.current_refresh_s = 5`.
const STALE_RAMP_DEVIATION: f64 = 0.5;
/// The standard deviation that is added to the ramp share behind a strong filter, which the taps only approximate.
/// Without it, R0's intervals cover 84 % and not 96 % of those loads with `synth.logger.current_smoothing_s = 1`.
const FILTERED_RAMP_DEVIATION: f64 = 0.2;
/// A filter is strong if its [`Filter::strength`] is above this.
const STRONG_FILTER: f64 = 0.1;

/// `a' matrix b`, for a matrix that is stored by row.
pub fn bilinear_form(matrix: &[f64], a: &[f64], b: &[f64]) -> f64 {
    matrix.chunks_exact(a.len().max(1)).zip(a).map(|(row, a)| a * dot(row, b)).sum()
}

/// The error of the right-hand side of the normal equations that comes from the logger.
pub struct LoggerError {
    /// `-K m`.
    mean: Vec<f64>,
    /// `K P K'`.
    covariance: Vec<f64>,
    /// Whether nothing in the log showed a logger. The error then widens the intervals, and not the standard errors.
    is_only_possible: bool,
}

/// The posterior of the first `size` values of the filter, relative to the chosen ones.
struct FilterPosterior {
    size: usize,
    /// `m`.
    offset: Vec<f64>,
    /// `P`.
    covariance: Vec<f64>,
}

impl FilterPosterior {
    fn new(plan: &Plan, max_size: usize) -> Self {
        let uncertainty = &plan.logger.uncertainty;
        let full_size = uncertainty.offset.len();
        let size = full_size.min(max_size);
        let mut covariance = Vec::with_capacity(size * size);
        for column in 0..size {
            covariance.extend_from_slice(&uncertainty.covariance[column * full_size..][..size]);
        }
        Self { size, offset: uncertainty.offset.clone(), covariance }
    }

    /// Allows for what no log can show of the discretisation. The filter's *ramp share* runs from 0, for a current that
    /// is held between rows, to 1, for one that changes linearly.
    fn widen_ramp_share(&mut self, filter: &Filter, current: Freshness) {
        let variance = &mut self.covariance[place::RAMP * (self.size + 1)];
        let is_stale = matches!(current, Freshness::Periodic { .. });
        if is_stale && *variance < STALE_RAMP_DEVIATION.powi(2) {
            // The posterior is centred halfway between held and linear.
            self.offset[place::RAMP] = 0.5 - filter.values[place::RAMP];
            *variance = STALE_RAMP_DEVIATION.powi(2);
        } else if filter.strength() > STRONG_FILTER {
            *variance += FILTERED_RAMP_DEVIATION.powi(2);
        }
    }
}

impl LoggerError {
    /// `jacobian` has the columns of `J`.
    pub fn new(model: &Linearised, jacobian: &[Vec<f64>], plan: &Plan) -> Self {
        let log = model.voltage.log;
        let filter = &plan.logger.filter;
        let uncertainty = &plan.logger.uncertainty;
        let filter_jacobian =
            if uncertainty.offset.is_empty() { Vec::new() } else { model.logger_jacobian(filter, plan.ocv_elastance) };
        let mut posterior = FilterPosterior::new(plan, filter_jacobian.len());
        let has_ramp_share = posterior.size > place::RAMP;
        if has_ramp_share && log.settings.model.discretisation.is_none() {
            posterior.widen_ramp_share(filter, log.current.freshness);
        }

        // The rows of `K`.
        let filter_columns = &filter_jacobian[..posterior.size];
        let coupling: Vec<Vec<f64>> =
            jacobian.iter().map(|column| filter_columns.iter().map(|other| dot(column, other)).collect()).collect();
        let mean = coupling.iter().map(|row| -dot(row, &posterior.offset)).collect();
        let mut covariance = Vec::with_capacity(coupling.len() * coupling.len());
        for a in &coupling {
            for b in &coupling {
                covariance.push(bilinear_form(&posterior.covariance, a, b));
            }
        }
        Self { mean, covariance, is_only_possible: uncertainty.widens_only_intervals }
    }

    /// The error of a logger that is known exactly.
    pub fn zero(coordinates: usize) -> Self {
        Self { mean: vec![0.0; coordinates], covariance: vec![0.0; coordinates * coordinates], is_only_possible: true }
    }

    /// How far a function with this influence would move under the posterior mean of the loggers.
    pub fn shift(&self, influence: &[f64]) -> f64 {
        dot(&self.mean, influence)
    }

    /// The variance about that shift.
    pub fn variance(&self, influence: &[f64]) -> f64 {
        bilinear_form(&self.covariance, influence, influence).max(0.0)
    }

    /// The mean product of the errors of two functions with the influences `a` and `b`: their covariance plus the
    /// product of their shifts. Standard errors and correlations include it. It is 0 if nothing showed a logger.
    pub fn mean_product(&self, a: &[f64], b: &[f64]) -> f64 {
        if self.is_only_possible {
            return 0.0;
        }
        bilinear_form(&self.covariance, a, b) + self.shift(a) * self.shift(b)
    }
}
