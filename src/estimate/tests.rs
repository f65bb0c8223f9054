//! Derivatives against central differences, and the compressed problem against plain simulation.

use ecmfit_solver::Problem;
use proptest::prelude::*;
use pulp::Arch;
use rand::RngExt;

use super::Plan;
use super::case::Case;
use super::frame::Frame;
use super::linalg::dot;
use super::objective::Objective;
use super::search::ValsaSpace;
use super::space::{Axis, CircuitSpace, Space};
use super::voltage::Voltage;
use crate::model::Valsa;
use crate::numeric::{Stream, normal, random};
use crate::testing::seeded;
use crate::{Config, Estimator, Log};

const CIRCUITS: [&str; 6] = ["R0-CPE1", "R0-p(R1,C1)-W1", "R0-Zarc1", "R0-p(R1,CPE1)-C2", "R0-Wo1", "Ws1-CPE1"];

fn plan(settings: &str) -> Plan {
    Estimator::new(Config::from_toml(settings).unwrap()).plan().unwrap()
}

/// A wandering current, and a voltage that has something to do with it.
fn random_log(seed: u64, samples: usize, jitter: f64) -> Log {
    let mut rng = random(seed, Stream::Start, 0);
    let (mut time, mut current, mut lag) = (0.0, 1.0, 0.0);
    let mut columns = (Vec::new(), Vec::new(), Vec::new());
    for _ in 0..samples {
        time += 1.0 + jitter * (rng.random::<f64>() - 0.5);
        lag += 0.05 * (current - lag);
        current = 0.9 * current + normal(&mut rng);
        columns.extend([(time, current, 3.7 - 0.02 * current - 0.01 * lag + 1e-3 * normal(&mut rng))]);
    }
    Log::new(columns.0, columns.1, columns.2).unwrap()
}

fn instruction_sets() -> Vec<Arch> {
    let mut sets = vec![Arch::Scalar, Arch::new()];
    #[cfg(target_arch = "x86_64")]
    sets.extend(pulp::x86::V3::try_new().map(Arch::V3));
    sets
}

/// The sum of squares, and the gradient and Hessian of half of it.
fn expansion(problem: &mut dyn Problem, x: &[f64]) -> (f64, Vec<f64>, Vec<f64>) {
    let rows = problem.residual_count();
    let (mut residuals, mut jacobian, mut hessian) =
        (vec![0.0; rows], vec![0.0; rows * x.len()], vec![0.0; x.len() * x.len()]);
    problem.jacobian(x, &mut residuals, &mut jacobian).unwrap();
    problem.curvature(x, &residuals, &mut hessian).unwrap();
    let columns: Vec<&[f64]> = jacobian.chunks(rows).collect();
    hessian.iter_mut().enumerate().for_each(|(k, entry)| *entry += dot(columns[k / x.len()], columns[k % x.len()]));
    (dot(&residuals, &residuals), columns.iter().map(|column| dot(column, &residuals)).collect(), hessian)
}

#[track_caller]
fn assert_alike(actual: &[f64], expected: &[f64], relative: f64) {
    let size = dot(expected, expected).sqrt();
    assert!(
        actual.iter().zip(expected).all(|(a, b)| (a - b).abs() <= relative * size),
        "{actual:?} is not {expected:?}"
    );
}

/// Checks the plain simulation's derivatives by differences, and every fast path against them.
fn check(plan: &Plan, log: &Log, space: &impl Space, x: &[f64]) {
    let expand = |direct: bool, arch: Arch, x: &[f64]| {
        let frame = Frame::new(plan, log).unwrap();
        let frame = Frame { direct: direct || frame.direct, arch, ..frame };
        let voltage = Voltage::new(&frame, 0).unwrap();
        let case = Case::shared(&frame, &[&voltage]).remove(0);
        let projection = case.projection(0);
        let (squares, gradient, hessian) = expansion(&mut Objective::new(&frame, space, &*projection), x);
        (squares + projection.floor(), gradient, hessian)
    };
    let (squares, gradient, hessian) = expand(true, Arch::new(), x);
    let (mut slopes, mut bends) = (Vec::new(), Vec::new());
    for k in 0..x.len() {
        const STEP: f64 = 1e-6;
        let at = |step: f64| {
            expand(
                true,
                Arch::new(),
                &x.iter().enumerate().map(|(j, x)| x + step * f64::from(j == k)).collect::<Vec<_>>(),
            )
        };
        let (above, below) = (at(STEP), at(-STEP));
        slopes.push((above.0 - below.0) / (4.0 * STEP));
        bends.extend(above.1.iter().zip(&below.1).map(|(above, below)| (above - below) / (2.0 * STEP)));
    }
    assert_alike(&gradient, &slopes, 1e-6);
    assert_alike(&hessian, &bends, 1e-6);
    for arch in instruction_sets() {
        let fast = expand(false, arch, x);
        assert_alike(&[fast.0], &[squares], 2e-4);
        assert_alike(&fast.1, &gradient, 1e-3);
        assert_alike(&fast.2, &hessian, 3e-3);
    }
}

fn check_valsa(seed: u64, branches: usize, reduced: bool, rule: &str, phi: f64, f_max_hz: f64) {
    let parameterisation = if reduced { "reduced" } else { "physical" };
    let plan = plan(&format!(
        "model = {{ ladder = 'valsa', discretisation = '{rule}' }}\nvalsa.parameterisation = '{parameterisation}'\n\
         cell = {{ ocv = [[0, 3.2], [1, 4.2]], capacity_ah = 3, soc0 = 0.5 }}\nfit = {{ initial_state = 'rest', ocv_correction = 'none' }}"
    ));
    let axes = plan
        .circuit
        .names
        .iter()
        .zip(plan.parameters(&crate::model::Scales::NOMINAL))
        .map(|(name, parameter)| Axis::new(&plan, name, &parameter).unwrap());
    let space =
        ValsaSpace::new(Valsa::new(0.0, branches).unwrap(), plan.valsa.parameterisation, axes.collect(), [1e-3, 0.3])
            .unwrap();
    let x = space.point(&[0.01, 400.0, phi], f_max_hz);
    assert_alike(&space.values_at(&x)[1..], &[400.0, phi], 1e-10);
    check(&plan, &random_log(seed, 100, 0.0), &space, &x);
}

#[test]
fn derivatives_hold_for_the_papers_hundred_branches_at_the_stability_limit() {
    check_valsa(1, 100, true, "euler", 0.52, std::f64::consts::FRAC_1_PI);
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn valsas_ladder_has_exact_derivatives(
        seed: u64, branches in 1usize..=100, reduced: bool, rule in prop::sample::select(vec!["euler", "hold", "linear"]),
        phi in 0.2..0.8f64, f_max_hz in 0.002..std::f64::consts::FRAC_1_PI,
    ) {
        check_valsa(seed, branches, reduced, rule, phi, f_max_hz);
    }

    #[test]
    fn circuits_have_exact_derivatives(
        seed: u64, circuit in prop::sample::select(CIRCUITS.to_vec()), rule in prop::sample::select(vec!["hold", "linear"]),
        jitter in prop::sample::select(vec![0.0, 0.8]), samples in 60usize..200,
    ) {
        let plan = plan(&format!("model = {{ circuit = '{circuit}', discretisation = '{rule}' }}"));
        let log = random_log(seed, samples, jitter);
        let frame = Frame::new(&plan, &log).unwrap();
        let space = CircuitSpace::new(&plan, &Voltage::new(&frame, 0).unwrap().scales).unwrap();
        check(&plan, &log, &space, &space.random_start(&mut random(seed, Stream::Start, 1), false));
    }
}
