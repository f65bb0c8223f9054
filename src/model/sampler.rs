//! From an impedance at some frequencies to the weights of a grid's branches.
//!
//! The map is a least-squares fit, and linear, so duals pass through it. It samples the imaginary axis: a map from the
//! real axis would magnify the round-off of a formula that cancels. The weights may be negative.

use faer::Mat;
use num_complex::Complex64;

use super::{Phasor, Real};
use crate::numeric::{Cholesky, dot};

/// The Laplace variable at which only what follows the current at once is left. Its cube is still finite.
pub(crate) const INSTANT: f64 = 1e90;
/// In `ln omega`. With it, the fit is as good between the frequencies as on them.
const SPACING: f64 = 0.3;
/// Relative to each branch. It keeps the weights below about ten times the resistance that they stand for.
const RIDGE: f64 = 1e-12;

#[derive(Clone, Debug)]
pub(crate) struct Sampler {
    /// Where to sample: `j omega` over the band, and last the instant.
    pub points: Vec<Complex64>,
    /// A column for the real and one for the imaginary part at each frequency. A row for each node, and one for the elastance.
    map: Mat<f64>,
}

impl Sampler {
    pub fn new(taus_s: &[f64], [lowest, highest]: [f64; 2]) -> Self {
        let intervals = ((highest / lowest).ln() / SPACING).ceil().max(1.0) as u32;
        let omega = |k: u32| lowest * (highest / lowest).powf(f64::from(k) / f64::from(intervals));
        let band: Vec<Complex64> = (0..=intervals).map(|k| Complex64::new(0.0, omega(k))).collect();
        // This weight is halfway between the relative error of a resistor and that of a capacitor.
        let weight = |s: Complex64| s.im.sqrt();
        let column = |node: usize| -> Vec<f64> {
            let response = |s: Complex64| taus_s.get(node).map_or(s, |tau_s| 1.0 + s * tau_s).inv() * weight(s);
            band.iter().map(|&s| response(s)).flat_map(|z| [z.re, z.im]).collect()
        };
        let columns: Vec<Vec<f64>> = (0..=taus_s.len()).map(column).collect();
        let gram = |i: usize, j: usize| dot(&columns[i], &columns[j]);
        let mut map = Mat::from_fn(columns.len(), 2 * band.len(), |node, k| columns[node][k] * weight(band[k / 2]));
        Cholesky::with_ridge(columns.len(), gram, |i| RIDGE * gram(i, i)).solve_each(map.as_mut());
        Self { points: band.into_iter().chain([INSTANT.into()]).collect(), map }
    }

    /// From the impedance at each point: the resistance on each node, then the series resistance, then the elastance.
    pub fn weights<D: Real>(&self, impedances: &[Phasor<D>]) -> Vec<D> {
        let band = &impedances[..impedances.len() - 1];
        let series_ohm = impedances[impedances.len() - 1].re;
        let mut weights = vec![D::zero(); self.map.nrows()];
        for (k, part) in band.iter().flat_map(|z| [z.re - series_ohm, z.im]).enumerate() {
            weights.iter_mut().zip(self.map.col_as_slice(k)).for_each(|(weight, &share)| *weight += part * share);
        }
        weights.insert(weights.len() - 1, series_ohm);
        weights
    }
}
