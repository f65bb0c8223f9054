//! A linear model's sum of squares as a function of its unknowns, and what Gaussian priors make of it.

use super::cholesky::Cholesky;
use ecmfit_solver::vector::{add_scaled, dot};

/// What is believed of one unknown beforehand. With a deviation of 0 it is known.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Prior {
    pub mean: f64,
    pub deviation: f64,
}

/// `|residuals + sum_k x_k columns_k|^2`, which is -2 times a log-likelihood.
#[derive(Clone)]
pub(crate) struct Quadratic {
    /// The products of the columns and then of the residuals, each with itself and those after it.
    products: Vec<f64>,
    unknowns: usize,
}

/// The mean and the covariance of the unknowns, given the data.
pub(crate) struct Posterior {
    pub mean: Vec<f64>,
    /// By column.
    pub covariance: Vec<f64>,
}

impl Quadratic {
    /// The residuals have this variance.
    pub fn new(columns: &[&[f64]], residuals: &[f64], variance: f64) -> Self {
        let column = |k: usize| columns.get(k).copied().unwrap_or(residuals);
        let pairs = (0..=columns.len()).flat_map(|i| (i..=columns.len()).map(move |j| (i, j)));
        Self { products: pairs.map(|(i, j)| dot(column(i), column(j)) / variance).collect(), unknowns: columns.len() }
    }

    /// Its value where every unknown is 0. With none left, that is -2 times the log of the evidence.
    pub fn constant(&self) -> f64 {
        self.products[self.products.len() - 1]
    }

    /// The function of the other unknowns that is left when the leading ones are integrated over their priors.
    pub fn integrated(&self, priors: &[Prior]) -> Self {
        let (mut products, mut start, mut log_volume) = (self.products.clone(), 0, 0.0);
        for (k, prior) in priors.iter().enumerate() {
            let length = self.unknowns + 1 - k;
            let (row, rest) = products[start..].split_at_mut(length);
            start += length;
            // Counting from the prior's mean changes only the products with the residuals.
            if prior.mean.abs() > 0.0 {
                let before = row[length - 1];
                row[length - 1] += prior.mean * row[0];
                let mut end = 0;
                for (other, product) in row.iter().enumerate().skip(1) {
                    end += length - other;
                    rest[end - 1] += prior.mean * product;
                }
                rest[end - 1] += prior.mean * before;
            }
            if prior.deviation > 0.0 {
                let pivot = row[0].max(0.0) + prior.deviation.powi(-2);
                log_volume += (pivot * prior.deviation.powi(2)).ln();
                let mut rest = rest;
                for other in 1..length {
                    let (entries, below) = rest.split_at_mut(length - other);
                    add_scaled(entries, -row[other] / pivot, &row[other..]);
                    rest = below;
                }
            }
        }
        products.drain(..start);
        let last = products.len() - 1;
        products[last] += log_volume;
        Self { products, unknowns: self.unknowns - priors.len() }
    }

    fn product(&self, i: usize, j: usize) -> f64 {
        let (first, second) = (i.min(j), i.max(j));
        self.products[first * (2 * self.unknowns + 3 - first) / 2 + second - first]
    }

    /// How far apart the data hold two points that differ by `step`, in squared standard errors.
    pub fn distance(&self, step: &[f64]) -> f64 {
        let row =
            |i: usize| step[i] * step.iter().enumerate().map(|(j, other)| self.product(i, j) * other).sum::<f64>();
        (0..self.unknowns).map(row).sum()
    }

    /// With a prior for each unknown.
    pub fn posterior(&self, priors: &[Prior]) -> Posterior {
        let free: Vec<usize> = (0..self.unknowns).filter(|&k| priors[k].deviation > 0.0).collect();
        let mut mean: Vec<f64> = priors.iter().map(|prior| prior.mean).collect();
        let mut covariance = vec![0.0; self.unknowns * self.unknowns];
        if free.is_empty() {
            return Posterior { mean, covariance };
        }
        let stiffness = |k: usize| priors[free[k]].deviation.powi(-2);
        let inverse = Cholesky::with_ridge(free.len(), |i, j| self.product(free[i], free[j]), stiffness).inverse();
        let slope = |&i: &usize| {
            self.product(i, self.unknowns)
                + (0..self.unknowns).map(|j| self.product(i, j) * priors[j].mean).sum::<f64>()
        };
        let slopes: Vec<f64> = free.iter().map(slope).collect();
        for (&i, column) in free.iter().zip(inverse.chunks_exact(free.len())) {
            mean[i] -= dot(column, &slopes);
            free.iter().zip(column).for_each(|(&j, &entry)| covariance[i * self.unknowns + j] = entry);
        }
        Posterior { mean, covariance }
    }

    /// What [`integrated`](Self::integrated) leaves, if there is only one unknown.
    pub fn evidence_of_only(&self, prior: Prior) -> f64 {
        let [square, product, constant] = self.products[..] else { unreachable!("there is one unknown") };
        let (slope, variance) = (product + prior.mean * square, prior.deviation.powi(2));
        let at_mean = constant + prior.mean * (product + slope);
        if variance > 0.0 {
            let narrowing = 1.0 + variance * square.max(0.0);
            at_mean - variance * slope * slope / narrowing + narrowing.ln()
        } else {
            at_mean
        }
    }

    /// The best value of the first unknown, which must be the only one, under a prior around 0.
    pub fn best_of_only(&self, deviation: f64) -> f64 {
        -self.products[1] / (self.products[0].max(0.0) + deviation.powi(-2))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_close;

    #[test]
    fn two_readings_of_a_sum_give_the_closed_form() {
        // 5 and 7 are each x + y with a variance of 2. x is 1 +- 2, and y is known to be 3.
        let quadratic = Quadratic::new(&[&[1.0, 1.0], &[1.0, 1.0]], &[-5.0, -7.0], 2.0);
        let priors = [Prior { mean: 1.0, deviation: 2.0 }, Prior { mean: 3.0, deviation: 0.0 }];
        // Their difference has a variance of 4, and their mean, expected at 4, one of 1 + 4.
        assert_close(quadratic.integrated(&priors).constant(), 4.0 / 4.0 + 4.0 / 5.0 + 5f64.ln(), 1e-12);
        assert_close(quadratic.integrated(&priors[..1]).integrated(&priors[1..]).constant(), 1.8 + 5f64.ln(), 1e-12);
        assert_close(quadratic.integrated(&priors[..1]).evidence_of_only(priors[1]), 1.8 + 5f64.ln(), 1e-12);
        assert_close(quadratic.integrated(&priors[1..]).evidence_of_only(priors[0]), 1.8 + 5f64.ln(), 1e-12);
        let posterior = quadratic.posterior(&priors);
        assert_close(posterior.mean[0], (3.0 + 1.0 / 4.0) / 1.25, 1e-12);
        assert_close(posterior.covariance[0], 1.0 / 1.25, 1e-12);
        assert!(posterior.mean[1].total_cmp(&3.0).is_eq() && posterior.covariance[3] <= 0.0);
    }
}
