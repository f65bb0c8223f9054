//! The registry that maps a solver's name to its plugin.

use std::collections::BTreeMap;
use std::sync::Arc;

use ecmfit_solver::{OptionError, Options, Solver};
use serde::{Deserialize, Serialize};

use crate::error::{Result, input, suggest};

/// The `[solver]` section.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct SolverConfig {
    /// `NAME` or `NAME:ALGORITHM`.
    pub name: String,
    /// Native options by solver, so that one file can serve all of them.
    pub options: BTreeMap<String, Options>,
}

impl Default for SolverConfig {
    fn default() -> Self {
        Self { name: "trust-region".to_owned(), options: BTreeMap::new() }
    }
}

type Built = std::result::Result<Arc<dyn Solver>, OptionError>;
type Factory = dyn Fn(Option<&str>, &Options) -> Built + Send + Sync;

#[derive(Clone)]
struct Plugin {
    name: String,
    factory: Arc<Factory>,
}

#[derive(Clone)]
pub(crate) struct Solvers(Vec<Plugin>);

impl Default for Solvers {
    fn default() -> Self {
        let mut solvers = Self(Vec::new());
        solvers.add("trust-region", ecmfit_trust_region::TrustRegion::new);
        solvers
    }
}

impl Solvers {
    /// Registers a plugin, in place of any that has the name.
    pub fn add<S: Solver + 'static>(
        &mut self,
        name: &str,
        new: impl Fn(Option<&str>, &Options) -> std::result::Result<S, OptionError> + Send + Sync + 'static,
    ) {
        self.0.retain(|plugin| plugin.name != name);
        let factory =
            move |algorithm: Option<&str>, options: &Options| -> Built { Ok(Arc::new(new(algorithm, options)?)) };
        self.0.push(Plugin { name: name.to_owned(), factory: Arc::new(factory) });
    }

    fn plugin(&self, name: &str) -> Result<&Plugin> {
        self.0.iter().find(|plugin| plugin.name == name).ok_or_else(|| {
            input!("unknown solver `{name}`{}", suggest(name, self.0.iter().map(|plugin| plugin.name.as_str())))
        })
    }

    /// The solver that `choice`, `NAME[:ALGORITHM]`, names, with its options from the config.
    pub fn build(&self, choice: &str, config: &SolverConfig) -> Result<Arc<dyn Solver>> {
        for name in config.options.keys() {
            self.plugin(name).map_err(|error| input!("`solver.options.{name}`: {error}"))?;
        }
        let choice = choice.trim();
        let (name, algorithm) =
            choice.split_once(':').map_or((choice, None), |(name, algorithm)| (name, Some(algorithm)));
        let options = config.options.get(name).cloned().unwrap_or_default();
        (self.plugin(name)?.factory)(algorithm, &options).map_err(|error| input!("solver {name}: {error}"))
    }
}
