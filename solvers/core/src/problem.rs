//! What a problem provides, and what a solver does with it.

use crate::{Bounds, Summary};

/// A problem's answer where its model is not defined. The solver tries another point.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the problem is not defined at this point")]
pub struct InvalidPoint;

/// Minimise the sum of `m` squared residuals over `n` bounded variables.
///
/// Output slices arrive with arbitrary contents: write every entry.
pub trait Problem {
    /// The box, whose length is `n`. It must not change during a solve.
    fn bounds(&self) -> &Bounds;

    /// The number of residuals, `m`. It must not change during a solve.
    fn residual_count(&self) -> usize;

    /// Fills `residuals` at `x`.
    fn residuals(&mut self, x: &[f64], residuals: &mut [f64]) -> Result<(), InvalidPoint>;

    /// Fills both `residuals` and `jacobian` at `x`. The Jacobian is column-major:
    /// `jacobian[j * m + i]` is the derivative of residual `i` by variable `j`.
    fn jacobian(&mut self, x: &[f64], residuals: &mut [f64], jacobian: &mut [f64]) -> Result<(), InvalidPoint>;

    /// Fills the full `n` by `n` matrix `sum_i r_i * Hessian(r_i)`, given the `residuals` at `x`.
    ///
    /// The default fills zeros, which is the Gauss-Newton approximation.
    fn curvature(&mut self, x: &[f64], residuals: &[f64], curvature: &mut [f64]) -> Result<(), InvalidPoint> {
        let _ = (x, residuals);
        curvature.fill(0.0);
        Ok(())
    }

    /// The share of the sum of squares that is not worth further evaluations. A solver may stop, as converged, once
    /// it expects to gain less than that.
    ///
    /// The default is 0, which asks for the minimum to working precision.
    fn negligible_reduction(&self) -> f64 {
        0.0
    }

    /// Whether the variables are in units in which the residuals stay nearly linear over a step of about 1. A solver may
    /// then measure its steps in those, and not by the Jacobian's columns, which lets a weak variable go far.
    fn is_scaled(&self) -> bool {
        false
    }

    /// A residual that is about as large as the noise. An optimiser with absolute tolerances should divide by it.
    fn residual_unit(&self) -> f64 {
        1.0
    }

    /// The most evaluations that the problem allows, whatever the solver's own budget is.
    fn evaluation_limit(&self) -> usize {
        usize::MAX
    }

    /// What each variable stands for. The default is `x0`, `x1` and so on.
    fn variable_names(&self) -> Vec<String> {
        (0..self.bounds().len()).map(|j| format!("x{j}")).collect()
    }

    /// The model's parameters at `x`, by name and in their own units. The default is the variables themselves.
    fn parameters_at(&self, x: &[f64]) -> Vec<(String, f64)> {
        self.variable_names().into_iter().zip(x.iter().copied()).collect()
    }
}

/// A configured algorithm. One value may serve many solves on many threads.
pub trait Solver: Send + Sync {
    /// The name that reports show.
    fn name(&self) -> String;

    /// Minimises from `start`, clipped to the box. A failure is a [`Summary`] too.
    fn solve(&self, problem: &mut dyn Problem, start: &[f64]) -> Summary;
}
