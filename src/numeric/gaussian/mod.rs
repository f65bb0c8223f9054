//! Linear least squares with Gaussian errors and priors, in information form (the normal equations).
//!
//! The rows are `A x = b`, where `b` is called the *target*. Only the Gram matrix `[A b]' [A b]` is kept. Rows and
//! priors are accumulated into it, nuisance parameters are eliminated by a Schur complement, and what is left gives the
//! posterior and the marginal likelihood.

use ecmfit_solver::vector::{add_scaled, dot};
use faer::{Mat, MatMut, MatRef};

use super::cholesky::Cholesky;
use super::matrix::{add_product, set_product};

/// The sum of squares `|A x - b|^2` as a function of `x`. With rows of unit variance it is -2 times a log-likelihood.
#[derive(Clone, Debug)]
pub(crate) struct Gaussian {
    /// The Gram matrix `[A b]' [A b]`, in column-major order. Only the lower triangle is kept up to date.
    products: Vec<f64>,
    unknowns: usize,
}

/// The distribution of the unknowns, given all rows and priors.
pub(crate) struct Posterior {
    pub mean: Vec<f64>,
    /// The sum of squares at the mean.
    pub least_squares: f64,
    /// The Cholesky factor of the information matrix `A' A`.
    factor: Cholesky,
}

/// The least-squares values of eliminated unknowns, as a linear function of the others (back-substitution).
#[derive(Clone)]
pub(crate) struct Conditional {
    /// The Cholesky factor `L` of the eliminated unknowns' diagonal block.
    factor: Cholesky,
    /// `L^-1` times the eliminated columns' products with the other columns and the target.
    coupling: Mat<f64>,
}

/// A Gaussian prior on one unknown. A standard deviation of 0 says that the unknown is known.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Prior {
    pub mean: f64,
    pub deviation: f64,
}

/// The mean and the covariance of a distribution, which may be singular.
pub(crate) struct Moments {
    pub mean: Vec<f64>,
    /// The covariance matrix, in column-major order.
    pub covariance: Vec<f64>,
}

impl Gaussian {
    /// A problem with no rows yet.
    pub fn new(unknowns: usize) -> Self {
        Self { products: vec![0.0; (unknowns + 1) * (unknowns + 1)], unknowns }
    }

    /// Builds the problem from its Gram matrix. `product` is called for each `(i, j)` with `i >= j`, with the indices
    /// of [`product`](Self::product).
    pub fn from_products(unknowns: usize, product: impl Fn(usize, usize) -> f64) -> Self {
        let mut gaussian = Self::new(unknowns);
        for (j, column) in gaussian.products.chunks_exact_mut(unknowns + 1).enumerate() {
            for (i, entry) in column.iter_mut().enumerate().skip(j) {
                *entry = product(i, j);
            }
        }
        gaussian
    }

    /// Builds the problem from a column for each unknown. `weights` are the inverses of the rows' variances.
    pub fn from_weighted(columns: &[Vec<f64>], target: &[f64], weights: &[f64]) -> Self {
        let column = |k: usize| columns.get(k).map_or(target, Vec::as_slice);
        let weigh = |k: usize| column(k).iter().zip(weights).map(|(entry, weight)| entry * weight).collect();
        let weighted: Vec<Vec<f64>> = (0..=columns.len()).map(weigh).collect();
        Self::from_products(columns.len(), |i, j| dot(&weighted[i], column(j)))
    }

    pub fn unknowns(&self) -> usize {
        self.unknowns
    }

    /// An entry of the Gram matrix: the dot product of two columns. The target is the column after the last unknown's.
    pub fn product(&self, i: usize, j: usize) -> f64 {
        self.products[i.min(j) * (self.unknowns + 1) + i.max(j)]
    }

    /// Adds rows that are zero outside some columns. `columns` must be ascending, and may end with the target's. `rows`
    /// is in row-major order, with an entry for each of those columns.
    pub fn add_rows(&mut self, columns: &[usize], rows: &[f64]) {
        let width = columns.len();
        let transposed = MatRef::from_column_major_slice(rows, width, rows.len() / width.max(1));
        let mut products = Mat::zeros(width, width);
        set_product(products.as_mut(), transposed, transposed.transpose());
        for (position, &j) in columns.iter().enumerate() {
            let column = &mut self.products[j * (self.unknowns + 1)..];
            for (&i, product) in columns[position..].iter().zip(&products.col_as_slice(position)[position..]) {
                column[i] += product;
            }
        }
    }

    /// Adds rows of one weight, as a column for each unknown and then the target, which is 0 if it is left out.
    pub fn add_columns(&mut self, weight: f64, columns: &[impl AsRef<[f64]>]) {
        for (j, (products, first)) in self.products.chunks_exact_mut(self.unknowns + 1).zip(columns).enumerate() {
            for (product, second) in products[j..].iter_mut().zip(&columns[j..]) {
                *product += weight * dot(first.as_ref(), second.as_ref());
            }
        }
    }

    /// Replaces the target. `columns` are those of its rows, of weight 1, and any priors must have a mean of 0.
    pub fn set_target(&mut self, columns: &[Vec<f64>], target: &[f64]) {
        let columns = columns.iter().map(Vec::as_slice).chain([target]);
        for (products, column) in self.products.chunks_exact_mut(self.unknowns + 1).zip(columns) {
            products[self.unknowns] = dot(column, target);
        }
    }

    /// Adds a standard normal prior on each unknown. Each column must then be scaled to the effect of one prior
    /// standard deviation.
    pub fn with_standard_priors(mut self) -> Self {
        for k in 0..self.unknowns {
            self.products[k * (self.unknowns + 2)] += 1.0;
        }
        self
    }

    /// Adds the prior that `sum(factor x[unknown])` is `mean`, with this inverse variance. `factors` has the pairs
    /// `(unknown, factor)`.
    pub fn add_prior(&mut self, factors: &[(usize, f64)], mean: f64, precision: f64) {
        let target = [(self.unknowns, mean)];
        for &(i, first) in factors.iter().chain(&target) {
            for &(j, second) in factors.iter().chain(&target).filter(|&&(j, _)| j <= i) {
                self.products[j * (self.unknowns + 1) + i] += precision * first * second;
            }
        }
    }

    /// Adds the rows of another problem, with their weights times `factor`. A factor of -1 removes them.
    pub fn add(&mut self, factor: f64, other: &Self) {
        add_scaled(&mut self.products, factor, &other.products);
    }

    /// The sum of squares where every unknown is 0.
    pub fn constant(&self) -> f64 {
        self.product(self.unknowns, self.unknowns)
    }

    /// The sum of squares at `x`.
    pub fn squares_at(&self, x: &[f64]) -> f64 {
        let point = [x, &[-1.0]].concat();
        let mut sum = 0.0;
        for (j, column) in self.products.chunks_exact(self.unknowns + 1).enumerate() {
            sum += point[j] * (column[j] * point[j] + 2.0 * dot(&column[j + 1..], &point[j + 1..]));
        }
        sum
    }

    /// `|A step|^2`: the squared Mahalanobis distance between two points that differ by `step`.
    pub fn squared_distance(&self, step: &[f64]) -> f64 {
        (0..self.unknowns).map(|i| step[i] * self.information_times(i, step)).sum()
    }

    /// Entry `i` of `A' A x`.
    fn information_times(&self, i: usize, x: &[f64]) -> f64 {
        x.iter().enumerate().map(|(j, entry)| self.product(i, j) * entry).sum()
    }

    /// Entry `i` of the score `A' (b - A x)`.
    fn score(&self, i: usize, x: &[f64]) -> f64 {
        self.product(i, self.unknowns) - self.information_times(i, x)
    }

    /// The problem in these unknowns alone, in this order, with the others held at 0.
    pub fn restricted(&self, kept: &[usize]) -> Self {
        let columns = [kept, &[self.unknowns]].concat();
        Self::from_products(kept.len(), |i, j| self.product(columns[i], columns[j]))
    }

    /// The problem in new unknowns `z`, where `x = sum(z[j] columns[j])`.
    pub fn substituted(&self, columns: &[Vec<f64>]) -> Self {
        let width = self.unknowns + 1;
        let new_width = columns.len() + 1;
        // The new Gram matrix is `T' G T`. The last column of `T` maps the target to itself.
        let transform = Mat::from_fn(width, new_width, |i, j| match columns.get(j) {
            Some(column) => column.get(i).copied().unwrap_or(0.0),
            None => f64::from(i == self.unknowns),
        });
        let gram = Mat::from_fn(width, width, |i, j| self.product(i, j));
        let mut gram_times_transform = Mat::zeros(width, new_width);
        set_product(gram_times_transform.as_mut(), gram.as_ref(), transform.as_ref());
        let mut new_gram = Mat::zeros(new_width, new_width);
        set_product(new_gram.as_mut(), transform.transpose(), gram_times_transform.as_ref());
        Self::from_products(columns.len(), |i, j| new_gram[(i, j)])
    }

    /// The problem in `z`, where `x = z + shift`. Only the target changes, to `b - A shift`.
    pub fn shifted(&self, shift: &[f64]) -> Self {
        let target = self.unknowns;
        Self::from_products(self.unknowns, |i, j| {
            if i != target {
                self.product(i, j)
            } else if j != target {
                self.score(j, shift)
            } else {
                self.squares_at(shift)
            }
        })
    }

    /// Minimises over the first `count` unknowns. Returns the problem in the others, which is the Schur complement, and
    /// the means to recover the eliminated ones.
    pub fn eliminate(&self, count: usize) -> (Self, Conditional) {
        let factor = Cholesky::new(count, |i, j| self.product(i, j));
        let mut rest = self.restricted(&(count..self.unknowns).collect::<Vec<_>>());
        let width = rest.unknowns + 1;
        let mut coupling = Mat::from_fn(count, width, |i, j| self.product(i, count + j));
        factor.forward_each(coupling.as_mut());
        let products = MatMut::from_column_major_slice_mut(&mut rest.products, width, width);
        add_product(products, -1.0, coupling.transpose(), coupling.as_ref());
        (rest, Conditional { factor, coupling })
    }

    /// Integrates the leading unknowns over their priors. Once none is left, the [constant](Self::constant) is -2 times
    /// the logarithm of the marginal likelihood.
    ///
    /// This is Gaussian elimination of one unknown at a time, which allows for known ones and is quicker than a
    /// factorisation at small sizes. Each unknown adds the logarithm of its prior variance over its conditional
    /// posterior variance to the constant (Occam's factor).
    pub fn marginalise(&self, priors: &[Prior]) -> Self {
        let width = self.unknowns + 1;
        let target = self.unknowns;
        let mut products = self.products.clone();
        let mut ln_variance_ratio = 0.0;
        for (k, prior) in priors.iter().enumerate() {
            let (column, later) = products[k * width..].split_at_mut(width);
            // Centring the unknown on its prior's mean changes only the products with the target.
            if prior.mean.abs() > 0.0 {
                let with_target_before = column[target];
                column[target] -= prior.mean * column[k];
                for (other, product) in later.chunks_exact_mut(width).zip(&column[k + 1..]) {
                    other[target] -= prior.mean * product;
                }
                later[later.len() - 1] -= prior.mean * with_target_before;
            }
            if prior.deviation > 0.0 {
                let pivot = column[k].max(0.0) + prior.deviation.powi(-2);
                ln_variance_ratio += (pivot * prior.deviation.powi(2)).ln();
                for j in k + 1..width {
                    let other = &mut later[(j - k - 1) * width..][j..width];
                    add_scaled(other, -column[j] / pivot, &column[j..]);
                }
            }
        }
        products[width * width - 1] += ln_variance_ratio;

        // The trailing block moves to the front.
        let new_width = width - priors.len();
        for (position, j) in (priors.len()..width).enumerate() {
            products.copy_within(j * width + priors.len()..(j + 1) * width, position * new_width);
        }
        products.truncate(new_width * new_width);
        Self { products, unknowns: new_width - 1 }
    }

    /// For a problem with one unknown, the constant that [`marginalise`](Self::marginalise) leaves, without its
    /// allocation.
    pub fn marginalise_single(&self, prior: Prior) -> f64 {
        let [information, with_target, _, constant] = self.products[..] else { unreachable!("there is one unknown") };
        let score = with_target - prior.mean * information;
        let at_mean = constant - prior.mean * (with_target + score);
        if prior.deviation > 0.0 {
            let variance = prior.deviation.powi(2);
            let variance_ratio = 1.0 + variance * information.max(0.0);
            at_mean - variance * score * score / variance_ratio + variance_ratio.ln()
        } else {
            at_mean
        }
    }

    /// The posterior mean and covariance under a prior for each unknown. Some unknowns may be known.
    pub fn moments(&self, priors: &[Prior]) -> Moments {
        let free: Vec<usize> = (0..self.unknowns).filter(|&k| priors[k].deviation > 0.0).collect();
        let mut mean: Vec<f64> = priors.iter().map(|prior| prior.mean).collect();
        let mut covariance = vec![0.0; self.unknowns * self.unknowns];
        if free.is_empty() {
            return Moments { mean, covariance };
        }
        let precision = |k: usize| priors[free[k]].deviation.powi(-2);
        let inverse = Cholesky::with_ridge(free.len(), |i, j| self.product(free[i], free[j]), precision).inverse();
        let scores: Vec<f64> = free.iter().map(|&i| self.score(i, &mean)).collect();
        for (&i, column) in free.iter().zip(inverse.chunks_exact(free.len())) {
            mean[i] += dot(column, &scores);
            for (&j, &entry) in free.iter().zip(column) {
                covariance[i * self.unknowns + j] = entry;
            }
        }
        Moments { mean, covariance }
    }

    pub fn posterior(&self) -> Posterior {
        let (factor, mut mean) = self.square_root();
        let least_squares = self.constant() - dot(&mean, &mean);
        factor.backward(&mut mean);
        Posterior { mean, least_squares, factor }
    }

    /// The square-root information form: `L` and `c`, for which the sum of squares is `|L' x - c|^2` plus a constant.
    fn square_root(&self) -> (Cholesky, Vec<f64>) {
        let factor = Cholesky::new(self.unknowns, |i, j| self.product(i, j));
        let mut target: Vec<f64> = (0..self.unknowns).map(|j| self.product(self.unknowns, j)).collect();
        factor.forward(&mut target);
        (factor, target)
    }

    /// Writes residuals and a Jacobian at `x = 0` for a solver, with one more row than there are unknowns. They have
    /// the same sum of squares, gradient and Gauss-Newton Hessian as `A x - b`. The Jacobian is upper triangular, in
    /// column-major order.
    pub fn write_compressed(&self, residuals: &mut [f64], jacobian: &mut [f64]) {
        let (factor, target) = self.square_root();
        for (residual, entry) in residuals.iter_mut().zip(&target) {
            *residual = -entry;
        }
        residuals[self.unknowns] = (self.constant() - dot(&target, &target)).max(0.0).sqrt();
        jacobian.fill(0.0);
        for (j, column) in jacobian.chunks_exact_mut(self.unknowns + 1).enumerate() {
            for (i, entry) in column[..=j].iter_mut().enumerate() {
                *entry = factor.lower()[(j, i)];
            }
        }
    }
}

impl Posterior {
    /// The variance of `sum(factors[k] x[k])`. Factors that are missing at the end are 0.
    pub fn variance_along(&self, factors: &[f64]) -> f64 {
        let mut whitened = factors.to_vec();
        whitened.resize(self.mean.len(), 0.0);
        self.factor.forward(&mut whitened);
        dot(&whitened, &whitened)
    }

    /// The mean for another target, with no new factorisation. `columns` are those of the rows, of weight 1, and any
    /// priors must have a mean of 0.
    pub fn mean_for(&self, columns: &[Vec<f64>], target: &[f64]) -> Vec<f64> {
        let mut mean: Vec<f64> = columns.iter().map(|column| dot(column, target)).collect();
        self.factor.solve(&mut mean);
        mean
    }

    pub fn variance(&self, unknown: usize) -> f64 {
        let mut factors = vec![0.0; unknown + 1];
        factors[unknown] = 1.0;
        self.variance_along(&factors)
    }

    /// `b - A x` at the mean, for rows with these columns.
    pub fn residuals(&self, columns: &[Vec<f64>], target: &[f64]) -> Vec<f64> {
        let mut residuals = target.to_vec();
        for (column, value) in columns.iter().zip(&self.mean) {
            add_scaled(&mut residuals, -value, column);
        }
        residuals
    }

    /// The covariance matrix, in column-major order.
    pub fn covariance(&self) -> Vec<f64> {
        self.factor.inverse()
    }
}

impl Conditional {
    /// The least-squares values of the eliminated unknowns, given those of the others.
    pub fn back_substitute(&self, others: &[f64]) -> Vec<f64> {
        let mut values = self.coupling.col_as_slice(others.len()).to_vec();
        for (j, &other) in others.iter().enumerate() {
            add_scaled(&mut values, -other, self.coupling.col_as_slice(j));
        }
        self.factor.backward(&mut values);
        values
    }
}

#[cfg(test)]
mod tests;
