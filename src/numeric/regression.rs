//! Weighted linear least squares, where each unknown is expected to be near zero.

use super::cholesky::Cholesky;
use ecmfit_solver::vector::{add_scaled, dot};

pub(crate) struct Regression {
    pub values: Vec<f64>,
    factor: Cholesky,
}

impl Regression {
    /// From the products of the columns, and those with the target. Each unknown's prior deviation is 1, so a
    /// column is the effect of an ordinary change.
    pub fn of_products(products: impl Fn(usize, usize) -> f64, mut with_target: Vec<f64>) -> Self {
        let factor = Cholesky::new(with_target.len(), |i, j| products(i, j) + f64::from(i == j));
        factor.solve(&mut with_target);
        Self { values: with_target, factor }
    }

    /// `weights` are the inverses of the rows' variances.
    pub fn new(columns: &[Vec<f64>], target: &[f64], weights: &[f64]) -> Self {
        let weigh = |column: &Vec<f64>| column.iter().zip(weights).map(|(entry, weight)| entry * weight).collect();
        let weighted: Vec<Vec<f64>> = columns.iter().map(weigh).collect();
        Self::of_products(|i, j| dot(&weighted[i], &columns[j]), weighted.iter().map(|own| dot(own, target)).collect())
    }

    pub fn residuals(&self, columns: &[Vec<f64>], target: &[f64]) -> Vec<f64> {
        let mut left = target.to_vec();
        columns.iter().zip(&self.values).for_each(|(column, value)| add_scaled(&mut left, -value, column));
        left
    }

    /// Of the sum of the unknowns with these factors.
    pub fn variance_along(&self, mut factors: Vec<f64>) -> f64 {
        factors.resize(self.values.len(), 0.0);
        self.factor.forward(&mut factors);
        dot(&factors, &factors)
    }

    pub fn variance(&self, unknown: usize) -> f64 {
        self.variance_along((0..=unknown).map(|k| f64::from(k == unknown)).collect())
    }
}

/// By how much the variance of a mean grows, as residuals follow their neighbours. It is from 1 to `most`.
pub(crate) fn serial_inflation(residuals: &[f64], most: f64) -> f64 {
    let follows = super::statistics::correlation(residuals.windows(2).map(|pair| (pair[0], pair[1])));
    ((1.0 + follows) / (1.0 - follows).max(f64::EPSILON)).clamp(1.0, most)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_close;

    #[test]
    fn a_mean_is_drawn_towards_its_prior_by_their_precisions() {
        let found = Regression::new(&[vec![1.0; 3]], &[1.0, 2.0, 6.0], &[1.0, 1.0, 2.0]);
        assert_close(found.values[0], 15.0 / 5.0, 1e-11);
        assert_close(found.variance(0), 1.0 / 5.0, 1e-11);
    }
}
