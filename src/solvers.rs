//! The registry that maps a solver's name to its plugin.

use std::collections::BTreeMap;
use std::sync::Arc;

use ecmfit_solver::{OptionError, Options, Solver};
use serde::{Deserialize, Serialize};

use crate::error::{Code, Result, Warning, input, require, suggest};

/// The solvers behind cargo features of the same names.
const OPTIONAL: [&str; 2] = ["ipopt", "nlopt"];
/// The advice that ends a message about a missing solver.
const INSTALL: &str = "to get every solver, run `scripts/install` in ecmfit's source folder (it installs the system libraries, then runs `cargo install --features ipopt,nlopt`)";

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
    /// The algorithms that `compare` tries. The list is empty if the solver has just one.
    algorithms: Vec<String>,
    factory: Arc<Factory>,
}

#[derive(Clone)]
pub(crate) struct Solvers(Vec<Plugin>);

impl Default for Solvers {
    fn default() -> Self {
        let mut solvers = Self(Vec::new());
        solvers.add("trust-region", &[], ecmfit_trust_region::TrustRegion::new);
        #[cfg(feature = "ipopt")]
        solvers.add("ipopt", ecmfit_ipopt::Ipopt::ALGORITHMS, ecmfit_ipopt::Ipopt::new);
        #[cfg(feature = "nlopt")]
        solvers.add("nlopt", ecmfit_nlopt::Nlopt::ALGORITHMS, ecmfit_nlopt::Nlopt::new);
        solvers
    }
}

impl Solvers {
    /// Registers a plugin, in place of any that has the name.
    pub fn add<S: Solver + 'static>(
        &mut self,
        name: &str,
        algorithms: &[&str],
        new: impl Fn(Option<&str>, &Options) -> std::result::Result<S, OptionError> + Send + Sync + 'static,
    ) {
        self.0.retain(|plugin| plugin.name != name);
        let factory =
            move |algorithm: Option<&str>, options: &Options| -> Built { Ok(Arc::new(new(algorithm, options)?)) };
        let algorithms = algorithms.iter().map(|&algorithm| algorithm.to_owned()).collect();
        self.0.push(Plugin { name: name.to_owned(), algorithms, factory: Arc::new(factory) });
    }

    /// Every algorithm of every solver, as `NAME[:ALGORITHM]`.
    pub fn choices(&self) -> Vec<String> {
        let choices = |plugin: &Plugin| match &plugin.algorithms[..] {
            [] => vec![plugin.name.clone()],
            algorithms => algorithms.iter().map(|algorithm| format!("{}:{algorithm}", plugin.name)).collect(),
        };
        self.0.iter().flat_map(choices).collect()
    }

    fn missing(&self) -> impl Iterator<Item = &str> {
        OPTIONAL.into_iter().filter(|&name| self.0.iter().all(|plugin| plugin.name != name))
    }

    /// Names the optional solvers that this build lacks.
    pub fn missing_warning(&self) -> Option<Warning> {
        let missing: Vec<&str> = self.missing().collect();
        (!missing.is_empty()).then(|| {
            Warning::new(Code::SolversMissing, format!("this build lacks {}; {INSTALL}", missing.join(" and ")))
        })
    }

    fn plugin(&self, name: &str) -> Result<&Plugin> {
        require!(self.missing().all(|missing| missing != name), "the solver `{name}` is not built in; {INSTALL}");
        self.0.iter().find(|plugin| plugin.name == name).ok_or_else(|| {
            input!(
                "unknown solver `{name}`{}",
                suggest(name, self.0.iter().map(|plugin| plugin.name.as_str()).chain(OPTIONAL))
            )
        })
    }

    /// The solver that `choice`, `NAME[:ALGORITHM]`, names, with its options from the config.
    pub fn build(&self, choice: &str, config: &SolverConfig) -> Result<Arc<dyn Solver>> {
        for name in config.options.keys().filter(|name| !OPTIONAL.contains(&name.as_str())) {
            self.plugin(name).map_err(|error| input!("`solver.options.{name}`: {error}"))?;
        }
        let choice = choice.trim();
        let is_whole_name = self.0.iter().any(|plugin| plugin.name == choice);
        let (name, algorithm) = match choice.split_once(':') {
            Some((name, algorithm)) if !is_whole_name => (name, Some(algorithm)),
            _ => (choice, None),
        };
        let options = config.options.get(name).cloned().unwrap_or_default();
        (self.plugin(name)?.factory)(algorithm, &options).map_err(|error| input!("solver {name}: {error}"))
    }
}
