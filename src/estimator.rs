//! The library's front door: one call for each command.

use std::path::Path;

use ecmfit_solver::{OptionError, Options, Solver};

use crate::config::Config;
use crate::data::{Log, read_log};
use crate::error::Result;
use crate::estimate::{Constraints, Estimate, Plan};
use crate::model::{Element, Elements};
use crate::solvers::Solvers;
use crate::synth::{Plant, Synthetic};

pub use crate::synth::Demo;

/// A configuration, and the solvers and elements that it may name.
#[derive(Clone, Default)]
pub struct Estimator {
    config: Config,
    solvers: Solvers,
    elements: Elements,
}

impl Estimator {
    /// With the built-in solvers and elements.
    pub fn new(config: Config) -> Self {
        Self { config, ..Self::default() }
    }

    /// Makes a solver available as `solver.name`. `new` gets the algorithm after the colon, if any,
    /// and the table `solver.options.NAME`.
    #[must_use]
    pub fn with_solver<S: Solver + 'static>(
        mut self,
        name: &str,
        new: impl Fn(Option<&str>, &Options) -> std::result::Result<S, OptionError> + Send + Sync + 'static,
    ) -> Self {
        self.solvers.add(name, new);
        self
    }

    /// Makes an element available in circuits. `symbol` is letters only, such as `G` for `R0-G1`.
    #[must_use]
    pub fn with_element(mut self, symbol: &str, element: impl Element) -> Self {
        self.elements.add(symbol, element);
        self
    }

    pub(crate) fn plan(&self) -> Result<Plan> {
        let sections = self.config.sections.clone();
        let solver = self.solvers.build(&sections.solver.name, &sections.solver)?;
        let constraints = Constraints { bounds: sections.bounds, fixed: sections.fixed, start: sections.start };
        Plan::new(
            &self.elements,
            sections.cell.load()?,
            (sections.model, sections.valsa, sections.fit),
            constraints,
            solver,
        )
    }

    fn plant(&self) -> Result<Plant> {
        let sections = &self.config.sections;
        Plant::simulate(&sections.synth, &sections.cell.load()?, &sections.model.circuit, &self.elements)
    }

    /// Reads a log, as the `[data]` section says.
    pub fn read(&self, path: impl AsRef<Path>) -> Result<Log> {
        read_log(path.as_ref(), &self.config.sections.data)
    }

    /// Estimates the circuit of one cell. Check [`Estimate::is_usable`], or each parameter's
    /// `identified`, before using a value.
    pub fn fit(&self, log: &Log) -> Result<Estimate> {
        self.plan()?.fit(log)
    }

    /// Simulates a log, as the `[synth]` section says.
    pub fn synth(&self) -> Result<Synthetic> {
        Ok(self.plant()?.measure(0))
    }

    /// Simulates a cell and fits it.
    pub fn demo(&self) -> Result<Demo> {
        let synthetic = self.synth()?;
        Ok(Demo { estimate: self.fit(&synthetic.log)?, truth: synthetic.truth[0].clone(), log: synthetic.log })
    }
}
