//! Bounds, options and the evaluator, as a plugin uses them.

use ecmfit_solver::*;

/// One residual, `x^2 - 1` on [0, 10]. It is NaN above 5 and panics above 9.
struct Parabola(Bounds);

fn parabola() -> Parabola {
    Parabola(Bounds::new(vec![0.0], vec![10.0]).unwrap())
}

impl Problem for Parabola {
    fn bounds(&self) -> &Bounds {
        &self.0
    }
    fn residual_count(&self) -> usize {
        1
    }
    fn residuals(&mut self, x: &[f64], r: &mut [f64]) -> Result<(), InvalidPoint> {
        assert!(x[0] <= 9.0, "too far");
        r[0] = if x[0] > 5.0 { f64::NAN } else { x[0] * x[0] - 1.0 };
        Ok(())
    }
    fn jacobian(&mut self, x: &[f64], r: &mut [f64], j: &mut [f64]) -> Result<(), InvalidPoint> {
        j[0] = 2.0 * x[0];
        self.residuals(x, r)
    }
    fn curvature(&mut self, _: &[f64], r: &[f64], c: &mut [f64]) -> Result<(), InvalidPoint> {
        c[0] = 2.0 * r[0];
        Ok(())
    }
}

#[test]
fn bounds_must_hold_a_point() {
    let inf = f64::INFINITY;
    assert!(Bounds::new(vec![-inf, 1.0], vec![inf, 1.0]).is_ok());
    assert!(Bounds::new(vec![0.0], vec![]).is_err());
    for (lower, upper) in [(1.0, 0.0), (f64::NAN, 1.0), (inf, inf), (-inf, -inf)] {
        assert!(Bounds::new(vec![lower], vec![upper]).is_err());
    }
}

#[test]
fn options_are_validated() {
    let options = Options::from([("max_evals".into(), OptionValue::Integer(-1))]);
    assert!(OptionReader::new(&options).count("max_evals").is_err());
    assert!(OptionReader::new(&options).tolerance("max_evals").is_err());
    let mut reader = OptionReader::new(&options);
    assert_eq!(reader.count("max_evaluations"), Ok(None));
    assert_eq!(reader.tolerance("step_tolerance"), Ok(None));
    let message = reader.finish().unwrap_err().to_string();
    assert!(message.ends_with("did you mean `max_evaluations`?"));
}

#[test]
fn derivatives_share_one_evaluation() {
    let mut problem = parabola();
    let mut evaluator = Evaluator::new(&mut problem, &[2.0], 1);
    let mut gradient = [0.0];
    let mut exact = [0.0];
    let mut approximate = [0.0];
    assert_eq!(evaluator.gradient(&[2.0], &mut gradient), Ok(9.0));
    assert_eq!(evaluator.objective(&[2.0]), Ok(9.0));
    evaluator.hessian(&[2.0], &mut exact).unwrap();
    evaluator.gauss_newton_hessian(&[2.0], &mut approximate).unwrap();
    assert_eq!(vec![gradient, exact, approximate], [[24.0], [44.0], [32.0]]);
}

#[test]
fn the_best_valid_point_is_kept() {
    let mut problem = parabola();
    let mut evaluator = Evaluator::new(&mut problem, &[3.0], 10);
    let valid = [3.0, 6.0, 2.0, -1.0, 4.0].map(|x| evaluator.objective(&[x]).is_ok());
    assert_eq!(valid, [true, false, true, false, true]);
    let summary = evaluator.finish(Termination::NoProgress, "");
    assert_eq!((summary.x, summary.evaluations), (vec![2.0], 4));
    let improvements: Vec<_> = summary.history.iter().map(|r| r.evaluations).collect();
    assert_eq!(improvements, [1, 3]);
}

#[test]
fn a_false_claim_of_convergence_is_overruled() {
    for (points, expected) in [
        (&[6.0][..], Termination::InvalidStart),
        (&[f64::NAN, 2.0], Termination::InvalidStart),
        (&[2.0, 10.0, 1.0], Termination::ProblemPanicked),
        (&[4.0, 3.0, 2.0], Termination::BudgetExhausted),
    ] {
        let mut problem = parabola();
        let mut evaluator = Evaluator::new(&mut problem, &points[..1], 2);
        for &x in points {
            let _ = evaluator.objective(&[x]);
        }
        assert_eq!(evaluator.finish(Termination::SmallStep, "").termination, expected);
    }
}
