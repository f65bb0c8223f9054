//! Running the library without the GIL, so that other threads go on and Ctrl-C is heard.

use std::ops::ControlFlow;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::time::Duration;

use ecmfit::solver::{OptionReader, Options, conformance};
use ecmfit::{Error, Estimator};
use pyo3::exceptions::{PyException, PyRuntimeError};
use pyo3::import_exception;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;

use crate::convert::doubles;
use crate::problem::{Problem, panicked};
use crate::solver::{Event, PythonSolver, Request, Task, USUAL_BUDGET};

import_exception!(ecmfit._errors, InputError);
import_exception!(ecmfit._errors, NoResultError);

pub fn raise(error: Error) -> PyErr {
    match error {
        Error::Input(message) => InputError::new_err(message),
        other => NoResultError::new_err(other.to_string()),
    }
}

/// How often a waiting thread looks for Ctrl-C.
const POLL: Duration = Duration::from_millis(50);

/// A solver in Python. It takes a `Problem`, and returns the bytes of its point, or `None` if it was stopped.
#[derive(FromPyObject)]
pub struct Function {
    name: String,
    solve: Py<PyAny>,
    max_evaluations: Option<usize>,
}

/// What becomes of an exception that a function raises.
#[derive(Clone, Copy, PartialEq, Eq)]
enum OnException {
    Reraise,
    FailTheSolve,
}

impl Function {
    fn run(&self, py: Python<'_>, task: Task) -> PyResult<()> {
        let problem = Problem::in_solve(task.view, task.requests.clone());
        let point = self
            .solve
            .call1(py, (problem,))
            .and_then(|point| point.extract::<Option<PyBackedBytes>>(py).map_err(PyErr::from));
        let (request, result) = match point {
            Ok(point) => (Request::Return(point.as_deref().map(doubles)), Ok(())),
            Err(error) => (Request::Raise(error.to_string()), Err(error)),
        };
        task.requests.send(request).map_err(|_| panicked())?;
        result
    }
}

/// Runs `work` on threads of its own, while this one waits, runs the functions that it asks for, and looks for signals.
///
/// A pool for each call also keeps the package usable after a fork.
fn wait_for<T: Send + 'static>(
    py: Python<'_>,
    threads: usize,
    functions: &[Function],
    on_exception: OnException,
    work: impl FnOnce(Sender<Event>) -> T + Send + 'static,
) -> PyResult<T> {
    let pool = rayon::ThreadPoolBuilder::new()
        .num_threads(threads)
        .build()
        .map_err(|error| PyRuntimeError::new_err(error.to_string()))?;
    let (event_sender, mut events) = channel();
    let (result_sender, results) = channel();
    pool.spawn(move || {
        // Nobody listens after an interruption.
        let _ = result_sender.send(catch_unwind(AssertUnwindSafe(|| work(event_sender.clone()))));
        let _ = event_sender.send(Event::Finished);
    });
    loop {
        let waiting = &mut events;
        match py.detach(move || waiting.recv_timeout(POLL)) {
            Ok(Event::Solve(task)) => match functions[task.function].run(py, task) {
                Err(error) if on_exception == OnException::FailTheSolve && error.is_instance_of::<PyException>(py) => {}
                result => result?,
            },
            Err(RecvTimeoutError::Timeout) => py.check_signals()?,
            Ok(Event::Finished) | Err(RecvTimeoutError::Disconnected) => {
                return results.try_recv().ok().and_then(Result::ok).ok_or_else(panicked);
            }
        }
    }
}

/// After a signal or an exception the work is abandoned, and stops at its next run or window.
pub fn run<T: Send + 'static>(
    py: Python<'_>,
    estimator: Estimator,
    threads: usize,
    functions: &[Function],
    work: impl FnOnce(&Estimator) -> ecmfit::Result<T> + Send + 'static,
) -> PyResult<T> {
    let abandoned = Arc::new(AtomicBool::new(false));
    let flag = abandoned.clone();
    let mut estimator = estimator.with_progress(move |_| {
        if flag.load(Ordering::Relaxed) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    });
    let budgets: Vec<(String, Option<usize>)> =
        functions.iter().map(|function| (function.name.clone(), function.max_evaluations)).collect();
    let result = wait_for(py, threads, functions, OnException::Reraise, move |events| {
        for (function, (name, budget)) in budgets.into_iter().enumerate() {
            let solver =
                PythonSolver { name: name.clone(), function, max_evaluations: USUAL_BUDGET, events: events.clone() };
            estimator = estimator.with_solver(&name, move |_, options: &Options| {
                let mut reader = OptionReader::new(options);
                let configured = reader.count("max_evaluations")?;
                reader.finish()?;
                let max_evaluations = budget.or(configured).unwrap_or(solver.max_evaluations);
                Ok(PythonSolver { max_evaluations, ..solver.clone() })
            });
        }
        work(&estimator)
    });
    result.inspect_err(|_| abandoned.store(true, Ordering::Relaxed))?.map_err(raise)
}

/// The cases of the conformance suite that a function fails.
#[pyfunction]
pub fn check_solver(py: Python<'_>, function: Function) -> PyResult<Vec<String>> {
    let name = function.name.clone();
    wait_for(py, 1, &[function], OnException::FailTheSolve, move |events| {
        let new =
            |max_evaluations| PythonSolver { name: name.clone(), function: 0, max_evaluations, events: events.clone() };
        conformance::check(new).err().unwrap_or_default()
    })
}
