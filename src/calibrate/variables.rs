//! Maps between a fit's unknowns and the solver's variables, `x = (unknown - origin) / scale`.

use ecmfit_solver::Bounds;

use crate::numeric::Gaussian;

/// An unknown's bounds and scale.
#[derive(Clone, Copy)]
pub(crate) struct Extent {
    pub bounds: [f64; 2],
    /// The size of a large change of the unknown.
    pub scale: f64,
}

#[derive(Clone)]
pub(super) struct ScaledVariables {
    extents: Vec<Extent>,
    origin: Vec<f64>,
    /// The bounds of the variables.
    pub bounds: Bounds,
}

impl ScaledVariables {
    pub fn new(extents: Vec<Extent>, origin: &[f64]) -> Self {
        let mut lower = Vec::new();
        let mut upper = Vec::new();
        for (extent, value) in extents.iter().zip(origin) {
            let [low, high] = extent.bounds;
            lower.push((low - value) / extent.scale);
            upper.push((high - value) / extent.scale);
        }
        let bounds = Bounds::new(lower, upper).expect("the values are finite, and the bounds in order");
        Self { extents, origin: origin.to_vec(), bounds }
    }

    /// The unknowns at these values of the variables.
    pub fn values(&self, x: &[f64]) -> Vec<f64> {
        let mut values = self.origin.clone();
        for (k, (value, extent)) in values.iter_mut().zip(&self.extents).enumerate() {
            let [low, high] = extent.bounds;
            // Round-off must not leave a value just off the bound that its variable is on.
            *value = if x[k] <= self.bounds.lower()[k] { low } else { (*value + x[k] * extent.scale).clamp(low, high) };
        }
        values
    }

    /// The variables at which the unknowns have these values.
    pub fn point(&self, values: &[f64]) -> Vec<f64> {
        let step = |k: usize| (values[k] - self.origin[k]) / self.extents[k].scale;
        let mut x: Vec<f64> = (0..values.len()).map(step).collect();
        self.bounds.clip(&mut x);
        x
    }

    pub fn residual_count(&self) -> usize {
        self.origin.len() + 1
    }

    /// Residuals and a Jacobian with respect to these variables, with the same sum of squares and normal equations as
    /// `sums`.
    pub fn write_compressed(&self, sums: &Gaussian, residuals: &mut [f64], jacobian: &mut [f64]) {
        sums.write_compressed(residuals, jacobian);
        for (column, extent) in jacobian.chunks_exact_mut(residuals.len()).zip(&self.extents) {
            column.iter_mut().for_each(|entry| *entry *= extent.scale);
        }
    }
}
