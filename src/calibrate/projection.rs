//! Presents a fit of the open model to many stretches of log as a solver's problem, by variable projection.
//!
//! Each stretch has nuisance parameters: its *start*, which is the vector of its initial states, the SOC among them. At
//! every evaluation a small nonlinear solve finds each stretch's best start, and a Schur complement eliminates the
//! start from the normal equations. So the solver sees only the unknowns that all stretches share.
//!
//! The rows are rotated into one more residual than there are unknowns. That keeps the sum of squares, its gradient and
//! its Gauss-Newton Hessian exact, at a size that does not grow with the logs.

use ecmfit_solver::{Bounds, InvalidPoint, Problem, Solver, Summary};
use ecmfit_trust_region::TrustRegion;

use super::variables::{Extent, ScaledVariables};
use crate::error::{Error, Result};
use crate::numeric::{Conditional, Gaussian, add_scaled, parallel_map};
use crate::progress::Counter;

/// The tolerance of the solve for a stretch's start, over that of the main solve. It can be looser, because the Schur
/// complement takes one more Gauss-Newton step.
const START_TOLERANCE_FACTOR: f64 = 10.0;
/// Stretches are summed in at most this many groups, so that the sums do not depend on the number of threads.
const MAX_GROUPS: usize = 16;

/// The Gaussian prior of a stretch's initial states.
#[derive(Clone)]
pub(crate) struct StartPrior {
    pub means: Vec<f64>,
    /// The standard deviations. A state that is known has 0.
    pub deviations: Vec<f64>,
}

/// A sum of squares over stretches that share some unknowns.
pub(crate) trait Stretches: Sync {
    /// What is worked out once from the values of the shared unknowns.
    type Point: Sync;

    /// The bounds and the scale of each shared unknown.
    fn extents(&self) -> Vec<Extent>;

    fn point(&self, values: &[f64]) -> Self::Point;

    fn start_prior(&self, stretch: usize) -> &StartPrior;

    /// The normal equations of one stretch's rows. Their unknowns are a step in the `free_states` of its `start`,
    /// followed by a step in the shared unknowns.
    fn normal_equations(&self, point: &Self::Point, stretch: usize, start: &[f64], free_states: &[usize]) -> Gaussian;

    /// The priors, as a function of a step from these values.
    fn priors_around(&self, values: &[f64]) -> Gaussian;

    /// The names of the shared unknowns.
    fn names(&self) -> Vec<String> {
        (0..self.extents().len()).map(|k| format!("x{k}")).collect()
    }

    /// The unknowns by name, each in the unit of its parameter.
    fn parameters(&self, values: &[f64]) -> Vec<(String, f64)> {
        self.names().into_iter().zip(values.iter().copied()).collect()
    }
}

/// The sum of squares at one point, and its linearisation there.
pub(crate) struct Evaluation {
    /// The shared unknowns.
    pub values: Vec<f64>,
    /// The normal equations of the rows and the start priors, for a step in the shared unknowns. The starts are
    /// eliminated.
    pub data: Gaussian,
    /// `data` plus the priors of the shared unknowns.
    pub total: Gaussian,
    starts: Vec<BestStart>,
}

/// A stretch's best start, as a linear function of a step in the shared unknowns.
struct BestStart {
    evaluated_at: Vec<f64>,
    free_states: Vec<usize>,
    step: Conditional,
}

impl Evaluation {
    /// Each stretch's best start at other values, to first order.
    pub fn starts_at(&self, values: &[f64]) -> Vec<Vec<f64>> {
        let mut step = values.to_vec();
        add_scaled(&mut step, -1.0, &self.values);
        let moved = |best: &BestStart| {
            let mut start = best.evaluated_at.clone();
            for (&state, change) in best.free_states.iter().zip(best.step.back_substitute(&step)) {
                start[state] += change;
            }
            start
        };
        self.starts.iter().map(moved).collect()
    }
}

/// The problem of one stretch's start. Its variables are the changes of the free states.
struct StartProblem<'a> {
    /// Gives the normal equations of the stretch's rows, from a start and its free states.
    row_equations: &'a dyn Fn(&[f64], &[usize]) -> Gaussian,
    prior: &'a StartPrior,
    first_guess: &'a [f64],
    free_states: Vec<usize>,
    bounds: Bounds,
    negligible_reduction: f64,
    /// The start with the least sum of squares so far.
    best: Option<EvaluatedStart>,
}

struct EvaluatedStart {
    start: Vec<f64>,
    /// The normal equations there, of the free states and the shared unknowns.
    sums: Gaussian,
}

impl StartProblem<'_> {
    fn normal_equations(&self, start: &[f64]) -> Gaussian {
        let mut sums = (self.row_equations)(start, &self.free_states);
        for (k, &state) in self.free_states.iter().enumerate() {
            sums.add_prior(&[(k, 1.0)], self.prior.means[state] - start[state], self.prior.deviations[state].powi(-2));
        }
        sums
    }
}

impl Problem for StartProblem<'_> {
    fn bounds(&self) -> &Bounds {
        &self.bounds
    }

    fn residual_count(&self) -> usize {
        self.free_states.len() + 1
    }

    fn residuals(&mut self, x: &[f64], residuals: &mut [f64]) -> std::result::Result<(), InvalidPoint> {
        self.jacobian(x, residuals, &mut vec![0.0; x.len() * residuals.len()])
    }

    fn jacobian(
        &mut self,
        x: &[f64],
        residuals: &mut [f64],
        jacobian: &mut [f64],
    ) -> std::result::Result<(), InvalidPoint> {
        let mut start = self.first_guess.to_vec();
        for (&state, change) in self.free_states.iter().zip(x) {
            start[state] += change;
        }
        let sums = self.normal_equations(&start);
        if !sums.constant().is_finite() {
            return Err(InvalidPoint);
        }
        let state_columns: Vec<usize> = (0..x.len()).collect();
        sums.restricted(&state_columns).write_compressed(residuals, jacobian);
        if self.best.as_ref().is_none_or(|best| sums.constant() < best.sums.constant()) {
            self.best = Some(EvaluatedStart { start, sums });
        }
        Ok(())
    }

    fn negligible_reduction(&self) -> f64 {
        self.negligible_reduction
    }
}

/// Finds one stretch's best start, and eliminates the start from the stretch's normal equations.
/// `None` if the model's voltage is not finite.
fn eliminate_start<S: Stretches>(
    stretches: &S,
    point: &S::Point,
    stretch: usize,
    guess: &[f64],
    tolerance: f64,
) -> Option<(Gaussian, BestStart)> {
    let prior = stretches.start_prior(stretch);
    let free_states: Vec<usize> = (0..guess.len()).filter(|&state| prior.deviations[state] > 0.0).collect();
    let count = free_states.len();
    let mut problem = StartProblem {
        row_equations: &|start, free_states| stretches.normal_equations(point, stretch, start, free_states),
        prior,
        first_guess: guess,
        free_states,
        bounds: Bounds::unbounded(count),
        negligible_reduction: START_TOLERANCE_FACTOR * tolerance,
        best: None,
    };
    // However the solve ends, its best point is no worse than the guess.
    TrustRegion::default().solve(&mut problem, &vec![0.0; count]);
    let EvaluatedStart { start: evaluated_at, sums } = problem.best?;
    let (shared, step) = sums.eliminate(count);
    Some((shared, BestStart { evaluated_at, free_states: problem.free_states, step }))
}

/// Evaluates the sum of squares at these values of the shared unknowns. `None` if the model's voltage is not finite.
///
/// `guesses` has a start for each stretch. `tolerance` is the share of the sum of squares that is negligible.
pub(crate) fn evaluate(
    stretches: &impl Stretches,
    values: &[f64],
    guesses: &[Vec<f64>],
    tolerance: f64,
) -> Option<Evaluation> {
    let point = stretches.point(values);
    let indices: Vec<usize> = (0..guesses.len()).collect();
    let sum_group = |group: &[usize]| {
        let mut sums = Gaussian::new(values.len());
        let mut starts = Vec::new();
        for &stretch in group {
            let (shared, start) = eliminate_start(stretches, &point, stretch, &guesses[stretch], tolerance)?;
            sums.add(1.0, &shared);
            starts.push(start);
        }
        Some((sums, starts))
    };
    let mut data = Gaussian::new(values.len());
    let mut starts = Vec::new();
    for group in parallel_map(indices.chunks(indices.len().div_ceil(MAX_GROUPS)).collect(), sum_group) {
        let (sums, group_starts) = group?;
        data.add(1.0, &sums);
        starts.extend(group_starts);
    }
    let mut total = stretches.priors_around(values);
    total.add(1.0, &data);
    Some(Evaluation { values: values.to_vec(), data, total, starts })
}

/// The problem of the shared unknowns. Its variables are 0 where the solve starts.
struct SharedProblem<'a, S> {
    stretches: &'a S,
    variables: ScaledVariables,
    first_guesses: &'a [Vec<f64>],
    tolerance: f64,
    counter: &'a Counter<'a>,
    /// The evaluation with the least sum of squares so far.
    best: Option<Evaluation>,
    /// An error if the caller has asked to stop. Every point is invalid from then on, which ends the solve.
    progress: Result<()>,
}

/// One solve, from these values of the shared unknowns and these starts.
pub(crate) struct Solve<'a> {
    pub solver: &'a dyn Solver,
    pub values: &'a [f64],
    pub starts: &'a [Vec<f64>],
    /// The share of the sum of squares that is negligible.
    pub tolerance: f64,
    pub counter: &'a Counter<'a>,
}

impl Solve<'_> {
    /// Returns how the solver ended, and the best point that it saw.
    pub fn run(self, stretches: &impl Stretches) -> Result<(Summary, Evaluation)> {
        let mut problem = SharedProblem {
            stretches,
            variables: ScaledVariables::new(stretches.extents(), self.values),
            first_guesses: self.starts,
            tolerance: self.tolerance,
            counter: self.counter,
            best: None,
            progress: Ok(()),
        };
        let summary = self.solver.solve(&mut problem, &vec![0.0; self.values.len()]);
        problem.progress?;
        let evaluation = problem.best.ok_or_else(|| {
            let cause = "the model's voltage is not finite on these logs; check their units, and any formulas";
            Error::NoResult(format!("{cause} ({})", summary.termination))
        })?;
        Ok((summary, evaluation))
    }
}

impl<S: Stretches> Problem for SharedProblem<'_, S> {
    fn bounds(&self) -> &Bounds {
        &self.variables.bounds
    }

    fn residual_count(&self) -> usize {
        self.variables.residual_count()
    }

    /// The rotation depends on the Jacobian, so the residuals alone cost as much as both.
    fn residuals(&mut self, x: &[f64], residuals: &mut [f64]) -> std::result::Result<(), InvalidPoint> {
        self.jacobian(x, residuals, &mut vec![0.0; x.len() * residuals.len()])
    }

    fn jacobian(
        &mut self,
        x: &[f64],
        residuals: &mut [f64],
        jacobian: &mut [f64],
    ) -> std::result::Result<(), InvalidPoint> {
        if self.progress.is_ok() {
            self.progress = self.counter.tick();
        }
        if self.progress.is_err() {
            return Err(InvalidPoint);
        }
        let values = self.variables.values(x);
        let guesses = match &self.best {
            Some(best) => best.starts_at(&values),
            None => self.first_guesses.to_vec(),
        };
        let evaluation = evaluate(self.stretches, &values, &guesses, self.tolerance).ok_or(InvalidPoint)?;
        self.variables.write_compressed(&evaluation.total, residuals, jacobian);
        if self.best.as_ref().is_none_or(|best| evaluation.total.constant() < best.total.constant()) {
            self.best = Some(evaluation);
        }
        Ok(())
    }

    fn negligible_reduction(&self) -> f64 {
        self.tolerance
    }

    fn is_scaled(&self) -> bool {
        true
    }

    fn variable_names(&self) -> Vec<String> {
        self.stretches.names()
    }

    fn parameters_at(&self, x: &[f64]) -> Vec<(String, f64)> {
        self.stretches.parameters(&self.variables.values(x))
    }
}
