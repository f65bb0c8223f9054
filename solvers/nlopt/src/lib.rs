//! NLopt's bound-constrained local optimisers as an ecmfit solver.
//!
//! SLSQP (Kraft), L-BFGS and truncated Newton (Luksan) and MMA (Svanberg) use the exact gradient.
//! BOBYQA (Powell) uses values only. NLopt is by S. G. Johnson; the `nlopt` crate builds it and links
//! it statically, with Luksan's code, which is under the LGPL.

use ecmfit_solver::{OptionError, OptionReader, Options, Problem, ScaledObjective, Solver, Summary, Termination};
use nlopt::{Algorithm, FailState, SuccessState, Target};

/// What an invalid point is worth. The objective starts at 1, and infinity poisons BOBYQA's model.
const PENALTY: f64 = 10.0;
/// A callback cannot stop NLopt, except by reaching the value at which it was told to stop.
const STOP: f64 = -1.0;

/// One of NLopt's algorithms, with its options.
#[derive(Clone, Debug)]
pub struct Nlopt {
    name: &'static str,
    algorithm: Algorithm,
    maxeval: usize,
    xtol_rel: f64,
    xtol_abs: f64,
    ftol_rel: f64,
    ftol_abs: f64,
    vector_storage: Option<usize>,
}

impl Nlopt {
    /// The algorithms' names. The first is the default.
    pub const ALGORITHMS: &[&str] = &["slsqp", "lbfgs", "mma", "tnewton", "bobyqa"];

    /// The options are NLopt's `maxeval`, `xtol_rel`, `xtol_abs`, `ftol_rel`, `ftol_abs` and
    /// `vector_storage`. The tolerances apply to the scaled problem.
    pub fn new(algorithm: Option<&str>, options: &Options) -> Result<Self, OptionError> {
        let asked = algorithm.unwrap_or(Self::ALGORITHMS[0]);
        let index = Self::ALGORITHMS.iter().position(|name| name.eq_ignore_ascii_case(asked));
        let index = index.ok_or_else(|| OptionError::unknown_algorithm(asked, Self::ALGORITHMS))?;
        let mut reader = OptionReader::new(options);
        let solver = Self {
            name: Self::ALGORITHMS[index],
            algorithm: [
                Algorithm::Slsqp,
                Algorithm::Lbfgs,
                Algorithm::Mma,
                Algorithm::TNewtonPrecondRestart,
                Algorithm::Bobyqa,
            ][index],
            maxeval: reader.count("maxeval")?.unwrap_or(10_000),
            xtol_rel: reader.tolerance("xtol_rel")?.unwrap_or(0.0),
            xtol_abs: reader.tolerance("xtol_abs")?.unwrap_or(1e-9),
            ftol_rel: reader.tolerance("ftol_rel")?.unwrap_or(1e-14),
            ftol_abs: reader.tolerance("ftol_abs")?.unwrap_or(0.0),
            vector_storage: reader.count("vector_storage")?.map(|vectors| vectors.min(1000)),
        };
        reader.finish().map(|()| solver)
    }

    fn optimise(&self, scaled: &mut ScaledObjective) -> Result<SuccessState, FailState> {
        let (lower, upper) = scaled.bounds();
        let objective = |u: &[f64], mut gradient: Option<&mut [f64]>, scaled: &mut &mut ScaledObjective| {
            let value = match &mut gradient {
                Some(gradient) => scaled.gradient(u, gradient),
                None => scaled.objective(u),
            };
            value.ok().filter(|_| !scaled.is_stopped()).unwrap_or_else(|| {
                gradient.into_iter().for_each(|gradient| gradient.fill(0.0));
                if scaled.is_stopped() { STOP } else { PENALTY }
            })
        };
        let mut nlopt = nlopt::Nlopt::new(self.algorithm, lower.len(), objective, Target::Minimize, scaled);
        nlopt.set_lower_bounds(&lower)?;
        nlopt.set_upper_bounds(&upper)?;
        nlopt.set_stopval(0.5 * STOP)?;
        // The evaluator keeps the budget. This ends a loop over points that it does not count.
        nlopt.set_maxeval(self.maxeval.saturating_mul(2).min(i32::MAX as usize) as u32)?;
        nlopt.set_xtol_rel(self.xtol_rel)?;
        nlopt.set_xtol_abs1(self.xtol_abs)?;
        nlopt.set_ftol_rel(self.ftol_rel)?;
        nlopt.set_ftol_abs(self.ftol_abs)?;
        // Left to itself, NLopt clears 10 MB for these at every solve.
        nlopt.set_vector_storage(self.vector_storage.or(Some(20)))?;
        nlopt.set_initial_step1(0.25)?;
        nlopt.optimize(&mut vec![0.0; lower.len()]).map(|(state, _)| state).map_err(|(state, _)| state)
    }
}

impl Solver for Nlopt {
    fn name(&self) -> String {
        format!("nlopt:{}", self.name)
    }

    fn solve(&self, problem: &mut dyn Problem, start: &[f64]) -> Summary {
        ScaledObjective::minimise(problem, start, self.maxeval, |scaled| {
            let outcome = self.optimise(scaled);
            let termination = match outcome {
                Ok(SuccessState::Success) => Termination::SmallGradient,
                Ok(SuccessState::FtolReached) => Termination::SmallReduction,
                Ok(SuccessState::XtolReached) => Termination::SmallStep,
                Ok(SuccessState::MaxEvalReached | SuccessState::MaxTimeReached) => Termination::BudgetExhausted,
                Err(FailState::RoundoffLimited) => Termination::RoundOff,
                Err(FailState::InvalidArgs | FailState::OutOfMemory) => Termination::SolverError,
                Ok(SuccessState::StopValReached) | Err(FailState::Failure | FailState::ForcedStop) => {
                    Termination::NoProgress
                }
            };
            (termination, outcome.map_or_else(|state| format!("NLopt: {state:?}"), |state| format!("NLopt: {state:?}")))
        })
    }
}
