//! The coordinates that a solver sees, and how they map to a circuit's parameters.

use ecmfit_solver::Bounds;
use num_dual::Dual64;

use super::axis::Axis;
use super::circuit_coordinates::CircuitCoordinates;
use super::valsa_coordinates::ValsaCoordinates;
use crate::model::{Ladder, Scalar, seeded};

/// How near a coordinate is when it is on a bound. Interior-point solvers never quite arrive.
const ON_BOUND: f64 = 1e-6;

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
            gradients.iter_mut().zip(values).for_each(|(gradient, value)| gradient.push(value.eps));
        }
        gradients
    }

    /// What each coordinate stands for.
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
                circuit.order(&mut x);
                circuit.circuit.names.clone()
            }
            Self::Valsa(valsa) => valsa.axes.iter().map(|axis| axis.name.clone()).collect(),
        };
        names.into_iter().zip(self.values(&x)).collect()
    }

    /// The ladder at a point. It leaves the parameters in `values` if the circuit can have nonlinear elements.
    pub(super) fn ladder<D: Scalar>(&self, x: &[D], values: &mut Vec<D>, ladder: &mut Ladder<D>) {
        match self {
            Self::Circuit(circuit) => circuit.ladder(x, values, ladder),
            Self::Valsa(valsa) => valsa.ladder(x, ladder),
        }
    }

    pub fn is_fixed(&self, coordinate: usize) -> bool {
        self.bounds().lower()[coordinate] >= self.bounds().upper()[coordinate]
    }

    pub fn free(&self) -> Vec<usize> {
        (0..self.bounds().len()).filter(|&k| !self.is_fixed(k)).collect()
    }

    /// Whether a coordinate that is free to move has ended on a bound.
    pub fn is_on_bound(&self, x: &[f64], k: usize) -> bool {
        !self.is_fixed(k) && (x[k] - self.bounds().lower()[k]).min(self.bounds().upper()[k] - x[k]) <= ON_BOUND
    }
}
