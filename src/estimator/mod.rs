//! [`Estimator`], the library's entry point, with one method for each command.

mod compare;
mod design;
mod fit;
mod health;
mod models;
mod soc;
mod study;
mod track;

use std::ops::ControlFlow;
use std::sync::{Arc, OnceLock};

use ecmfit_solver::{OptionError, Options, Solver};

use crate::config::Config;
use crate::data::{Cell, Inspection, Log, Origin, Source, Want, as_if_read, inspect};
use crate::error::{Result, Warning, input, require};
use crate::estimate::{self, Constraints, Settings};
use crate::model::{Circuit, Element, Elements, Impedance, NonlinearElement};
use crate::progress::{Observer, Progress};
use crate::report::{Export, Request, export};
use crate::saved::Model;
use crate::solvers::Solvers;
use crate::synth::{CurrentProfile, Plant, SynthConfig, Synthetic};
use crate::values::Seconds;

pub use crate::synth::Demo;

/// A configuration, and the solvers and elements that it may name.
#[derive(Clone, Default)]
pub struct Estimator {
    config: Config,
    solvers: Solvers,
    elements: Elements,
    observer: Observer,
    /// The `[cell]` section with its OCV file, which is read once, when it is first needed.
    cell: OnceLock<Arc<Cell>>,
    toml: OnceLock<Arc<str>>,
}

impl Estimator {
    /// Makes an estimator with the built-in solvers and elements.
    pub fn new(config: Config) -> Self {
        Self { config, ..Self::default() }
    }

    /// Makes a solver available as `solver.name`. `new` gets the algorithm after the colon, if any,
    /// and the table `solver.options.NAME`.
    #[must_use]
    pub fn with_solver<S: Solver + 'static>(
        self,
        name: &str,
        new: impl Fn(Option<&str>, &Options) -> std::result::Result<S, OptionError> + Send + Sync + 'static,
    ) -> Self {
        self.with_algorithms(name, &[], new)
    }

    /// As [`with_solver`](Self::with_solver), for a solver with several algorithms. A comparison tries each of them, as
    /// `NAME:ALGORITHM`.
    #[must_use]
    pub fn with_algorithms<S: Solver + 'static>(
        mut self,
        name: &str,
        algorithms: &[&str],
        new: impl Fn(Option<&str>, &Options) -> std::result::Result<S, OptionError> + Send + Sync + 'static,
    ) -> Self {
        self.solvers.add(name, algorithms, new);
        self
    }

    /// Makes an element available in circuits. `symbol` is letters only, such as `Sphere` for `R0-Sphere1`.
    #[must_use]
    pub fn with_impedance(mut self, symbol: &str, element: impl Impedance) -> Self {
        self.elements.add_impedance(symbol, element);
        self
    }

    /// As [`with_impedance`](Self::with_impedance), for an element that supplies a ladder of RC branches itself.
    #[must_use]
    pub fn with_element(mut self, symbol: &str, element: impl Element) -> Self {
        self.elements.add(symbol, element);
        self
    }

    /// Makes a nonlinear element available in circuits, in the same way.
    #[must_use]
    pub fn with_nonlinear_element(mut self, symbol: &str, element: impl NonlinearElement) -> Self {
        self.elements.add_nonlinear(symbol, element);
        self
    }

    /// Calls `observer`, perhaps from several threads, as a long job goes on. If it returns `ControlFlow::Break`, the
    /// job ends with [`Error::Interrupted`](crate::Error::Interrupted).
    #[must_use]
    pub fn with_progress(self, observer: impl Fn(Progress) -> ControlFlow<()> + Send + Sync + 'static) -> Self {
        Self { observer: Some(Arc::new(observer)), ..self }
    }

    fn cell(&self) -> Result<&Arc<Cell>> {
        match self.cell.get() {
            Some(cell) => Ok(cell),
            None => self.config.sections.cell.load().map(|cell| self.cell.get_or_init(|| Arc::new(cell))),
        }
    }

    fn toml(&self) -> Arc<str> {
        self.toml.get_or_init(|| self.config.to_toml().into()).clone()
    }

    /// The registered elements, together with the config's formulas and states.
    fn elements(&self) -> Result<Elements> {
        self.elements.with_formulas(&self.config.sections.elements)?.with_states(&self.config.sections.states)
    }

    /// A copy of this estimator with another config.
    fn with_config(&self, config: Config) -> Self {
        Self { config, toml: OnceLock::new(), ..self.clone() }
    }

    pub(crate) fn settings(&self) -> Result<Settings> {
        require!(!self.chooses_circuit(), "the circuit `auto` is for `fit` of a log alone; name a circuit here");
        self.settings_with(&self.elements()?)
    }

    fn settings_with(&self, elements: &Elements) -> Result<Settings> {
        let sections = self.config.sections.clone();
        let mut settings = Settings {
            solver: self.solvers.build(&sections.solver.name, &sections.solver)?,
            cell: self.cell()?.clone(),
            circuit: Arc::new(Circuit::parse(&sections.model.circuit, elements)?),
            model: sections.model,
            valsa: sections.valsa,
            logger: sections.logger,
            fit: sections.fit,
            constraints: Constraints { bounds: sections.bounds, fixed: sections.fixed, start: sections.start },
            toml: self.toml(),
            unused: Vec::new(),
            keeps_problem: false,
        };
        let names = settings.parameter_names();
        settings.unused = self.without_calibration(&mut settings.constraints, &names)?;
        estimate::check(&settings)?;
        Ok(settings)
    }

    /// The `[synth]` section, with the file of `synth.current` loaded. That file sets the duration, unless the config
    /// does.
    fn synth_config(&self) -> Result<SynthConfig> {
        let mut synth = self.config.sections.synth.clone();
        if let Some(path) = &synth.current {
            let profile = CurrentProfile::read(path, &self.config.sections.data, synth.step_s.0)?;
            if !self.config.gives("synth", "duration") {
                synth.duration = Seconds(profile.duration_s());
            }
            synth.profile = Some(Arc::new(profile));
        }
        Ok(synth)
    }

    fn plant(&self, synth: &SynthConfig, fits: usize, run: u64) -> Result<Plant> {
        let circuit = &self.config.sections.model.circuit;
        require!(
            synth.circuit.is_some() || !self.chooses_circuit(),
            "the circuit `auto` cannot be simulated; name one"
        );
        Plant::simulate(synth, self.cell()?, circuit, &self.elements()?, fits, run)
    }

    /// Reads a log, as the `[data]` section says.
    pub fn read<'a>(&self, source: impl Into<Source<'a>>) -> Result<Log> {
        // Checking the settings first reports a mistake before a long read, and loads the OCV file along with the log.
        if self.chooses_circuit() {
            self.candidates()?;
        } else if let Err(error) = self.settings() {
            // Settings that are wrong for a log alone may be right for a fit with a spectrum.
            self.spectrum_settings().map_err(|_| error)?;
        }
        source.into().read(&self.config.sections.data, Want::Battery)
    }

    /// Says how a file is read.
    pub fn inspect<'a>(&self, source: impl Into<Source<'a>>) -> Result<Inspection> {
        match source.into().0 {
            Origin::Files(files) => inspect(files, &self.config.sections.data),
            Origin::Log(_) => Err(input!("only a file can be inspected, and this log is already read")),
        }
    }

    /// Puts a model into the format of `export.to`.
    pub fn export(&self, model: &Model) -> Result<Export> {
        let sections = &self.config.sections;
        let solver = self.solvers.build(&sections.solver.name, &sections.solver)?;
        let request = Request {
            config: &sections.export,
            temperature_c: sections.data.temperature_c()?,
            cell: self.cell()?,
            solver: &*solver,
        };
        export(model, &self.elements, request)
    }

    /// Warns if a log has rows outside `data.from_s` and `data.until_s`. Those keys apply when a log is read, so they
    /// have no effect on a log that was made in another way.
    fn uncut_warning(&self, log: &Log) -> Option<Warning> {
        let kept = log.rows_within(log.span_s(&self.config.sections.data.span().ok()?).ok()?);
        let key = if kept.start > 0 { "data.from_s" } else { "data.until_s" };
        let reason = "this log did not come from `read`; pass it through that first";
        (kept.len() < log.len()).then(|| Warning::unused_setting(key, reason))
    }

    /// Simulates a log, as the `[synth]` section says.
    pub fn synth(&self) -> Result<Synthetic> {
        Ok(self.plant(&self.synth_config()?, 0, 0)?.into_synthetic())
    }

    /// Simulates a cell and fits it.
    pub fn demo(&self) -> Result<Demo> {
        require!(
            self.config.sections.synth.cells == 1,
            "a demo simulates one cell; for a pack, use `synth --cells` and `track`"
        );
        let Synthetic { log, truth } = self.plant(&self.synth_config()?, 1, 0)?.into_synthetic();
        let log = as_if_read(log, &self.config.sections.data)?;
        let estimate = self.fit(&log)?;
        Ok(Demo::new(&self.config.sections.synth, &truth[0], estimate, log))
    }
}
