//! The outer loop: try a step, adjust the radius, decide when to stop.

use std::mem;
use std::ops::ControlFlow::{self, Break, Continue};

use ecmfit_solver::{EvaluationError, Evaluator, Summary, Termination};

use crate::dense::dot;
use crate::model::Model;
use crate::point::Point;
use crate::secant::Secant;
use crate::step::{Step, Stepper};

/// When to stop. The solver's options say what each means.
#[derive(Clone, Debug)]
pub struct Tolerances {
    pub step: f64,
    pub gradient: f64,
    pub reduction: f64,
}

// Thresholds on the ratio of the actual reduction to the predicted one.
const ACCEPTABLE: f64 = 1e-4;
const POOR: f64 = 0.25;
const GOOD: f64 = 0.75;

/// A step below this share of the point's size is too short for the model to fail by curvature.
const SHORT: f64 = 1e-4;
/// If the model's minimum is this close, relatively, only round-off can keep a step from it.
const NEAR: f64 = 1e-7;
/// In a curved valley, or among kinks, steps never reach the model's minimum. Negligible steps then end the solve only
/// if that minimum is within so many negligible reductions. A wrong Jacobian promises far more.
const UNREACHED: f64 = 100.0;
/// The first radius in a scaled problem: a few of its variables may each move by their unit.
const SCALED_RADIUS: f64 = 2.0;
/// A second-order correction is at most this share of its step.
const CORRECTION: f64 = 0.3;

pub fn minimise(tolerances: &Tolerances, mut evaluator: Evaluator) -> Summary {
    let m = evaluator.residual_count();
    let n = evaluator.bounds().len();
    let mut current = Point::new(evaluator.start(), m);
    if current.evaluate(&mut evaluator).is_err() {
        return evaluator.finish(Termination::InvalidStart, "the gradient overflows at the start");
    }
    let is_scaled = evaluator.is_scaled();
    let mut search = Search {
        tolerances,
        radius: if is_scaled { SCALED_RADIUS } else { initial_radius(&current) },
        trial: Point::new(&current.x, m),
        blocked: false,
        near: false,
        last_step_was_negligible: false,
        current,
        evaluator,
        change: vec![0.0; n],
        model: Model::new(m, n, is_scaled),
        secant: Secant::new(n),
        stepper: Stepper::new(n),
    };
    let termination = loop {
        if let Break(termination) = search.iterate() {
            break termination;
        }
    };
    let message = match termination {
        Termination::NoProgress => {
            "no step achieves what the Jacobian predicts; it may be wrong, or the residuals not smooth"
        }
        Termination::InvalidRegion => "even the shortest step downhill meets an invalid point",
        _ => "",
    };
    let Point { x, sum_of_squares, .. } = search.current;
    search.evaluator.finish_at(&x, sum_of_squares, termination, message)
}

/// Lets the first step be as long as `x` itself, unless that could barely change the residuals.
fn initial_radius(point: &Point) -> f64 {
    let parts = point.free().map(|j| point.column_norms[j] * point.x[j]);
    let length = parts.fold(0.0, f64::hypot);
    let residual = point.sum_of_squares.sqrt();
    if length > 1e-6 * residual { length } else { residual }
}

struct Search<'a, 'p> {
    tolerances: &'a Tolerances,
    evaluator: Evaluator<'p>,
    current: Point,
    trial: Point,
    /// `trial.x - current.x`.
    change: Vec<f64>,
    radius: f64,
    /// Whether a trial has been invalid since the last step that made a measurable difference.
    blocked: bool,
    /// Whether the latest full Gauss-Newton step was within `NEAR`.
    near: bool,
    last_step_was_negligible: bool,
    model: Model,
    secant: Secant,
    stepper: Stepper,
}

impl Search<'_, '_> {
    /// Moves to a better point, or says why the solve is over.
    fn iterate(&mut self) -> ControlFlow<Termination> {
        if self.current.sum_of_squares == 0.0 {
            return Break(Termination::ZeroResidual);
        }
        if self.current.cosine() <= self.tolerances.gradient {
            return Break(Termination::SmallGradient);
        }
        self.model.linearise(&self.current);
        if self.secant.trusted {
            self.model.augment(&self.secant);
        }
        let flat = self.current.is_flat(self.evaluator.bounds());
        while !self.attempt(flat)? {
            if self.model.augmented && !flat {
                self.model.linearise(&self.current);
            }
        }
        Continue(())
    }

    /// Tries one step, and says whether it was taken.
    fn attempt(&mut self, flat: bool) -> ControlFlow<Termination, bool> {
        let step = self.propose();
        if step.full && !self.model.augmented {
            self.near = self.is_within(NEAR);
        }
        if self.is_negligible(&step) {
            return Break(Termination::SmallReduction);
        }
        let converged = self.convergence(&step);
        if let Some(termination) = converged {
            if self.model.augmented && !flat {
                // An overestimated curvature shortens the step too: ask Gauss-Newton.
                return Continue(false);
            }
            if flat && !step.lands {
                return Break(termination);
            }
        }
        let valid = match self.trial.evaluate(&mut self.evaluator) {
            Err(EvaluationError::Stopped(termination)) => return Break(termination),
            result => result.is_ok(),
        };
        let is_poor = self.current.sum_of_squares - self.trial.sum_of_squares < POOR * step.reduction;
        if valid && is_poor && converged.is_none() && self.evaluator.is_scaled() {
            self.correct(&step)?;
        }
        let actual = if valid { self.actual_reduction(&step, flat) } else { f64::NEG_INFINITY };
        let ratio = if step.reduction > 0.0 { actual / step.reduction } else { 0.0 };
        let accepted = ratio >= ACCEPTABLE;
        self.blocked = !valid || (self.blocked && actual.abs() <= self.current.noise());
        if let Some(termination) = converged {
            if accepted || (step.lands && actual >= -self.current.noise()) {
                mem::swap(&mut self.current, &mut self.trial);
            }
            return Break(termination);
        }

        if ratio >= GOOD || (ratio >= POOR && step.full) {
            self.radius = (2.0 * step.length).max(if step.full { self.radius } else { 0.0 });
        } else if ratio < POOR || ratio.is_nan() {
            self.radius = self.shrinkage(actual) * self.radius.min(step.length);
        }
        if accepted {
            self.near &= self.is_within(NEAR);
            self.secant.update(&self.current, &self.trial, &self.change);
            mem::swap(&mut self.current, &mut self.trial);
        } else if self.is_stuck(flat) {
            return Break(self.diagnose(flat));
        }
        Continue(accepted)
    }

    fn propose(&mut self) -> Step {
        let x = &self.current.x;
        let bounds = self.evaluator.bounds();
        let step = self.stepper.propose(&self.model, x, bounds, self.radius, &mut self.trial.x);
        self.note_change();
        step
    }

    fn note_change(&mut self) {
        for (change, (new, old)) in self.change.iter_mut().zip(self.trial.x.iter().zip(&self.current.x)) {
            *change = new - old;
        }
    }

    /// Whether the problem does not care for what is left to gain. One short step may only be short by its radius.
    fn is_negligible(&mut self, step: &Step) -> bool {
        let negligible = self.evaluator.negligible_reduction() * self.current.sum_of_squares;
        let is_small = step.reduction.abs() < negligible;
        let was_small = mem::replace(&mut self.last_step_was_negligible, is_small);
        let at_models_minimum = dot(self.model.constant(), self.model.constant());
        is_small && (step.full || (was_small && at_models_minimum < UNREACHED * negligible))
    }

    /// A second-order correction (Fletcher, 1982). A step along a curved valley ends on its side, and a short one from
    /// there returns to its floor. That keeps the radius large. The result replaces the trial, if it is better.
    fn correct(&mut self, step: &Step) -> ControlFlow<Termination> {
        let mut model = Model::new(self.trial.residuals.len(), self.change.len(), true);
        model.linearise(&self.trial);
        let mut corrected = Point::new(&self.trial.x, self.trial.residuals.len());
        let radius = CORRECTION * step.length;
        let correction = self.stepper.propose(&model, &self.trial.x, self.evaluator.bounds(), radius, &mut corrected.x);
        let predicted = self.current.sum_of_squares - self.trial.sum_of_squares + correction.reduction;
        if predicted < GOOD * step.reduction {
            return Continue(());
        }
        match corrected.evaluate(&mut self.evaluator) {
            Err(EvaluationError::Stopped(termination)) => return Break(termination),
            Ok(()) if corrected.sum_of_squares < self.trial.sum_of_squares => self.trial = corrected,
            _ => {}
        }
        self.note_change();
        Continue(())
    }

    /// Only a full step is evidence: any other is short because the radius is.
    fn convergence(&self, step: &Step) -> Option<Termination> {
        let reduction = step.reduction.abs();
        if !step.full {
            None
        } else if self.is_within(self.tolerances.step) {
            Some(Termination::SmallStep)
        } else if reduction < self.tolerances.reduction * self.current.sum_of_squares {
            Some(Termination::SmallReduction)
        } else if reduction.sqrt() <= self.current.resolution() {
            Some(Termination::RoundOff)
        } else {
            None
        }
    }

    /// Whether the step changes no variable by more than this fraction.
    fn is_within(&self, tolerance: f64) -> bool {
        let mut pairs = self.change.iter().zip(&self.current.x);
        pairs.all(|(change, x)| change.abs() <= tolerance * x.abs())
    }

    fn actual_reduction(&self, step: &Step, flat: bool) -> f64 {
        let difference = self.current.sum_of_squares - self.trial.sum_of_squares;
        let within_noise = (flat || step.full) && difference.abs().max(step.reduction) <= self.current.noise();
        // Large terms that cancel in the residuals cause more noise than the point can know of.
        let inexplicable = || {
            step.full
                && difference < POOR * step.reduction
                && step.length <= SHORT * self.current.size
                && self.current.explains(&self.trial, &self.change)
        };
        if within_noise || inexplicable() {
            // The difference is round-off. Integrate the gradient by the trapezium rule instead.
            -dot(&self.current.gradient, &self.change) - dot(&self.trial.gradient, &self.change)
        } else {
            difference
        }
    }

    /// The share of a poor step to allow next: the minimum of a parabola along it, within limits.
    fn shrinkage(&self, actual: f64) -> f64 {
        let descent = -dot(&self.current.gradient, &self.change);
        let minimum = descent / (2.0 * descent - actual);
        if minimum > 0.1 { minimum.min(0.5) } else { 0.1 }
    }

    /// Whether, after a rejected step, a shorter one is pointless.
    fn is_stuck(&self, flat: bool) -> bool {
        let tolerance = if flat { self.tolerances.step } else { 0.0 };
        self.is_within(tolerance.max(f64::EPSILON)) || self.radius <= 0.1 * self.current.resolution()
    }

    /// Tells a minimum blurred by round-off from a failure.
    fn diagnose(&self, flat: bool) -> Termination {
        // At a root near x = 0, only the start tells how large the terms of a residual are.
        let terms = self.current.column_norms.iter().zip(self.evaluator.start());
        let size: f64 = terms.map(|(norm, start)| norm * start.abs()).sum();
        if flat {
            Termination::RoundOff
        } else if self.blocked {
            Termination::InvalidRegion
        } else if self.near || self.current.sum_of_squares.sqrt() <= 16.0 * f64::EPSILON * size {
            Termination::RoundOff
        } else {
            Termination::NoProgress
        }
    }
}
