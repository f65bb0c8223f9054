//! The model's minimum over the trust region and the box, by a primal active-set method.

use ecmfit_solver::Bounds;

use crate::ball::Ball;
use crate::dense::{add_scaled, dot, norm};
use crate::model::Model;

/// What the model says of a step.
pub struct Step {
    /// The scaled length.
    pub length: f64,
    /// The predicted fall in the sum of squares.
    pub reduction: f64,
    /// Whether it reaches the model's minimum in the box, unhindered by the trust region.
    pub full: bool,
    /// Whether it moves a variable onto a bound.
    pub lands: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Side {
    Lower,
    Upper,
}

/// The workspace. Indices are those of the model's columns, and steps are scaled.
pub struct Stepper {
    ball: Ball,
    p: Vec<f64>,
    limits: Vec<(f64, f64)>,
    pinned: Vec<Option<Side>>,
    loose: Vec<usize>,
    image: Vec<f64>,
}

impl Stepper {
    pub fn new(n: usize) -> Self {
        Self {
            ball: Ball::new(n),
            p: vec![0.0; n],
            limits: vec![(0.0, 0.0); n],
            pinned: vec![None; n],
            loose: Vec::with_capacity(n),
            image: vec![0.0; n],
        }
    }

    /// Finds the step from `x`, and writes the point it leads to in `target`.
    pub fn propose(&mut self, model: &Model, x: &[f64], bounds: &Bounds, radius: f64, target: &mut [f64]) -> Step {
        let lower = bounds.lower();
        let upper = bounds.upper();
        let scale = &model.scale;
        for (limits, &j) in self.limits.iter_mut().zip(&model.variables) {
            *limits = ((lower[j] - x[j]) * scale[j], (upper[j] - x[j]) * scale[j]);
        }
        let full = self.minimise(model, radius);

        target.copy_from_slice(x);
        let mut lands = false;
        for (i, &j) in model.variables.iter().enumerate() {
            target[j] = match self.pinned[i] {
                Some(Side::Lower) => lower[j],
                Some(Side::Upper) => upper[j],
                None => (x[j] + self.p[i] / scale[j]).clamp(lower[j], upper[j]),
            };
            let inside = |value: f64| lower[j] < value && value < upper[j];
            lands |= inside(x[j]) && !inside(target[j]);
        }
        model.apply(&self.p, &mut self.image);
        // |c|^2 - |A p + c|^2, without the cancellation.
        let reduction = -2.0 * dot(&self.image, model.constant()) - dot(&self.image, &self.image);
        Step { length: norm(&self.p), reduction, full, lands }
    }

    /// Sets `p`, and says whether the step is full. The model is convex, so no pass raises it.
    fn minimise(&mut self, model: &Model, radius: f64) -> bool {
        self.p.fill(0.0);
        self.pinned.fill(None);
        let mut last_released = None;
        // The cap only ends cycles that round-off causes.
        for _ in 0..4 * model.variables.len() + 4 {
            let Some(damping) = self.solve_loose(model, radius) else {
                return false;
            };
            if let Some(blocker) = self.advance() {
                if last_released.take() == Some((blocker, self.pinned[blocker])) {
                    // It went straight back, so its multiplier was round-off.
                    return damping == 0.0;
                }
            } else if let Some(i) = self.most_wrongly_pinned(model, damping) {
                last_released = Some((i, self.pinned[i].take()));
            } else {
                return damping == 0.0;
            }
        }
        false
    }

    /// Minimises over the variables that are not pinned, if the others leave any of the radius.
    fn solve_loose(&mut self, model: &Model, radius: f64) -> Option<f64> {
        self.loose.clear();
        self.ball.system.clear();
        self.image.copy_from_slice(model.constant());
        let mut share = 1.0;
        for i in 0..model.variables.len() {
            if self.pinned[i].is_some() {
                add_scaled(&mut self.image, self.p[i], model.column(i));
                share -= (self.p[i] / radius).powi(2);
            } else {
                self.loose.push(i);
                self.ball.system.extend_from_slice(model.column(i));
            }
        }
        self.ball.system.extend_from_slice(&self.image);
        (share > 0.0).then(|| self.ball.solve(self.loose.len(), radius * share.sqrt()))
    }

    /// Moves towards the ball's solution. Pins and returns the first variable to meet a bound.
    fn advance(&mut self) -> Option<usize> {
        let mut fraction = 1.0;
        let mut blocker = None;
        for (&i, &goal) in self.loose.iter().zip(&self.ball.solution) {
            let (side, limit) = match self.limits[i] {
                (lower, _) if goal < lower => (Side::Lower, lower),
                (_, upper) if goal > upper => (Side::Upper, upper),
                _ => continue,
            };
            let reach = (limit - self.p[i]) / (goal - self.p[i]);
            if reach <= fraction {
                fraction = reach;
                blocker = Some((i, side, limit));
            }
        }
        for (&i, &goal) in self.loose.iter().zip(&self.ball.solution) {
            let moved = self.p[i] + fraction * (goal - self.p[i]);
            self.p[i] = moved.max(self.limits[i].0).min(self.limits[i].1);
        }
        let (i, side, limit) = blocker?;
        self.p[i] = limit;
        self.pinned[i] = Some(side);
        Some(i)
    }

    /// The pinned variable that the damped model pulls hardest into the box.
    fn most_wrongly_pinned(&mut self, model: &Model, damping: f64) -> Option<usize> {
        if self.loose.len() == model.variables.len() {
            return None;
        }
        model.apply(&self.p, &mut self.image);
        add_scaled(&mut self.image, 1.0, model.constant());
        let pulls = self.pinned.iter().enumerate().filter_map(|(i, &side)| {
            let inwards = if side? == Side::Lower { 1.0 } else { -1.0 };
            let pull = -inwards * (dot(model.column(i), &self.image) + damping * self.p[i]);
            (pull > 0.0).then_some((i, pull))
        });
        pulls.max_by(|a, b| a.1.total_cmp(&b.1)).map(|(i, _)| i)
    }
}
