//! The least-squares problem that solvers get, with derivatives from dual numbers.
//!
//! The residuals are `r = A f(x) - target`, with a constant matrix `A`. So the Jacobian is `A df/dx`, and the curvature
//! term of the Hessian is `r' A d2f/dx_i dx_j`. An [`Objective`] supplies `A` and `f`, and [`LeastSquares`] does the
//! rest.

use ecmfit_solver::{Bounds, InvalidPoint, Problem, Solver, Summary};
use num_dual::HyperDual64;

use super::coordinates::Coordinates;
use crate::estimate::prepare::PreparedLog;
use crate::model::{Ladder, Scalar};
use crate::numeric::{add_scaled, dot};

/// The typical size of a residual, for solvers that need a scale. A BMS's voltage is good to about a millivolt.
const USUAL_NOISE_V: f64 = 1e-3;

/// Residuals of the form `A f(x) - target`, where only the features `f` depend on the point.
///
/// An objective borrows nothing of the log, so it can outlive its fit.
pub trait Objective: Send + Sync {
    fn target(&self) -> &[f64];

    /// The part of the sum of squares that no parameter can change, and that solvers do not see.
    fn floor(&self) -> f64;

    /// `out = A features`.
    fn project(&self, features: &[f64], out: &mut [f64]);

    /// `out = f(x)`.
    fn features(&mut self, coordinates: &Coordinates, x: &[f64], out: &mut Vec<f64>);

    /// The features, and their derivative along each of some coordinates.
    fn slopes(&mut self, coordinates: &Coordinates, x: &[f64], along: &[usize], out: &mut Slopes);

    /// The features' second derivative along two coordinates.
    fn bend(&mut self, coordinates: &Coordinates, x: &[f64], along: [usize; 2], out: &mut Vec<f64>);

    fn duplicate(&self) -> Box<dyn Objective>;
}

/// The features at a point, and their derivative along each of some coordinates.
#[derive(Clone, Default)]
pub struct Slopes {
    pub values: Vec<f64>,
    pub derivatives: Vec<Vec<f64>>,
}

/// The circuit at a point, in one number type. It is rebuilt without allocating.
#[derive(Clone)]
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
pub struct LeastSquares {
    objective: Box<dyn Objective>,
    coordinates: Coordinates,
    /// The coordinates that are not fixed.
    free: Vec<usize>,
    slopes: Slopes,
    /// Scratch space for `A` times a second derivative of the features.
    image: Vec<f64>,
    /// See [`Problem::negligible_reduction`].
    pub negligible_reduction: f64,
}

impl Clone for LeastSquares {
    fn clone(&self) -> Self {
        Self::new(self.objective.duplicate(), self.coordinates.clone())
    }
}

impl LeastSquares {
    pub fn new(objective: Box<dyn Objective>, coordinates: Coordinates) -> Self {
        let free = coordinates.free();
        Self { objective, coordinates, free, slopes: Slopes::default(), image: Vec::new(), negligible_reduction: 0.0 }
    }

    /// The residuals at a point, and the Jacobian's column for each free coordinate.
    pub fn linearise(&mut self, x: &[f64]) -> (Vec<f64>, Vec<Vec<f64>>) {
        self.objective.slopes(&self.coordinates, x, &self.free, &mut self.slopes);
        let project = |derivative: &Vec<f64>| {
            let mut column = vec![0.0; self.residual_count()];
            self.objective.project(derivative, &mut column);
            column
        };
        let columns = self.slopes.derivatives.iter().map(project).collect();
        let mut residuals = vec![0.0; self.residual_count()];
        self.write_residuals(&mut residuals);
        (residuals, columns)
    }

    /// The sum of squares at a point, without the [floor](Self::floor).
    pub fn sum_of_squares(&mut self, x: &[f64]) -> f64 {
        let mut residuals = vec![0.0; self.residual_count()];
        self.objective.features(&self.coordinates, x, &mut self.slopes.values);
        self.write_residuals(&mut residuals);
        dot(&residuals, &residuals)
    }

    pub fn coordinates(&self) -> &Coordinates {
        &self.coordinates
    }

    /// The objective, to be seen in other coordinates.
    pub fn into_objective(self) -> Box<dyn Objective> {
        self.objective
    }

    /// The part of the sum of squares that solvers do not see.
    pub fn floor(&self) -> f64 {
        self.objective.floor()
    }

    /// Runs a solver from one start. The sums of squares in the summary include the floor.
    pub fn solve(&mut self, solver: &dyn Solver, start: &[f64]) -> Summary {
        let mut start = start.to_vec();
        self.coordinates.bounds().clip(&mut start);
        let mut summary = solver.solve(self, &start);
        summary.sum_of_squares += self.floor();
        for record in &mut summary.history {
            record.sum_of_squares += self.floor();
        }
        summary
    }

    /// The residuals of the features that were last evaluated.
    fn write_residuals(&self, residuals: &mut [f64]) {
        self.objective.project(&self.slopes.values, residuals);
        add_scaled(residuals, -1.0, self.objective.target());
    }
}

impl Problem for LeastSquares {
    fn bounds(&self) -> &Bounds {
        self.coordinates.bounds()
    }

    fn residual_count(&self) -> usize {
        self.objective.target().len()
    }

    fn residuals(&mut self, x: &[f64], residuals: &mut [f64]) -> Result<(), InvalidPoint> {
        self.objective.features(&self.coordinates, x, &mut self.slopes.values);
        self.write_residuals(residuals);
        Ok(())
    }

    fn jacobian(&mut self, x: &[f64], residuals: &mut [f64], jacobian: &mut [f64]) -> Result<(), InvalidPoint> {
        self.objective.slopes(&self.coordinates, x, &self.free, &mut self.slopes);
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
                self.objective.bend(&self.coordinates, x, [i, j], &mut self.slopes.values);
                self.objective.project(&self.slopes.values, &mut self.image);
                let entry = dot(residuals, &self.image);
                curvature[i * x.len() + j] = entry;
                curvature[j * x.len() + i] = entry;
            }
        }
        Ok(())
    }

    fn negligible_reduction(&self) -> f64 {
        self.negligible_reduction
    }

    fn residual_unit(&self) -> f64 {
        USUAL_NOISE_V
    }

    fn variable_names(&self) -> Vec<String> {
        self.coordinates.names()
    }

    fn parameters_at(&self, x: &[f64]) -> Vec<(String, f64)> {
        self.coordinates.parameters(x)
    }
}
