//! What a general optimiser needs to be trusted with a least-squares problem: a scale of about 1,
//! and someone to check its claim of convergence.

use crate::stationarity::{LocalModel, NO_DERIVATIVES, Tolerance};
use crate::vector::dot;
use crate::{EvaluationError, Evaluator, Problem, Summary, Termination};

const MAX_ROUNDS: usize = 30;
/// Looking for a negligible reduction costs a factorisation, so it is done once in so many gradients.
const GRADIENTS_BETWEEN_CHECKS: usize = 5;

/// A problem as a scalar objective of its free variables, which start at 0. The objective is 1
/// there, and changes by about 1 over a unit step in any of them.
pub struct ScaledObjective<'e, 'p> {
    evaluator: &'e mut Evaluator<'p>,
    /// For each free variable: its index, its value at the start, and its unit.
    free: Vec<(usize, f64, f64)>,
    sum_of_squares: f64,
    x: Vec<f64>,
    full: Vec<f64>,
    gradients: usize,
    /// Whether all that is left to gain is negligible to the problem.
    is_close_enough: bool,
}

impl ScaledObjective<'_, '_> {
    /// Minimises with `optimise`, which runs an optimiser from 0 and says why it stopped.
    ///
    /// The optimiser's own answer is not needed, as the best point is remembered. Its verdict is
    /// checked there against the gradient, and while it falls short and makes progress, it is run
    /// again with a fresh scale. A `BudgetExhausted` or `SolverError` from it ends the solve.
    pub fn minimise(
        problem: &mut dyn Problem,
        start: &[f64],
        max_evaluations: usize,
        mut optimise: impl FnMut(&mut ScaledObjective) -> (Termination, String),
    ) -> Summary {
        let mut evaluator = Evaluator::new(problem, start, max_evaluations);
        let rows = evaluator.residual_count();
        let mut x = evaluator.start().to_vec();
        let mut residuals = vec![0.0; rows];
        let mut jacobian = vec![0.0; rows * x.len()];
        let mut verdict = (Termination::SmallGradient, String::new());
        let mut before = f64::INFINITY;
        for round in 0.. {
            let Ok(sum_of_squares) = evaluator.jacobian(&x, &mut residuals, &mut jacobian) else {
                return evaluator.finish(Termination::InvalidRegion, NO_DERIVATIVES);
            };
            let point = LocalModel { x: &x, residuals: &residuals, jacobian: &jacobian };
            let stuck = round == MAX_ROUNDS || sum_of_squares >= before * (1.0 - 1e-10);
            let (termination, message) = verdict;
            if point.is_minimum(&evaluator, if stuck { Tolerance::LOOSE } else { Tolerance::STRICT }) {
                return evaluator.finish(
                    if termination.is_converged() { termination } else { Termination::SmallGradient },
                    message,
                );
            } else if matches!(termination, Termination::BudgetExhausted | Termination::SolverError) {
                return evaluator.finish(termination, message);
            } else if stuck {
                return evaluator.finish(Termination::NoProgress, format!("stopped short of a minimum ({message})"));
            }
            let lower = evaluator.bounds().lower();
            let upper = evaluator.bounds().upper();
            let unit = |j: usize| {
                (sum_of_squares / dot(point.column(j), point.column(j)))
                    .sqrt()
                    .min(upper[j] - lower[j])
                    .min(100.0 * x[j].abs().max(1.0))
            };
            let free = (0..x.len()).filter(|&j| lower[j] < upper[j]).map(|j| (j, x[j], unit(j))).collect();
            verdict = optimise(&mut ScaledObjective {
                evaluator: &mut evaluator,
                free,
                sum_of_squares,
                x: x.clone(),
                full: Vec::new(),
                gradients: 0,
                is_close_enough: false,
            });
            before = sum_of_squares;
            x = evaluator.best().map_or(x, |(best, _)| best.to_vec());
        }
        unreachable!("the last round returns")
    }

    /// The lower and the upper bound of each variable, of which there is at least one.
    pub fn bounds(&self) -> (Vec<f64>, Vec<f64>) {
        let bounds = self.evaluator.bounds();
        self.free
            .iter()
            .map(|&(j, origin, unit)| ((bounds.lower()[j] - origin) / unit, (bounds.upper()[j] - origin) / unit))
            .unzip()
    }

    /// Whether the optimiser should stop: the budget is spent, the problem panicked, or what is left to gain is
    /// [negligible](Problem::negligible_reduction).
    pub fn is_stopped(&self) -> bool {
        self.evaluator.stopped().is_some() || self.is_close_enough
    }

    /// Judges the point whose gradient was just worked out.
    fn check_reduction(&mut self, sum_of_squares: f64) {
        let negligible = self.evaluator.negligible_reduction() * sum_of_squares;
        self.gradients += 1;
        if negligible > 0.0 && self.gradients.is_multiple_of(GRADIENTS_BETWEEN_CHECKS) {
            let cache = &self.evaluator.cache;
            let point = LocalModel { x: &self.x, residuals: &cache.residuals, jacobian: &cache.jacobian };
            self.is_close_enough |= point.predicted_reduction(self.evaluator.bounds()) <= negligible;
        }
    }

    fn go_to(&mut self, u: &[f64]) {
        self.free.iter().zip(u).for_each(|(&(j, origin, unit), u)| self.x[j] = origin + unit * u);
        // Round-off must not take a point on a bound outside it.
        self.evaluator.bounds().clip(&mut self.x);
    }

    /// The objective.
    pub fn objective(&mut self, u: &[f64]) -> Result<f64, EvaluationError> {
        self.go_to(u);
        Ok(self.evaluator.objective(&self.x)? / self.sum_of_squares)
    }

    /// Fills the gradient, and returns the objective.
    pub fn gradient(&mut self, u: &[f64], gradient: &mut [f64]) -> Result<f64, EvaluationError> {
        self.go_to(u);
        self.full.resize(self.x.len(), 0.0);
        let objective = self.evaluator.gradient(&self.x, &mut self.full)?;
        gradient
            .iter_mut()
            .zip(&self.free)
            .for_each(|(entry, &(j, _, unit))| *entry = self.full[j] * unit / self.sum_of_squares);
        self.check_reduction(objective);
        Ok(objective / self.sum_of_squares)
    }

    /// Fills the Hessian's lower triangle, row by row: the `exact` one, or Gauss and Newton's.
    pub fn hessian(&mut self, u: &[f64], exact: bool, lower_triangle: &mut [f64]) -> Result<(), EvaluationError> {
        self.go_to(u);
        let n = self.x.len();
        self.full.resize(n * n, 0.0);
        let fill = if exact { Evaluator::hessian } else { Evaluator::gauss_newton_hessian };
        fill(self.evaluator, &self.x, &mut self.full)?;
        let pairs = self.free.iter().enumerate().flat_map(|(row, a)| self.free[..=row].iter().map(move |b| (a, b)));
        for (entry, (a, b)) in lower_triangle.iter_mut().zip(pairs) {
            *entry = self.full[a.0 * n + b.0] * a.2 * b.2 / self.sum_of_squares;
        }
        Ok(())
    }
}
