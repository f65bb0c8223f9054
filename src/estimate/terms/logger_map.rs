//! The logger's filter, as a linear map on the weights of the fixed columns.
//!
//! The compressed problem has only fixed columns: the circuit's, and the currents of the neighbouring rows. So a
//! filtered circuit must be expressed in weights of those. At each frequency, the filter changes the response of the
//! circuit's column `k` by
//!
//! ```text
//! change[k] = filter's gain * response[k] under the filter's discretisation - response[k] as it was stepped
//! ```
//!
//! The responses of all columns are fitted to that change by ridge regression over frequency. The regression is linear
//! and the same for every cell, so it is solved once, and derivatives pass through it. The circuit itself keeps its
//! exact weights, whatever the steps; only the change assumes the median step.

use std::borrow::Cow;
use std::f64::consts::PI;

use faer::{Mat, MatMut, MatRef};
use num_complex::{Complex, Complex64};
use num_dual::Dual64;

use super::neighbours::Neighbours;
use crate::estimate::prepare::PreparedLog;
use crate::model::logger::{Filter, RowResponse, delays, place, shares};
use crate::model::seeded;
use crate::numeric::{Cholesky, add_scaled, dot, set_product, set_vector_product};

/// Below this frequency, in radians for each row, the frequencies are spaced geometrically as the grid is. Above it
/// they are spaced evenly.
const CROSSOVER_RAD: f64 = 0.1;
/// The ridge, relative to each column's squared norm. It keeps the weights of nearly equal columns moderate, and
/// costs about 1e-5 of the change.
const RELATIVE_RIDGE: f64 = 1e-11;

/// One filter, as an affine map from the weights of the circuit's columns to those of all columns.
pub struct LoggerMap {
    matrix: Mat<f64>,
    /// The map's constant term. The OCV is no part of the circuit, but goes through the filter too.
    ocv_weights: Vec<f64>,
}

impl LoggerMap {
    /// Maps the weights of the circuit's columns to those of all columns.
    pub fn apply(&self, weights: &mut Vec<f64>) {
        self.apply_to_derivative(weights);
        add_scaled(weights, 1.0, &self.ocv_weights);
    }

    /// Maps a derivative of the circuit's weights, which leaves out the constant term.
    pub fn apply_to_derivative(&self, weights: &mut Vec<f64>) {
        let circuit_weights = std::mem::replace(weights, vec![0.0; self.matrix.nrows()]);
        set_vector_product(weights, self.matrix.as_ref(), &circuit_weights);
    }
}

/// One frequency of the regression.
struct Frequency {
    /// `z`, `z^2` and so on, where `z` is the response of a delay of one row.
    delays: Vec<Complex64>,
    /// The response of each of the circuit's columns: the grid's branches, the current and the charge.
    responses: Vec<RowResponse>,
}

/// The regression for one log, solved in advance. It turns any filter into its map.
pub struct LoggerMapper {
    frequencies: Vec<Frequency>,
    /// The ramp's and the mean's share in the discretisation by which the circuit's columns were stepped.
    stepped_shares: [f64; 2],
    /// The regression's solution operator: from the real and imaginary part of a response at each frequency, to the
    /// weights of all columns.
    response_to_weights: Mat<f64>,
    /// Whether a free slope of the OCV absorbs any series capacitor. The filter must not seem to tell the two apart.
    has_free_slope: bool,
    /// The filter of the ideal logger, with which every fit starts.
    ideal_filter: Filter,
    /// The [`dual_gains`] of that filter, which all cells of a pack share.
    ideal_gains: Vec<Complex<Dual64>>,
}

impl LoggerMapper {
    /// The logger's columns are the currents of `neighbour_rows` rows each way.
    pub fn new(log: &PreparedLog, neighbour_rows: usize) -> Self {
        let stepped_shares = shares(log.current.discretisation);
        let frequencies = frequencies(log, neighbour_rows);
        let response_to_weights = solve_regression(log, &frequencies, &stepped_shares, neighbour_rows);
        let ideal_filter = Filter::ideal(log.current.discretisation).with_taps_each_way(1);
        let ideal_gains = dual_gains(&frequencies, &ideal_filter);
        let has_free_slope = log.settings.has_free_slope();
        Self { frequencies, stepped_shares, response_to_weights, has_free_slope, ideal_filter, ideal_gains }
    }

    /// The map of a filter. `ocv_elastance` is the OCV's slope in volts for each ampere-second. If that slope is free,
    /// it includes any series capacitor.
    pub fn map_for(&self, filter: &Filter, ocv_elastance: f64) -> LoggerMap {
        let circuit_columns = self.frequencies[0].responses.len();
        let equations = self.response_to_weights.ncols();
        let gains: Vec<Complex64> = self.frequencies.iter().map(|at| filter.gain(&filter.values, &at.delays)).collect();
        let mut changes = Vec::with_capacity(equations * circuit_columns);
        for k in 0..circuit_columns {
            for (at, gain) in self.frequencies.iter().zip(&gains) {
                let response = &at.responses[k];
                let change = gain * response.with_shares(&filter.values) - response.with_shares(&self.stepped_shares);
                changes.push(change.re);
                changes.push(change.im);
            }
        }
        let changes = MatRef::from_column_major_slice(&changes, equations, circuit_columns);
        let mut matrix = Mat::zeros(self.response_to_weights.nrows(), circuit_columns);
        set_product(matrix.as_mut(), self.response_to_weights.as_ref(), changes);

        // The OCV's slope acts as a weight on the charge.
        let charge_column = circuit_columns - 1;
        let ocv_weights = matrix.col_as_slice(charge_column).iter().map(|weight| weight * ocv_elastance).collect();
        if self.has_free_slope {
            matrix.col_as_slice_mut(charge_column).fill(0.0);
        }
        // The map is the identity plus the change.
        for k in 0..circuit_columns {
            matrix[(k, k)] += 1.0;
        }
        LoggerMap { matrix, ocv_weights }
    }

    /// The Jacobian of all columns' weights with respect to the filter's values, with one column for each value after
    /// the other. The circuit's columns have `circuit_weights` before the filter.
    pub fn filter_jacobian(&self, filter: &Filter, circuit_weights: &[f64], ocv_elastance: f64) -> Vec<f64> {
        let equations = self.response_to_weights.ncols();
        let columns = self.response_to_weights.nrows();
        let filter_values = filter.values.len();
        let gains = if *filter == self.ideal_filter {
            Cow::Borrowed(&self.ideal_gains)
        } else {
            Cow::Owned(dual_gains(&self.frequencies, filter))
        };
        // The circuit's response depends only on the filter's leading values, which are the discretisation's shares.
        let shares = &filter.values[..place::POLE];
        let seeded_shares: Vec<Vec<Dual64>> = (0..shares.len()).map(|k| seeded(shares, k).collect()).collect();
        let constant_shares: Vec<Dual64> = shares.iter().map(|&share| share.into()).collect();
        let (capacitor_elastance, resistances_ohm) = circuit_weights.split_last().expect("a circuit has columns");
        let elastance = ocv_elastance + if self.has_free_slope { 0.0 } else { *capacitor_elastance };

        let mut response_jacobian = vec![0.0; equations * filter_values];
        let mut response_jacobian =
            MatMut::from_column_major_slice_mut(&mut response_jacobian, equations, filter_values);
        for (frequency, (at, gains)) in self.frequencies.iter().zip(gains.chunks_exact(filter_values)).enumerate() {
            let mut circuit_response = RowResponse::default();
            let weights = resistances_ohm.iter().chain([&elastance]);
            for (&weight, column_response) in weights.zip(&at.responses) {
                circuit_response.add_scaled(weight, column_response);
            }
            for (k, gain) in gains.iter().enumerate() {
                let filtered = gain * circuit_response.with_shares(seeded_shares.get(k).unwrap_or(&constant_shares));
                response_jacobian[(2 * frequency, k)] = filtered.re.eps;
                response_jacobian[(2 * frequency + 1, k)] = filtered.im.eps;
            }
        }
        let mut jacobian = vec![0.0; columns * filter_values];
        let product = MatMut::from_column_major_slice_mut(&mut jacobian, columns, filter_values);
        set_product(product, self.response_to_weights.as_ref(), response_jacobian.as_ref());
        jacobian
    }
}

/// The regression's frequencies, in radians for each row. Each gives two equations, so there are over twice as many
/// equations as columns, both below and above the crossover.
fn frequencies_rad(log: &PreparedLog, neighbour_rows: usize) -> Vec<f64> {
    let taus_s = log.grid.taus_s();
    let slowest_branch_rad = log.sampling.median_s / taus_s[taus_s.len() - 1];
    let ratio = (0.8 * log.grid.spacing()).exp();
    let mut frequencies_rad = Vec::new();
    let mut slow_rad = CROSSOVER_RAD;
    while slow_rad > 0.5 * slowest_branch_rad {
        frequencies_rad.push(slow_rad);
        slow_rad /= ratio;
    }
    let fast_count = 3 * neighbour_rows + (8.0 / log.grid.spacing()) as usize;
    for k in 1..=fast_count {
        frequencies_rad.push(CROSSOVER_RAD + (PI - CROSSOVER_RAD) * k as f64 / fast_count as f64);
    }
    frequencies_rad
}

/// The responses of the circuit's columns at each of the regression's frequencies.
fn frequencies(log: &PreparedLog, neighbour_rows: usize) -> Vec<Frequency> {
    let step_s = log.sampling.median_s;
    let branches: Vec<_> = log.grid.taus_s().iter().map(|&tau_s| RowResponse::of_branch(tau_s, step_s)).collect();
    let at_frequency = |radians: f64| {
        let delays = delays(radians, neighbour_rows);
        let z = delays[0];
        let current_and_charge = [RowResponse::of_current(), RowResponse::of_charge(step_s, z)];
        let responses = branches.iter().map(|branch| branch(z)).chain(current_and_charge).collect();
        Frequency { delays, responses }
    };
    frequencies_rad(log, neighbour_rows).into_iter().map(at_frequency).collect()
}

/// `(A' A + ridge)^-1 A'`, where `A` has the frequency response of each of the circuit's and the logger's columns.
fn solve_regression(
    log: &PreparedLog,
    frequencies: &[Frequency],
    stepped_shares: &[f64; 2],
    neighbour_rows: usize,
) -> Mat<f64> {
    let branches = log.grid.taus_s().len();
    let mut columns = Vec::new();
    for k in 0..branches + 2 {
        columns.push(real_and_imaginary(frequencies.iter().map(|at| at.responses[k].with_shares(stepped_shares))));
    }
    for delay_rows in Neighbours::delays(neighbour_rows) {
        columns.push(real_and_imaginary(frequencies.iter().map(|at| at.delays[0].powi(delay_rows))));
    }

    // Uneven steps move a branch away from its response at the median step, in proportion to its rate of change. That
    // error is added to the branch's ridge.
    let jitter = log.jitter();
    let jitter_ridge = |k: usize| {
        let squared_rate =
            |at: &Frequency| ((1.0 - at.delays[0]) * at.responses[k].with_shares(stepped_shares)).norm_sqr();
        if k < branches && jitter > 0.0 {
            jitter * jitter * frequencies.iter().map(squared_rate).sum::<f64>()
        } else {
            0.0
        }
    };
    let ridge = |k: usize| RELATIVE_RIDGE * dot(&columns[k], &columns[k]) + jitter_ridge(k);
    let normal_matrix = Cholesky::with_ridge(columns.len(), |i, j| dot(&columns[i], &columns[j]), ridge);
    let mut solution = Mat::from_fn(columns.len(), 2 * frequencies.len(), |k, equation| columns[k][equation]);
    normal_matrix.solve_each(solution.as_mut());
    solution
}

fn real_and_imaginary(values: impl Iterator<Item = Complex64>) -> Vec<f64> {
    values.flat_map(|value| [value.re, value.im]).collect()
}

/// A filter's gain as dual numbers. Each frequency has one entry for each of the filter's values, with the derivative
/// with respect to that value.
fn dual_gains(frequencies: &[Frequency], filter: &Filter) -> Vec<Complex<Dual64>> {
    let seeds: Vec<Vec<Dual64>> = (0..filter.values.len()).map(|k| seeded(&filter.values, k).collect()).collect();
    frequencies.iter().flat_map(|at| seeds.iter().map(|values| filter.gain(values, &at.delays))).collect()
}
