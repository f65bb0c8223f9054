//! Whether a point is a minimum, judged by the Jacobian there and not by an optimiser's word.

use crate::vector::dot;
use crate::{Bounds, Evaluator, Summary, Termination};

/// How little a Gauss-Newton step may predict at a minimum.
#[derive(Clone, Copy)]
pub(crate) struct Tolerance {
    /// As a share of the sum of squares.
    reduction: f64,
    /// With no residual left, a step still predicts all that remains. It is then judged by its squared relative size.
    step: f64,
}

impl Tolerance {
    /// For an optimiser that can be run again.
    pub const STRICT: Self = Self { reduction: 1e-7, step: 1e-20 };
    /// For one that can get no further.
    pub const LOOSE: Self = Self { reduction: 1e-4, step: 1e-16 };
}

/// The residuals and the columns of the Jacobian at a point.
pub(crate) struct LocalModel<'a> {
    pub x: &'a [f64],
    pub residuals: &'a [f64],
    /// Column-major.
    pub jacobian: &'a [f64],
}

impl LocalModel<'_> {
    pub fn column(&self, j: usize) -> &[f64] {
        let rows = self.residuals.len();
        &self.jacobian[j * rows..][..rows]
    }

    pub fn is_minimum(&self, evaluator: &Evaluator, tolerance: Tolerance) -> bool {
        let share = tolerance.reduction.max(evaluator.negligible_reduction());
        let mut size = 0.0;
        for (j, x) in self.x.iter().enumerate() {
            size += dot(self.column(j), self.column(j)) * (x * x).max(1e-6);
        }
        let reduction = self.predicted_reduction(evaluator.bounds());
        reduction <= share * dot(self.residuals, self.residuals) || reduction <= tolerance.step * size
    }

    /// What a Gauss-Newton step in the variables that no bound holds would take off the sum of squares.
    pub fn predicted_reduction(&self, bounds: &Bounds) -> f64 {
        let negligible = Tolerance::STRICT.reduction * dot(self.residuals, self.residuals);
        let mut basis: Vec<Vec<f64>> = Vec::new();
        for (j, x) in self.x.iter().enumerate() {
            let column = self.column(j);
            let slope = 2.0 * dot(column, self.residuals);
            let room = if slope > 0.0 { x - bounds.lower()[j] } else { bounds.upper()[j] - x };
            let length = dot(column, column).sqrt();
            // Held: the bound is nearer than the minimum along this variable, and reaching it gains nothing.
            if room * slope.abs() <= negligible && room * length * length <= slope.abs() {
                continue;
            }
            let mut direction = column.to_vec();
            for earlier in &basis {
                let along = dot(earlier, &direction);
                direction.iter_mut().zip(earlier).for_each(|(entry, earlier)| *entry -= along * earlier);
            }
            let left = dot(&direction, &direction).sqrt();
            if left > 1e-6 * length {
                basis.push(direction.into_iter().map(|entry| entry / left).collect());
            }
        }
        basis.iter().map(|direction| dot(direction, self.residuals).powi(2)).sum()
    }
}

impl Evaluator<'_> {
    /// Ends the solve of an optimiser that gives no verdict, or none to be trusted. One more Jacobian, at the best point,
    /// decides between `SmallGradient` and `NoProgress`.
    pub fn finish_checked(mut self) -> Summary {
        let x = self.best().map_or(self.start(), |(best, _)| best).to_vec();
        let mut residuals = vec![0.0; self.residual_count()];
        let mut jacobian = vec![0.0; residuals.len() * x.len()];
        if self.jacobian(&x, &mut residuals, &mut jacobian).is_err() {
            return self.finish(Termination::InvalidRegion, NO_DERIVATIVES);
        }
        let point = LocalModel { x: &x, residuals: &residuals, jacobian: &jacobian };
        if point.is_minimum(&self, Tolerance::LOOSE) {
            return self.finish(Termination::SmallGradient, "");
        }
        let percent = 100.0 * point.predicted_reduction(self.bounds()) / dot(&residuals, &residuals);
        let message = format!("stopped short of a minimum: a Gauss-Newton step predicts {percent:.2} % less");
        self.finish(Termination::NoProgress, message)
    }
}

pub(crate) const NO_DERIVATIVES: &str = "the best point has no finite derivatives";
