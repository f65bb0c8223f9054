//! Problems whose solution is known.

use ecmfit_solver::Bounds;
use num_dual::DualNum;

use crate::{assert_solution, rosenbrock, solve, solve_within};

#[test]
fn rosenbrock_in_any_units() {
    for (unit, weight) in [(1.0, 1.0), (1e12, 1e-30), (1e-12, 1e30)] {
        let mut summary = solve(&[-1.2 * unit, 1.0], 2, |x, i| rosenbrock(&[x[0] / unit, x[1]], i) * weight);
        summary.x[0] /= unit;
        assert_solution(&summary, &[1.0, 1.0], 1e-12);
        assert!(summary.evaluations < 30);
    }
}

#[test]
fn lands_exactly_on_a_bound_from_any_start() {
    for lower in [-2.0, 0.3] {
        for start in [[-1.2, 1.0], [0.3, 0.0], [7.0, -9.0], [0.3 - 1e-15, 0.09]] {
            let bounds = Bounds::new(vec![lower, -5.0], vec![0.3, 5.0]).unwrap();
            let summary = solve_within(bounds, &start, 2, rosenbrock);
            assert_solution(&summary, &[0.3, 0.09], 1e-12);
            assert_solution(&summary, &[0.3], 0.0);
        }
    }
}

#[test]
fn rank_deficient_jacobians() {
    let unused = solve(&[0.0, 7.0], 2, |x, i| x[0] - i as f64);
    assert_solution(&unused, &[0.5, 7.0], 1e-12);
    let dependent = solve(&[0.0, 0.0], 3, |x, i| x[0] + x[1] - i as f64);
    assert_solution(&dependent, &[0.5, 0.5], 1e-12);
    let wide = solve(&[1.0; 3], 1, |x, _| x[0] * x[1] * x[2] - 8.0);
    assert_solution(&wide, &[2.0; 3], 1e-10);
    assert_solution(&solve(&[], 2, |_, _| 1.0.into()), &[], 0.0);
    assert_solution(&solve(&[3.0], 0, |x, _| x[0]), &[3.0], 0.0);
}

#[test]
fn powell_singular_function() {
    let summary = solve(&[3.0, -1.0, 0.0, 1.0], 4, |x, i| match i {
        0 => x[0] + x[1] * 10.0,
        1 => (x[2] - x[3]) * 5f64.sqrt(),
        2 => (x[1] - x[2] * 2.0).powi(2),
        _ => (x[0] - x[3]).powi(2) * 10f64.sqrt(),
    });
    assert_solution(&summary, &[0.0; 4], 1e-10);
}

/// Gauss-Newton multiplies the error by `rate` in each step, so it crawls or diverges.
#[test]
fn large_residuals_converge_fast() {
    for rate in [0.95, -0.95, -5.0] {
        let summary = solve(&[2.0], 2, |x, i| {
            let t = x[0] - 1.0;
            [t + 1.0, t * t * rate + t - 1.0][i]
        });
        assert_solution(&summary, &[1.0], 1e-9);
        assert!(summary.evaluations < 30, "{summary:?}");
    }
}

#[test]
fn steps_back_from_invalid_points() {
    let summary = solve(&[100.0], 1, |x, _| (x[0] - 90.0).ln());
    assert_solution(&summary, &[91.0], 1e-10);
}

#[test]
fn many_residuals() {
    let summary = solve(&[1.0, 1.0], 100_000, |x, i| {
        let t = (i / 2) as f64 * 1e-4;
        x[0] * (-x[1] * t).exp() - 2.0 * (-0.7 * t).exp() + [0.1, -0.1][i % 2]
    });
    assert_solution(&summary, &[2.0, 0.7], 1e-10);
}

/// The Jacobian does not show the offset, which sets the round-off in the residuals.
#[test]
fn small_residuals_on_a_large_offset() {
    for seed in 1..100 {
        let summary = solve(&[0.3, 0.1, 1.0], 30, |x, i| {
            let t = i as f64 / 30.0;
            let noise = 1e-6 * ((seed * i * i) as f64).sin();
            x[0] + 1e3 + x[1] * (-x[2] * t).exp() - (1000.1 + 0.2 * (-2.0 * t).exp() + noise)
        });
        assert_solution(&summary, &[0.1, 0.2, 2.0], 1e-3);
    }
}
