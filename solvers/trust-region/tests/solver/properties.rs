//! What holds for any smooth problem in any box.

use ecmfit_solver::{Bounds, Problem, Solver};
use ecmfit_trust_region::TrustRegion;
use num_dual::{Dual64, DualNum};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::{Formula, solve_within};

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 500,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    /// `Formula` panics outside the box, which would show as a failure to converge.
    #[test]
    fn ends_at_a_kkt_point(
        variables in vec((-2.0..1.0, prop_oneof![1 => Just(0.0), 5 => 0.0..4.0], -3.0..3.0), 1..7),
        rows in vec(vec(-1.0..1.0f64, 7), 1..20),
    ) {
        let lower: Vec<f64> = variables.iter().map(|v| v.0).collect();
        let upper: Vec<f64> = variables.iter().map(|v| v.0 + v.1).collect();
        let start: Vec<f64> = variables.iter().map(|v| v.2).collect();
        let mut problem = Formula {
            bounds: Bounds::new(lower.clone(), upper.clone()).unwrap(),
            count: rows.len(),
            residual: |x: &[Dual64], i: usize| {
                let sum: Dual64 = x.iter().zip(&rows[i]).map(|(&x, &a)| x * a).sum();
                sum + (sum * 2.0).sin() * 0.3 + rows[i][6] * 2.0
            },
        };
        let summary = TrustRegion::default().solve(&mut problem, &start);
        prop_assert!(summary.termination.is_converged(), "{summary:?}");

        let mut r = vec![0.0; rows.len()];
        let mut jacobian = vec![0.0; rows.len() * start.len()];
        problem.jacobian(&summary.x, &mut r, &mut jacobian).unwrap();
        for (j, column) in jacobian.chunks(rows.len()).enumerate() {
            let slope: f64 = column.iter().zip(&r).map(|(a, b)| a * b).sum();
            prop_assert!(slope < 1e-7 || summary.x[j] <= lower[j], "{slope} {summary:?}");
            prop_assert!(slope > -1e-7 || summary.x[j] >= upper[j], "{slope} {summary:?}");
        }
    }

    /// A noisy decay on an offset, with a weakly determined rate.
    #[test]
    fn the_answer_does_not_depend_on_the_path(noise in vec(-0.02..0.02f64, 30)) {
        let residual = |x: &[Dual64], i: usize| {
            let t = i as f64 / 30.0;
            x[0] + x[1] * (-x[2] * t).exp() - (3.7 + 0.2 * (-2.0 * t).exp() + noise[i])
        };
        let bounds = Bounds::new(vec![0.0, 0.0, 0.2], vec![10.0; 3]).unwrap();
        let [a, b] = [[3.0, 1.0, 1.0], [4.0, 0.1, 3.0]]
            .map(|start| solve_within(bounds.clone(), &start, 30, residual));
        prop_assert!(a.termination.is_converged() && b.termination.is_converged());
        for (a, b) in a.x.iter().zip(&b.x) {
            prop_assert!((a / b - 1.0).abs() < 5e-10, "{a} {b}");
        }
    }
}
