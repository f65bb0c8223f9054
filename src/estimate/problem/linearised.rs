//! The model near a point, as weights of fixed columns. Whatever the objective, what follows a solve works on this.

use std::sync::Arc;

use super::first_pass::CompressedLog;
use crate::estimate::compress::Reduced;
use crate::estimate::prepare::CellVoltage;
use crate::estimate::terms::OcvSegments;
use crate::numeric::{Cholesky, add_scaled, dot};

pub struct Linearised<'a> {
    pub voltage: &'a CellVoltage<'a>,
    pub compressed: Arc<CompressedLog<'a>>,
    /// This cell among its targets.
    pub target: usize,
    pub segments: OcvSegments,
    /// Of the circuit's columns.
    pub weights: Vec<f64>,
    /// Some coordinates, and the derivative of the weights along each.
    pub along: Vec<usize>,
    pub derivatives: Vec<Vec<f64>>,
}

impl Linearised<'_> {
    pub fn reduced(&self) -> &Reduced {
        self.compressed.reduced(self.segments)
    }

    /// The columns of the compressed Jacobian.
    pub fn jacobian(&self, reduced: &Reduced) -> Vec<Vec<f64>> {
        self.derivatives.iter().map(|derivative| reduced.image(derivative)).collect()
    }

    /// The sum of squares after one Gauss-Newton step, with so many segments of the OCV correction.
    pub fn sum_of_squares_after_a_step(&self, segments: OcvSegments) -> f64 {
        let reduced = self.compressed.reduced(segments);
        let mut residuals = reduced.image(&self.weights);
        add_scaled(&mut residuals, -1.0, reduced.target(self.target));
        let jacobian = self.jacobian(reduced);
        let mut gain: Vec<f64> = jacobian.iter().map(|column| dot(column, &residuals)).collect();
        Cholesky::new(gain.len(), |i, j| dot(&jacobian[i], &jacobian[j])).forward(&mut gain);
        reduced.floor(self.target) + dot(&residuals, &residuals) - dot(&gain, &gain)
    }
}
