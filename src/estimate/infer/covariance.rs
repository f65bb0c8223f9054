//! Standard errors that hold when the residuals are correlated.
//!
//! Haar details of a stationary or drifting noise are nearly uncorrelated, with a variance for each
//! scale. So the covariance is the sandwich `A^-1 (sum_s variance_s J_s' J_s) A^-1`, where
//! `A = J' J` and `J_s` holds the details of the projected Jacobian at scale `s`.

use faer::Mat;

use crate::estimate::problem::{Band, Linearised, bands, pooled};
use crate::numeric::{Cholesky, RIDGE, dot, student_975};

/// A direction that the data determine hardly notices a ridge this many times stiffer.
const STIFFER: f64 = 100.0;

/// The uncertainty of one function of the coordinates.
#[derive(Clone, Copy, Debug)]
pub struct Spread {
    /// Infinite where the data say nothing.
    pub std_error: f64,
    /// Student's 97.5 % quantile for the degrees of freedom behind `std_error`.
    pub quantile: f64,
    /// The standard error if the residuals were white, with a variance of 1.
    pub unit_error: f64,
}

pub struct Covariance {
    factor: Cholesky,
    /// The same with a stiffer ridge. What that changes is held by the ridge, not by the data.
    stiff: Cholesky,
    bands: Vec<Band>,
}

impl Covariance {
    pub fn new(model: &Linearised) -> Self {
        let (size, jacobian) = (model.along.len(), model.jacobian(model.reduced()));
        // The round-off in a column of the Jacobian goes with its size before anything cancelled.
        let plain = &model.compressed.sums.plain.total;
        let unprojected = |derivative: &Vec<f64>| -> f64 {
            derivative.iter().enumerate().map(|(feature, weight)| weight * weight * plain.feature_square(feature)).sum()
        };
        let sizes: Vec<f64> = model.derivatives.iter().map(unprojected).collect();
        let factor =
            |ridge: f64| Cholesky::with_ridge(size, |i, j| dot(&jacobian[i], &jacobian[j]), |k| ridge * sizes[k]);
        let (factor, stiff) = (factor(RIDGE), factor(STIFFER * RIDGE));

        // The parameters take degrees of freedom from each band, as the own unknowns did.
        let mut inverse = Mat::identity(size, size);
        factor.solve_each(inverse.as_mut());
        let inverse: Vec<f64> = (0..size).flat_map(|k| inverse.col_as_slice(k)).copied().collect();
        let mut bands = bands(model, &model.derivatives);
        for band in &mut bands {
            band.freedom = (band.freedom - dot(&inverse, &band.information).clamp(0.0, size as f64)).max(0.0);
        }
        Self { factor, stiff, bands: pooled(bands) }
    }

    fn influence(&self, gradient: &[f64]) -> Vec<f64> {
        let mut influence = gradient.to_vec();
        self.factor.solve(&mut influence);
        influence
    }

    /// Each band's share of the covariance of two functions with these influences.
    fn shares(&self, a: &[f64], b: &[f64]) -> impl Iterator<Item = (f64, &Band)> {
        self.bands.iter().map(move |band| {
            let form: f64 = band.information.chunks_exact(a.len().max(1)).zip(a).map(|(row, a)| a * dot(row, b)).sum();
            (band.variance() * form, band)
        })
    }

    /// The correlation of each two functions with these gradients.
    pub fn correlations(&self, gradients: &[Vec<f64>]) -> Vec<Vec<f64>> {
        let influences: Vec<Vec<f64>> = gradients.iter().map(|gradient| self.influence(gradient)).collect();
        let covariance =
            |a: usize, b: usize| self.shares(&influences[a], &influences[b]).map(|(share, _)| share).sum::<f64>();
        let variances: Vec<f64> = (0..gradients.len()).map(|k| covariance(k, k)).collect();
        let correlation =
            |a: usize, b: usize| (covariance(a, b) / (variances[a] * variances[b]).sqrt()).clamp(-1.0, 1.0);
        (0..gradients.len()).map(|a| (0..gradients.len()).map(|b| correlation(a, b)).collect()).collect()
    }

    pub fn spread(&self, gradient: &[f64]) -> Spread {
        let influence = self.influence(gradient);
        let unit_variance = dot(&influence, gradient);
        let mut stiff = gradient.to_vec();
        self.stiff.forward(&mut stiff);
        let (variance, unsteadiness) =
            self.shares(&influence, &influence).fold((0.0, 0.0), |(variance, unsteadiness), (share, band)| {
                (variance + share.max(0.0), unsteadiness + share * share / band.freedom)
            });
        let determined = unit_variance <= 2.0 * dot(&stiff, &stiff) && unit_variance < 1e100;
        Spread {
            std_error: if determined { variance.sqrt() } else { f64::INFINITY },
            // Satterthwaite's degrees of freedom.
            quantile: student_975(if unsteadiness > 0.0 { variance * variance / unsteadiness } else { f64::INFINITY }),
            unit_error: unit_variance.sqrt(),
        }
    }
}
