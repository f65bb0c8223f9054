//! Linear least squares with Gaussian errors and priors, in information form (the normal equations).
//!
//! Rows and priors are accumulated, unknowns of no interest are eliminated by a Schur complement, and what is left gives
//! the posterior and the marginal likelihood.

use ecmfit_solver::vector::{add_scaled, dot};
use faer::{Mat, MatMut, MatRef};

use super::cholesky::Cholesky;
use super::matrix::{add_product, set_product};

/// The sum of squares `|A x - b|^2` as a function of `x`. With rows of unit variance it is -2 times a log-likelihood.
#[derive(Clone, Debug)]
pub(crate) struct Gaussian {
    /// `[A b]' [A b]`, by column. Only the lower triangle is kept up to date.
    products: Vec<f64>,
    unknowns: usize,
}

/// The distribution of the unknowns, given all rows and priors.
pub(crate) struct Posterior {
    pub mean: Vec<f64>,
    /// The sum of squares at the mean.
    pub least_squares: f64,
    /// Of the information matrix `A' A`.
    factor: Cholesky,
}

/// The best values of eliminated unknowns, as a linear function of the others.
#[derive(Clone)]
pub(crate) struct Conditional {
    /// Of the eliminated unknowns' own block.
    factor: Cholesky,
    /// Their products with the other columns and the target, times the inverse of that factor.
    coupling: Mat<f64>,
}

/// What is believed of one unknown before the data. With a deviation of 0 it is known.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Prior {
    pub mean: f64,
    pub deviation: f64,
}

/// The mean and the covariance of a distribution, which may be singular.
pub(crate) struct Moments {
    pub mean: Vec<f64>,
    /// By column.
    pub covariance: Vec<f64>,
}

impl Gaussian {
    /// With no rows yet.
    pub fn new(unknowns: usize) -> Self {
        Self { products: vec![0.0; (unknowns + 1) * (unknowns + 1)], unknowns }
    }

    /// `product` is asked for each `(i, j)` with `i >= j`, and is as [`product`](Self::product) gives it back.
    pub fn from_products(unknowns: usize, product: impl Fn(usize, usize) -> f64) -> Self {
        let mut gaussian = Self::new(unknowns);
        for (j, column) in gaussian.products.chunks_exact_mut(unknowns + 1).enumerate() {
            for (i, entry) in column.iter_mut().enumerate().skip(j) {
                *entry = product(i, j);
            }
        }
        gaussian
    }

    /// From a column for each unknown, where `weights` are the inverses of the rows' variances.
    pub fn from_weighted(columns: &[Vec<f64>], target: &[f64], weights: &[f64]) -> Self {
        let column = |k: usize| columns.get(k).map_or(target, Vec::as_slice);
        let weigh = |k: usize| column(k).iter().zip(weights).map(|(entry, weight)| entry * weight).collect();
        let weighted: Vec<Vec<f64>> = (0..=columns.len()).map(weigh).collect();
        Self::from_products(columns.len(), |i, j| dot(&weighted[i], column(j)))
    }

    pub fn unknowns(&self) -> usize {
        self.unknowns
    }

    /// The product of two columns. The target is the column after the last unknown's.
    pub fn product(&self, i: usize, j: usize) -> f64 {
        self.products[i.min(j) * (self.unknowns + 1) + i.max(j)]
    }

    /// Adds rows that are zero outside some columns. `columns` rise, and may end with the target's. `rows` has one row
    /// after the other, each with an entry for each of those columns.
    pub fn add_rows(&mut self, columns: &[usize], rows: &[f64]) {
        let width = columns.len();
        let transposed = MatRef::from_column_major_slice(rows, width, rows.len() / width.max(1));
        let mut products = Mat::zeros(width, width);
        set_product(products.as_mut(), transposed, transposed.transpose());
        for (place, &j) in columns.iter().enumerate() {
            let column = &mut self.products[j * (self.unknowns + 1)..];
            for (&i, product) in columns[place..].iter().zip(&products.col_as_slice(place)[place..]) {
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

    /// With a prior of mean 0 and deviation 1 for each unknown, so that a column is the effect of an ordinary change.
    pub fn with_standard_priors(mut self) -> Self {
        for k in 0..self.unknowns {
            self.products[k * (self.unknowns + 2)] += 1.0;
        }
        self
    }

    /// Adds the belief that `sum(factor x[unknown])` is `mean`, with this inverse variance.
    pub fn add_prior(&mut self, factors: &[(usize, f64)], mean: f64, precision: f64) {
        let target = [(self.unknowns, mean)];
        for &(i, first) in factors.iter().chain(&target) {
            for &(j, second) in factors.iter().chain(&target).filter(|&&(j, _)| j <= i) {
                self.products[j * (self.unknowns + 1) + i] += precision * first * second;
            }
        }
    }

    /// Adds the rows of another, with their weight times `factor`. A factor of -1 takes them away.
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

    /// `|A step|^2`: how far apart the rows hold two points that differ by `step`, in squared standard errors.
    pub fn squared_distance(&self, step: &[f64]) -> f64 {
        (0..self.unknowns).map(|i| step[i] * self.information_times(i, step)).sum()
    }

    /// Entry `i` of `A' A x`.
    fn information_times(&self, i: usize, x: &[f64]) -> f64 {
        x.iter().enumerate().map(|(j, entry)| self.product(i, j) * entry).sum()
    }

    /// The function of these unknowns alone, in this order, with the others held at 0.
    pub fn restricted(&self, kept: &[usize]) -> Self {
        let columns = [kept, &[self.unknowns]].concat();
        Self::from_products(kept.len(), |i, j| self.product(columns[i], columns[j]))
    }

    /// The function of other unknowns `z`, where `x = sum(z[j] columns[j])`.
    pub fn substituted(&self, columns: &[Vec<f64>]) -> Self {
        let width = self.unknowns + 1;
        let entry = |i: usize, j: usize| match columns.get(j) {
            Some(column) => column.get(i).copied().unwrap_or(0.0),
            None => f64::from(i == self.unknowns),
        };
        let change = Mat::from_fn(width, columns.len() + 1, entry);
        let whole = Mat::from_fn(width, width, |i, j| self.product(i, j));
        let mut half = Mat::zeros(width, columns.len() + 1);
        set_product(half.as_mut(), whole.as_ref(), change.as_ref());
        let mut products = Mat::zeros(columns.len() + 1, columns.len() + 1);
        set_product(products.as_mut(), change.transpose(), half.as_ref());
        Self::from_products(columns.len(), |i, j| products[(i, j)])
    }

    /// The function of `z`, where `x = z + shift`.
    pub fn shifted(&self, shift: &[f64]) -> Self {
        let score = |i: usize| self.product(i, self.unknowns) - self.information_times(i, shift);
        Self::from_products(self.unknowns, |i, j| match (i == self.unknowns, j == self.unknowns) {
            (false, _) => self.product(i, j),
            (true, false) => score(j),
            (true, true) => self.squares_at(shift),
        })
    }

    /// Minimises over the first `count` unknowns. Returns the function of the others, which is the Schur complement.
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
    /// It takes one unknown at a time, which allows for known ones and is quicker than a factorisation at small sizes.
    pub fn marginalise(&self, priors: &[Prior]) -> Self {
        let width = self.unknowns + 1;
        let target = self.unknowns;
        let mut products = self.products.clone();
        let mut ln_narrowing = 0.0;
        for (k, prior) in priors.iter().enumerate() {
            let (column, later) = products[k * width..].split_at_mut(width);
            // Counting the unknown from its prior's mean changes only the products with the target.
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
                ln_narrowing += (pivot * prior.deviation.powi(2)).ln();
                for j in k + 1..width {
                    let other = &mut later[(j - k - 1) * width..][j..width];
                    add_scaled(other, -column[j] / pivot, &column[j..]);
                }
            }
        }
        products[width * width - 1] += ln_narrowing;

        // The trailing block moves to the front.
        let left = width - priors.len();
        for (place, j) in (priors.len()..width).enumerate() {
            products.copy_within(j * width + priors.len()..(j + 1) * width, place * left);
        }
        products.truncate(left * left);
        Self { products, unknowns: left - 1 }
    }

    /// The constant that [`marginalise`](Self::marginalise) leaves of a single unknown, without its allocation.
    pub fn marginalise_only(&self, prior: Prior) -> f64 {
        let [information, with_target, _, constant] = self.products[..] else { unreachable!("there is one unknown") };
        let score = with_target - prior.mean * information;
        let at_mean = constant - prior.mean * (with_target + score);
        if prior.deviation > 0.0 {
            let variance = prior.deviation.powi(2);
            let narrowing = 1.0 + variance * information.max(0.0);
            at_mean - variance * score * score / narrowing + narrowing.ln()
        } else {
            at_mean
        }
    }

    /// The posterior under a prior for each unknown, of which some may be known.
    pub fn moments(&self, priors: &[Prior]) -> Moments {
        let free: Vec<usize> = (0..self.unknowns).filter(|&k| priors[k].deviation > 0.0).collect();
        let mut mean: Vec<f64> = priors.iter().map(|prior| prior.mean).collect();
        let mut covariance = vec![0.0; self.unknowns * self.unknowns];
        if free.is_empty() {
            return Moments { mean, covariance };
        }
        let precision = |k: usize| priors[free[k]].deviation.powi(-2);
        let inverse = Cholesky::with_ridge(free.len(), |i, j| self.product(free[i], free[j]), precision).inverse();
        let score = |&i: &usize| self.product(i, self.unknowns) - self.information_times(i, &mean);
        let scores: Vec<f64> = free.iter().map(score).collect();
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

    /// `L` and `c`, for which the sum of squares is `|L' x - c|^2` and a constant.
    fn square_root(&self) -> (Cholesky, Vec<f64>) {
        let factor = Cholesky::new(self.unknowns, |i, j| self.product(i, j));
        let mut target: Vec<f64> = (0..self.unknowns).map(|j| self.product(self.unknowns, j)).collect();
        factor.forward(&mut target);
        (factor, target)
    }

    /// Writes the rows `A x - b` at `x = 0` as one more row than there are unknowns, for a solver. They have the same
    /// sum of squares, gradient and Gauss-Newton Hessian. The Jacobian is upper triangular, and by column.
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
    /// Of the sum of the unknowns with these factors. Factors that are missing at the end are 0.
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

    /// By column.
    pub fn covariance(&self) -> Vec<f64> {
        self.factor.inverse()
    }
}

impl Conditional {
    /// The best values of the eliminated unknowns, given those of the others.
    pub fn given(&self, others: &[f64]) -> Vec<f64> {
        let mut values = self.coupling.col_as_slice(others.len()).to_vec();
        for (j, &other) in others.iter().enumerate() {
            add_scaled(&mut values, -other, self.coupling.col_as_slice(j));
        }
        self.factor.backward(&mut values);
        values
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::{assert_close, seeded};

    const UNKNOWNS: usize = 4;
    const ROWS: usize = 9;

    #[test]
    fn a_mean_is_drawn_towards_its_prior_by_their_precisions() {
        let rows = Gaussian::from_weighted(&[vec![1.0; 3]], &[1.0, 2.0, 6.0], &[1.0, 1.0, 2.0]);
        let posterior = rows.with_standard_priors().posterior();
        assert_close(posterior.mean[0], 15.0 / 5.0, 1e-11);
        assert_close(posterior.variance(0), 1.0 / 5.0, 1e-11);
        // The rows leave 4 + 1 + 2 * 9, and the prior 9.
        assert_close(posterior.least_squares, 32.0, 1e-11);
        assert_close(posterior.factor.ln_determinant(), 5f64.ln(), 1e-11);
    }

    #[test]
    fn two_readings_of_a_sum_have_the_closed_form_marginal_likelihood() {
        // 5 and 7 are each x + y with a variance of 2. x is 1 +- 2, and y is known to be 3.
        let mut readings = Gaussian::new(2);
        readings.add_columns(0.5, &[[1.0, 1.0], [1.0, 1.0], [5.0, 7.0]]);
        let x = Prior { mean: 1.0, deviation: 2.0 };
        let y = Prior { mean: 3.0, deviation: 0.0 };
        // Their difference has a variance of 4, and their mean, expected at 4, one of 1 + 4.
        let expected = 4.0 / 4.0 + 4.0 / 5.0 + 5f64.ln();
        assert_close(readings.marginalise(&[x, y]).constant(), expected, 1e-12);
        assert_close(readings.marginalise(&[x]).marginalise(&[y]).constant(), expected, 1e-12);
        assert_close(readings.marginalise(&[x]).marginalise_only(y), expected, 1e-12);
        assert_close(readings.marginalise(&[y]).marginalise_only(x), expected, 1e-12);
        let moments = readings.moments(&[x, y]);
        assert_close(moments.mean[0], (3.0 + 1.0 / 4.0) / 1.25, 1e-12);
        assert_close(moments.mean[1], 3.0, 0.0);
        assert_close(moments.covariance[0], 1.0 / 1.25, 1e-12);
        assert_close(moments.covariance[3], 0.0, 0.0);
    }

    #[test]
    fn a_change_of_the_unknowns_keeps_the_sum_of_squares() {
        let rows = Gaussian::from_weighted(&[vec![1.0, 2.0, 0.0], vec![0.0, 1.0, 3.0]], &[1.0, 2.0, 6.0], &[1.0; 3]);
        // At (2, -1) the rows are 2, 3 and -3.
        let expected = 1.0 + 1.0 + 81.0;
        assert_close(rows.shifted(&[0.5, 1.0]).squares_at(&[1.5, -2.0]), expected, 1e-12);
        assert_close(rows.substituted(&[vec![4.0, -2.0]]).squares_at(&[0.5]), expected, 1e-12);
    }

    /// A column for each unknown, and the target.
    fn any_columns() -> impl Strategy<Value = Vec<Vec<f64>>> {
        prop::collection::vec(prop::collection::vec(-1.0..1.0f64, ROWS), UNKNOWNS + 1)
    }

    fn any_point() -> impl Strategy<Value = Vec<f64>> {
        prop::collection::vec(-2.0..2.0f64, UNKNOWNS)
    }

    fn accumulated(columns: &[Vec<f64>]) -> Gaussian {
        let mut gaussian = Gaussian::new(UNKNOWNS);
        gaussian.add_columns(1.0, columns);
        gaussian
    }

    /// `|A x - b|^2`, row by row.
    fn plain_squares(columns: &[Vec<f64>], x: &[f64]) -> f64 {
        let residual = |row: usize| (0..UNKNOWNS).map(|k| columns[k][row] * x[k]).sum::<f64>() - columns[UNKNOWNS][row];
        (0..ROWS).map(|row| residual(row).powi(2)).sum()
    }

    proptest! {
        #![proptest_config(seeded(128))]

        #[test]
        fn every_way_to_add_rows_gives_their_sum_of_squares(columns in any_columns(), x in any_point()) {
            let design = &columns[..UNKNOWNS];
            let target = &columns[UNKNOWNS];
            let mut by_rows = Gaussian::new(UNKNOWNS);
            let mut by_priors = Gaussian::new(UNKNOWNS);
            for row in 0..ROWS {
                let entries: Vec<f64> = columns.iter().map(|column| column[row]).collect();
                by_rows.add_rows(&[0, 1, 2, 3, 4], &entries);
                let factors: Vec<(usize, f64)> = entries[..UNKNOWNS].iter().copied().enumerate().collect();
                by_priors.add_prior(&factors, target[row], 1.0);
            }
            let mut target_last = accumulated(design);
            target_last.set_target(design, target);
            let mut by_difference = Gaussian::from_weighted(design, target, &[3.0; ROWS]);
            by_difference.add(-2.0, &by_rows);
            for gaussian in [accumulated(&columns), by_rows, by_priors, target_last, by_difference] {
                assert_close(gaussian.squares_at(&x), plain_squares(&columns, &x), 1e-10);
            }
        }

        #[test]
        fn the_sum_of_squares_rises_from_the_mean_by_the_squared_distance(columns in any_columns(), step in any_point()) {
            let gaussian = accumulated(&columns);
            let posterior = gaussian.posterior();
            let mut x = accumulated(&columns[..UNKNOWNS]).posterior().mean_for(&columns[..UNKNOWNS], &columns[UNKNOWNS]);
            add_scaled(&mut x, 1.0, &step);
            assert_close(posterior.least_squares + gaussian.squared_distance(&step), plain_squares(&columns, &x), 1e-9);
        }

        #[test]
        fn elimination_leaves_the_least_sum_of_squares(columns in any_columns(), x in any_point(), count in 1..UNKNOWNS) {
            let gaussian = accumulated(&columns);
            let (rest, conditional) = gaussian.eliminate(count);
            let best = [&conditional.given(&x[count..]), &x[count..]].concat();
            assert_close(rest.squares_at(&x[count..]), plain_squares(&columns, &best), 1e-9);
            prop_assert!(plain_squares(&columns, &best) <= plain_squares(&columns, &x));
            assert_close(rest.posterior().variance(0), gaussian.posterior().covariance()[count * (UNKNOWNS + 1)], 1e-9);
        }

        #[test]
        fn marginalising_agrees_with_the_determinant(columns in any_columns(), means in any_point(), deviation in 0.1..5.0f64) {
            let likelihood = accumulated(&columns);
            let priors: Vec<Prior> = means.iter().map(|&mean| Prior { mean, deviation }).collect();
            let mut joint = likelihood.clone();
            for (k, &mean) in means.iter().enumerate() {
                joint.add_prior(&[(k, 1.0)], mean, deviation.powi(-2));
            }
            let posterior = joint.posterior();
            let ln_narrowing = posterior.factor.ln_determinant() + 2.0 * UNKNOWNS as f64 * deviation.ln();
            assert_close(likelihood.marginalise(&priors).constant(), posterior.least_squares + ln_narrowing, 1e-9);
            let moments = likelihood.moments(&priors);
            assert_close(joint.squares_at(&moments.mean), posterior.least_squares, 1e-9);
            assert_close(moments.covariance[0], posterior.variance(0), 1e-9);
        }

        #[test]
        fn compressed_rows_have_the_same_sum_of_squares(columns in any_columns(), x in any_point()) {
            let mut residuals = [0.0; UNKNOWNS + 1];
            let mut jacobian = [0.0; UNKNOWNS * (UNKNOWNS + 1)];
            accumulated(&columns).write_compressed(&mut residuals, &mut jacobian);
            for (column, &value) in jacobian.chunks_exact(UNKNOWNS + 1).zip(&x) {
                add_scaled(&mut residuals, value, column);
            }
            assert_close(dot(&residuals, &residuals), plain_squares(&columns, &x), 1e-9);
        }
    }
}
