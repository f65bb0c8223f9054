//! The commands for those who study solvers: a frozen problem, the suite of them, and every solver on each.

use std::sync::Arc;

use ecmfit_solver::Solver;

use super::Estimator;
use crate::calibrate::{FrozenCalibration, Input};
use crate::config::Config;
use crate::data::Log;
use crate::error::{Result, Warning};
use crate::progress::Counter;
use crate::study::{Comparison, FrozenProblem, Recipe, Suite, compare, recipes, suite};

/// The label in place of a circuit for a calibration, which has no circuit unless the config gives one.
const BUILT_IN_TERMS: &str = "built-in terms";

/// The solvers to compare.
struct ComparedSolvers {
    solvers: Vec<Arc<dyn Solver>>,
    /// A warning if all solvers were asked for and this build lacks some.
    missing: Option<Warning>,
}

impl Estimator {
    /// The least-squares problem of a log, to evaluate or to give to any solver. The trust region fits the log first, which
    /// settles the logger, the weights and the OCV's segments.
    pub fn problem(&self, log: &Log) -> Result<FrozenProblem> {
        let mut problem = FrozenProblem::from_fit(log.name(), &self.settings()?, log)?;
        problem.warnings.extend(self.uncut_warning(log));
        Ok(problem)
    }

    /// The problems of [`compare_suite`](Self::compare_suite): all, or those of `compare.problems`.
    pub fn suite(&self) -> Result<Vec<FrozenProblem>> {
        let recipes = recipes(&self.config.sections.compare.problems)?;
        let counter = Counter::new(&self.observer, Some(recipes.len()));
        let mut problems = Vec::new();
        for recipe in &recipes {
            problems.push(self.suite_problem(recipe)?);
            counter.tick()?;
        }
        Ok(problems)
    }

    /// Gives a log's [problem](Self::problem) to every solver, or to those of `compare.solvers`.
    pub fn compare(&self, log: &Log) -> Result<Comparison> {
        let ComparedSolvers { solvers, missing } = self.compared_solvers()?;
        let options = &self.config.sections.compare;
        let mut comparison = compare(&self.problem(log)?, &solvers, options.runs, &self.observer)?;
        comparison.warnings.extend(missing);
        if !options.problems.is_empty() {
            comparison.warnings.push(Warning::unused_setting("compare.problems", "it is for the suite"));
        }
        Ok(comparison)
    }

    /// Gives a built-in set of problems to the solvers that [`compare`](Self::compare) uses. Only the solvers' options
    /// and the seed are taken from the config.
    pub fn compare_suite(&self) -> Result<Suite> {
        let ComparedSolvers { solvers, missing } = self.compared_solvers()?;
        let recipes = recipes(&self.config.sections.compare.problems)?;
        let mut suite = suite(&recipes, |recipe| self.suite_problem(recipe), &solvers, &self.observer)?;
        suite.warnings.extend(missing);
        for (section, key) in [("model", "circuit"), ("compare", "runs"), ("cell", "ocv"), ("fit", "start_range")] {
            if self.config.gives(section, key) {
                suite
                    .warnings
                    .push(Warning::unused_setting(&format!("{section}.{key}"), "the suite's problems are fixed"));
            }
        }
        Ok(suite)
    }

    fn compared_solvers(&self) -> Result<ComparedSolvers> {
        let sections = &self.config.sections;
        let wants_all = sections.compare.solvers.is_empty();
        let choices = if wants_all { self.solvers.choices() } else { sections.compare.solvers.clone() };
        let solvers = choices.iter().map(|choice| self.solvers.build(choice, &sections.solver));
        Ok(ComparedSolvers {
            solvers: solvers.collect::<Result<_>>()?,
            missing: self.solvers.missing_warning().filter(|_| wants_all),
        })
    }

    /// The seed that the user set, as `synth.seed` or else as `fit.seed`. In the suite it seeds both the simulated logs
    /// and any random starts.
    fn user_seed(&self) -> Option<u64> {
        let sections = &self.config.sections;
        if self.config.gives("synth", "seed") {
            Some(sections.synth.seed)
        } else if self.config.gives("fit", "seed") {
            Some(sections.fit.seed)
        } else {
            None
        }
    }

    fn suite_problem(&self, recipe: &Recipe) -> Result<FrozenProblem> {
        let mut config = Config::from_toml(&recipe.base)?.overlaid(recipe.settings.clone())?;
        if let Some(seed) = self.user_seed() {
            config.set("synth.seed", &seed.to_string())?;
            config.set("fit.seed", &seed.to_string())?;
        }
        let estimator = Self::new(config);
        let log = estimator.synth()?.log;
        if !recipe.is_calibration {
            return FrozenProblem::from_fit(&recipe.name, &estimator.settings()?, &log);
        }
        let job = estimator.calibration_job()?.options;
        let input = Input { log, soc0: job.cell.soc0 };
        let frozen = FrozenCalibration::new(&job, vec![input], &None)?;
        let circuit = job.options.calibrate.circuit.as_deref().unwrap_or(BUILT_IN_TERMS);
        Ok(FrozenProblem::from_calibration(&recipe.name, circuit, frozen))
    }
}
