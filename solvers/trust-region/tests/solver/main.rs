//! The trust region, through the `Solver` trait.

mod closed_form;
mod conformance;
mod failures;
mod large;
mod nist;
mod properties;

use ecmfit_solver::{Bounds, InvalidPoint, Problem, Solver, Summary};
use ecmfit_trust_region::TrustRegion;
use num_dual::Dual64;

/// A problem given by its residual `i` at `x`, and differentiated with dual numbers.
struct Formula<F> {
    bounds: Bounds,
    count: usize,
    residual: F,
}

impl<F: Fn(&[Dual64], usize) -> Dual64> Problem for Formula<F> {
    fn bounds(&self) -> &Bounds {
        &self.bounds
    }

    fn residual_count(&self) -> usize {
        self.count
    }

    fn residuals(&mut self, x: &[f64], residuals: &mut [f64]) -> Result<(), InvalidPoint> {
        assert!(self.bounds.contains(x), "left the box");
        let x: Vec<_> = x.iter().map(|&x| Dual64::from(x)).collect();
        for (i, residual) in residuals.iter_mut().enumerate() {
            *residual = (self.residual)(&x, i).re;
        }
        Ok(())
    }

    fn jacobian(&mut self, x: &[f64], r: &mut [f64], jacobian: &mut [f64]) -> Result<(), InvalidPoint> {
        self.residuals(x, r)?;
        let mut x: Vec<_> = x.iter().map(|&x| Dual64::from(x)).collect();
        for j in 0..x.len() {
            x[j].eps = 1.0;
            for i in 0..self.count {
                jacobian[j * self.count + i] = (self.residual)(&x, i).eps;
            }
            x[j].eps = 0.0;
        }
        Ok(())
    }
}

fn solve_within(bounds: Bounds, start: &[f64], count: usize, residual: impl Fn(&[Dual64], usize) -> Dual64) -> Summary {
    TrustRegion::default().solve(&mut Formula { bounds, count, residual }, start)
}

fn solve(start: &[f64], count: usize, residual: impl Fn(&[Dual64], usize) -> Dual64) -> Summary {
    solve_within(Bounds::unbounded(start.len()), start, count, residual)
}

fn rosenbrock(x: &[Dual64], i: usize) -> Dual64 {
    [(x[1] - x[0] * x[0]) * 10.0, x[0] - 1.0][i]
}

#[track_caller]
fn assert_solution(summary: &Summary, expected: &[f64], tolerance: f64) {
    assert!(summary.termination.is_converged(), "{summary:?}");
    for (x, expected) in summary.x.iter().zip(expected) {
        assert!((x - expected).abs() <= tolerance, "{summary:?}");
    }
}
