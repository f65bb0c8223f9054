//! Handles on results. Python reads their fields from the JSON that the command line prints.

use std::path::PathBuf;
use std::sync::Arc;

use ecmfit::model::Complex64;
use ecmfit::{Report, binding};
use pyo3::prelude::*;
use pyo3::types::PyType;

use crate::convert::{Note, bytes, notes};
use crate::job::raise;

#[pyfunction]
pub fn impedance(circuit_config: &str, values: Vec<Vec<f64>>, frequencies_hz: Vec<f64>) -> PyResult<Vec<u8>> {
    let spectra = binding::impedance(circuit_config, &values, &frequencies_hz).map_err(raise)?;
    Ok(spectra.into_iter().flat_map(|z| bytes(&[z.re, z.im])).collect())
}

#[pyfunction]
pub fn write_file(path: PathBuf, content: &[u8]) -> PyResult<()> {
    binding::write_file(&path, content).map_err(raise)
}

fn values(parameters: &[ecmfit::ParameterEstimate]) -> Vec<f64> {
    parameters.iter().map(|parameter| parameter.value).collect()
}

/// Does work that may take a while, without the GIL.
fn detached(py: Python<'_>, work: impl FnOnce() -> ecmfit::Result<()> + Send) -> PyResult<()> {
    py.detach(work).map_err(raise)
}

#[pyclass(frozen, module = "ecmfit._native")]
pub struct Log(pub Arc<ecmfit::Log>);

#[pymethods]
impl Log {
    #[new]
    fn new(text: &str) -> PyResult<Self> {
        Ok(Self(Arc::new(binding::log_from_text(text).map_err(raise)?)))
    }

    fn __reduce__<'py>(&self, py: Python<'py>) -> (Bound<'py, PyType>, (String,)) {
        (py.get_type::<Self>(), (binding::log_to_text(&self.0),))
    }

    fn columns(&self) -> Vec<(&str, Vec<u8>)> {
        let columns =
            [("time_s", self.0.time_s()), ("current_a", self.0.current_a())].into_iter().chain(self.0.cells());
        columns.map(|(name, values)| (name, bytes(values))).collect()
    }

    fn temperature_c(&self) -> Option<Vec<u8>> {
        self.0.temperature_c().map(bytes)
    }

    fn warnings(&self) -> Vec<Note> {
        notes(self.0.warnings())
    }

    fn write_csv(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        detached(py, || self.0.write_csv(path))
    }
}

#[pyclass(frozen, module = "ecmfit._native")]
pub struct Model(pub ecmfit::Model);

#[pymethods]
impl Model {
    #[new]
    fn new(text: &str) -> PyResult<Self> {
        ecmfit::Model::from_json(text).map(Self).map_err(raise)
    }

    fn __reduce__<'py>(&self, py: Python<'py>) -> (Bound<'py, PyType>, (String,)) {
        (py.get_type::<Self>(), (self.0.to_json(),))
    }

    #[staticmethod]
    fn load(path: PathBuf) -> PyResult<Self> {
        ecmfit::Model::load(path).map(Self).map_err(raise)
    }

    fn json(&self) -> String {
        self.0.to_json()
    }

    fn save(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        detached(py, || self.0.save(path))
    }
}

#[pyclass(frozen)]
pub struct Spectrum(pub ecmfit::Spectrum);

#[pymethods]
impl Spectrum {
    #[new]
    fn new(frequency_hz: Vec<f64>, parts_ohm: Vec<(f64, f64)>) -> PyResult<Self> {
        let impedance_ohm: Vec<Complex64> = parts_ohm.into_iter().map(|(re, im)| Complex64::new(re, im)).collect();
        ecmfit::Spectrum::new(&frequency_hz, &impedance_ohm).map(Self).map_err(raise)
    }

    #[staticmethod]
    fn load(path: PathBuf) -> PyResult<Self> {
        ecmfit::Spectrum::load(path).map(Self).map_err(raise)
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

// The text is the circuit with its formulas. The spectrum is that of a joint fit.
result!(Estimate(ecmfit::Estimate, Arc<ecmfit::Log>, String, Option<ecmfit::Spectrum>) {
    fn require_usable(&self) -> PyResult<()> {
        self.0.require_usable().map_err(raise)
    }

    fn circuit_config(&self) -> &str {
        &self.2
    }

    fn values(&self) -> Vec<Vec<f64>> {
        vec![values(&self.0.parameters)]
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

    #[pyo3(signature = (path, eis=None))]
    fn report(&self, py: Python<'_>, path: PathBuf, eis: Option<PathBuf>) -> PyResult<()> {
        detached(py, || {
            let drawn = eis.map(ecmfit::Spectrum::load).transpose()?;
            self.0.html(&self.1, drawn.as_ref().or(self.3.as_ref()))?.save(path)
        })
    }
});

result!(SpectrumFits(ecmfit::SpectrumFits, String) {
    fn is_usable(&self) -> bool {
        self.0.is_usable()
    }

    fn circuit_config(&self) -> &str {
        &self.1
    }

    fn values(&self) -> Vec<Vec<f64>> {
        self.0.rows.iter().map(|row| values(&row.parameters)).collect()
    }

    fn columns(&self) -> Vec<(String, Vec<u8>)> {
        self.0.columns().into_iter().map(|(name, values)| (name, bytes(&values))).collect()
    }

    fn write_csv(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        detached(py, || self.0.write_csv(path))
    }

    fn report(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        detached(py, || self.0.html()?.save(path))
    }
});

result!(Design(ecmfit::Design) {
    fn report(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        detached(py, || self.0.html()?.save(path))
    }
});

result!(Track(ecmfit::Track, String) {
    fn circuit_config(&self) -> &str {
        &self.1
    }

    fn values(&self) -> Vec<Vec<f64>> {
        self.0.rows.iter().map(|row| values(&row.parameters)).collect()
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

result!(Health(ecmfit::Health) {
    fn is_usable(&self) -> bool {
        self.0.is_usable()
    }

    fn metrics(&self) -> String {
        self.0.metrics()
    }

    fn model(&self) -> PyResult<Model> {
        self.0.model().map(Model).map_err(raise)
    }

    fn write_csv(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        detached(py, || self.0.write_csv(path))
    }

    fn write_ocv(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        detached(py, || self.0.write_ocv(path))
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

// The first has no rows, which would make its JSON as large as the log.
result!(SocEstimate(ecmfit::SocEstimate, ecmfit::SocEstimate) {
    fn columns(&self) -> Vec<(&str, Vec<u8>)> {
        self.1.columns().into_iter().map(|(name, values)| (name, bytes(&values))).collect()
    }

    fn write_csv(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        detached(py, || self.1.write_csv(path))
    }

    fn report(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        detached(py, || self.0.html()?.save(path))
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
