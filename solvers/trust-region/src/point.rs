//! An evaluated point, and how close it is to stationary.

use ecmfit_solver::{Bounds, EvaluationError, Evaluator};

use crate::dense::{column, dot, norm};

/// The share of the sum of squares that may be round-off for reasons the Jacobian does not show,
/// such as a large constant that cancels in every residual.
const HIDDEN_NOISE: f64 = 1e-10;

pub struct Point {
    pub x: Vec<f64>,
    pub residuals: Vec<f64>,
    pub jacobian: Vec<f64>,
    pub sum_of_squares: f64,
    /// `J'r`, half the gradient of the sum of squares.
    pub gradient: Vec<f64>,
    pub column_norms: Vec<f64>,
    /// The variables that have no effect, or that the gradient presses against a bound.
    pub held: Vec<bool>,
    /// The size of the terms that make up the residuals: `|r| + sum_j |J_j| |x_j|`.
    pub size: f64,
}

impl Point {
    pub fn new(x: &[f64], m: usize) -> Self {
        let n = x.len();
        Self {
            x: x.to_vec(),
            residuals: vec![0.0; m],
            jacobian: vec![0.0; m * n],
            sum_of_squares: f64::INFINITY,
            gradient: vec![0.0; n],
            column_norms: vec![0.0; n],
            held: vec![false; n],
            size: 0.0,
        }
    }

    /// Brings every field up to date with `x`.
    pub fn evaluate(&mut self, evaluator: &mut Evaluator) -> Result<(), EvaluationError> {
        self.sum_of_squares = evaluator.jacobian(&self.x, &mut self.residuals, &mut self.jacobian)?;
        let mut size = self.sum_of_squares.sqrt();
        for j in 0..self.x.len() {
            self.gradient[j] = dot(self.column(j), &self.residuals);
            self.column_norms[j] = norm(self.column(j));
            self.held[j] = self.column_norms[j] == 0.0 || self.room(j, evaluator.bounds()) == 0.0;
            size += self.column_norms[j] * self.x[j].abs();
        }
        self.size = size;
        let finite = size.is_finite() && self.gradient.iter().all(|entry| entry.is_finite());
        finite.then_some(()).ok_or(EvaluationError::InvalidPoint)
    }

    pub fn column(&self, j: usize) -> &[f64] {
        column(&self.jacobian, self.residuals.len(), j)
    }

    pub fn free(&self) -> impl Iterator<Item = usize> {
        (0..self.x.len()).filter(|&j| !self.held[j])
    }

    /// The largest cosine between the residuals and a free column of the Jacobian.
    pub fn cosine(&self) -> f64 {
        let slopes = self.free().map(|j| self.gradient[j].abs() / self.column_norms[j]);
        slopes.fold(0.0, f64::max) / self.sum_of_squares.sqrt()
    }

    /// The least change in the residuals' norm that stands out from round-off.
    pub fn resolution(&self) -> f64 {
        f64::EPSILON * self.size
    }

    /// Whether the Jacobian predicts the change in the residuals over `step` to within a tenth.
    pub fn explains(&self, other: &Self, step: &[f64]) -> bool {
        let mut change = 0.0;
        let mut error = 0.0;
        for (i, (old, new)) in self.residuals.iter().zip(&other.residuals).enumerate() {
            let predicted: f64 = step.iter().enumerate().map(|(j, s)| self.column(j)[i] * s).sum();
            change += predicted * predicted;
            error += (new - old - predicted).powi(2);
        }
        error < 0.01 * change
    }

    /// A generous bound on the round-off in the sum of squares.
    pub fn noise(&self) -> f64 {
        HIDDEN_NOISE * self.sum_of_squares + 16.0 * self.resolution() * self.sum_of_squares.sqrt()
    }

    /// Whether no single variable can lower the sum of squares by more than its noise.
    pub fn is_flat(&self, bounds: &Bounds) -> bool {
        let noise = self.noise();
        self.free().all(|j| {
            let slope = self.gradient[j].abs();
            (slope / self.column_norms[j]).powi(2) <= noise || 2.0 * slope * self.room(j, bounds) <= noise
        })
    }

    /// How far variable `j` can go downhill.
    fn room(&self, j: usize, bounds: &Bounds) -> f64 {
        if self.gradient[j] > 0.0 { self.x[j] - bounds.lower()[j] } else { bounds.upper()[j] - self.x[j] }
    }
}
