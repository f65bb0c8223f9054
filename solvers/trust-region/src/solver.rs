//! The solver, and its options.

use ecmfit_solver::{Evaluator, OptionError, OptionReader, Options, Problem, Solver, Summary};

use crate::iteration::{Tolerances, minimise};

/// The Levenberg-Marquardt method in its scaled trust-region form (Moré, 1978), with bounds.
///
/// Each step minimises a quadratic model over the trust region and the box together, by an
/// active-set method, so a variable that ends on a bound equals it exactly. Where large residuals
/// slow Gauss-Newton down, the model gains a secant estimate of their curvature (Dennis, Gay and
/// Welsch, 1981). Near the minimum, where round-off hides changes in the sum of squares, steps
/// are judged by the gradient.
///
/// It also stops when a step would gain less than the problem's
/// [`negligible_reduction`](Problem::negligible_reduction). In a problem that
/// [is scaled](Problem::is_scaled), the region is a ball in its variables, and a poor step gets a second-order correction.
///
/// It calls only [`Problem::jacobian`], once for each step or correction. The Jacobian may have any rank.
///
/// | Option | Default | Stops when |
/// |---|---|---|
/// | `max_evaluations` | 2000 | this many evaluations are spent, which is a failure |
/// | `step_tolerance` | 1e-10 | the step to the model's minimum changes no variable by more than this fraction |
/// | `gradient_tolerance` | 1e-15 | the cosine between the residuals and each free column of the Jacobian is at most this |
/// | `reduction_tolerance` | 0 | the model's minimum is lower by less than this fraction of the sum of squares |
#[derive(Clone, Debug)]
pub struct TrustRegion {
    max_evaluations: usize,
    tolerances: Tolerances,
}

impl Default for TrustRegion {
    fn default() -> Self {
        Self { max_evaluations: 2000, tolerances: Tolerances { step: 1e-10, gradient: 1e-15, reduction: 0.0 } }
    }
}

impl TrustRegion {
    /// Validates and applies `options`. There is only one algorithm, so naming one is an error.
    pub fn new(algorithm: Option<&str>, options: &Options) -> Result<Self, OptionError> {
        if let Some(name) = algorithm {
            return Err(OptionError::unknown_algorithm(name, &[]));
        }
        let mut solver = Self::default();
        let mut reader = OptionReader::new(options);
        if let Some(count) = reader.count("max_evaluations")? {
            solver.max_evaluations = count;
        }
        for (name, tolerance) in [
            ("step_tolerance", &mut solver.tolerances.step),
            ("gradient_tolerance", &mut solver.tolerances.gradient),
            ("reduction_tolerance", &mut solver.tolerances.reduction),
        ] {
            *tolerance = reader.tolerance(name)?.unwrap_or(*tolerance);
        }
        reader.finish()?;
        Ok(solver)
    }
}

impl Solver for TrustRegion {
    fn name(&self) -> String {
        "trust-region".into()
    }

    fn solve(&self, problem: &mut dyn Problem, start: &[f64]) -> Summary {
        minimise(&self.tolerances, Evaluator::new(problem, start, self.max_evaluations))
    }
}
