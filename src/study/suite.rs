//! Every solver on a fixed set of problems, and the performance profiles of Dolan and Moré.

use std::sync::Arc;

use ecmfit_solver::Solver;
use serde::Serialize;

use super::catalogue::Recipe;
use super::compare::{SolverResult, compare};
use super::frozen::FrozenProblem;
use crate::error::{Result, Warning};
use crate::numeric::{median, range};
use crate::progress::{Counter, Observer};

/// Several solvers on each problem of the built-in suite.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Suite {
    /// How each solver did over all problems.
    pub solvers: Vec<SolverScore>,
    /// The problems, in order of their names.
    pub problems: Vec<SuiteProblem>,
    /// Which solvers are missing from this build.
    pub warnings: Vec<Warning>,
}

/// One problem of the [`Suite`].
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct SuiteProblem {
    /// The problem's name, such as `randles-from-far-above`.
    pub name: String,
    /// The circuit that is fitted.
    pub circuit: String,
    /// The number of variables that the solver can move.
    pub variables: usize,
    /// Each solver's result, in the order of [`Suite::solvers`].
    pub solvers: Vec<SolverResult>,
}

/// One solver over the [`Suite`]. A problem is solved if the solver reached the best answer that is known.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct SolverScore {
    /// Its name, with the algorithm if it has several.
    pub name: String,
    /// How many problems it solved.
    pub solved: usize,
    /// On how many problems it converged to another minimum.
    pub false_minima: usize,
    /// On how many problems it neither reached the best answer nor converged.
    pub failed: usize,
    /// How many problems it solved in the least time.
    pub fastest: usize,
    /// The median, over the problems that it solved, of its time over the least of any solver.
    pub time_ratio: f64,
    /// The same median for the work, in passes through the model.
    pub work_ratio: f64,
}

/// What a solver spends on a problem.
#[derive(Clone, Copy)]
pub(crate) enum Cost {
    Time,
    /// Passes through the model: one for the residuals, for each column of a Jacobian, and for each entry of a Hessian.
    Work,
}

impl Cost {
    /// The cost of a solve. It is infinite if the solver did not reach the best answer.
    fn spent_by(self, result: &SolverResult) -> f64 {
        if !result.found_best {
            return f64::INFINITY;
        }
        let n = result.variables;
        let counts = result.counts;
        match self {
            Self::Time => result.solver_seconds,
            Self::Work => (counts.residuals + n * counts.jacobians + n * (n + 1) / 2 * counts.hessians) as f64,
        }
    }

    /// A solver's performance ratios, from the smallest: for each problem that it solved, its cost over the least of
    /// any solver.
    pub fn performance_ratios(self, problems: &[SuiteProblem], solver: usize) -> Vec<f64> {
        let ratio = |problem: &SuiteProblem| {
            let (least_cost, _) = range(problem.solvers.iter().map(|other| self.spent_by(other)));
            self.spent_by(&problem.solvers[solver]) / least_cost
        };
        let mut ratios: Vec<f64> = problems.iter().map(ratio).filter(|ratio| ratio.is_finite()).collect();
        ratios.sort_by(f64::total_cmp);
        ratios
    }
}

fn score(problems: &[SuiteProblem], solver: usize) -> SolverScore {
    let count = |predicate: fn(&SolverResult) -> bool| {
        problems.iter().filter(|problem| predicate(&problem.solvers[solver])).count()
    };
    let mut time_ratios = Cost::Time.performance_ratios(problems, solver);
    SolverScore {
        name: problems[0].solvers[solver].name.clone(),
        solved: count(|result| result.found_best),
        false_minima: count(|result| result.converged && !result.found_best),
        failed: count(|result| !result.converged && !result.found_best),
        fastest: time_ratios.iter().filter(|&&ratio| ratio <= 1.0).count(),
        time_ratio: median(&mut time_ratios),
        work_ratio: median(&mut Cost::Work.performance_ratios(problems, solver)),
    }
}

pub(crate) fn suite(
    recipes: &[Recipe],
    freeze: impl Fn(&Recipe) -> Result<FrozenProblem>,
    solvers: &[Arc<dyn Solver>],
    observer: &Observer,
) -> Result<Suite> {
    let counter = Counter::new(observer, Some(recipes.len()));
    let mut problems = Vec::new();
    for recipe in recipes {
        let comparison = compare(&freeze(recipe)?, solvers, 0, &None)?;
        problems.push(SuiteProblem {
            name: recipe.name.clone(),
            circuit: comparison.circuit,
            variables: comparison.solvers[0].variables,
            solvers: comparison.solvers,
        });
        counter.tick()?;
    }
    let solvers = (0..solvers.len()).map(|solver| score(&problems, solver)).collect();
    Ok(Suite { solvers, problems, warnings: Vec::new() })
}
