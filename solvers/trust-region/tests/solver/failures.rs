//! Each failure is reported as what it is.

use ecmfit_solver::{Bounds, OptionValue, Options, Solver, Termination};
use ecmfit_trust_region::TrustRegion;
use num_dual::{Dual64, DualNum};

use crate::{Formula, rosenbrock, solve, solve_within};

#[test]
fn invalid_starts() {
    for start in [&[-1.0][..], &[f64::NAN], &[f64::INFINITY], &[], &[1.0, 1.0]] {
        let summary = solve_within(Bounds::unbounded(1), start, 1, |x, _| x[0].ln());
        assert_eq!(summary.termination, Termination::InvalidStart);
    }
}

#[test]
fn a_wall_of_invalid_points() {
    let summary = solve(&[5.0], 1, |x, _| if x[0].re < 2.0 { f64::NAN.into() } else { x[0] });
    assert_eq!(summary.termination, Termination::InvalidRegion);
    assert!((summary.x[0] - 2.0).abs() < 1e-9);
}

#[test]
fn a_wrong_jacobian() {
    for start in [0.0, 5.0] {
        let summary = solve(&[start], 1, |x, _| Dual64::new(x[0].re - 1.0, -x[0].eps));
        assert_eq!(summary.termination, Termination::NoProgress);
    }
}

#[test]
fn a_panic() {
    let summary = solve(&[5.0], 1, |x, _| if x[0].re < 2.0 { panic!("broken") } else { x[0] });
    assert_eq!(summary.termination, Termination::ProblemPanicked);
    assert_eq!(summary.message, "broken");
}

#[test]
fn an_exhausted_budget() {
    let options = Options::from([("max_evaluations".into(), OptionValue::Integer(3))]);
    let mut problem = Formula { bounds: Bounds::unbounded(2), count: 2, residual: rosenbrock };
    let summary = TrustRegion::new(None, &options).unwrap().solve(&mut problem, &[-1.2, 1.0]);
    assert_eq!(summary.termination, Termination::BudgetExhausted);
    assert_eq!(summary.evaluations, 3);
}

#[test]
fn bad_options() {
    assert!(TrustRegion::new(Some("dogleg"), &Options::new()).is_err());
    for (name, value) in [("step_tol", 1e-8), ("step_tolerance", -1.0)] {
        let options = Options::from([(name.into(), OptionValue::Float(value))]);
        let message = TrustRegion::new(None, &options).unwrap_err().to_string();
        assert!(message.contains("`step_tolerance`"), "{message}");
    }
}
