//! A calibration as a solver's problem.
//!
//! Each stretch has unknowns of its own: its states at the start, of which the SOC is one. They are minimised out at every
//! evaluation (variable projection), each stretch by a small solve, so the solver sees only what all stretches share.
//!
//! The rows are rotated into one more residual than there are unknowns. That keeps the sum of squares, its gradient and
//! its Gauss-Newton Hessian exact, at a size that does not grow with the logs.

use ecmfit_solver::{Bounds, InvalidPoint, Problem, Solver};
use ecmfit_trust_region::TrustRegion;

use super::noise::Whitening;
use super::pass::{Accumulator, Pass};
use super::placement::Placement;
use super::stretches::Logs;
use super::structure::Structure;
use super::weights::{StartPrior, Weights};
use crate::error::Result;
use crate::model::Discretisation;
use crate::model::open::{Cell, OpenModel};
use crate::numeric::{Conditional, Gaussian, add_scaled, each};
use crate::progress::Counter;

/// The Schur complement takes the last step of a stretch's own solve, so that may end well before the main one does.
const LOOSER_FOR_STARTS: f64 = 10.0;
/// Stretches are summed in at most so many groups, whatever the number of threads.
const GROUPS: usize = 16;

/// All that defines the sum of squares.
#[derive(Clone, Copy)]
pub(super) struct Objective<'a> {
    pub logs: &'a Logs,
    pub placement: &'a Placement,
    pub structure: &'a Structure,
    pub weights: &'a Weights,
    pub rule: Discretisation,
}

/// The sum of squares at one point, and its linearisation there.
pub(super) struct Evaluation {
    pub values: Vec<f64>,
    /// Of the rows and the start priors, as a function of a step in the unknowns. The starts are eliminated.
    pub data: Gaussian,
    /// With the structure's priors too.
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
            for (&state, change) in best.free_states.iter().zip(best.step.given(&step)) {
                start[state] += change;
            }
            start
        };
        self.starts.iter().map(moved).collect()
    }
}

/// The problem of one stretch's start. Its variables are the changes of the free states.
struct StartProblem<'a> {
    pass: Pass<'a>,
    whitening: &'a Whitening,
    prior: &'a StartPrior,
    first_guess: &'a [f64],
    free_states: Vec<usize>,
    bounds: Bounds,
    negligible_reduction: f64,
    /// The start with the least sum of squares so far, and the normal equations of all unknowns there.
    best: Option<(Vec<f64>, Gaussian)>,
}

impl StartProblem<'_> {
    fn normal_equations(&self, start: &[f64]) -> Gaussian {
        let of_states = self.free_states.iter().map(|&state| self.prior.deviations[state]);
        let units: Vec<f64> =
            of_states.chain(self.pass.structure.unknowns.iter().map(|unknown| unknown.unit)).collect();
        let mut rows = Accumulator::new(&units, self.whitening);
        self.pass.for_each_row(start, &self.free_states, |_, entries, weight| rows.push(entries, weight));
        let mut sums = rows.finish();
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
        sums.restricted(&(0..x.len()).collect::<Vec<_>>()).write_compressed(residuals, jacobian);
        if self.best.as_ref().is_none_or(|(_, best)| sums.constant() < best.constant()) {
            self.best = Some((start, sums));
        }
        Ok(())
    }

    fn negligible_reduction(&self) -> f64 {
        self.negligible_reduction
    }
}

impl<'a> Objective<'a> {
    pub fn cell<'m>(self, model: &'m OpenModel) -> Cell<'m>
    where
        'a: 'm,
    {
        Cell { model, ocv: &self.placement.ocv, capacity_ah: self.placement.capacity_ah, rule: self.rule }
    }

    pub fn pass<'m>(self, model: &'m OpenModel, offsets_a: &[f64], stretch: usize) -> Pass<'m>
    where
        'a: 'm,
    {
        Pass {
            structure: self.structure,
            cell: self.cell(model),
            stretch: &self.logs.stretches[stretch],
            offset_a: offsets_a[self.logs.stretches[stretch].log],
            robust_weights: &self.weights.robust[stretch],
        }
    }

    /// One stretch's normal equations in the shared unknowns. `None` if the model's voltage is not finite.
    fn project(self, pass: Pass, stretch: usize, guess: &[f64], tolerance: f64) -> Option<(Gaussian, BestStart)> {
        let prior = &self.weights.start_priors[stretch];
        let free_states: Vec<usize> = (0..guess.len()).filter(|&state| prior.deviations[state] > 0.0).collect();
        let count = free_states.len();
        let mut problem = StartProblem {
            pass,
            whitening: &self.weights.whitening[pass.stretch.log],
            prior,
            first_guess: guess,
            free_states,
            bounds: Bounds::unbounded(count),
            negligible_reduction: LOOSER_FOR_STARTS * tolerance,
            best: None,
        };
        // However it ends, its best point is no worse than the guess.
        TrustRegion::default().solve(&mut problem, &vec![0.0; count]);
        let (evaluated_at, sums) = problem.best?;
        let (shared, step) = sums.eliminate(count);
        Some((shared, BestStart { evaluated_at, free_states: problem.free_states, step }))
    }

    /// `guesses` has a start for each stretch. `tolerance` is the share of the sum of squares that is negligible.
    pub fn evaluate(self, values: &[f64], guesses: &[Vec<f64>], tolerance: f64) -> Option<Evaluation> {
        let model = self.structure.model_at(values);
        let offsets_a = self.structure.offsets_a(values);
        let stretches: Vec<usize> = (0..guesses.len()).collect();
        let of_group = |group: &[usize]| {
            let mut sums = Gaussian::new(values.len());
            let mut starts = Vec::new();
            for &stretch in group {
                let pass = self.pass(&model, &offsets_a, stretch);
                let (shared, start) = self.project(pass, stretch, &guesses[stretch], tolerance)?;
                sums.add(1.0, &shared);
                starts.push(start);
            }
            Some((sums, starts))
        };
        let mut data = Gaussian::new(values.len());
        let mut starts = Vec::new();
        for group in each(stretches.chunks(stretches.len().div_ceil(GROUPS)).collect(), of_group) {
            let (sums, of_group) = group?;
            data.add(1.0, &sums);
            starts.extend(of_group);
        }
        let mut total = self.structure.priors_around(values, &self.weights.strengths);
        total.add(1.0, &data);
        Some(Evaluation { values: values.to_vec(), data, total, starts })
    }
}

/// Its variables are the changes of the unknowns from where the solve starts, each over its unit.
pub(super) struct CalibrationProblem<'a> {
    objective: Objective<'a>,
    origin: &'a [f64],
    first_guesses: &'a [Vec<f64>],
    bounds: Bounds,
    tolerance: f64,
    counter: &'a Counter<'a>,
    /// The evaluation with the least sum of squares so far.
    pub best: Option<Evaluation>,
    /// An error if the caller has asked to stop. Every point is invalid from then on, which ends the solve.
    pub progress: Result<()>,
}

impl<'a> CalibrationProblem<'a> {
    pub fn new(
        objective: Objective<'a>,
        origin: &'a [f64],
        first_guesses: &'a [Vec<f64>],
        tolerance: f64,
        counter: &'a Counter<'a>,
    ) -> Self {
        let bound = |end: usize| {
            let unknowns = objective.structure.unknowns.iter().zip(origin);
            unknowns.map(|(unknown, value)| (unknown.bounds[end] - value) / unknown.unit).collect()
        };
        let bounds = Bounds::new(bound(0), bound(1)).expect("the values are finite, and the bounds in order");
        Self { objective, origin, first_guesses, bounds, tolerance, counter, best: None, progress: Ok(()) }
    }

    fn values(&self, x: &[f64]) -> Vec<f64> {
        let mut values = self.origin.to_vec();
        for (k, (value, unknown)) in values.iter_mut().zip(&self.objective.structure.unknowns).enumerate() {
            let [low, high] = unknown.bounds;
            // Round-off must not leave a value just off the bound that its variable is on.
            *value = if x[k] <= self.bounds.lower()[k] { low } else { (*value + x[k] * unknown.unit).clamp(low, high) };
        }
        values
    }
}

impl Problem for CalibrationProblem<'_> {
    fn bounds(&self) -> &Bounds {
        &self.bounds
    }

    fn residual_count(&self) -> usize {
        self.origin.len() + 1
    }

    /// The rotation depends on the Jacobian, so the residuals alone cost as much.
    fn residuals(&mut self, x: &[f64], residuals: &mut [f64]) -> std::result::Result<(), InvalidPoint> {
        self.jacobian(x, residuals, &mut vec![0.0; x.len() * residuals.len()])
    }

    fn jacobian(
        &mut self,
        x: &[f64],
        residuals: &mut [f64],
        jacobian: &mut [f64],
    ) -> std::result::Result<(), InvalidPoint> {
        self.progress = self.progress.clone().and_then(|()| self.counter.tick());
        self.progress.as_ref().map_err(|_| InvalidPoint)?;
        let values = self.values(x);
        let guesses = self.best.as_ref().map_or_else(|| self.first_guesses.to_vec(), |best| best.starts_at(&values));
        let evaluation = self.objective.evaluate(&values, &guesses, self.tolerance).ok_or(InvalidPoint)?;
        evaluation.total.write_compressed(residuals, jacobian);
        for (column, unknown) in jacobian.chunks_exact_mut(residuals.len()).zip(&self.objective.structure.unknowns) {
            column.iter_mut().for_each(|entry| *entry *= unknown.unit);
        }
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
}
