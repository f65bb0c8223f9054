//! Fits a ladder on a grid's time constants to samples of an impedance, by weighted least squares with a ridge.
//!
//! The fit is a linear map that is computed once for the grid, so dual numbers pass through it. The samples lie on the
//! imaginary axis: a map from the real axis would magnify the round-off of a formula that cancels. The fitted
//! resistances may be negative.

use faer::Mat;
use num_complex::Complex64;

use super::{Phasor, Real};
use crate::numeric::{Cholesky, dot};

/// A Laplace variable so large that only the series resistance is left of an impedance. Its cube is still finite.
pub(crate) const INFINITE_FREQUENCY: f64 = 1e90;
/// The spacing of the samples in `ln omega`. At this spacing, the fit is as good between the samples as on them.
const SPACING: f64 = 0.3;
/// The ridge, relative to the Gram matrix's diagonal. It keeps the weights below about ten times the resistance that
/// they stand for.
const RIDGE: f64 = 1e-12;

#[derive(Clone, Debug)]
pub(crate) struct Sampler {
    /// The values of the Laplace variable to sample at: `j omega` over the band, and then [`INSTANT`].
    pub points: Vec<Complex64>,
    /// The map from samples to the ladder. It has two columns for each frequency, for the real and the imaginary part.
    /// It has a row for each node, and a last one for the elastance.
    pseudo_inverse: Mat<f64>,
}

/// The ladder that fits a sampled impedance.
pub(super) struct FittedLadder<D> {
    pub node_ohms: Vec<D>,
    pub series_ohm: D,
    pub elastance: D,
}

impl Sampler {
    /// A sampler for nodes with these time constants, over a band of angular frequencies in rad/s.
    pub fn new(taus_s: &[f64], [lowest, highest]: [f64; 2]) -> Self {
        let intervals = ((highest / lowest).ln() / SPACING).ceil().max(1.0) as u32;
        let omega = |k: u32| lowest * (highest / lowest).powf(f64::from(k) / f64::from(intervals));
        let mut points: Vec<Complex64> = (0..=intervals).map(|k| Complex64::new(0.0, omega(k))).collect();

        // This weight is halfway between the relative error of a resistor and that of a capacitor.
        let weight = |s: Complex64| s.im.sqrt();
        let design_column = |node: usize| {
            let mut column = Vec::with_capacity(2 * points.len());
            for &s in &points {
                let admittance = match taus_s.get(node) {
                    Some(tau_s) => 1.0 + s * tau_s,
                    // The column after the last node's is the series capacitor's.
                    None => s,
                };
                let weighted = admittance.inv() * weight(s);
                column.extend([weighted.re, weighted.im]);
            }
            column
        };
        let columns: Vec<Vec<f64>> = (0..=taus_s.len()).map(design_column).collect();

        let gram = |i: usize, j: usize| dot(&columns[i], &columns[j]);
        let mut pseudo_inverse =
            Mat::from_fn(columns.len(), 2 * points.len(), |node, k| columns[node][k] * weight(points[k / 2]));
        Cholesky::with_ridge(columns.len(), gram, |i| RIDGE * gram(i, i)).solve_each(pseudo_inverse.as_mut());
        points.push(INFINITE_FREQUENCY.into());
        Self { points, pseudo_inverse }
    }

    /// Fits the ladder to the impedance at each of the [`points`](Self::points).
    pub(super) fn fit<D: Real>(&self, impedances: &[Phasor<D>]) -> FittedLadder<D> {
        let (at_instant, in_band) = impedances.split_last().expect("the last point is the instant");
        let series_ohm = at_instant.re;
        let samples = in_band.iter().flat_map(|z| [z.re - series_ohm, z.im]);
        let mut weights = vec![D::zero(); self.pseudo_inverse.nrows()];
        for (k, sample) in samples.enumerate() {
            for (weight, &factor) in weights.iter_mut().zip(self.pseudo_inverse.col_as_slice(k)) {
                *weight += sample * factor;
            }
        }
        let elastance = weights.pop().expect("the last row is the elastance's");
        FittedLadder { node_ohms: weights, series_ohm, elastance }
    }
}
