//! The handle on a problem: a frozen one, or the one that a solver in Python is working on.

use std::sync::Mutex;
use std::sync::mpsc::{Sender, channel};

use ecmfit::FrozenProblem;
use ecmfit::solver::{Evaluator, Problem as _};
use pyo3::exceptions::{PyRuntimeError, PyValueError};
use pyo3::import_exception;
use pyo3::prelude::*;
use pyo3::types::PyByteArray;

use crate::convert::{Note, bytes, doubles, notes};
use crate::solver::Request;
use crate::view::{Quantity, Stopped, View};

import_exception!(ecmfit._errors, SolveStopped);

enum Backend {
    Frozen(Box<Mutex<FrozenProblem>>),
    InSolve(Sender<Request>),
}

/// What only a frozen problem says of itself.
#[derive(Clone, IntoPyObject)]
struct Facts {
    name: String,
    circuit: String,
    best_cost: f64,
    tolerance: f64,
    warnings: Vec<Note>,
}

#[pyclass(frozen, module = "ecmfit._native")]
pub struct Problem {
    view: View,
    backend: Backend,
    facts: Option<Facts>,
}

pub fn panicked() -> PyErr {
    PyRuntimeError::new_err("ecmfit panicked, which is a bug; its message is on stderr")
}

/// Sends a request to the solve, and waits for its reply.
fn ask<T>(requests: &Sender<Request>, request: impl FnOnce(Sender<T>) -> Request) -> PyResult<T> {
    let (reply, replies) = channel();
    let answer = requests.send(request(reply)).ok().and_then(|()| replies.recv().ok());
    answer.ok_or_else(|| {
        PyRuntimeError::new_err("this problem ended with its solve; `ecmfit.problem` gives one that can be kept")
    })
}

impl Problem {
    pub fn frozen(problem: FrozenProblem) -> Self {
        let view = View::new(&problem, problem.start());
        let facts = Facts {
            name: problem.name().to_owned(),
            circuit: problem.circuit().to_owned(),
            best_cost: view.cost(problem.best_cost()),
            tolerance: view.cost(problem.tolerance()),
            warnings: notes(problem.warnings()),
        };
        Self { view, backend: Backend::Frozen(Box::new(Mutex::new(problem))), facts: Some(facts) }
    }

    pub fn in_solve(view: View, requests: Sender<Request>) -> Self {
        Self { view, backend: Backend::InSolve(requests), facts: None }
    }

    fn point(&self, x: &[u8]) -> PyResult<Vec<f64>> {
        let x = doubles(x);
        if x.len() != self.view.names.len() {
            let names = self.view.names.len();
            return Err(PyValueError::new_err(format!("the problem has {names} variables, and x has {}", x.len())));
        }
        Ok(x)
    }

    fn evaluate<'py>(&self, py: Python<'py>, quantity: Quantity, x: &[u8]) -> PyResult<Bound<'py, PyByteArray>> {
        let x = self.point(x)?;
        let values = py.detach(|| match &self.backend {
            Backend::Frozen(problem) => {
                let mut problem = problem.lock().map_err(|_| panicked())?;
                let start = problem.start().to_vec();
                let mut evaluator = Evaluator::new(&mut *problem, &start, usize::MAX);
                self.view.evaluate(&mut evaluator, quantity, &x).map_err(|Stopped| panicked())
            }
            Backend::InSolve(requests) => ask(requests, |reply| Request::Evaluate { quantity, x, reply })?
                .map_err(|Stopped| SolveStopped::new_err("the solve is over")),
        })?;
        Ok(PyByteArray::new(py, &bytes(&values)))
    }
}

#[pymethods]
impl Problem {
    fn facts(&self) -> Option<Facts> {
        self.facts.clone()
    }

    fn names(&self) -> Vec<String> {
        self.view.names.clone()
    }

    fn start(&self) -> Vec<f64> {
        self.view.start()
    }

    fn lower(&self) -> Vec<f64> {
        self.view.lower.clone()
    }

    fn upper(&self) -> Vec<f64> {
        self.view.upper.clone()
    }

    fn residual_count(&self) -> usize {
        self.view.residual_count
    }

    fn residuals<'py>(&self, py: Python<'py>, x: &[u8]) -> PyResult<Bound<'py, PyByteArray>> {
        self.evaluate(py, Quantity::Residuals, x)
    }

    fn jacobian<'py>(&self, py: Python<'py>, x: &[u8]) -> PyResult<Bound<'py, PyByteArray>> {
        self.evaluate(py, Quantity::Jacobian, x)
    }

    fn cost<'py>(&self, py: Python<'py>, x: &[u8]) -> PyResult<Bound<'py, PyByteArray>> {
        self.evaluate(py, Quantity::Cost, x)
    }

    fn gradient<'py>(&self, py: Python<'py>, x: &[u8]) -> PyResult<Bound<'py, PyByteArray>> {
        self.evaluate(py, Quantity::Gradient, x)
    }

    fn hessian<'py>(&self, py: Python<'py>, x: &[u8]) -> PyResult<Bound<'py, PyByteArray>> {
        self.evaluate(py, Quantity::Hessian, x)
    }

    fn parameters(&self, py: Python<'_>, x: &[u8]) -> PyResult<Vec<(String, f64)>> {
        let x = self.point(x)?;
        if x.iter().any(|value| !value.is_finite()) {
            return Err(PyValueError::new_err("x is not finite"));
        }
        py.detach(|| match &self.backend {
            Backend::Frozen(problem) => {
                Ok(problem.lock().map_err(|_| panicked())?.parameters_at(&self.view.nearest_point(&x)))
            }
            Backend::InSolve(requests) => ask(requests, |reply| Request::Parameters { x, reply }),
        })
    }
}
