//! A secant estimate `S` of the curvature `sum_i r_i Hessian(r_i)` that Gauss-Newton leaves out.
//!
//! Over a step `s`, the gradient `J'r` changes by `y = (mean of J'J + S) s`. The estimate uses only `J'r` and `J'J`, so it holds
//! where the residuals are rotated differently at each point, as those of a calibration are.

use crate::dense::{add_scaled, column, dot};
use crate::point::Point;

/// While a step removes this share of the sum of squares, Gauss-Newton is doing well unaided.
const FAST_REDUCTION: f64 = 0.2;

pub struct Secant {
    /// Whether the next model should include the estimate.
    pub trusted: bool,
    matrix: Vec<f64>,
    /// `S s`, for the step `s`.
    predicted: Vec<f64>,
    /// What `S s` should have been: `y - (J_old' J_old + J_new' J_new) s / 2`.
    observed: Vec<f64>,
    /// The change in the gradient, over its product with `s`.
    direction: Vec<f64>,
    /// `J s`.
    image: Vec<f64>,
}

impl Secant {
    pub fn new(n: usize) -> Self {
        Self {
            trusted: false,
            matrix: vec![0.0; n * n],
            predicted: vec![0.0; n],
            observed: vec![0.0; n],
            direction: vec![0.0; n],
            image: Vec::new(),
        }
    }

    pub fn entry(&self, i: usize, j: usize) -> f64 {
        self.matrix[j * self.predicted.len() + i]
    }

    /// Takes `J'J s / 2` off `observed`.
    fn subtract_half_of_gauss_newton(&mut self, point: &Point, s: &[f64]) {
        self.image.clear();
        self.image.resize(point.residuals.len(), 0.0);
        for (j, &change) in s.iter().enumerate() {
            add_scaled(&mut self.image, change, point.column(j));
        }
        for (j, observed) in self.observed.iter_mut().enumerate() {
            *observed -= 0.5 * dot(point.column(j), &self.image);
        }
    }

    /// The sized update of Dennis, Gay and Welsch, for the step `s` from `old` to `new`.
    pub fn update(&mut self, old: &Point, new: &Point, s: &[f64]) {
        let n = s.len();
        for j in 0..n {
            self.predicted[j] = dot(column(&self.matrix, n, j), s);
            self.direction[j] = new.gradient[j] - old.gradient[j];
        }
        self.observed.copy_from_slice(&self.direction);
        self.subtract_half_of_gauss_newton(old, s);
        self.subtract_half_of_gauss_newton(new, s);
        let predicted = dot(s, &self.predicted);
        let observed = dot(s, &self.observed);
        let slow = new.sum_of_squares > (1.0 - FAST_REDUCTION) * old.sum_of_squares;
        self.trusted = slow && (observed - predicted).abs() < observed.abs();

        let convexity = dot(s, &self.direction);
        if convexity <= 0.0 {
            return;
        }
        self.direction.iter_mut().for_each(|entry| *entry /= convexity);
        // The curvature shrinks with the residuals, faster than updates alone would follow.
        let sizing = (observed / predicted).abs().min(1.0);
        let error = |j: usize| self.observed[j] - sizing * self.predicted[j];
        let along = observed - sizing * predicted;
        let y = &self.direction;
        for j in 0..n {
            for i in 0..n {
                let entry = &mut self.matrix[j * n + i];
                *entry = sizing * *entry + error(i) * y[j] + y[i] * error(j) - along * y[i] * y[j];
            }
        }
        if !self.matrix.iter().all(|entry| entry.is_finite()) {
            self.matrix.fill(0.0);
        }
    }
}
