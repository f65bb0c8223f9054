//! The coordinates that a solver sees, and how they map to a circuit's parameters.

use ecmfit_solver::Bounds;
use num_dual::Dual64;

use super::axis::Axis;
use super::circuit_coordinates::CircuitCoordinates;
use super::valsa_coordinates::ValsaCoordinates;
use crate::model::{Ladder, Scalar, seeded};

/// A coordinate within this distance of a bound is on it. Interior-point solvers never reach a bound exactly.
const BOUND_TOLERANCE: f64 = 1e-6;

/// A box of coordinates, each about 1 in size.
#[derive(Clone)]
pub enum Coordinates {
    Circuit(CircuitCoordinates),
    Valsa(ValsaCoordinates),
}

impl Coordinates {
    pub fn bounds(&self) -> &Bounds {
        match self {
            Self::Circuit(circuit) => &circuit.bounds,
            Self::Valsa(valsa) => &valsa.bounds,
        }
    }

    /// What each of the leading coordinates stands for. Coordinate `k` belongs to parameter `k`.
    pub fn axes(&self) -> &[Axis] {
        match self {
            Self::Circuit(circuit) => &circuit.axes,
            Self::Valsa(valsa) => &valsa.axes,
        }
    }

    /// The circuit's parameters at a point.
    pub fn values<D: Scalar>(&self, x: &[D]) -> Vec<D> {
        let mut values = Vec::new();
        match self {
            Self::Circuit(circuit) => circuit.values(x, &mut values),
            Self::Valsa(valsa) => valsa.values(x, &mut values),
        }
        values
    }

    /// For each parameter, its derivative along some coordinates.
    pub fn gradients(&self, x: &[f64], along: &[usize]) -> Vec<Vec<f64>> {
        let mut gradients = vec![Vec::new(); self.axes().len()];
        for &k in along {
            let values = self.values(&seeded(x, k).collect::<Vec<Dual64>>());
            for (gradient, value) in gradients.iter_mut().zip(values) {
                gradient.push(value.eps);
            }
        }
        gradients
    }

    /// The name of each coordinate.
    pub fn names(&self) -> Vec<String> {
        match self {
            Self::Circuit(circuit) => circuit.axes.iter().map(|axis| axis.name.clone()).collect(),
            Self::Valsa(valsa) => valsa.names(),
        }
    }

    /// The circuit's parameters at a point by name, as a fit reports them.
    pub fn parameters(&self, x: &[f64]) -> Vec<(String, f64)> {
        let mut x = x.to_vec();
        let names = match self {
            Self::Circuit(circuit) => {
                circuit.sort_like_parts(&mut x);
                circuit.circuit.names.clone()
            }
            Self::Valsa(valsa) => valsa.axes.iter().map(|axis| axis.name.clone()).collect(),
        };
        names.into_iter().zip(self.values(&x)).collect()
    }

    /// Builds the ladder at a point. A general circuit also writes its parameters to `values`, for its nonlinear
    /// elements.
    pub(super) fn ladder<D: Scalar>(&self, x: &[D], values: &mut Vec<D>, ladder: &mut Ladder<D>) {
        match self {
            Self::Circuit(circuit) => circuit.ladder(x, values, ladder),
            Self::Valsa(valsa) => valsa.ladder(x, ladder),
        }
    }

    pub fn is_fixed(&self, coordinate: usize) -> bool {
        self.bounds().lower()[coordinate] >= self.bounds().upper()[coordinate]
    }

    /// The coordinates that are not fixed.
    pub fn free(&self) -> Vec<usize> {
        (0..self.bounds().len()).filter(|&k| !self.is_fixed(k)).collect()
    }

    /// Whether a coordinate that is free to move has ended on a bound.
    pub fn is_on_bound(&self, x: &[f64], k: usize) -> bool {
        !self.is_fixed(k) && (x[k] - self.bounds().lower()[k]).min(self.bounds().upper()[k] - x[k]) <= BOUND_TOLERANCE
    }
}
