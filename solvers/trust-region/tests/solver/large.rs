//! Problems with many variables, and those that say how they are scaled and what is negligible.

use ecmfit_solver::{Bounds, InvalidPoint, Problem, Solver};
use ecmfit_trust_region::TrustRegion;

/// Rosenbrock's valley for each pair of variables, and one residual that is always 1. The minimum is at all ones.
struct Valleys {
    bounds: Bounds,
    is_scaled: bool,
}

const VARIABLES: usize = 60;

impl Problem for Valleys {
    fn bounds(&self) -> &Bounds {
        &self.bounds
    }

    fn residual_count(&self) -> usize {
        VARIABLES + 1
    }

    fn residuals(&mut self, x: &[f64], residuals: &mut [f64]) -> Result<(), InvalidPoint> {
        for k in (0..VARIABLES).step_by(2) {
            residuals[k] = 30.0 * (x[k + 1] - x[k] * x[k]);
            residuals[k + 1] = 1.0 - x[k];
        }
        residuals[VARIABLES] = 1.0;
        Ok(())
    }

    fn jacobian(&mut self, x: &[f64], residuals: &mut [f64], jacobian: &mut [f64]) -> Result<(), InvalidPoint> {
        jacobian.fill(0.0);
        for k in (0..VARIABLES).step_by(2) {
            jacobian[k * (VARIABLES + 1) + k] = -60.0 * x[k];
            jacobian[k * (VARIABLES + 1) + k + 1] = -1.0;
            jacobian[(k + 1) * (VARIABLES + 1) + k] = 30.0;
        }
        self.residuals(x, residuals)
    }

    fn is_scaled(&self) -> bool {
        self.is_scaled
    }
}

fn start() -> Vec<f64> {
    (0..VARIABLES).map(|k| if k % 2 == 0 { -1.2 + 0.01 * k as f64 } else { 1.0 }).collect()
}

#[test]
fn many_variables_reach_their_minimum_within_bounds() {
    // The first variable is held at a half, so the second ends at a quarter.
    let upper = (0..VARIABLES).map(|k| if k == 0 { 0.5 } else { f64::INFINITY }).collect();
    let bounds = Bounds::new(vec![-2.0; VARIABLES], upper).unwrap();
    for is_scaled in [false, true] {
        let mut problem = Valleys { bounds: bounds.clone(), is_scaled };
        let summary = TrustRegion::default().solve(&mut problem, &start());
        assert!(summary.termination.is_converged(), "{summary:?}");
        let expected = [0.5, 0.25].into_iter().chain(std::iter::repeat(1.0));
        assert!(summary.x.iter().zip(expected).all(|(x, expected)| (x - expected).abs() < 1e-6), "{summary:?}");
    }
}

/// `1 + x^4`. Each Gauss-Newton step only halves `x`.
struct FlatFloor {
    bounds: Bounds,
    negligible_reduction: f64,
}

impl Problem for FlatFloor {
    fn bounds(&self) -> &Bounds {
        &self.bounds
    }

    fn residual_count(&self) -> usize {
        2
    }

    fn residuals(&mut self, x: &[f64], residuals: &mut [f64]) -> Result<(), InvalidPoint> {
        residuals.copy_from_slice(&[x[0] * x[0], 1.0]);
        Ok(())
    }

    fn jacobian(&mut self, x: &[f64], residuals: &mut [f64], jacobian: &mut [f64]) -> Result<(), InvalidPoint> {
        jacobian.copy_from_slice(&[2.0 * x[0], 0.0]);
        self.residuals(x, residuals)
    }

    fn negligible_reduction(&self) -> f64 {
        self.negligible_reduction
    }
}

#[test]
fn a_negligible_reduction_ends_the_solve_sooner_and_within_it() {
    let solve = |negligible_reduction: f64| {
        let mut problem = FlatFloor { bounds: Bounds::unbounded(1), negligible_reduction };
        TrustRegion::default().solve(&mut problem, &[3.0])
    };
    let rough = solve(1e-3);
    assert!(rough.termination.is_converged() && rough.sum_of_squares < 1.002, "{rough:?}");
    assert!(rough.evaluations < solve(0.0).evaluations);
}

/// `r = (x + 1, 0.9 x^2 + x - 1)`, least at 0. There each Gauss-Newton step only shrinks `x` by the factor 0.9 (Dennis and
/// Schnabel, 1983, section 10.2). It is given as a calibration's is: rotated so that only the first residual has a slope.
struct Rotated(Bounds);

impl Problem for Rotated {
    fn bounds(&self) -> &Bounds {
        &self.0
    }

    fn residual_count(&self) -> usize {
        2
    }

    fn residuals(&mut self, x: &[f64], residuals: &mut [f64]) -> Result<(), InvalidPoint> {
        self.jacobian(x, residuals, &mut [0.0; 2])
    }

    fn jacobian(&mut self, x: &[f64], residuals: &mut [f64], jacobian: &mut [f64]) -> Result<(), InvalidPoint> {
        let plain = [x[0] + 1.0, 0.9 * x[0] * x[0] + x[0] - 1.0];
        let slope = 1.8 * x[0] + 1.0;
        let length = slope.hypot(1.0);
        residuals[0] = (plain[0] + slope * plain[1]) / length;
        residuals[1] = (slope * plain[0] - plain[1]) / length;
        jacobian.copy_from_slice(&[length, 0.0]);
        Ok(())
    }
}

#[test]
fn large_residuals_converge_fast_even_if_they_are_rotated() {
    let summary = TrustRegion::default().solve(&mut Rotated(Bounds::unbounded(1)), &[1.0]);
    // Gauss-Newton alone would need 130 steps to come this near.
    assert!(summary.termination.is_converged() && summary.x[0].abs() < 1e-6 && summary.evaluations < 30, "{summary:?}");
}
