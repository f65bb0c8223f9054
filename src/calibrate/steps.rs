//! A solver's variables in a fit of the open model: the change of each unknown from an origin, over its unit.

use ecmfit_solver::Bounds;

use crate::numeric::Gaussian;

/// Where an unknown may go.
#[derive(Clone, Copy)]
pub(crate) struct Extent {
    pub bounds: [f64; 2],
    /// A change that is large.
    pub unit: f64,
}

#[derive(Clone)]
pub(super) struct Steps {
    extents: Vec<Extent>,
    origin: Vec<f64>,
    pub bounds: Bounds,
}

impl Steps {
    pub fn new(extents: Vec<Extent>, origin: &[f64]) -> Self {
        let bound = |end: usize| {
            let unknowns = extents.iter().zip(origin);
            unknowns.map(|(extent, value)| (extent.bounds[end] - value) / extent.unit).collect()
        };
        let bounds = Bounds::new(bound(0), bound(1)).expect("the values are finite, and the bounds in order");
        Self { extents, origin: origin.to_vec(), bounds }
    }

    /// The unknowns at a point.
    pub fn values(&self, x: &[f64]) -> Vec<f64> {
        let mut values = self.origin.clone();
        for (k, (value, extent)) in values.iter_mut().zip(&self.extents).enumerate() {
            let [low, high] = extent.bounds;
            // Round-off must not leave a value just off the bound that its variable is on.
            *value = if x[k] <= self.bounds.lower()[k] { low } else { (*value + x[k] * extent.unit).clamp(low, high) };
        }
        values
    }

    /// The point at which the unknowns have these values.
    pub fn point(&self, values: &[f64]) -> Vec<f64> {
        let step = |k: usize| (values[k] - self.origin[k]) / self.extents[k].unit;
        let mut x: Vec<f64> = (0..values.len()).map(step).collect();
        self.bounds.clip(&mut x);
        x
    }

    pub fn residual_count(&self) -> usize {
        self.origin.len() + 1
    }

    /// Residuals and a Jacobian by these variables, with the same sum of squares and normal equations as `sums`.
    pub fn write_compressed(&self, sums: &Gaussian, residuals: &mut [f64], jacobian: &mut [f64]) {
        sums.write_compressed(residuals, jacobian);
        for (column, extent) in jacobian.chunks_exact_mut(residuals.len()).zip(&self.extents) {
            column.iter_mut().for_each(|entry| *entry *= extent.unit);
        }
    }
}
