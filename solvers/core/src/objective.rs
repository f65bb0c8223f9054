//! The sum of squares as a scalar objective, for optimisers that know nothing of residuals.

use std::mem;

use crate::evaluator::require_finite;
use crate::vector::dot;
use crate::{EvaluationError, Evaluator};

/// These methods share one evaluation when they are called in a row at the same point.
impl Evaluator<'_> {
    /// The sum of squares, `r'r`, with no factor of one half.
    pub fn objective(&mut self, x: &[f64]) -> Result<f64, EvaluationError> {
        self.refresh(x, false)
    }

    /// Fills the objective's gradient, `2 J'r`, and returns the objective.
    pub fn gradient(&mut self, x: &[f64], gradient: &mut [f64]) -> Result<f64, EvaluationError> {
        let objective = self.refresh(x, true)?;
        for (j, entry) in gradient.iter_mut().enumerate() {
            *entry = 2.0 * dot(self.cache.column(j), &self.cache.residuals);
        }
        require_finite(gradient).map(|()| objective)
    }

    /// Fills the objective's full `n` by `n` Hessian, `2 (J'J + curvature)`.
    pub fn hessian(&mut self, x: &[f64], hessian: &mut [f64]) -> Result<(), EvaluationError> {
        self.refresh(x, true)?;
        self.counts.hessians += 1;
        let cache = mem::take(&mut self.cache);
        let result = self.guard(|problem| problem.curvature(x, &cache.residuals, hessian));
        self.cache = cache;
        result?;
        self.complete_hessian(hessian)
    }

    /// Fills the full `n` by `n` Gauss-Newton approximation of the Hessian, `2 J'J`.
    pub fn gauss_newton_hessian(&mut self, x: &[f64], hessian: &mut [f64]) -> Result<(), EvaluationError> {
        self.refresh(x, true)?;
        hessian.fill(0.0);
        self.complete_hessian(hessian)
    }

    /// Turns the curvature term into the Hessian.
    fn complete_hessian(&self, hessian: &mut [f64]) -> Result<(), EvaluationError> {
        let n = self.bounds().len();
        for j in 0..n {
            for i in 0..=j {
                let product = dot(self.cache.column(i), self.cache.column(j));
                hessian[j * n + i] = 2.0 * (hessian[j * n + i] + product);
                hessian[i * n + j] = hessian[j * n + i];
            }
        }
        require_finite(hessian)
    }

    fn refresh(&mut self, x: &[f64], with_jacobian: bool) -> Result<f64, EvaluationError> {
        if let Some(termination) = self.stopped() {
            return Err(EvaluationError::Stopped(termination));
        }
        if let Some(sum_of_squares) = self.cache.sum_of_squares
            && self.cache.x == x
            && (self.cache.has_jacobian || !with_jacobian)
        {
            return Ok(sum_of_squares);
        }
        let mut cache = mem::take(&mut self.cache);
        let m = self.residual_count();
        let n = self.bounds().len();
        cache.residuals.resize(m, 0.0);
        let result = if with_jacobian {
            cache.jacobian.resize(m * n, 0.0);
            self.jacobian(x, &mut cache.residuals, &mut cache.jacobian)
        } else {
            self.residuals(x, &mut cache.residuals)
        };
        x.clone_into(&mut cache.x);
        cache.sum_of_squares = result.ok();
        cache.has_jacobian = with_jacobian;
        self.cache = cache;
        result
    }
}
