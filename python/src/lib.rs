//! The native part of the Python package: handles on the library's objects, and nothing else.

mod convert;
mod job;
mod problem;
mod results;
mod simulator;
mod solver;
mod table;
mod view;

use std::path::PathBuf;

use ecmfit::{Config, binding};
use pyo3::prelude::*;

use job::{Function, raise, run};
use problem::Problem;
use results::{
    Calibration, Comparison, Design, Estimate, Health, Log, Model, Prediction, SocEstimate, Spectrum, SpectrumFits,
    Study, Suite, Track,
};
use simulator::Simulator;
use table::Data;

/// A config, the solvers in Python that it may name, and the number of threads to use with it.
#[pyclass(frozen)]
struct Estimator {
    config: Config,
    threads: usize,
    functions: Vec<Function>,
}

impl Estimator {
    fn run<T: Send + 'static>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&ecmfit::Estimator) -> ecmfit::Result<T> + Send + 'static,
    ) -> PyResult<T> {
        run(py, ecmfit::Estimator::new(self.config.clone()), self.threads, &self.functions, work)
    }
}

#[pymethods]
impl Estimator {
    /// `settings` are dotted keys with TOML values, or with none to unset them. No `threads` is all cores.
    #[new]
    fn new(
        file: Option<PathBuf>,
        settings: Vec<(String, Option<String>)>,
        threads: usize,
        functions: Vec<Function>,
    ) -> PyResult<Self> {
        let mut config = file.map_or_else(|| Ok(Config::default()), Config::load).map_err(raise)?;
        for (key, value) in settings {
            match value {
                Some(value) => config.set(&key, &value),
                None => config.unset(&key),
            }
            .map_err(raise)?;
        }
        Ok(Self { config, threads, functions })
    }

    #[staticmethod]
    fn keys() -> Vec<String> {
        Config::keys()
    }

    fn files(&self) -> Vec<PathBuf> {
        self.config.files().into_iter().map(PathBuf::from).collect()
    }

    /// Gives the names of the circuit's parameters.
    fn check_track(&self, py: Python<'_>) -> PyResult<Vec<String>> {
        self.run(py, ecmfit::Estimator::check_track)?;
        binding::parameter_names(&binding::circuit_config(&self.config)).map_err(raise)
    }

    fn read(&self, py: Python<'_>, data: Data) -> PyResult<Log> {
        self.run(py, move |estimator| data.read(estimator).map(Log))
    }

    /// It need have no voltage.
    fn read_current(&self, py: Python<'_>, data: Data) -> PyResult<Log> {
        let config = self.config.clone();
        self.run(py, move |_| {
            data.with_source(|source| binding::read_current(&config, source)).map(|log| Log(log.into()))
        })
    }

    fn fit(&self, py: Python<'_>, data: Data, spectrum: Option<&Spectrum>) -> PyResult<Estimate> {
        let config = self.config.clone();
        let spectrum = spectrum.map(|spectrum| spectrum.0.clone());
        self.run(py, move |estimator| {
            let log = data.read(estimator)?;
            let estimate = match &spectrum {
                Some(spectrum) => estimator.fit_with_spectrum(&log, spectrum)?,
                None => estimator.fit(&log)?,
            };
            let circuit = binding::with_circuit(&config, &estimate.circuit);
            Ok(Estimate(estimate, log, circuit, spectrum))
        })
    }

    fn fit_spectrum(&self, py: Python<'_>, spectrum: &Spectrum) -> PyResult<SpectrumFits> {
        let config = self.config.clone();
        let spectrum = spectrum.0.clone();
        self.run(py, move |estimator| {
            let fits = estimator.fit_spectrum(&spectrum)?;
            let circuit = binding::with_circuit(&config, &fits.circuit);
            Ok(SpectrumFits(fits, circuit))
        })
    }

    fn design(&self, py: Python<'_>, model: Option<&Model>) -> PyResult<Design> {
        let model = model.map(|model| model.0.clone());
        self.run(py, move |estimator| match &model {
            Some(model) => estimator.design_for(model).map(Design),
            None => estimator.design().map(Design),
        })
    }

    fn track(&self, py: Python<'_>, data: Data) -> PyResult<Track> {
        let circuit = binding::circuit_config(&self.config);
        self.run(py, move |estimator| {
            data.with_source(|source| estimator.track(source)).map(|track| Track(track, circuit))
        })
    }

    fn health(&self, py: Python<'_>, data: Data) -> PyResult<Health> {
        self.run(py, move |estimator| data.with_source(|source| estimator.health(source)).map(Health))
    }

    fn calibrate(&self, py: Python<'_>, logs: Vec<Data>, validation: Vec<Data>) -> PyResult<Calibration> {
        self.run(py, move |estimator| {
            let read = |all: Vec<Data>| {
                all.into_iter()
                    .map(|data| Ok(ecmfit::Log::clone(&*data.read(estimator)?)))
                    .collect::<ecmfit::Result<Vec<_>>>()
            };
            estimator.calibrate(&read(logs)?, &read(validation)?).map(Calibration)
        })
    }

    fn predict(&self, py: Python<'_>, model: &Model, data: Data) -> PyResult<Prediction> {
        let model = model.0.clone();
        self.run(py, move |estimator| data.with_source(|source| estimator.predict(&model, source)).map(Prediction))
    }

    fn soc(&self, py: Python<'_>, model: &Model, data: Data) -> PyResult<SocEstimate> {
        let model = model.0.clone();
        self.run(py, move |estimator| {
            let estimate = data.with_source(|source| estimator.soc(&model, source))?;
            let mut summary = estimate.clone();
            summary.rows = Vec::new();
            Ok(SocEstimate(summary, estimate))
        })
    }

    fn simulator(&self, model: &Model, soc: f64) -> PyResult<Simulator> {
        ecmfit::Estimator::new(self.config.clone()).simulator(&model.0, soc).map(Simulator).map_err(raise)
    }

    /// Writes the file, and gives what `--json` would print.
    fn export(&self, py: Python<'_>, model: &Model, path: PathBuf) -> PyResult<String> {
        let model = model.0.clone();
        let export = self.run(py, move |estimator| estimator.export(&model))?;
        export.save(path).map(|()| ecmfit::Report::to_json(&export)).map_err(raise)
    }

    fn synth(&self, py: Python<'_>) -> PyResult<(Log, Vec<std::collections::BTreeMap<String, f64>>)> {
        self.run(py, |estimator| estimator.synth().map(|synthetic| (Log(synthetic.log.into()), synthetic.truth)))
    }

    fn study(&self, py: Python<'_>) -> PyResult<Study> {
        self.run(py, |estimator| estimator.study().map(Study))
    }

    /// With the log as it was read.
    fn problem(&self, py: Python<'_>, data: Data) -> PyResult<(Problem, Log)> {
        self.run(py, move |estimator| {
            let log = data.read(estimator)?;
            Ok((Problem::frozen(estimator.problem(&log)?), Log(log)))
        })
    }

    fn suite(&self, py: Python<'_>) -> PyResult<Vec<Problem>> {
        self.run(py, |estimator| Ok(estimator.suite()?.into_iter().map(Problem::frozen).collect()))
    }

    fn compare(&self, py: Python<'_>, data: Data) -> PyResult<Comparison> {
        self.run(py, move |estimator| estimator.compare(&*data.read(estimator)?).map(Comparison))
    }

    fn compare_suite(&self, py: Python<'_>) -> PyResult<Suite> {
        self.run(py, |estimator| estimator.compare_suite().map(Suite))
    }
}

#[pymodule]
mod _native {
    #[pymodule_export]
    use super::{
        Calibration, Comparison, Design, Estimate, Estimator, Health, Log, Model, Prediction, Problem, Simulator,
        SocEstimate, Spectrum, SpectrumFits, Study, Suite, Track,
    };

    #[pymodule_export]
    use super::job::check_solver;

    #[pymodule_export]
    use super::table::Table;

    #[pymodule_export]
    use super::results::{impedance, write_file};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
