//! Derivatives against central differences, and the compressed objective against direct simulation.

use std::sync::Arc;

use ecmfit_solver::Problem;
use proptest::prelude::*;
use pulp::Arch;
use rand::RngExt;

use super::objective::LeastSquares;
use super::{Axis, CellProblem, CircuitCoordinates, Coordinates, Pairings, Request, ValsaCoordinates, residuals};
use crate::estimate::prepare::{CellVoltage, CurrentLogger, PreparedLog, VoltageLogger};
use crate::estimate::settings::Settings;
use crate::estimate::terms::{CircuitColumns, OcvSegments};
use crate::model::logger::Filter;
use crate::model::{Magnitudes, Valsa};
use crate::numeric::{Stream, dot, normal, random};
use crate::testing::{assert_close, seeded};
use crate::{Config, Estimator, Log};

const CIRCUITS: [&str; 6] = ["R0-CPE1", "R0-p(R1,C1)-W1", "R0-Zarc1", "R0-p(R1,CPE1)-C2", "R0-Wo1", "Ws1-CPE1"];

fn settings(toml: &str) -> Settings {
    Estimator::new(Config::from_toml(toml).unwrap()).settings().unwrap()
}

/// A wandering current, and a voltage that has something to do with it, in runs of these lengths.
fn random_log(seed: u64, runs: &[usize], jitter: f64) -> Log {
    let mut rng = random(seed, Stream::Start, 0);
    let mut time = 0.0;
    let mut current = 1.0;
    let mut lag = 0.0;
    let mut columns = (Vec::new(), Vec::new(), Vec::new());
    for &samples in runs {
        time += 1000.0;
        for _ in 0..samples {
            time += 1.0 + jitter * (rng.random::<f64>() - 0.5);
            lag += 0.05 * (current - lag);
            current = 0.9 * current + normal(&mut rng);
            columns.extend([(time, current, 3.7 - 0.02 * current - 0.01 * lag + 1e-3 * normal(&mut rng))]);
        }
    }
    let log = Log::new(columns.0, columns.1, columns.2).unwrap();
    assert_eq!(log.gaps.len(), runs.len() - 1);
    log
}

/// Gives the samples weights over two decades, some of them none, and takes a few voltages away.
fn weighted(mut log: Log, seed: u64) -> Log {
    let mut rng = random(seed, Stream::Spikes, 0);
    let weight = |_| if rng.random_bool(0.1) { 0.0 } else { 10f64.powf(2.0 * rng.random::<f64>() - 1.0) };
    log.weight = Some((0..log.len()).map(weight).collect());
    log.channels[0].voltage_v.iter_mut().skip(7).step_by(23).for_each(|voltage| *voltage = f64::NAN);
    log
}

fn prepare<'a>(settings: &'a Settings, log: &'a Log) -> PreparedLog<'a> {
    PreparedLog::new(settings, log, CurrentLogger::ideal(settings.discretisation())).unwrap()
}

fn request<'a>(log: &'a PreparedLog<'a>, max_segments: OcvSegments, taps: usize) -> Request<'a> {
    let voltage = CellVoltage::new(log, 0, &VoltageLogger::before_fit(log, 0).unwrap()).unwrap();
    Request { voltage: Arc::new(voltage), max_segments, half_width: taps, weight_factors: None }
}

fn instruction_sets() -> Vec<Arch> {
    let mut sets = vec![Arch::Scalar, Arch::new()];
    #[cfg(target_arch = "x86_64")]
    sets.extend(pulp::x86::V3::try_new().map(Arch::V3));
    sets
}

/// The sum of squares, and the gradient and Hessian of half of it.
struct Expansion {
    squares: f64,
    gradient: Vec<f64>,
    hessian: Vec<f64>,
}

fn expand(problem: &CellProblem, segments: OcvSegments, coordinates: &Coordinates, x: &[f64]) -> Expansion {
    let mut least_squares = LeastSquares::new(problem.objective(segments), coordinates.clone());
    let floor = least_squares.floor();
    let rows = least_squares.residual_count();
    let mut residuals = vec![0.0; rows];
    let mut jacobian = vec![0.0; rows * x.len()];
    let mut hessian = vec![0.0; x.len() * x.len()];
    least_squares.jacobian(x, &mut residuals, &mut jacobian).unwrap();
    least_squares.curvature(x, &residuals, &mut hessian).unwrap();
    let columns: Vec<&[f64]> = jacobian.chunks(rows).collect();
    hessian.iter_mut().enumerate().for_each(|(k, entry)| *entry += dot(columns[k / x.len()], columns[k % x.len()]));
    let gradient = columns.iter().map(|column| dot(column, &residuals)).collect();
    Expansion { squares: dot(&residuals, &residuals) + floor, gradient, hessian }
}

#[track_caller]
fn assert_alike(actual: &[f64], expected: &[f64], relative: f64) {
    let size = dot(expected, expected).sqrt();
    assert!(
        actual.iter().zip(expected).all(|(a, b)| (a - b).abs() <= relative * size),
        "{actual:?} is not {expected:?}"
    );
}

/// Checks the direct simulation's derivatives by differences, and every fast path against them. The
/// pass allows for twice the `segments`, so that some of its columns are left out.
fn check(settings: &Settings, log: &Log, segments: usize, coordinates: &Coordinates, x: &[f64]) {
    const STEP: f64 = 1e-6;
    let finest = OcvSegments::at_most(if settings.corrects_ocv() { 2 * segments } else { 1 });
    let segments = OcvSegments::at_most(segments);
    let prepared = prepare(settings, log);
    let simulated =
        CellProblem::with_columns(&request(&prepared, finest, 0), CircuitColumns::not_yet_simulated(&prepared));
    let direct = expand(&simulated, segments, coordinates, x);
    let mut slopes = Vec::new();
    let mut curvatures = Vec::new();
    for k in 0..x.len() {
        let [above, below] = [STEP, -STEP].map(|step| {
            let mut moved = x.to_vec();
            moved[k] += step;
            expand(&simulated, segments, coordinates, &moved)
        });
        slopes.push((above.squares - below.squares) / (4.0 * STEP));
        curvatures
            .extend(above.gradient.iter().zip(&below.gradient).map(|(above, below)| (above - below) / (2.0 * STEP)));
    }
    assert_alike(&direct.gradient, &slopes, 1e-6);
    assert_alike(&direct.hessian, &curvatures, 1e-6);

    let second_pass = |problem: &CellProblem| {
        let model = problem.linearise(segments, coordinates, x, coordinates.free());
        residuals(&[&model], false)[0].moments.weighted_squares
    };
    assert_close(second_pass(&simulated), direct.squares, 1e-6);
    for arch in instruction_sets() {
        let prepared = PreparedLog { arch, ..prepare(settings, log) };
        let compressed = CellProblem::in_separate_pass(&request(&prepared, finest, 1));
        let fast = expand(&compressed, segments, coordinates, x);
        assert_close(fast.squares, direct.squares, 2e-4);
        assert_close(second_pass(&compressed), direct.squares, 2e-4);
        assert_alike(&fast.gradient, &direct.gradient, 1e-3);
        // The grid's error of 4e-5 ripples from node to node, so each derivative makes it seven times larger.
        assert_alike(&fast.hessian, &direct.hessian, if log.gaps.is_empty() { 3e-3 } else { 6e-3 });
    }
}

fn check_circuit(seed: u64, circuit: &str, rule: &str, log: &Log, segments: usize) {
    let settings = settings(&format!("model = {{ circuit = '{circuit}', discretisation = '{rule}' }}"));
    let magnitudes = request(&prepare(&settings, log), OcvSegments::ONE, 0).voltage.magnitudes;
    let circuit = CircuitCoordinates::new(&settings, &magnitudes, &Pairings::default()).unwrap();
    let x = circuit.random_start(&mut random(seed, Stream::Start, 1), false);
    check(&settings, log, segments, &Coordinates::Circuit(circuit), &x);
}

fn check_valsa(seed: u64, branches: usize, reduced: bool, rule: &str, phi: f64, f_max_hz: f64) {
    let parameterisation = if reduced { "reduced" } else { "physical" };
    let settings = settings(&format!(
        "model = {{ ladder = 'valsa', discretisation = '{rule}' }}\nvalsa.parameterisation = '{parameterisation}'\n\
         cell = {{ ocv = [[0, 3.2], [1, 4.2]], capacity_ah = 3, soc0 = 0.5 }}\nfit = {{ initial_state = 'rest', ocv_correction = 'none' }}"
    ));
    let valsa = Valsa::new(0.0, branches).unwrap();
    let axes = Axis::of_circuit(&settings, &Magnitudes::NOMINAL).unwrap();
    let valsa = ValsaCoordinates::new(valsa, settings.valsa.parameterisation, axes, [1e-3, 0.3]).unwrap();
    let x = valsa.point(&[0.01, 400.0, phi], f_max_hz);
    let coordinates = Coordinates::Valsa(valsa);
    assert_alike(&coordinates.values(&x)[1..], &[400.0, phi], 1e-10);
    check(&settings, &random_log(seed, &[100], 0.0), 1, &coordinates, &x);
}

/// Checks a logger map on the columns of a held current, against filtering the rows of a simulation that has the
/// filter's discretisation.
fn check_logger(seed: u64, circuit: &str, rule: &str, filter: &Filter, weights_scales: bool) {
    const HALF_WIDTH: usize = 12;
    // An OCV's slope would be against two different counts of the charge.
    let settings_for = |rule: &str| {
        settings(&format!(
            "model = {{ circuit = '{circuit}', discretisation = '{rule}' }}\nfit.ocv_correction = 'offset'"
        ))
    };
    let held = settings_for("hold");
    let discretised = settings_for(rule);
    let log = random_log(seed, &[400], 0.0);
    let filter = filter.clone().with_discretisation(discretised.discretisation());
    let held = prepare(&held, &log);
    let discretised = prepare(&discretised, &log);
    let fast = request(&held, OcvSegments::ONE, HALF_WIDTH);
    let circuit = CircuitCoordinates::new(held.settings, &fast.voltage.magnitudes, &Pairings::default()).unwrap();
    let x = circuit.start();
    let coordinates = Coordinates::Circuit(circuit);
    let inner: Arc<[f64]> = (0..400).map(|row| f64::from((HALF_WIDTH..400 - HALF_WIDTH).contains(&row))).collect();
    let direct = Request { weight_factors: Some(inner), ..request(&discretised, OcvSegments::ONE, 0) };
    let fast = CellProblem::in_separate_pass(&fast);
    let direct = CellProblem::with_columns(&direct, CircuitColumns::not_yet_simulated(&discretised));

    let by_scale = weights_scales.then(|| (0..10).map(|scale| 0.4f64.powi(scale)).collect::<Vec<_>>());
    let [fast, direct] = [fast, direct].map(|problem| {
        let problem = problem.with_logger(&filter, 0.0).weighted(OcvSegments::ONE, by_scale.clone());
        expand(&problem, OcvSegments::ONE, &coordinates, &x)
    });
    assert_close(fast.squares, direct.squares, 2e-3);
    assert_alike(&fast.gradient, &direct.gradient, 5e-3);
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
        seed: u64, circuit in prop::sample::select(CIRCUITS.to_vec()), rule in prop::sample::select(vec!["hold", "linear", "mean"]),
        jitter in prop::sample::select(vec![0.0, 0.8]), samples in 60usize..200,
    ) {
        check_circuit(seed, circuit, rule, &random_log(seed, &[samples], jitter), 1);
    }

    #[test]
    fn a_logger_map_equals_filtering_the_rows(
        seed: u64, circuit in prop::sample::select(CIRCUITS[..3].to_vec()), rule in prop::sample::select(vec!["hold", "linear", "mean"]),
        taps in prop::collection::vec(-0.1..0.1f64, 6), pole in 0.0..0.7f64, delay_rows in -1.0..1.0f64, weights_scales: bool,
    ) {
        let filter = Filter { values: [&[0.0, 0.0, pole], &taps[..]].concat(), delay_rows, current_lag_rows: 0.0 };
        check_logger(seed, circuit, rule, &filter, weights_scales);
    }

    #[test]
    fn derivatives_hold_with_gaps_weights_and_ocv_segments(
        seed: u64, circuit in prop::sample::select(CIRCUITS.to_vec()), rule in prop::sample::select(vec!["hold", "linear", "mean"]),
        jitter in prop::sample::select(vec![0.0, 0.8]), runs in prop::collection::vec(10usize..150, 1..4),
        has_weights: bool, segments in prop::sample::select(vec![1, 2, 4]),
    ) {
        let log = random_log(seed, &[&runs[..], &[260]].concat(), jitter);
        check_circuit(seed, circuit, rule, &if has_weights { weighted(log, seed) } else { log }, segments);
    }
}
