//! Linear least squares within bounds, as a solver's problem.

use ecmfit_solver::vector::add_scaled;
use ecmfit_solver::{Bounds, InvalidPoint, Problem};

/// `|columns x - target|^2`, for `x` within bounds.
pub(crate) struct BoundedLinear {
    pub columns: Vec<Vec<f64>>,
    pub target: Vec<f64>,
    pub bounds: Bounds,
}

impl Problem for BoundedLinear {
    fn bounds(&self) -> &Bounds {
        &self.bounds
    }

    fn residual_count(&self) -> usize {
        self.target.len()
    }

    fn residuals(&mut self, x: &[f64], residuals: &mut [f64]) -> Result<(), InvalidPoint> {
        for (residual, target) in residuals.iter_mut().zip(&self.target) {
            *residual = -target;
        }
        for (column, &value) in self.columns.iter().zip(x) {
            add_scaled(residuals, value, column);
        }
        Ok(())
    }

    fn jacobian(&mut self, x: &[f64], residuals: &mut [f64], jacobian: &mut [f64]) -> Result<(), InvalidPoint> {
        jacobian.copy_from_slice(&self.columns.concat());
        self.residuals(x, residuals)
    }
}
