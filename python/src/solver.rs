//! A Python function as a solver.
//!
//! The function runs on the thread that called ecmfit, where Ctrl-C and a debugger work. The problem stays on the thread of
//! the fit, which borrows it. So a solve is a conversation: this side sends a [`Task`], and answers [`Request`]s until the
//! function has returned.

use std::sync::mpsc::{Receiver, Sender, channel};

use ecmfit::solver::{Evaluator, Problem, Solver, Summary, Termination};
use ecmfit_trust_region::TrustRegion;

use crate::view::{Quantity, Stopped, View};

/// As for Ipopt and NLopt.
pub const USUAL_BUDGET: usize = 10_000;
/// A repeated call, or one outside the box, costs no evaluation. So many for each of the budget can only be a loop.
const CALLS_PER_EVALUATION: usize = 10;

/// What the calling thread waits for.
pub enum Event {
    Solve(Task),
    Finished,
}

pub struct Task {
    /// Which of the call's functions.
    pub function: usize,
    pub view: View,
    pub requests: Sender<Request>,
}

pub enum Request {
    Evaluate {
        quantity: Quantity,
        x: Vec<f64>,
        reply: Sender<Result<Vec<f64>, Stopped>>,
    },
    Parameters {
        x: Vec<f64>,
        reply: Sender<Vec<(String, f64)>>,
    },
    /// The function has returned this point, or none if it was stopped.
    Return(Option<Vec<f64>>),
    /// It has raised an exception, with this text.
    Raise(String),
}

#[derive(Clone)]
pub struct PythonSolver {
    pub name: String,
    pub function: usize,
    pub max_evaluations: usize,
    pub events: Sender<Event>,
}

impl PythonSolver {
    /// What the function says of its own convergence is not asked. The Jacobian at its best point decides.
    fn serve(&self, mut evaluator: Evaluator, view: &View, requests: &Receiver<Request>) -> Summary {
        let most_calls = self.max_evaluations.saturating_mul(CALLS_PER_EVALUATION);
        let mut calls = 0;
        for request in requests {
            // A reply can only fail to arrive if nobody waits for it.
            match request {
                Request::Evaluate { quantity, x, reply } => {
                    calls += 1;
                    let values =
                        if calls > most_calls { Err(Stopped) } else { view.evaluate(&mut evaluator, quantity, &x) };
                    let _ = reply.send(values);
                }
                Request::Parameters { x, reply } => {
                    let _ = reply.send(evaluator.problem().parameters_at(&view.nearest_point(&x)));
                }
                Request::Return(_) if calls > most_calls => {
                    let message = format!("reached the limit of {most_calls} calls");
                    return evaluator.finish(Termination::BudgetExhausted, message);
                }
                Request::Return(x) => {
                    let answer = x.map(|x| view.nearest_point(&x));
                    if let Some(answer) = answer.filter(|answer| evaluator.best().is_none_or(|best| best.0 != answer)) {
                        // If it is not a valid point, the best one stands.
                        let _ = evaluator.objective(&answer);
                    }
                    return evaluator.finish_checked();
                }
                Request::Raise(message) => return evaluator.finish(Termination::SolverError, message),
            }
        }
        evaluator.finish(Termination::SolverError, "the call from Python was interrupted")
    }
}

impl Solver for PythonSolver {
    fn name(&self) -> String {
        self.name.clone()
    }

    fn solve(&self, problem: &mut dyn Problem, start: &[f64]) -> Summary {
        let mut evaluator = Evaluator::new(problem, start, self.max_evaluations);
        let start = evaluator.start().to_vec();
        if evaluator.objective(&start).is_err() {
            return evaluator.finish(Termination::InvalidStart, "the problem has no finite residuals at the start");
        }
        let view = View::new(evaluator.problem(), &start);
        if view.names.is_empty() {
            return evaluator.finish_checked();
        }
        let (sender, requests) = channel();
        let task = Task { function: self.function, view: view.clone(), requests: sender };
        if self.events.send(Event::Solve(task)).is_err() {
            // The call has returned. Its result may still fit, for a report, and an abandoned job has to come to an end.
            return TrustRegion::default().solve(problem, &start);
        }
        self.serve(evaluator, &view, &requests)
    }
}
