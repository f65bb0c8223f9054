//! Jackknife (leave-one-group-out) fits, which test whether parts of the data give the same answer.
//!
//! The Haar details are whitened and put into groups, and the fit is repeated without each group by one Gauss-Newton
//! step. Let a parameter have the estimate `t` and the variance `V` with all groups, and `t_g` and `V_g` without group
//! `g`. If the model is right, `t_g - t` is normal with the variance `V_g - V`, as in Hausman's test. So
//!
//! ```text
//! z_g^2 = (t_g - t)^2 / (V_g - V)
//! ```
//!
//! is chi-square with one degree of freedom.

use super::jackknife_groups::groups_by_row;
use super::linearised::Linearised;
use super::noise::{Band, pooled, variances};
use crate::numeric::{Gaussian, Posterior, dot};

/// The first time scale of each group but the fastest. The fastest group spans 8 rows, since a current that changes
/// every other row looks different at the very finest scales, with no fault.
const SCALE_GROUP_STARTS: [usize; 3] = [3, 5, 7];
/// The standard normal quantile that chance exceeds once in 500 times: the level of the test.
const NORMAL_QUANTILE: f64 = 2.9;
/// The value that the largest of four squared standard normal deviates exceeds about as seldom.
const MAX_CHI_SQUARE_QUANTILE: f64 = 12.0;
/// A group is tested only if it, and the rest of the data, each have this share of the information on the parameter.
const MIN_INFORMATION_SHARE: f64 = 1e-3;
/// One of several like groups is tested only below this share of the information. Without a group that has most of it,
/// a fit only extrapolates from the little that is left.
const MAX_LIKE_INFORMATION_SHARE: f64 = 0.5;

/// How the `z_g^2` of the groups are combined.
#[derive(Clone, Copy)]
enum Statistic {
    /// Their mean, for groups that are alike, so that a fault scatters all the fits.
    Mean,
    /// The largest, for time scales. A fault in the fast changes shows in one fit only.
    Largest,
}

/// The jackknife fits for one way of grouping the data.
pub struct Jackknife {
    /// What the groups are, in the plural, for messages.
    pub name: &'static str,
    with_all: Posterior,
    without_each: Vec<Posterior>,
    statistic: Statistic,
}

/// The jackknives whose groups are sets of rows.
pub struct RowJackknives {
    pub by_time: Jackknife,
    pub by_current: Jackknife,
}

impl Jackknife {
    fn new(name: &'static str, groups: &[Gaussian], statistic: Statistic) -> Self {
        let unknowns = groups[0].unknowns();
        let without = |k: usize| gauss_newton_step(unknowns, groups[..k].iter().chain(&groups[k + 1..]));
        Self {
            name,
            with_all: gauss_newton_step(unknowns, groups.iter()),
            without_each: (0..groups.len()).map(without).collect(),
            statistic,
        }
    }

    /// The jackknife over groups of time scales. `bands` are those of a model and its derivatives.
    pub fn by_time_scale(bands: &[Band]) -> Self {
        let mut groups = vec![Gaussian::new(bands[0].score.len()); SCALE_GROUP_STARTS.len() + 1];
        for (scale, (band, precision)) in bands.iter().zip(precisions(bands)).enumerate() {
            let group = SCALE_GROUP_STARTS.partition_point(|&start| start <= scale);
            groups[group].add(precision, &normal_equations(band));
        }
        Self::new("fast and slow changes", &groups, Statistic::Largest)
    }

    /// The jackknives over parts of the log and over levels of current. They take one pass over the log.
    pub fn by_row(model: &Linearised, bands: &[Band], residual_v: &[f64]) -> RowJackknives {
        let groups = groups_by_row(model, residual_v, &precisions(bands));
        RowJackknives {
            by_time: Self::new("earlier and later parts of the log", &groups.by_time, Statistic::Mean),
            by_current: Self::new("different levels of current", &groups.by_current, Statistic::Mean),
        }
    }

    /// The squared Birge ratio of the function with this gradient, less what chance may give:
    /// `1 + statistic - quantile`, where the statistic is the mean or the largest of the `z_g^2`. Above 1, the fits
    /// disagree significantly.
    ///
    /// It is 0 if fewer than two groups can be tested. `noise_factor` multiplies the variance of the noise.
    pub fn variance_ratio(&self, gradient: &[f64], noise_factor: f64) -> f64 {
        let max_information_share = match self.statistic {
            Statistic::Mean => MAX_LIKE_INFORMATION_SHARE,
            Statistic::Largest => 1.0 - MIN_INFORMATION_SHARE,
        };
        let variance = self.with_all.variance_along(gradient);
        let step = dot(gradient, &self.with_all.mean);
        let mut tested_groups = 0f64;
        let mut sum = 0.0;
        let mut largest = 0f64;
        for fit in &self.without_each {
            let variance_without = fit.variance_along(gradient);
            let information_share = 1.0 - variance / variance_without;
            if information_share > MIN_INFORMATION_SHARE && information_share < max_information_share {
                let shift = dot(gradient, &fit.mean) - step;
                let chi_square = shift.powi(2) / (noise_factor * (variance_without - variance));
                tested_groups += 1.0;
                sum += chi_square;
                largest = largest.max(chi_square);
            }
        }
        if tested_groups < 2.0 {
            return 0.0;
        }
        match self.statistic {
            Statistic::Mean => 1.0 + sum / tested_groups - reduced_chi_square_quantile(tested_groups - 1.0),
            Statistic::Largest => 1.0 + largest - MAX_CHI_SQUARE_QUANTILE,
        }
    }

    /// Whether the fits disagree significantly on any coordinate.
    pub fn disagrees(&self, noise_factor: f64) -> bool {
        let coordinates = self.with_all.mean.len();
        (0..coordinates).any(|k| {
            let mut gradient = vec![0.0; coordinates];
            gradient[k] = 1.0;
            self.variance_ratio(&gradient, noise_factor) > 1.0
        })
    }
}

/// The quantile of chi-square over its degrees of freedom at the level of the test, by Wilson and Hilferty's
/// approximation: the cube root is normal, with the variance `2 / (9 freedom)`.
fn reduced_chi_square_quantile(freedom: f64) -> f64 {
    let variance = 2.0 / (9.0 * freedom);
    (1.0 - variance + NORMAL_QUANTILE * variance.sqrt()).powi(3)
}

/// The Gauss-Newton step that fits these whitened groups together, and its covariance.
fn gauss_newton_step<'g>(unknowns: usize, groups: impl Iterator<Item = &'g Gaussian>) -> Posterior {
    let mut all = Gaussian::new(unknowns);
    for group in groups {
        all.add(1.0, group);
    }
    all.posterior()
}

/// The normal equations of a band's details, with the residuals as the target.
fn normal_equations(band: &Band) -> Gaussian {
    let size = band.score.len();
    // The index `size` is the target, and `i >= j`.
    Gaussian::from_products(size, |i, j| {
        if i < size {
            band.information[i * size + j]
        } else if j < size {
            band.score[j]
        } else {
            band.sum_of_squares
        }
    })
}

/// The inverse of the pooled variance at each time scale.
fn precisions(bands: &[Band]) -> Vec<f64> {
    let without_jacobian = |band: &Band| Band { information: Vec::new(), score: Vec::new(), ..*band };
    let pools = pooled(bands.iter().map(without_jacobian).collect());
    variances(&pools).iter().map(|variance| variance.recip()).collect()
}
