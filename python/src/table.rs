//! What Python passes for a log.

use std::path::PathBuf;
use std::sync::Arc;

use ecmfit::binding::{self, Array, Arrays};
use ecmfit::{Estimator, Source};
use pyo3::buffer::PyBuffer;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::results::Log;

#[derive(FromPyObject)]
pub enum Data {
    Log(Py<Log>),
    Path(PathBuf),
    Table(Py<Table>),
    /// The parts of one log.
    Paths(Vec<PathBuf>),
}

/// A copy of some arrays, so that the library can read them without the GIL.
#[pyclass(frozen, module = "ecmfit._native")]
pub struct Table(Arc<Arrays>);

fn array(kind: &str, values: &Bound<'_, PyAny>) -> PyResult<Array> {
    let py = values.py();
    Ok(match kind {
        "doubles" => Array::Numbers(PyBuffer::get(values)?.to_vec(py)?),
        "singles" => Array::of_singles(&PyBuffer::get(values)?.to_vec(py)?),
        "seconds" => Array::Seconds(PyBuffer::get(values)?.to_vec(py)?),
        "dates" | "utc" => Array::Dates { nanoseconds: PyBuffer::get(values)?.to_vec(py)?, is_utc: kind == "utc" },
        "words" => Array::Words(values.extract()?),
        _ => return Err(PyValueError::new_err(format!("no column is of the kind `{kind}`"))),
    })
}

#[pymethods]
impl Table {
    /// Each column has a title, a kind and its values. They are equally long.
    #[new]
    fn new(columns: Vec<(String, String, Bound<'_, PyAny>)>) -> PyResult<Self> {
        let mut titled = Vec::new();
        for (title, kind, values) in columns {
            titled.push((title, array(&kind, &values)?));
        }
        Ok(Self(Arc::new(Arrays::new(titled))))
    }
}

impl Data {
    pub fn with_source<T>(&self, work: impl FnOnce(Source) -> T) -> T {
        match self {
            Self::Log(log) => work((&*log.get().0).into()),
            Self::Path(path) => work(path.into()),
            Self::Paths(paths) => work(Source::paths(paths)),
            Self::Table(table) => work(binding::source("the table", &table.get().0)),
        }
    }

    pub fn read(&self, estimator: &Estimator) -> ecmfit::Result<Arc<ecmfit::Log>> {
        self.with_source(|source| estimator.read(source)).map(Arc::new)
    }
}
