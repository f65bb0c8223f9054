//! The ladders against closed forms and independent reference values.

use std::sync::Arc;

use proptest::prelude::*;

use super::*;
use crate::testing::{assert_close, outside_table, seeded};

#[test]
#[ignore = "needs ECMFIT_DATA"]
fn valsas_decomposition_matches_the_reference_and_inverts() {
    for row in outside_table("reference/valsa-ladder.csv") {
        let [q, phi, f_max_hz, ripple, n, r_1, c_1, r_n, r_inf, omega_avg] = row[..] else { panic!("{row:?}") };
        let valsa = Valsa::new(ripple, n as usize).unwrap();
        let ladder = valsa.in_series_with(0.0, q, phi, f_max_hz);
        let branches: Vec<_> = ladder.branches().collect();
        let slowest = branches[branches.len() - 1];
        let fastest = branches[0];
        assert_close(slowest.0, r_1, 1e-10);
        assert_close(slowest.1 / slowest.0, c_1, 1e-10);
        assert_close(fastest.0, r_n, 1e-10);
        assert_close(ladder.series_ohm, r_inf, 1e-10);
        assert_close(valsa.ln_omega_avg(phi, f_max_hz.ln()).exp(), omega_avg, 1e-10);
        assert_close((-r_1.ln() - valsa.ln_h(phi, f_max_hz.ln())).exp(), q, 1e-10);
    }
}

#[test]
fn one_branch_follows_its_closed_forms() {
    let resistance = 0.02;
    let tau = 7.0;
    let mut ladder = Ladder::new(Arc::new(Grid::new(1.0, 1.0, Fineness::Coarse)));
    ladder.add_branch(resistance, tau);
    let response = |rule, time: &[f64], current: &[f64]| {
        let mut drop = vec![0.0; time.len()];
        simulate(&ladder, Drive { rule, time_s: time, current_a: current }, &mut drop);
        drop[time.len() - 1] / resistance
    };
    let time = [0.0, 0.0001, 2.5, 3.0, 11.0];
    let settled = 1.0 - (-11.0_f64 / tau).exp();
    assert_close(response(Discretisation::Hold, &time, &[1.0; 5]), settled, 1e-13);
    // The first sample's current belongs to the step before it.
    assert_close(response(Discretisation::Mean, &time, &[7.0, 1.0, 1.0, 1.0, 1.0]), settled, 1e-13);
    assert_close(response(Discretisation::Linear, &time, &time), 11.0 - tau * settled, 1e-13);
    assert_close(
        response(Discretisation::Euler, &[0.0, 1.0, 2.0, 3.0], &[1.0; 4]),
        1.0 - (1.0 - 1.0 / tau).powi(3),
        1e-13,
    );
}

#[test]
#[ignore = "needs ECMFIT_DATA"]
fn simulation_matches_the_exact_cpe_on_uneven_steps() {
    let rows = outside_table("reference/exact-cpe-uneven.csv");
    let column = |k: usize| rows.iter().map(|row| row[k]).collect::<Vec<_>>();
    let time_s = &column(0);
    let current_a = &column(1);
    let sampling = crate::data::Sampling::of([&time_s[..]].into_iter());
    let circuit = Circuit::parse("R0-CPE1", &Elements::default()).unwrap();
    for (k, phi) in [(2, 0.3), (3, 0.52), (4, 0.8)] {
        let ladder = circuit.ladder_for(&[1.4e-3, 22281.0, phi], sampling.shortest_s, sampling.duration_s);
        let mut drop_v = vec![0.0; rows.len()];
        simulate(&ladder, Drive { rule: Discretisation::Hold, time_s, current_a }, &mut drop_v);
        let error: f64 = rows.iter().zip(drop_v).map(|(row, drop)| (drop - row[k]).powi(2)).sum();
        let across_cpe: f64 = rows.iter().map(|row| (row[k] - 1.4e-3 * row[1]).powi(2)).sum();
        println!("phi = {phi}: {:.4} % rms", 100.0 * (error / across_cpe).sqrt());
        assert!((error / across_cpe).sqrt() < 2e-4);
    }
}

/// The largest relative error of a circuit's ladder from 0.1 mHz to 0.5 Hz.
fn ladder_error(text: &str, values: &[f64]) -> f64 {
    let circuit = Circuit::parse(text, &Elements::default()).unwrap();
    let ladder = circuit.ladder_for(values, 0.1, 1e4);
    let error = |k: i32| {
        let s = Complex64::new(0.0, std::f64::consts::TAU * 1e-4 * 5000f64.powf(f64::from(k) / 60.0));
        (ladder.impedance(s).value() / circuit.impedance(values, s) - 1.0).norm()
    };
    (0..=60).map(error).max_by(f64::total_cmp).unwrap()
}

/// Each kind of element, with values that give it this exponent and time constant, where it has them.
fn every_element(exponent: f64, tau: f64) -> [(&'static str, Vec<f64>); 12] {
    [
        ("R1", vec![2.0]),
        ("C1", vec![tau]),
        ("p(R1,C1)", vec![2.0, tau / 2.0]),
        ("CPE1", vec![30.0, exponent]),
        ("p(R1,CPE1)", vec![2.0, tau.powf(exponent) / 2.0, exponent]),
        ("Zarc1", vec![2.0, tau, exponent]),
        ("W1", vec![2.0]),
        ("Wo1", vec![2.0, tau]),
        ("Ws1", vec![2.0, tau]),
        ("G1", vec![2.0, tau]),
        ("p(R1-W1,C1)", vec![2.0, 0.1, tau / 2.0]),
        ("p(R1-Wo1,CPE1)", vec![2.0, 1.0, 30.0, tau.powf(exponent) / 2.0, exponent]),
    ]
}

#[test]
fn every_ladder_matches_its_impedance() {
    let mut worst = std::collections::BTreeMap::new();
    for exponent in [0.1, 0.2, 0.35, 0.5, 0.7, 0.85, 0.95, 0.99, 1.0] {
        for tau in [0.1f64, 0.7, 5.0, 60.0, 900.0, 1e4] {
            for (text, values) in every_element(exponent, tau) {
                let error = ladder_error(text, &values);
                assert!(error < 1e-3, "{text} {values:?}: {error}");
                let entry = worst.entry(text).or_insert(error);
                *entry = entry.max(error);
            }
        }
    }
    println!("{worst:?}");
}

/// Each slope of a ladder, by a dual number, against one-sided differences of the closed form.
#[test]
fn every_ladder_has_the_derivatives_of_its_impedance_on_the_bounds() {
    const STEP: f64 = 1e-6;
    for exponent in [0.05, 0.5, 0.99, 1.0 - 1e-4, 1.0 - 1e-7, 1.0 - 1e-12, 1.0] {
        // The default bounds of a time constant in this log.
        for tau in [0.2f64, 30.0, 1e4] {
            for (text, values) in every_element(exponent, tau).into_iter().chain([("R1-C1", vec![0.0, tau])]) {
                let values = &values[..];
                let circuit = Circuit::parse(text, &Elements::default()).unwrap();
                for (k, omega) in (0..values.len()).flat_map(|k| [1e-3, 0.03, 1.0].map(|omega| (k, omega))) {
                    let size = if values[k] > 0.0 { values[k] } else { 1.0 };
                    let s = Complex64::new(0.0, omega);
                    let mut below = values.to_vec();
                    below[k] -= STEP * size;
                    let impedance = circuit.impedance(values, s);
                    let expected = (impedance - circuit.impedance(&below, s)) / STEP;
                    let slope = size * ladder_slope(&circuit, values, k, omega);
                    let error = (slope - expected).norm() / expected.norm().max(impedance.norm());
                    assert!(error < 2e-3, "{text} {values:?}, parameter {k} at {omega}: {slope} is not {expected}");
                }
            }
        }
    }
}

fn ladder_slope(circuit: &Circuit, values: &[f64], along: usize, omega: f64) -> Complex64 {
    let fineness = if circuit.fineness == Fineness::Sampled { Fineness::Sampled } else { Fineness::Coarse };
    let mut ladder = Ladder::new(Arc::new(Grid::new(0.1, 1e4, fineness)));
    circuit.ladder(&super::seeded(values, along).collect::<Vec<_>>(), &mut ladder);
    let impedance = ladder.impedance(Complex64::new(0.0, omega));
    Complex64::new(impedance.re.eps, impedance.im.eps)
}

/// At omega = 2, worked out apart from this code with impedance.py's definitions.
#[test]
fn impedances_have_their_known_values() {
    let cases: [(_, &[f64], _); 7] = [
        ("R0-C1", &[3.0, 0.25], (3.0, -2.0)),
        ("p(C1,R1)", &[2.0, 0.25], (1.0, -1.0)),
        ("CPE1", &[0.5, 0.5], (1.0, -1.0)),
        ("Zarc1", &[5.0, 1.0, 0.5], (2.0, -1.0)),
        ("W1", &[2f64.sqrt()], (1.0, -1.0)),
        ("Wo1", &[1.0, 1.0], (0.3251963, -0.5428179)),
        ("Ws1", &[1.0, 1.0], (0.6778380, -0.4060854)),
    ];
    for (text, values, (real, imaginary)) in cases {
        let z = Circuit::parse(text, &Elements::default()).unwrap().impedance(values, Complex64::new(0.0, 2.0));
        assert!((z - Complex64::new(real, imaginary)).norm() < 1e-6, "{text}: {z}");
    }
}

#[test]
fn parameters_are_named_after_their_elements() {
    let circuit = Circuit::parse(" R0 - p(C1, R1) - p(R_2,CPE2) - W1 - Zarc1", &Elements::default()).unwrap();
    assert_eq!(circuit.text, "R0-p(R1,C1)-p(R_2,CPE2)-W1-Zarc1");
    assert_eq!(circuit.names.join(" "), "R0 R1 C1 R_2 CPE2.Q CPE2.phi W1 Zarc1.R Zarc1.tau Zarc1.gamma");
}

/// A nesting of elements, whose labels lack their numbers.
fn nested() -> impl Strategy<Value = String> {
    let leaf =
        prop::sample::select(vec!["R#", "C#", "CPE#", "W#", "Wo#", "Ws#", "G#", "Zarc#"]).prop_map(str::to_owned);
    leaf.prop_recursive(3, 8, 3, |inner| {
        let some = prop::collection::vec(inner, 2..4);
        prop_oneof![
            some.clone().prop_map(|parts| parts.join("-")),
            some.prop_map(|parts| format!("p({})", parts.join(",")))
        ]
    })
}

proptest! {
    #![proptest_config(seeded(256))]

    #[test]
    fn a_nested_ladder_is_within_a_ten_thousandth_of_the_closed_form(
        ln_taus in [-5.0..12.0f64, -5.0..12.0f64],
        ratio in 0.01..10.0f64,
        ln_duration in 4.0..15.0f64,
        step_s in 0.1..10.0f64,
    ) {
        let [a, b] = ln_taus.map(f64::exp);
        let duration_s = step_s * ln_duration.exp();
        let cases: [(_, _, &dyn Fn(Complex64) -> Complex64); 3] = [
            ("p(R1-W1,C1)", vec![1.0, ratio, a], &|s| 1.0 / (s * a + 1.0 / (1.0 + ratio * (2.0 / s).sqrt()))),
            ("p(R1-p(R2,C2),C1)", vec![1.0, ratio, b, a], &|s| 1.0 / (s * a + 1.0 / (1.0 + ratio / (1.0 + s * ratio * b)))),
            ("p(G1,CPE1,R1)", vec![ratio, b, a, 0.8, 1.0], &|s| 1.0 / ((1.0 + s * b).sqrt() / ratio + a * s.powf(0.8) + 1.0)),
        ];
        for (text, values, closed_form) in cases {
            let circuit = Circuit::parse(text, &Elements::default()).unwrap();
            let s = Complex64::new(0.0, 1.0 / b);
            prop_assert!((circuit.impedance(&values, s) / closed_form(s) - 1.0).norm() < 1e-12);
            let error = circuit.ladder_error(&values, step_s, duration_s);
            prop_assert!(error < 1e-4, "{text}: {error}");
        }
    }

    #[test]
    fn any_nesting_parses_and_has_a_ladder(text in nested()) {
        let text: String = text.split_terminator('#').enumerate().map(|(k, piece)| {
            if piece.ends_with(')') { piece.to_owned() } else { format!("{piece}{k}") }
        }).collect();
        let circuit = Circuit::parse(&text, &Elements::default()).unwrap();
        let starts: Vec<f64> = circuit.parameters(&Magnitudes::NOMINAL).iter().map(|parameter| parameter.start).collect();
        prop_assert!(circuit.text.len() == text.len() && circuit.ladder_error(&starts, 0.01, 100.0) < 1e-3);
    }

    #[test]
    fn no_text_makes_the_circuit_parser_panic(text in "(p\\(|R|C|CPE|Zarc|Wo|[-,()_ 0-9é]){0,30}|\\PC{0,30}") {
        if let Ok(circuit) = Circuit::parse(&text, &Elements::default()) {
            prop_assert_eq!(Circuit::parse(&circuit.text, &Elements::default()).unwrap().names, circuit.names);
        }
    }

    /// The defining property of the decomposition.
    #[test]
    fn valsas_ladder_has_the_cpes_magnitude_at_its_middle(n in 1usize..=100, phi in 0.1..0.9f64, ln_q in 0.0..14.0f64, ripple in 0.0..0.017f64) {
        let valsa = Valsa::new(ripple, n).unwrap();
        let omega = valsa.ln_omega_avg(phi, 0.3_f64.ln()).exp();
        let magnitude = valsa.in_series_with(0.0, ln_q.exp(), phi, 0.3).impedance(Complex64::new(0.0, omega)).value().norm();
        assert_close(magnitude, 1.0 / (ln_q.exp() * omega.powf(phi)), 1e-10);
    }

    #[test]
    fn a_branch_spread_over_the_grid_keeps_its_step_response(ln_tau in -8.0..25.0f64, decades in 0.0..4.0f64) {
        let grid = Grid::new(1.0, 1e4, Fineness::Fine);
        let mut weights = vec![0.0; grid.taus_s().len()];
        let elastance = grid.spread(1.0, ln_tau.exp(), &mut weights);
        let time = 10f64.powf(decades);
        let settled = |tau: f64| -(-time / tau).exp_m1();
        let spread: f64 = weights.iter().zip(grid.taus_s()).map(|(weight, &tau)| weight * settled(tau)).sum();
        assert_close(spread + elastance * time, settled(ln_tau.exp()), 2e-4);
    }
}

#[test]
fn roles_follow_from_the_structure_and_not_from_the_order() {
    use super::Role::{Capacitance, Exponent, Polarisation, SeriesResistance, TimeConstant};
    let formula = "X = { impedance = 'Rp / (1 + s * tau) + Rs', parameters = { Rp = 'ohm', tau = 's', Rs = 'V/A' } }";
    let elements = Elements::default().with_formulas(&toml::from_str(formula).unwrap()).unwrap();
    for (text, expected) in [
        ("p(R1,C1)-R0", &[Polarisation, Capacitance, SeriesResistance][..]),
        ("CPE1-W1-R0", &[Polarisation, Exponent, Polarisation, SeriesResistance]),
        ("p(R1,R2-C1)", &[Polarisation, Polarisation, Capacitance]),
        ("X1", &[Polarisation, TimeConstant, SeriesResistance]),
    ] {
        assert_eq!(Circuit::parse(text, &elements).unwrap().roles(), expected, "{text}");
    }
}
