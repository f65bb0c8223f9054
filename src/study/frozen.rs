//! A *frozen* problem: the least-squares problem of a fit or a calibration, with every choice between solves fixed, so
//! that it is the same for every solver. It comes with the best known sum of squares, from a multi-start search.

use std::fmt;
use std::sync::Arc;
use std::time::Instant;

use ecmfit_solver::{Bounds, InvalidPoint, Problem, Solver};
use ecmfit_trust_region::TrustRegion;

use crate::calibrate::FrozenCalibration;
use crate::data::Log;
use crate::error::{Result, Warning};
use crate::estimate::{Estimate, FrozenFit, Settings, fit_and_freeze};
use crate::model::Fineness;
use crate::numeric::dot;

/// The rise in chi-square (the sum of squares over the variance of a residual) when one parameter moves by half a
/// standard error.
const CHI_SQUARE_TOLERANCE: f64 = 0.25;
/// The floor on a residual's variance, at one microvolt. Without it, round-off would decide on a log without noise.
const MIN_VARIANCE_V2: f64 = 1e-12;
/// The number of starts in the search for the lowest minimum. Without that search, solvers that all end in the same
/// false minimum would all count as right.
const SEARCH_STARTS: usize = 24;

/// The least-squares problem of a fit or a calibration, for any solver to work on.
///
/// All that a fit chooses between its solves is settled: the logger, the weights, the OCV's segments. The problem
/// borrows nothing, and a clone is cheap. Evaluate it through [`Problem`], or hand it to a [`Solver`].
#[derive(Clone)]
pub struct FrozenProblem {
    name: String,
    circuit: String,
    kind: Kind,
    start: Vec<f64>,
    best_cost: f64,
    tolerance: f64,
    pub(crate) warnings: Vec<Warning>,
}

#[derive(Clone)]
enum Kind {
    Fit(Box<FrozenFit>, Arc<Reference>),
    Calibration(Box<FrozenCalibration>),
}

/// The fit from which a problem was frozen.
pub(super) struct Reference {
    pub settings: Settings,
    pub estimate: Estimate,
    /// The sum of squares of the fit's solution, on the frozen problem.
    pub cost: f64,
    /// The time that the fit took.
    pub seconds: f64,
}

/// The sum of squares at `x`. It is infinite where the problem is not defined.
fn cost_at(problem: &mut dyn Problem, x: &[f64]) -> f64 {
    let mut residuals = vec![0.0; problem.residual_count()];
    match problem.residuals(x, &mut residuals) {
        Ok(()) => dot(&residuals, &residuals),
        Err(InvalidPoint) => f64::INFINITY,
    }
}

/// The lowest sum of squares that the trust region reaches from many starts, none of them the user's.
fn multi_start_cost(settings: &Settings, frozen: &FrozenFit) -> Result<f64> {
    // A circuit that is simulated is too slow for many starts, and Valsa's ladder has minima that differ only in
    // `f_max`.
    let count = if !settings.circuit.is_linear() || !settings.is_on_grid() {
        1
    } else if matches!(settings.circuit.fineness, Fineness::Coarse) {
        SEARCH_STARTS / 4
    } else {
        SEARCH_STARTS
    };
    let mut settings = settings.clone();
    settings.constraints.start = Default::default();
    settings.fit.start_range = None;
    let mut problem = frozen.problem.clone();
    let mut lowest = f64::INFINITY;
    for number in 0..count {
        let summary = TrustRegion::default().solve(&mut problem, &frozen.start(&settings, number)?);
        if frozen.keeps_all_limits(&summary.x) {
            lowest = lowest.min(summary.sum_of_squares);
        }
    }
    Ok(lowest)
}

impl FrozenProblem {
    pub(crate) fn from_fit(name: &str, settings: &Settings, log: &Log) -> Result<Self> {
        let clock = Instant::now();
        let (mut estimate, mut frozen) = fit_and_freeze(settings, log)?;
        let seconds = clock.elapsed().as_secs_f64();
        estimate.residual_v = Vec::new();
        let cost = cost_at(&mut frozen.problem, &frozen.solution);
        let best_cost = cost.min(multi_start_cost(settings, &frozen)?);
        let variance_v2 = (best_cost + frozen.problem.floor()) / frozen.samples as f64;
        Ok(Self {
            name: name.to_owned(),
            circuit: settings.circuit.text.clone(),
            start: frozen.start(settings, 0)?,
            best_cost,
            tolerance: CHI_SQUARE_TOLERANCE * variance_v2.max(MIN_VARIANCE_V2),
            warnings: estimate.warnings.clone(),
            kind: Kind::Fit(
                Box::new(frozen),
                Arc::new(Reference { settings: settings.clone(), estimate, cost, seconds }),
            ),
        })
    }

    pub(crate) fn from_calibration(name: &str, circuit: &str, frozen: FrozenCalibration) -> Self {
        let start = vec![0.0; frozen.solution.len()];
        // A calibration stops a standard error short of its minimum, and its earlier solves had other weights. So
        // the frozen problem is solved again, from that solution and from the common start.
        let cost_from = |x: &[f64]| TrustRegion::default().solve(&mut frozen.clone(), x).sum_of_squares;
        let best_cost = cost_from(&frozen.solution).min(cost_from(&start));
        Self {
            name: name.to_owned(),
            circuit: circuit.to_owned(),
            start,
            best_cost,
            // A calibration's residuals are already divided by their standard deviations.
            tolerance: CHI_SQUARE_TOLERANCE,
            warnings: Vec::new(),
            kind: Kind::Calibration(Box::new(frozen)),
        }
    }

    /// The name of the problem's log, or its name in the suite.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The circuit that is fitted.
    pub fn circuit(&self) -> &str {
        &self.circuit
    }

    /// Where every solver starts in a comparison.
    pub fn start(&self) -> &[f64] {
        &self.start
    }

    /// The lowest sum of squared residuals that is known.
    pub fn best_cost(&self) -> f64 {
        self.best_cost
    }

    /// A sum of squares that is less than this above the lowest is within half a standard error of the answer.
    pub fn tolerance(&self) -> f64 {
        self.tolerance
    }

    /// The warnings of the fit from which the problem was frozen.
    pub fn warnings(&self) -> &[Warning] {
        &self.warnings
    }

    /// The part of a fit's sum of squares that no parameter changes, and that the residuals leave out.
    pub(super) fn floor(&self) -> f64 {
        self.as_fit().map_or(0.0, |(frozen, _)| frozen.problem.floor())
    }

    /// The frozen fit and its reference. `None` for a calibration.
    pub(super) fn as_fit(&self) -> Option<(&FrozenFit, &Reference)> {
        match &self.kind {
            Kind::Fit(frozen, reference) => Some((frozen, reference)),
            Kind::Calibration(_) => None,
        }
    }

    fn inner(&self) -> &dyn Problem {
        match &self.kind {
            Kind::Fit(frozen, _) => &frozen.problem,
            Kind::Calibration(frozen) => &**frozen,
        }
    }

    fn inner_mut(&mut self) -> &mut dyn Problem {
        match &mut self.kind {
            Kind::Fit(frozen, _) => &mut frozen.problem,
            Kind::Calibration(frozen) => &mut **frozen,
        }
    }
}

impl fmt::Debug for FrozenProblem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FrozenProblem")
            .field("name", &self.name)
            .field("variables", &self.variable_names())
            .field("best_cost", &self.best_cost)
            .finish_non_exhaustive()
    }
}

impl Problem for FrozenProblem {
    fn bounds(&self) -> &Bounds {
        self.inner().bounds()
    }

    fn residual_count(&self) -> usize {
        self.inner().residual_count()
    }

    fn residuals(&mut self, x: &[f64], residuals: &mut [f64]) -> std::result::Result<(), InvalidPoint> {
        self.inner_mut().residuals(x, residuals)
    }

    fn jacobian(
        &mut self,
        x: &[f64],
        residuals: &mut [f64],
        jacobian: &mut [f64],
    ) -> std::result::Result<(), InvalidPoint> {
        self.inner_mut().jacobian(x, residuals, jacobian)
    }

    fn curvature(
        &mut self,
        x: &[f64],
        residuals: &[f64],
        curvature: &mut [f64],
    ) -> std::result::Result<(), InvalidPoint> {
        self.inner_mut().curvature(x, residuals, curvature)
    }

    fn negligible_reduction(&self) -> f64 {
        self.inner().negligible_reduction()
    }

    fn is_scaled(&self) -> bool {
        self.inner().is_scaled()
    }

    fn residual_unit(&self) -> f64 {
        self.inner().residual_unit()
    }

    fn evaluation_limit(&self) -> usize {
        self.inner().evaluation_limit()
    }

    fn variable_names(&self) -> Vec<String> {
        self.inner().variable_names()
    }

    fn parameters_at(&self, x: &[f64]) -> Vec<(String, f64)> {
        self.inner().parameters_at(x)
    }
}
