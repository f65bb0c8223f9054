//! Ipopt as an ecmfit solver: the interior-point method of Wächter and Biegler (Mathematical
//! Programming 106, 2006), with the exact Hessian, Gauss and Newton's, or L-BFGS.
//!
//! Ipopt's linear solver is not thread-safe, so solves take turns.

mod adapter;
mod options;
mod quiet;

use std::sync::{Mutex, PoisonError};

use ecmfit_solver::{OptionError, OptionReader, Options, Problem, ScaledObjective, Solver, Summary, Termination};
use ipopt::SolveStatus;

use adapter::Adapter;

/// Held from the creation of each Ipopt object until it is dropped.
static TURN: Mutex<()> = Mutex::new(());

/// Ipopt, with a choice of Hessian and its options.
#[derive(Clone, Debug)]
pub struct Ipopt {
    hessian: &'static str,
    max_evaluations: usize,
    native: Options,
}

impl Ipopt {
    /// The kinds of Hessian. The first is the default.
    pub const ALGORITHMS: &[&str] = &["exact", "gauss-newton", "lbfgs"];

    /// The options are `max_evaluations` and Ipopt's own, which the library checks here.
    pub fn new(algorithm: Option<&str>, options: &Options) -> Result<Self, OptionError> {
        let asked = algorithm.unwrap_or(Self::ALGORITHMS[0]);
        let hessian = Self::ALGORITHMS.iter().find(|name| name.eq_ignore_ascii_case(asked));
        let hessian = hessian.ok_or_else(|| OptionError::unknown_algorithm(asked, Self::ALGORITHMS))?;
        let max_evaluations = OptionReader::new(options).count("max_evaluations")?.unwrap_or(10_000);
        let mut native = options.clone();
        native.remove("max_evaluations");
        let _turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
        Ok(Self { hessian, max_evaluations, native: options::checked(native)? })
    }

    fn optimise(&self, scaled: &mut ScaledObjective) -> Option<SolveStatus> {
        let adapter = Adapter::new(scaled, self.hessian == "exact");
        let _turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
        let create = if self.hessian == "lbfgs" { ipopt::Ipopt::new_unconstrained } else { ipopt::Ipopt::new_newton };
        let mut ipopt = create(adapter).ok()?;
        options::apply(&mut ipopt, &self.native).then_some(())?;
        ipopt.set_intermediate_callback(Some(|adapter, _| adapter.may_go_on()));
        Some(quiet::without_debug_lines(|| ipopt.solve().status))
    }
}

impl Solver for Ipopt {
    fn name(&self) -> String {
        format!("ipopt:{}", self.hessian)
    }

    fn solve(&self, problem: &mut dyn Problem, start: &[f64]) -> Summary {
        ScaledObjective::minimise(problem, start, self.max_evaluations, |scaled| {
            let Some(status) = self.optimise(scaled) else {
                return (Termination::SolverError, "Ipopt could not be set up".into());
            };
            let termination = match status {
                SolveStatus::SolveSucceeded | SolveStatus::SolvedToAcceptableLevel => Termination::SmallGradient,
                SolveStatus::SearchDirectionBecomesTooSmall => Termination::SmallStep,
                SolveStatus::UserRequestedStop => Termination::SmallReduction,
                SolveStatus::MaximumIterationsExceeded | SolveStatus::MaximumCpuTimeExceeded => {
                    Termination::BudgetExhausted
                }
                SolveStatus::RestorationFailed
                | SolveStatus::ErrorInStepComputation
                | SolveStatus::InvalidNumberDetected => Termination::NoProgress,
                _ => Termination::SolverError,
            };
            (termination, format!("Ipopt: {status:?}"))
        })
    }
}
