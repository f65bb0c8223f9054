//! What an evaluator remembers of the last point.

/// The last point evaluated. Optimisers ask for value, gradient and Hessian in separate calls.
#[derive(Default)]
pub(crate) struct Linearisation {
    pub x: Vec<f64>,
    pub residuals: Vec<f64>,
    pub jacobian: Vec<f64>,
    pub sum_of_squares: Option<f64>,
    pub has_jacobian: bool,
}

impl Linearisation {
    pub fn column(&self, j: usize) -> &[f64] {
        let m = self.residuals.len();
        &self.jacobian[j * m..][..m]
    }
}
