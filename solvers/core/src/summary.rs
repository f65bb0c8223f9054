//! The outcome of a solve, the same for every algorithm.

use std::fmt;

/// What a solver found and why it stopped. Built by an [`Evaluator`](crate::Evaluator).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Summary {
    /// The best point, or the clipped start if no point was valid.
    pub x: Vec<f64>,
    /// The sum of squared residuals at `x`; infinite if no point was valid.
    pub sum_of_squares: f64,
    /// Why the solver stopped.
    pub termination: Termination,
    /// Detail on the termination. May be empty.
    pub message: String,
    /// Calls of the problem's `residuals` or `jacobian`.
    pub evaluations: usize,
    /// The calls of each kind.
    pub counts: Counts,
    /// One record for each improvement of the best point.
    pub history: Vec<Record>,
}

impl Summary {
    /// Counts the work of another solve as part of this one.
    pub fn add_work(&mut self, other: Counts) {
        self.counts.residuals += other.residuals;
        self.counts.jacobians += other.jacobians;
        self.counts.hessians += other.hessians;
        self.evaluations += other.residuals + other.jacobians;
    }
}

/// How often a solver asked its problem for each thing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Counts {
    /// For the residuals alone.
    pub residuals: usize,
    /// For the Jacobian, which comes with the residuals.
    pub jacobians: usize,
    /// For exact second derivatives. Gauss and Newton's Hessian needs only the Jacobian.
    pub hessians: usize,
}

/// An improvement of the best point.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize)]
#[non_exhaustive]
pub struct Record {
    /// The evaluations so far, this one included.
    pub evaluations: usize,
    /// The time since the solve began.
    #[serde(skip)]
    pub seconds: f64,
    /// The new lowest sum of squares.
    pub sum_of_squares: f64,
}

/// Why a solver stopped.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Termination {
    /// Converged: the residuals vanish.
    ZeroResidual,
    /// Converged: the gradient is within tolerance in every direction that the bounds allow.
    SmallGradient,
    /// Converged: the step to the predicted minimum is within tolerance.
    SmallStep,
    /// Converged: the reduction still to be had is within tolerance.
    SmallReduction,
    /// Converged: the point is stationary as far as round-off lets one tell.
    RoundOff,
    /// Failed: the budget ran out.
    BudgetExhausted,
    /// Failed: no step reduces the sum of squares, yet the point is not stationary.
    NoProgress,
    /// Failed: the start is malformed, or the problem is not defined there.
    InvalidStart,
    /// Failed: invalid points block the way downhill.
    InvalidRegion,
    /// Failed: the problem panicked.
    ProblemPanicked,
    /// Failed: the solver met an error of its own, which the message gives.
    SolverError,
}

impl Termination {
    /// Whether the point is a local solution.
    pub fn is_converged(self) -> bool {
        matches!(
            self,
            Self::ZeroResidual | Self::SmallGradient | Self::SmallStep | Self::SmallReduction | Self::RoundOff
        )
    }

    /// A stable name in snake case.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::ZeroResidual => "zero_residual",
            Self::SmallGradient => "small_gradient",
            Self::SmallStep => "small_step",
            Self::SmallReduction => "small_reduction",
            Self::RoundOff => "round_off",
            Self::BudgetExhausted => "budget_exhausted",
            Self::NoProgress => "no_progress",
            Self::InvalidStart => "invalid_start",
            Self::InvalidRegion => "invalid_region",
            Self::ProblemPanicked => "problem_panicked",
            Self::SolverError => "solver_error",
        }
    }
}

impl fmt::Display for Termination {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}
