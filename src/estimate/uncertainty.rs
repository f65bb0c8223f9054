//! Standard errors that hold when the residuals are correlated.
//!
//! Haar details of a stationary or drifting noise are nearly uncorrelated, with a variance for each
//! scale. So the covariance is the sandwich `A^-1 (sum_s variance_s J_s' J_s) A^-1`, where
//! `A = J' J` and `J_s` holds the details of the projected Jacobian at scale `s`.

use super::case::Linearised;
use super::compress::kernels::combine_each;
use super::compress::{Buffer, Compressed};
use super::linalg::{Cholesky, RIDGE, add_scaled, dot};

/// What one scale, or a pool of neighbouring ones, contributes.
#[derive(Clone)]
struct Band {
    /// The residuals' sum of squares, and its degrees of freedom.
    energy: f64,
    freedom: f64,
    /// How many scales it holds.
    scales: usize,
    /// `J_s' J_s`.
    information: Vec<f64>,
}

impl Band {
    fn variance(&self) -> f64 {
        self.energy.max(0.0) / self.freedom.max(f64::MIN_POSITIVE)
    }

    fn absorb(&mut self, other: &Self) {
        self.energy += other.energy;
        self.freedom += other.freedom;
        self.scales += other.scales;
        add_scaled(&mut self.information, 1.0, &other.information);
    }
}

/// The uncertainty of one function of the coordinates.
#[derive(Clone, Copy, Debug)]
pub(super) struct Spread {
    /// Infinite where the data say nothing.
    pub std_error: f64,
    /// Student's 97.5 % quantile for the degrees of freedom behind `std_error`.
    pub quantile: f64,
    /// The standard error if the residuals were white, with a variance of 1.
    pub unit_error: f64,
}

pub(super) struct Covariance {
    factor: Cholesky,
    /// The same with a stiffer ridge. What that changes is held by the ridge, not by the data.
    stiff: Cholesky,
    bands: Vec<Band>,
}

impl Covariance {
    pub fn new(linear: &Linearised, level: usize) -> Self {
        let size = linear.coordinates.len();
        let jacobian = linear.jacobian(&Compressed::new(&linear.blocks, linear.cell, level));
        let unprojected = |k: usize| -> f64 {
            let terms = linear.blocks.iter().flat_map(|block| {
                block
                    .features()
                    .iter()
                    .zip(&linear.derivatives[k])
                    .map(|(&column, weight)| weight * weight * block.total.square(column))
            });
            terms.sum()
        };
        let factor =
            |ridge: f64| Cholesky::with_ridge(size, |i, j| dot(&jacobian[i], &jacobian[j]), |k| ridge * unprojected(k));
        let (factor, stiff) = (factor(RIDGE), factor(100.0 * RIDGE));

        let mut bands = bands(linear, &linear.derivatives, level);
        let inverse: Vec<f64> = (0..size)
            .flat_map(|k| {
                let mut column: Vec<f64> = (0..size).map(|j| f64::from(j == k)).collect();
                factor.solve(&mut column);
                column
            })
            .collect();
        for band in &mut bands {
            band.freedom = (band.freedom - dot(&inverse, &band.information).clamp(0.0, size as f64)).max(0.0);
        }
        Self { factor, stiff, bands: pool(bands) }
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

    /// The covariance of each two functions with these gradients.
    pub fn matrix(&self, gradients: &[Vec<f64>]) -> Vec<Vec<f64>> {
        let influences: Vec<Vec<f64>> = gradients.iter().map(|gradient| self.influence(gradient)).collect();
        influences
            .iter()
            .map(|a| influences.iter().map(|b| self.shares(a, b).map(|(share, _)| share).sum()).collect())
            .collect()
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

/// For each level of the OCV correction, the sum of squares that its nuisance would take out of
/// noise like the residuals at `finest`. Slow noise is far easier to take for OCV than white noise.
pub(super) fn noise_per_level(linear: &Linearised, finest: usize) -> Vec<f64> {
    // Without noise, a microvolt is the least that is worth a segment.
    let variances: Vec<f64> = pool(bands(linear, &[], finest))
        .iter()
        .flat_map(|pool| std::iter::repeat_n(pool.variance().max(1e-12), pool.scales))
        .collect();
    let taken = |level: usize| {
        let scales = linear.blocks.iter().flat_map(|block| {
            (0..block.scales.len()).map(move |s| (s, block.scales[s].rows as f64 - block.freedom(s, level)))
        });
        scales.map(|(s, freedom)| variances[s] * freedom).sum()
    };
    (0..=finest).map(taken).collect()
}

/// The residuals and the projected Jacobian at each scale, summed over the blocks.
fn bands(linear: &Linearised, derivatives: &[Vec<f64>], level: usize) -> Vec<Band> {
    let size = derivatives.len();
    let count = linear.blocks.iter().map(|block| block.scales.len()).max().unwrap_or(0);
    let mut bands = vec![Band { energy: 0.0, freedom: 0.0, scales: 1, information: vec![0.0; size * size] }; count];
    for block in linear.blocks.iter() {
        let projected = derivatives.iter().map(|derivative| block.coefficients(level, None, derivative));
        let columns: Vec<Vec<f64>> =
            projected.chain([block.coefficients(level, Some(linear.cell), &linear.weights)]).collect();
        let (target, inner, fitted) = (block.target(linear.cell), block.inner(), &columns[size]);
        let mut products = Buffer::zeros(columns.len() * inner);
        for (s, (scale, band)) in block.scales.iter().zip(&mut bands).enumerate() {
            combine_each(block.arch(), &columns, scale.square_block(), inner, inner, &mut products);
            band.energy +=
                scale.square(target) - 2.0 * dot(fitted, scale.row(target)) + dot(fitted, &products[size * inner..]);
            band.freedom += block.freedom(s, level);
            for (i, product) in products.chunks_exact(inner).take(size).enumerate() {
                for (j, column) in columns[..=i].iter().enumerate() {
                    band.information[i * size + j] += dot(column, product);
                    band.information[j * size + i] = band.information[i * size + j];
                }
            }
        }
    }
    bands
}

/// Pools neighbours until the variance never falls with the scale, and each pool can estimate its own.
///
/// Sensor noise, drift and model error are all white or red. The coarse scales have few details, and
/// the fit has used most of them up, so a low variance there is chance.
fn pool(bands: Vec<Band>) -> Vec<Band> {
    let mut pools: Vec<Band> = Vec::with_capacity(bands.len());
    for mut band in bands {
        while let Some(finer) = pools.pop_if(|finer| band.freedom < 2.0 || band.variance() <= finer.variance()) {
            band.absorb(&finer);
        }
        pools.push(band);
    }
    pools
}

/// The 97.5 % quantile of Student's t, by the Cornish-Fisher series. Within 1 % from 2 degrees of freedom.
fn student_975(freedom: f64) -> f64 {
    const TERMS: [f64; 5] = [1.589_534_05, 2.555_849_68, 2.822_498_62, 2.372_271_23, 1.959_963_984_54];
    TERMS.iter().fold(0.0, |sum, term| sum / freedom.max(2.0) + term)
}

#[cfg(test)]
mod tests {
    #[test]
    fn students_quantile_matches_the_tables() {
        for (freedom, table) in [(2.0, 4.303), (3.0, 3.182), (10.0, 2.228), (100.0, 1.984), (f64::INFINITY, 1.960)] {
            assert!((super::student_975(freedom) / table - 1.0).abs() < 0.01, "{freedom}");
        }
    }
}
