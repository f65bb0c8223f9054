//! The least-squares problem that solvers get, with derivatives from dual numbers.

use ecmfit_solver::{Bounds, InvalidPoint, Problem};
use num_dual::HyperDual64;

use super::coordinates::Coordinates;
use super::linearised::Linearised;
use crate::estimate::prepare::PreparedLog;
use crate::model::{Ladder, Scalar};
use crate::numeric::{add_scaled, dot};

/// Residuals of the form `A f(x) - target`, where only the features `f` depend on the point.
pub trait Objective<'a> {
    fn target(&self) -> &[f64];

    /// The part of the sum of squares that no parameter can change, and that solvers do not see.
    fn floor(&self) -> f64;

    /// `out = A features`.
    fn project(&self, features: &[f64], out: &mut [f64]);

    fn features(&mut self, coordinates: &Coordinates, x: &[f64], out: &mut Vec<f64>);

    /// The features, and their derivative along each of some coordinates.
    fn slopes(&mut self, coordinates: &Coordinates, x: &[f64], along: &[usize], out: &mut Slopes);

    /// The features' second derivative along two coordinates.
    fn bend(&mut self, coordinates: &Coordinates, x: &[f64], along: [usize; 2], out: &mut Vec<f64>);

    fn linearise(&mut self, coordinates: &Coordinates, x: &[f64], along: Vec<usize>) -> Linearised<'a>;
}

#[derive(Default)]
pub struct Slopes {
    pub values: Vec<f64>,
    pub derivatives: Vec<Vec<f64>>,
}

/// The circuit at a point, in one number type. It is rebuilt without allocating.
pub struct CircuitAt<D> {
    x: Vec<D>,
    pub values: Vec<D>,
    pub ladder: Ladder<D>,
}

impl<D: Scalar> CircuitAt<D> {
    pub fn new(log: &PreparedLog) -> Self {
        Self { x: Vec::new(), values: Vec::new(), ladder: Ladder::new(log.grid.clone()) }
    }

    pub fn move_to(&mut self, coordinates: &Coordinates, x: impl Iterator<Item = D>) {
        self.x.clear();
        self.x.extend(x);
        self.ladder.clear();
        coordinates.ladder(&self.x, &mut self.values, &mut self.ladder);
    }
}

/// The point `x`, with a unit derivative along each of two coordinates.
pub fn seeded_twice(x: &[f64], [i, j]: [usize; 2]) -> impl Iterator<Item = HyperDual64> {
    x.iter().enumerate().map(move |(k, &x)| HyperDual64::new(x, f64::from(k == i), f64::from(k == j), 0.0))
}

/// An objective in some coordinates, as a solver's [`Problem`].
pub struct LeastSquares<'s, 'a> {
    objective: &'s mut dyn Objective<'a>,
    coordinates: &'s Coordinates,
    free: Vec<usize>,
    slopes: Slopes,
    image: Vec<f64>,
}

impl<'s, 'a> LeastSquares<'s, 'a> {
    pub fn new(objective: &'s mut dyn Objective<'a>, coordinates: &'s Coordinates) -> Self {
        Self { objective, coordinates, free: coordinates.free(), slopes: Slopes::default(), image: Vec::new() }
    }

    fn write_residuals(&self, residuals: &mut [f64]) {
        self.objective.project(&self.slopes.values, residuals);
        add_scaled(residuals, -1.0, self.objective.target());
    }
}

impl Problem for LeastSquares<'_, '_> {
    fn bounds(&self) -> &Bounds {
        self.coordinates.bounds()
    }

    fn residual_count(&self) -> usize {
        self.objective.target().len()
    }

    fn residuals(&mut self, x: &[f64], residuals: &mut [f64]) -> Result<(), InvalidPoint> {
        self.objective.features(self.coordinates, x, &mut self.slopes.values);
        self.write_residuals(residuals);
        Ok(())
    }

    fn jacobian(&mut self, x: &[f64], residuals: &mut [f64], jacobian: &mut [f64]) -> Result<(), InvalidPoint> {
        self.objective.slopes(self.coordinates, x, &self.free, &mut self.slopes);
        self.write_residuals(residuals);
        jacobian.fill(0.0);
        for (&k, derivative) in self.free.iter().zip(&self.slopes.derivatives) {
            self.objective.project(derivative, &mut jacobian[k * residuals.len()..][..residuals.len()]);
        }
        Ok(())
    }

    fn curvature(&mut self, x: &[f64], residuals: &[f64], curvature: &mut [f64]) -> Result<(), InvalidPoint> {
        curvature.fill(0.0);
        self.image.resize(residuals.len(), 0.0);
        for (place, &i) in self.free.iter().enumerate() {
            for &j in &self.free[..=place] {
                self.objective.bend(self.coordinates, x, [i, j], &mut self.slopes.values);
                self.objective.project(&self.slopes.values, &mut self.image);
                let entry = dot(residuals, &self.image);
                (curvature[i * x.len() + j], curvature[j * x.len() + i]) = (entry, entry);
            }
        }
        Ok(())
    }
}
