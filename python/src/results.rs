//! Handles on results. Python reads their fields from the JSON that the command line prints.

use std::path::PathBuf;
use std::sync::Arc;

use ecmfit::model::Complex64;
use ecmfit::{Report, Spectrum};
use pyo3::prelude::*;

use crate::job::raise;

/// Doubles in the machine's byte order, for `numpy.frombuffer`.
fn bytes(values: &[f64]) -> Vec<u8> {
    values.iter().flat_map(|value| value.to_ne_bytes()).collect()
}

fn spectrum(frequencies_hz: &[f64], impedance: impl Fn(f64) -> Complex64) -> Vec<u8> {
    frequencies_hz.iter().map(|&hz| impedance(hz)).flat_map(|z| bytes(&[z.re, z.im])).collect()
}

/// Does work that may take a while, without the GIL.
fn detached(py: Python<'_>, work: impl FnOnce() -> ecmfit::Result<()> + Send) -> PyResult<()> {
    py.detach(work).map_err(raise)
}

#[pyclass(frozen)]
pub struct Log(pub Arc<ecmfit::Log>);

#[pymethods]
impl Log {
    fn columns(&self) -> Vec<(&str, Vec<u8>)> {
        let columns =
            [("time_s", self.0.time_s()), ("current_a", self.0.current_a())].into_iter().chain(self.0.cells());
        columns.map(|(name, values)| (name, bytes(values))).collect()
    }

    fn temperature_c(&self) -> Option<Vec<u8>> {
        self.0.temperature_c().map(bytes)
    }

    fn warnings(&self) -> Vec<(&str, &str)> {
        self.0.warnings().iter().map(|warning| (warning.code.as_str(), warning.message.as_str())).collect()
    }

    fn write_csv(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        detached(py, || self.0.write_csv(path))
    }
}

#[pyclass(frozen)]
pub struct Model(pub ecmfit::Model);

#[pymethods]
impl Model {
    #[new]
    fn new(path: PathBuf) -> PyResult<Self> {
        ecmfit::Model::load(path).map(Self).map_err(raise)
    }

    fn json(&self) -> String {
        self.0.to_json()
    }

    fn save(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        detached(py, || self.0.save(path))
    }
}

/// A class for a result, with `json`, `text` and the given methods.
macro_rules! result {
    ($name:ident($($field:ty),*) { $($methods:tt)* }) => {
        #[pyclass(frozen)]
        pub struct $name($(pub $field),*);

        #[pymethods]
        impl $name {
            fn json(&self) -> String {
                self.0.to_json()
            }

            fn text(&self) -> String {
                self.0.to_string()
            }

            $($methods)*
        }
    };
}

result!(Estimate(ecmfit::Estimate, Arc<ecmfit::Log>) {
    fn require_usable(&self) -> PyResult<()> {
        self.0.require_usable().map_err(raise)
    }

    fn impedance(&self, frequencies_hz: Vec<f64>) -> Vec<u8> {
        spectrum(&frequencies_hz, |hz| self.0.impedance(hz))
    }

    fn relaxation(&self, py: Python<'_>) -> PyResult<Vec<(&'static str, Vec<u8>)>> {
        let relaxation = py.detach(|| self.0.relaxation(&self.1)).map_err(raise)?;
        Ok(relaxation.columns().into_iter().map(|(name, values)| (name, bytes(values))).collect())
    }

    fn residuals(&self) -> Vec<u8> {
        bytes(self.0.residuals_v())
    }

    fn model(&self) -> PyResult<Model> {
        self.0.model().map(Model).map_err(raise)
    }

    fn report(&self, py: Python<'_>, path: PathBuf, eis: Option<PathBuf>) -> PyResult<()> {
        detached(py, || self.0.html(&self.1, eis.map(Spectrum::load).transpose()?.as_ref())?.save(path))
    }
});

result!(Track(ecmfit::Track) {
    fn impedance(&self, frequencies_hz: Vec<f64>) -> Vec<u8> {
        let unknown = Complex64::new(f64::NAN, f64::NAN);
        self.0.rows.iter().flat_map(|row| spectrum(&frequencies_hz, |hz| row.impedance(hz).unwrap_or(unknown))).collect()
    }

    fn model(&self) -> PyResult<Model> {
        self.0.model().map(Model).map_err(raise)
    }

    fn write_csv(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        detached(py, || self.0.write_csv(path))
    }

    fn report(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        detached(py, || self.0.html()?.save(path))
    }
});

result!(Prediction(ecmfit::Prediction) {
    fn columns(&self) -> Vec<(&str, Vec<u8>)> {
        self.0.columns().into_iter().map(|(name, values)| (name, bytes(values))).collect()
    }

    fn write_csv(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        detached(py, || self.0.write_csv(path))
    }
});

result!(Study(ecmfit::Study) {
    fn passed(&self) -> bool {
        self.0.passed()
    }

    fn report(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        detached(py, || self.0.html()?.save(path))
    }
});

result!(Comparison(ecmfit::Comparison) {
    fn report(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        detached(py, || self.0.html()?.save(path))
    }
});

result!(Suite(ecmfit::Suite) {
    fn report(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        detached(py, || self.0.html()?.save(path))
    }
});

result!(Calibration(ecmfit::Calibration) {
    fn model(&self) -> PyResult<Model> {
        self.0.model().map(Model).map_err(raise)
    }

    fn report(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        detached(py, || self.0.html()?.save(path))
    }
});
