//! A circuit as a logger shows it, in weights of the fixed columns.
//!
//! What the logger changes is stated over frequency, and the columns' responses are fitted to it by
//! least squares. That map is linear and the same for every cell, so duals pass through it. The
//! circuit itself keeps its exact weights, whatever the steps; only the change assumes the usual step.

use std::borrow::Cow;
use std::f64::consts::PI;

use faer::{Mat, MatMut, MatRef};
use num_complex::{Complex, Complex64};
use num_dual::Dual64;

use super::neighbours::Neighbours;
use crate::estimate::prepare::PreparedLog;
use crate::model::logger::{Filter, RowResponse, delays, place, shares};
use crate::model::seeded;
use crate::numeric::{Cholesky, add_scaled, dot, set_image, set_product};

/// In radians for each row. Below this the frequencies are spaced as the grid is, and above it evenly.
const KNEE: f64 = 0.1;
/// Relative to each column. It keeps the weights of nearly equal columns moderate, and costs about 1e-5 of the change.
const RIDGE: f64 = 1e-11;

struct Frequency {
    delays: Vec<Complex64>,
    /// Of each of the circuit's columns.
    responses: Vec<RowResponse>,
}

/// What it takes to find lenses for one log.
pub struct Optics {
    frequencies: Vec<Frequency>,
    /// The shares of the rule by which the circuit's columns were stepped.
    shares: [f64; 2],
    /// From the real and imaginary part of a response at each frequency, to the weights of the columns.
    to_weights: Mat<f64>,
    /// Whether a free slope of the OCV takes up any series capacitor. The filter must not seem to tell them apart.
    has_free_slope: bool,
    /// The filter that a log is first seen through, and its gains, which all cells of a pack share.
    plain: Filter,
    plain_gains: Vec<Complex<Dual64>>,
}

/// The weights of all columns, from those of the circuit's.
pub struct Lens {
    matrix: Mat<f64>,
    /// The OCV is no part of the circuit, and goes through the logger too.
    of_ocv: Vec<f64>,
}

impl Lens {
    /// Of a derivative of the circuit's weights.
    pub fn turn(&self, weights: &mut Vec<f64>) {
        let of_circuit = std::mem::replace(weights, vec![0.0; self.matrix.nrows()]);
        set_image(weights, self.matrix.as_ref(), &of_circuit);
    }

    /// Of the weights themselves.
    pub fn show(&self, weights: &mut Vec<f64>) {
        self.turn(weights);
        add_scaled(weights, 1.0, &self.of_ocv);
    }
}

fn parts(values: impl Iterator<Item = Complex64>) -> Vec<f64> {
    values.flat_map(|value| [value.re, value.im]).collect()
}

/// A filter's gain at each frequency, with its derivative by each of its values in turn.
fn dual_gains(frequencies: &[Frequency], filter: &Filter) -> Vec<Complex<Dual64>> {
    let seeds: Vec<Vec<Dual64>> = (0..filter.values.len()).map(|k| seeded(&filter.values, k).collect()).collect();
    frequencies.iter().flat_map(|at| seeds.iter().map(|values| filter.gain(values, &at.delays))).collect()
}

impl Optics {
    pub fn new(log: &PreparedLog, reach: usize) -> Self {
        let step_s = log.sampling.median_s;
        let taus_s = log.grid.taus_s();
        let shares = shares(log.current.rule);
        let branches: Vec<_> = taus_s.iter().map(|&tau_s| RowResponse::of_branch(tau_s, step_s)).collect();
        let frequency = |radians: f64| {
            let delays = delays(radians, reach);
            let others = [RowResponse::of_current(), RowResponse::of_charge(step_s, delays[0])];
            Frequency { responses: branches.iter().map(|branch| branch(delays[0])).chain(others).collect(), delays }
        };
        // Each frequency gives two equations, so there are over twice as many as columns in each band.
        let ratio = (0.8 * log.grid.spacing()).exp();
        let lowest = step_s / taus_s[taus_s.len() - 1];
        let slow = std::iter::successors(Some(KNEE), |radians| Some(radians / ratio))
            .take_while(|&radians| radians > 0.5 * lowest);
        let count = 3 * reach + (8.0 / log.grid.spacing()) as usize;
        let fast = (1..=count).map(|k| KNEE + (PI - KNEE) * k as f64 / count as f64);
        let frequencies: Vec<Frequency> = slow.chain(fast).map(frequency).collect();

        let of_circuit =
            (0..taus_s.len() + 2).map(|k| parts(frequencies.iter().map(|at| at.responses[k].with(&shares))));
        let delayed = |rows: i32| parts(frequencies.iter().map(|at| at.delays[0].powi(rows)));
        let columns: Vec<Vec<f64>> = of_circuit.chain(Neighbours::delays(reach).map(delayed)).collect();
        // Uneven steps move a branch away from its usual response, by its own rate of change.
        let jitter = log.jitter();
        let unsteadiness = |k: usize| {
            let rate = |at: &Frequency| ((1.0 - at.delays[0]) * at.responses[k].with(&shares)).norm_sqr();
            if k < taus_s.len() && jitter > 0.0 {
                jitter * jitter * frequencies.iter().map(rate).sum::<f64>()
            } else {
                0.0
            }
        };
        let ridge = |k: usize| RIDGE * dot(&columns[k], &columns[k]) + unsteadiness(k);
        let mut to_weights = Mat::from_fn(columns.len(), 2 * frequencies.len(), |k, part| columns[k][part]);
        Cholesky::with_ridge(columns.len(), |i, j| dot(&columns[i], &columns[j]), ridge)
            .solve_each(to_weights.as_mut());
        let plain = Filter::plain(log.current.rule).reaching(1);
        let has_free_slope = log.settings.has_free_slope();
        Self { plain_gains: dual_gains(&frequencies, &plain), plain, has_free_slope, frequencies, shares, to_weights }
    }

    /// `ocv_elastance` is the OCV's slope in volts for each ampere-second. If that is free, it includes any series capacitor.
    pub fn lens(&self, filter: &Filter, ocv_elastance: f64) -> Lens {
        let circuit = self.frequencies[0].responses.len();
        let gains: Vec<Complex64> = self.frequencies.iter().map(|at| filter.gain(&filter.values, &at.delays)).collect();
        let change = |k: usize| {
            let at = |(at, gain): (&Frequency, &Complex64)| {
                gain * at.responses[k].with(&filter.values) - at.responses[k].with(&self.shares)
            };
            parts(self.frequencies.iter().zip(&gains).map(at))
        };
        let changes: Vec<f64> = (0..circuit).flat_map(change).collect();
        let mut matrix = Mat::zeros(self.to_weights.nrows(), circuit);
        let changes = MatRef::from_column_major_slice(&changes, self.to_weights.ncols(), circuit);
        set_product(matrix.as_mut(), self.to_weights.as_ref(), changes);
        let of_ocv = matrix.col_as_slice(circuit - 1).iter().map(|weight| weight * ocv_elastance).collect();
        if self.has_free_slope {
            matrix.col_as_slice_mut(circuit - 1).fill(0.0);
        }
        (0..circuit).for_each(|k| matrix[(k, k)] += 1.0);
        Lens { matrix, of_ocv }
    }

    /// The derivative of all columns' weights by each of a filter's values in turn, for a circuit with these weights.
    pub fn slopes(&self, filter: &Filter, of_circuit: &[f64], ocv_elastance: f64) -> Vec<f64> {
        let parts = self.to_weights.ncols();
        let values = filter.values.len();
        let mut slopes = vec![0.0; parts * values];
        let mut slopes = MatMut::from_column_major_slice_mut(&mut slopes, parts, values);
        let seeds: Vec<Vec<Dual64>> =
            (0..place::POLE).map(|k| seeded(&filter.values[..place::POLE], k).collect()).collect();
        let unseeded: Vec<Dual64> = filter.values[..place::POLE].iter().map(|&value| value.into()).collect();
        let gains = match *filter == self.plain {
            true => Cow::Borrowed(&self.plain_gains),
            false => Cow::Owned(dual_gains(&self.frequencies, filter)),
        };
        let [others @ .., capacitor] = of_circuit else { unreachable!("a circuit has columns") };
        let elastance = ocv_elastance + if self.has_free_slope { 0.0 } else { *capacitor };
        for (row, (at, gains)) in self.frequencies.iter().zip(gains.chunks_exact(filter.values.len())).enumerate() {
            let mut response = RowResponse::default();
            others
                .iter()
                .chain([&elastance])
                .zip(&at.responses)
                .for_each(|(&weight, column)| response.add_scaled(weight, column));
            for (k, gain) in gains.iter().enumerate() {
                let shown = gain * response.with(seeds.get(k).unwrap_or(&unseeded));
                slopes[(2 * row, k)] = shown.re.eps;
                slopes[(2 * row + 1, k)] = shown.im.eps;
            }
        }
        let mut of_weights = vec![0.0; self.to_weights.nrows() * values];
        let product = MatMut::from_column_major_slice_mut(&mut of_weights, self.to_weights.nrows(), values);
        set_product(product, self.to_weights.as_ref(), slopes.as_ref());
        of_weights
    }
}
