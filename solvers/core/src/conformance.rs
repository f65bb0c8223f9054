//! The behaviour that every solver must have. Run [`check`] in a test of your plugin.

use std::panic::resume_unwind;

use crate::{Bounds, InvalidPoint, Problem, Solver, Summary, Termination};

const AMPLE: usize = 20_000;
const WIDE: [[f64; 2]; 2] = [[-10.0, 10.0]; 2];
const START: [f64; 2] = [-2.0, 3.0];

/// `r = scale (x - 1, (y - 2) + (x^2 - 1) / 10, 1/2)`, least at (1, 2). For a fixed `x` the best `y`
/// is `2.1 - x^2 / 10`.
struct Valley {
    bounds: Bounds,
    scale: f64,
    /// Given the point and the number of calls so far, what to add to a residual. It may panic.
    fault: fn(&[f64], usize) -> f64,
    calls: usize,
    left_the_box: bool,
}

impl Valley {
    fn new(bounds: [[f64; 2]; 2]) -> Self {
        let bounds = Bounds::new(bounds.map(|b| b[0]).to_vec(), bounds.map(|b| b[1]).to_vec())
            .expect("the suite's bounds are in order");
        Self { bounds, scale: 1.0, fault: |_, _| 0.0, calls: 0, left_the_box: false }
    }

    fn with_fault(fault: fn(&[f64], usize) -> f64) -> Self {
        Self { fault, ..Self::new(WIDE) }
    }

    fn values(&self, x: &[f64]) -> [f64; 3] {
        [x[0] - 1.0, x[1] - 2.1 + 0.1 * x[0] * x[0], 0.5].map(|r| self.scale * r)
    }

    /// Solves, and checks what holds whatever the outcome.
    fn solve(mut self, solver: &impl Solver, start: [f64; 2]) -> Result<Summary, String> {
        let summary = solver.solve(&mut self, &start);
        let actual: f64 =
            if summary.x.len() == 2 { self.values(&summary.x).iter().map(|r| r * r).sum() } else { f64::NAN };
        if self.left_the_box || !self.bounds.contains(&summary.x) {
            Err("it left the box".into())
        } else if summary.evaluations != self.calls {
            Err(format!("it reports {} evaluations, and made {}", summary.evaluations, self.calls))
        } else if (summary.sum_of_squares.is_finite() || summary.termination.is_converged())
            && (summary.sum_of_squares / actual - 1.0).abs() > 1e-12
        {
            Err(format!("it reports a sum of squares of {}, where it is {actual}", summary.sum_of_squares))
        } else {
            Ok(summary)
        }
    }

    fn finds(self, solver: &impl Solver, start: [f64; 2], minimum: [f64; 2]) -> Result<(), String> {
        let summary = self.solve(solver, start)?;
        let near = summary.x.iter().zip(minimum).all(|(x, best)| (x - best).abs() < 1e-3);
        expect(summary.termination.is_converged() && near, &summary)
    }

    fn fails(self, solver: &impl Solver, termination: Option<Termination>) -> Result<(), String> {
        let summary = self.solve(solver, START)?;
        expect(
            !summary.termination.is_converged() && termination.is_none_or(|expected| expected == summary.termination),
            &summary,
        )
    }
}

impl Problem for Valley {
    fn bounds(&self) -> &Bounds {
        &self.bounds
    }

    fn residual_count(&self) -> usize {
        3
    }

    fn residuals(&mut self, x: &[f64], residuals: &mut [f64]) -> Result<(), InvalidPoint> {
        self.calls += 1;
        self.left_the_box |= !self.bounds.contains(x);
        residuals.copy_from_slice(&self.values(x));
        residuals[0] += (self.fault)(x, self.calls);
        Ok(())
    }

    fn jacobian(&mut self, x: &[f64], residuals: &mut [f64], jacobian: &mut [f64]) -> Result<(), InvalidPoint> {
        jacobian.copy_from_slice(&[1.0, 0.2 * x[0], 0.0, 0.0, 1.0, 0.0].map(|entry| self.scale * entry));
        self.residuals(x, residuals)
    }

    fn curvature(&mut self, _: &[f64], residuals: &[f64], curvature: &mut [f64]) -> Result<(), InvalidPoint> {
        curvature.copy_from_slice(&[0.2 * self.scale * residuals[1], 0.0, 0.0, 0.0]);
        Ok(())
    }
}

fn expect(holds: bool, summary: &Summary) -> Result<(), String> {
    if holds {
        Ok(())
    } else {
        let Summary { x, termination, evaluations, message, .. } = summary;
        let detail = if message.is_empty() { String::new() } else { format!(" ({message})") };
        Err(format!("it ended at {x:?} with {termination} after {evaluations} evaluations{detail}"))
    }
}

/// Runs every case, and lists those that fail. `new` makes the solver with a budget of evaluations.
pub fn check<S: Solver>(new: impl Fn(usize) -> S) -> Result<(), Vec<String>> {
    let solver = &new(AMPLE);
    let scaled = |scale: f64| Valley { scale, ..Valley::new(WIDE) }.finds(solver, START, [1.0, 2.0]);
    let budget = || {
        let summary = Valley::new(WIDE).solve(&new(2), START)?;
        expect(summary.termination == Termination::BudgetExhausted && summary.evaluations <= 2, &summary)
    };
    let two_threads = || {
        let repeat = || (0..20).try_for_each(|_| scaled(1.0));
        std::thread::scope(|scope| {
            [scope.spawn(repeat), scope.spawn(repeat)]
                .into_iter()
                .try_for_each(|thread| thread.join().unwrap_or(Err("it panicked".into())))
        })
    };
    let cases = [
        ("an optimum inside the box", scaled(1.0)),
        ("no bounds", Valley::new([[f64::NEG_INFINITY, f64::INFINITY]; 2]).finds(solver, START, [1.0, 2.0])),
        ("huge residuals", scaled(1e6)),
        ("tiny residuals", scaled(1e-8)),
        ("an optimum outside the box", Valley::new([[-10.0, 0.5], WIDE[1]]).finds(solver, START, [0.5, 2.075])),
        ("a start on a bound", Valley::new([[-2.0, 10.0], [-10.0, 3.0]]).finds(solver, START, [1.0, 2.0])),
        ("a start just outside the box", Valley::new(WIDE).finds(solver, [-10.0 - 1e-12, 3.0], [1.0, 2.0])),
        ("a start at the optimum", Valley::new(WIDE).finds(solver, [1.0, 2.0], [1.0, 2.0])),
        ("equal bounds on one variable", Valley::new([[3.0, 3.0], WIDE[1]]).finds(solver, START, [3.0, 1.2])),
        ("equal bounds on all variables", Valley::new([[3.0, 3.0]; 2]).finds(solver, START, [3.0, 3.0])),
        ("NaN at the start", Valley::with_fault(|_, _| f64::NAN).fails(solver, Some(Termination::InvalidStart))),
        (
            "NaN between the start and the optimum",
            Valley::with_fault(|x, _| if x[0] > -1.0 { f64::NAN } else { 0.0 }).fails(solver, None),
        ),
        (
            "NaN from the second call on",
            Valley::with_fault(|_, calls| if calls > 1 { f64::NAN } else { 0.0 }).fails(solver, None),
        ),
        (
            "a problem that panics",
            Valley::with_fault(|_, calls| if calls == 2 { resume_unwind(Box::new("on purpose")) } else { 0.0 })
                .fails(solver, Some(Termination::ProblemPanicked)),
        ),
        ("an exhausted budget", budget()),
        ("use from two threads", two_threads()),
    ];
    let failures: Vec<String> = cases
        .into_iter()
        .filter_map(|(case, outcome)| Some(format!("{}, {case}: {}", solver.name(), outcome.err()?)))
        .collect();
    if failures.is_empty() { Ok(()) } else { Err(failures) }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Evaluator;

    struct Boaster;

    impl Solver for Boaster {
        fn name(&self) -> String {
            "boaster".into()
        }

        fn solve(&self, problem: &mut dyn Problem, start: &[f64]) -> Summary {
            let mut evaluator = Evaluator::new(problem, start, 10);
            let start = evaluator.start().to_vec();
            let _ = evaluator.objective(&start);
            evaluator.finish(Termination::SmallStep, "")
        }
    }

    #[test]
    fn a_solver_that_only_claims_convergence_fails() {
        let failures = check(|_| Boaster).unwrap_err().join("\n");
        assert!(failures.contains("an optimum inside") && failures.contains("NaN between"), "{failures}");
    }
}
