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
        residuals.iter_mut().zip(&self.target).for_each(|(residual, target)| *residual = -target);
        self.columns.iter().zip(x).for_each(|(column, &x)| add_scaled(residuals, x, column));
        Ok(())
    }

    fn jacobian(&mut self, x: &[f64], residuals: &mut [f64], jacobian: &mut [f64]) -> Result<(), InvalidPoint> {
        jacobian.copy_from_slice(&self.columns.concat());
        self.residuals(x, residuals)
    }
}
