//! A scaled problem behind the `ipopt` crate's traits. The evaluator catches panics, which would abort here.

use std::cell::RefCell;

use ecmfit_solver::ScaledObjective;
use ipopt::{BasicProblem, Index, NewtonProblem};

pub struct Adapter<'s, 'e, 'p> {
    scaled: RefCell<&'s mut ScaledObjective<'e, 'p>>,
    lower: Vec<f64>,
    upper: Vec<f64>,
    exact: bool,
}

impl<'s, 'e, 'p> Adapter<'s, 'e, 'p> {
    pub fn new(scaled: &'s mut ScaledObjective<'e, 'p>, exact: bool) -> Self {
        let (lower, upper) = scaled.bounds();
        Self { scaled: RefCell::new(scaled), lower, upper, exact }
    }

    pub fn may_go_on(&self) -> bool {
        !self.scaled.borrow().is_stopped()
    }
}

impl BasicProblem for Adapter<'_, '_, '_> {
    fn num_variables(&self) -> usize {
        self.lower.len()
    }

    fn bounds(&self, lower: &mut [f64], upper: &mut [f64]) -> bool {
        lower.copy_from_slice(&self.lower);
        upper.copy_from_slice(&self.upper);
        true
    }

    fn initial_point(&self, u: &mut [f64]) -> bool {
        u.fill(0.0);
        true
    }

    fn objective(&self, u: &[f64], _: bool, objective: &mut f64) -> bool {
        self.scaled.borrow_mut().objective(u).map(|value| *objective = value).is_ok()
    }

    fn objective_grad(&self, u: &[f64], _: bool, gradient: &mut [f64]) -> bool {
        self.scaled.borrow_mut().gradient(u, gradient).is_ok()
    }
}

impl NewtonProblem for Adapter<'_, '_, '_> {
    fn num_hessian_non_zeros(&self) -> usize {
        self.lower.len() * (self.lower.len() + 1) / 2
    }

    fn hessian_indices(&self, rows: &mut [Index], columns: &mut [Index]) -> bool {
        let triangle = (0..).flat_map(|row| (0..=row).map(move |column| (row, column)));
        rows.iter_mut().zip(columns).zip(triangle).for_each(|((row, column), place)| (*row, *column) = place);
        true
    }

    fn hessian_values(&self, u: &[f64], values: &mut [f64]) -> bool {
        self.scaled.borrow_mut().hessian(u, self.exact, values).is_ok()
    }
}
