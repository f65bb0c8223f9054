//! The information form against closed forms, and against sums of squares that are taken row by row.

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
    assert_close(readings.marginalise(&[x]).marginalise_single(y), expected, 1e-12);
    assert_close(readings.marginalise(&[y]).marginalise_single(x), expected, 1e-12);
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
fn squares_by_rows(columns: &[Vec<f64>], x: &[f64]) -> f64 {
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
            assert_close(gaussian.squares_at(&x), squares_by_rows(&columns, &x), 1e-10);
        }
    }

    #[test]
    fn the_sum_of_squares_rises_from_the_mean_by_the_squared_distance(columns in any_columns(), step in any_point()) {
        let gaussian = accumulated(&columns);
        let posterior = gaussian.posterior();
        let mut x = accumulated(&columns[..UNKNOWNS]).posterior().mean_for(&columns[..UNKNOWNS], &columns[UNKNOWNS]);
        add_scaled(&mut x, 1.0, &step);
        assert_close(posterior.least_squares + gaussian.squared_distance(&step), squares_by_rows(&columns, &x), 1e-9);
    }

    #[test]
    fn elimination_leaves_the_least_sum_of_squares(columns in any_columns(), x in any_point(), count in 1..UNKNOWNS) {
        let gaussian = accumulated(&columns);
        let (rest, conditional) = gaussian.eliminate(count);
        let best = [&conditional.back_substitute(&x[count..]), &x[count..]].concat();
        assert_close(rest.squares_at(&x[count..]), squares_by_rows(&columns, &best), 1e-9);
        prop_assert!(squares_by_rows(&columns, &best) <= squares_by_rows(&columns, &x));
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
        let ln_variance_ratio = posterior.factor.ln_determinant() + 2.0 * UNKNOWNS as f64 * deviation.ln();
        assert_close(likelihood.marginalise(&priors).constant(), posterior.least_squares + ln_variance_ratio, 1e-9);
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
        assert_close(dot(&residuals, &residuals), squares_by_rows(&columns, &x), 1e-9);
    }
}
