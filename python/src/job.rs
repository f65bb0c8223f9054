//! Running the library without the GIL, so that other threads go on and Ctrl-C is heard.

use std::ops::ControlFlow;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use ecmfit::{Error, Estimator};
use pyo3::exceptions::PyRuntimeError;
use pyo3::import_exception;
use pyo3::prelude::*;

import_exception!(ecmfit._errors, InputError);
import_exception!(ecmfit._errors, NoResultError);

pub fn raise(error: Error) -> PyErr {
    match error {
        Error::Input(message) => InputError::new_err(message),
        other => NoResultError::new_err(other.to_string()),
    }
}

/// Runs `work` on threads of its own, while this one waits and looks for signals. After one, the
/// work is abandoned, and stops at its next run or window.
///
/// A pool for each call also keeps the package usable after a fork.
pub fn run<T: Send + 'static>(
    py: Python<'_>,
    estimator: Estimator,
    threads: usize,
    work: impl FnOnce(&Estimator) -> ecmfit::Result<T> + Send + 'static,
) -> PyResult<T> {
    let abandoned = Arc::new(AtomicBool::new(false));
    let flag = abandoned.clone();
    let estimator = estimator.with_progress(move |_| {
        if flag.load(Ordering::Relaxed) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    });
    let pool = rayon::ThreadPoolBuilder::new()
        .num_threads(threads)
        .build()
        .map_err(|error| PyRuntimeError::new_err(error.to_string()))?;
    let (sender, mut receiver) = mpsc::channel();
    pool.spawn(move || drop(sender.send(catch_unwind(AssertUnwindSafe(|| work(&estimator))))));
    loop {
        let waiting = &mut receiver;
        match py.detach(move || waiting.recv_timeout(Duration::from_millis(50))) {
            Ok(Ok(result)) => return result.map_err(raise),
            Err(mpsc::RecvTimeoutError::Timeout) => {
                py.check_signals().inspect_err(|_| abandoned.store(true, Ordering::Relaxed))?
            }
            Ok(Err(_)) | Err(_) => {
                return Err(PyRuntimeError::new_err("ecmfit panicked, which is a bug; its message is on stderr"));
            }
        }
    }
}
