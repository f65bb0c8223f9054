//! A calibration's last problem, with every choice made: the knots, the effects, the weights and the priors' strengths.

use std::sync::Arc;

use ecmfit_solver::{Bounds, InvalidPoint, Problem};

use super::options::Job;
use super::placement::Placement;
use super::problem::Objective;
use super::procedure::Fit;
use super::projection::{Stretches, evaluate};
use super::stretches::{Input, Logs};
use super::structure::Structure;
use super::user_terms::UserTerms;
use super::variables::ScaledVariables;
use super::weights::Weights;
use crate::error::Result;
use crate::model::Discretisation;
use crate::progress::{Counter, Observer};

/// The reduction of the sum of squares that is negligible. The rows are in standard deviations, so this is a thirtieth
/// of a standard error of one unknown.
const NEGLIGIBLE_REDUCTION: f64 = 1e-3;
/// Each evaluation is a pass over the logs. The trust region needs some tens, so this leaves room for a solver that is
/// ten times slower, and ends one that crawls within seconds.
const EVALUATION_LIMIT: usize = 500;

/// The data that an [`Objective`] borrows.
struct FrozenObjective {
    logs: Logs,
    placement: Placement,
    structure: Structure,
    weights: Weights,
    rule: Discretisation,
    /// Every evaluation seeks the stretches' initial states from these, so that it does not depend on the ones before.
    starts: Vec<Vec<f64>>,
}

impl FrozenObjective {
    fn objective(&self) -> Objective<'_> {
        Objective {
            logs: &self.logs,
            placement: &self.placement,
            structure: &self.structure,
            weights: &self.weights,
            rule: self.rule,
        }
    }
}

/// The last evaluation. Most optimisers ask for the residuals and then for the Jacobian, and one pass gives both.
#[derive(Clone)]
struct Cached {
    x: Vec<f64>,
    residuals: Vec<f64>,
    jacobian: Vec<f64>,
}

/// The problem on which solvers are compared. Its variables are 0 at the means of the priors.
#[derive(Clone)]
pub(crate) struct FrozenCalibration {
    frozen: Arc<FrozenObjective>,
    variables: ScaledVariables,
    /// The share of the sum of squares that is negligible.
    tolerance: f64,
    /// The variables at which the calibration ended.
    pub solution: Vec<f64>,
    cached: Option<Cached>,
}

impl FrozenCalibration {
    pub fn new(job: &Job, inputs: Vec<Input>, observer: &Observer) -> Result<Self> {
        let logs = Logs::new(job, inputs)?;
        let user_terms = UserTerms::new(job, &logs)?;
        let counter = Counter::new(observer, None);
        let fit = Fit::run(job, &logs, &user_terms, &counter)?;
        let variables = ScaledVariables::new(fit.objective().extents(), &fit.structure.prior_means());
        let solution = variables.point(&fit.values);
        let tolerance = NEGLIGIBLE_REDUCTION / fit.summary().sum_of_squares;
        let rule = fit.objective().rule;
        let Fit { placement, structure, weights, starts, .. } = fit;
        let frozen = Arc::new(FrozenObjective { logs, placement, structure, weights, rule, starts });
        Ok(Self { frozen, variables, tolerance, solution, cached: None })
    }

    fn evaluate_cached(&mut self, x: &[f64]) -> std::result::Result<&Cached, InvalidPoint> {
        if let Some(cached) = self.cached.take().filter(|cached| cached.x == x) {
            return Ok(self.cached.insert(cached));
        }
        let values = self.variables.values(x);
        let evaluation = evaluate(&self.frozen.objective(), &values, &self.frozen.starts, self.tolerance);
        let mut residuals = vec![0.0; self.variables.residual_count()];
        let mut jacobian = vec![0.0; residuals.len() * x.len()];
        self.variables.write_compressed(&evaluation.ok_or(InvalidPoint)?.total, &mut residuals, &mut jacobian);
        Ok(self.cached.insert(Cached { x: x.to_vec(), residuals, jacobian }))
    }
}

impl Problem for FrozenCalibration {
    fn bounds(&self) -> &Bounds {
        &self.variables.bounds
    }

    fn residual_count(&self) -> usize {
        self.variables.residual_count()
    }

    fn residuals(&mut self, x: &[f64], residuals: &mut [f64]) -> std::result::Result<(), InvalidPoint> {
        residuals.copy_from_slice(&self.evaluate_cached(x)?.residuals);
        Ok(())
    }

    fn jacobian(
        &mut self,
        x: &[f64],
        residuals: &mut [f64],
        jacobian: &mut [f64],
    ) -> std::result::Result<(), InvalidPoint> {
        let cached = self.evaluate_cached(x)?;
        residuals.copy_from_slice(&cached.residuals);
        jacobian.copy_from_slice(&cached.jacobian);
        Ok(())
    }

    fn negligible_reduction(&self) -> f64 {
        self.tolerance
    }

    fn is_scaled(&self) -> bool {
        true
    }

    fn evaluation_limit(&self) -> usize {
        EVALUATION_LIMIT
    }

    fn variable_names(&self) -> Vec<String> {
        self.frozen.objective().names()
    }

    fn parameters_at(&self, x: &[f64]) -> Vec<(String, f64)> {
        self.frozen.objective().parameters(&self.variables.values(x))
    }
}
