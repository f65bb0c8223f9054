//! A problem as Python sees it: only its free variables, and residuals in units of their usual noise.

use ecmfit::solver::{EvaluationError, Evaluator, Problem};

/// A point that is outside the box by less than this share of its size has only been rounded.
const ROUND_OFF: f64 = 1e-12;

#[derive(Clone, Copy)]
pub enum Quantity {
    Residuals,
    /// Column-major.
    Jacobian,
    Cost,
    Gradient,
    Hessian,
}

/// The solve is over: its budget is spent, or the problem panicked.
pub struct Stopped;

#[derive(Clone)]
pub struct View {
    /// The place of each free variable among all.
    free: Vec<usize>,
    /// Of all variables. Those that are not free stay there.
    start: Vec<f64>,
    pub names: Vec<String>,
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
    pub residual_count: usize,
    residual_unit: f64,
}

impl View {
    /// `start` is inside the box.
    pub fn new(problem: &dyn Problem, start: &[f64]) -> Self {
        let lower = problem.bounds().lower();
        let upper = problem.bounds().upper();
        let free: Vec<usize> = (0..start.len()).filter(|&k| lower[k] < upper[k]).collect();
        let names = problem.variable_names();
        Self {
            start: start.to_vec(),
            names: free.iter().map(|&k| names[k].clone()).collect(),
            lower: free.iter().map(|&k| lower[k]).collect(),
            upper: free.iter().map(|&k| upper[k]).collect(),
            residual_count: problem.residual_count(),
            residual_unit: problem.residual_unit(),
            free,
        }
    }

    pub fn start(&self) -> Vec<f64> {
        self.free.iter().map(|&k| self.start[k]).collect()
    }

    /// A sum of squares, or its derivative, in Python's units.
    pub fn cost(&self, sum_of_squares: f64) -> f64 {
        sum_of_squares / self.residual_unit.powi(2)
    }

    /// All variables, at the point of the box that is nearest to `x`.
    pub fn nearest_point(&self, x: &[f64]) -> Vec<f64> {
        let mut point = self.start.clone();
        for (j, &k) in self.free.iter().enumerate() {
            point[k] = x[j].clamp(self.lower[j], self.upper[j]);
        }
        point
    }

    fn is_inside(&self, x: &[f64]) -> bool {
        let is_within = |j: usize| {
            let slack = ROUND_OFF * x[j].abs().max(1.0);
            self.lower[j] - slack <= x[j] && x[j] <= self.upper[j] + slack
        };
        (0..x.len()).all(is_within)
    }

    /// Where the problem is not defined, the residuals and the cost are infinite, and derivatives are NaN. Outside the box,
    /// derivatives are those at its nearest point: some optimisers ask for them before they reject a step.
    pub fn evaluate(&self, evaluator: &mut Evaluator, quantity: Quantity, x: &[f64]) -> Result<Vec<f64>, Stopped> {
        let is_value = matches!(quantity, Quantity::Residuals | Quantity::Cost);
        let result = if is_value && !self.is_inside(x) {
            Err(EvaluationError::InvalidPoint)
        } else {
            self.evaluate_inside(evaluator, quantity, &self.nearest_point(x))
        };
        match result {
            Ok(values) => Ok(values),
            Err(EvaluationError::InvalidPoint) => {
                Ok(vec![if is_value { f64::INFINITY } else { f64::NAN }; self.length(quantity)])
            }
            Err(_) => Err(Stopped),
        }
    }

    fn length(&self, quantity: Quantity) -> usize {
        match quantity {
            Quantity::Residuals => self.residual_count,
            Quantity::Jacobian => self.residual_count * self.free.len(),
            Quantity::Cost => 1,
            Quantity::Gradient => self.free.len(),
            Quantity::Hessian => self.free.len().pow(2),
        }
    }

    fn evaluate_inside(
        &self,
        evaluator: &mut Evaluator,
        quantity: Quantity,
        point: &[f64],
    ) -> Result<Vec<f64>, EvaluationError> {
        let rows = self.residual_count;
        let mut residuals = vec![0.0; rows];
        let mut values = Vec::with_capacity(self.length(quantity));
        match quantity {
            Quantity::Residuals => {
                evaluator.residuals(point, &mut residuals)?;
                values.extend(residuals.iter().map(|residual| residual / self.residual_unit));
            }
            Quantity::Jacobian => {
                let mut jacobian = vec![0.0; rows * point.len()];
                evaluator.jacobian(point, &mut residuals, &mut jacobian)?;
                for &k in &self.free {
                    values.extend(jacobian[k * rows..][..rows].iter().map(|entry| entry / self.residual_unit));
                }
            }
            Quantity::Cost => values.push(self.cost(evaluator.objective(point)?)),
            Quantity::Gradient => {
                let mut gradient = vec![0.0; point.len()];
                evaluator.gradient(point, &mut gradient)?;
                values.extend(self.free.iter().map(|&k| self.cost(gradient[k])));
            }
            Quantity::Hessian => {
                let mut hessian = vec![0.0; point.len().pow(2)];
                evaluator.hessian(point, &mut hessian)?;
                for &row in &self.free {
                    values.extend(self.free.iter().map(|&column| self.cost(hessian[row * point.len() + column])));
                }
            }
        }
        Ok(values)
    }
}
