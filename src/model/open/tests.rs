//! The open model's derivatives against finite differences, and its voltage against closed forms.

use std::sync::Arc;

use proptest::prelude::*;

use super::terms::{AnyTerm, BUILT_IN, Charge, Element, LinearCircuit, Ocv, States};
use super::*;
use crate::data::{Log, OcvCurve};
use crate::model::{
    Circuit, Discretisation, Elements, Magnitudes, NonlinearElement, Parameter, Real, StateSystem, arrhenius,
};
use crate::testing::{assert_close, seeded};

const CAPACITY_AH: f64 = 0.25;
const STATES: &str = r#"
    h = { rate = "-gamma * abs(i) * (h + sign(i))", voltage = "M * h * soc", parameters = { M = "V", gamma = { start = 0.02 } } }
    [q]
    rate = "(h * asinh(i) - q - q^3) / tau * exp(temperature / 50)"
    voltage = "0.01 * tanh(q)"
    initial = "q0"
    parameters = { tau = "s", q0 = { bounds = [-1, 2] } }
"#;

/// A nonlinear element whose drop decays with the charge that passes.
struct Fading;

impl NonlinearElement for Fading {
    fn parameters(&self, _: &Magnitudes) -> Vec<Parameter> {
        vec![Parameter::positive("first", "V", 0.02), Parameter::positive("rate", "1/A/s", 0.01)]
    }

    fn initial_state<D: Real>(&self, parameters: &[D]) -> Vec<D> {
        vec![parameters[0]]
    }

    fn step<D: Real>(&self, parameters: &[D], state: &mut [D], current_a: f64, step_s: f64) {
        state[0] *= (parameters[1] * -(current_a.abs() * step_s)).exp();
    }

    fn drop_v<D: Real>(&self, _: &[D], state: &[D], _: f64) -> D {
        state[0]
    }
}

fn survey() -> Survey {
    Survey {
        resistance_ohm: 0.05,
        current_a: 2.0,
        step_s: 1.0,
        longest_s: 100.0,
        soc_range: [0.2, 0.95],
        ..Survey::WIDEST
    }
}

/// A user's term, each of whose parameters depends on the SOC and the temperature.
fn users_entry(term: impl Into<AnyTerm>, circuit: &Circuit) -> Entry {
    let magnitudes = Magnitudes::of_logs(0.05, 2.0, 1.0, 100.0);
    let map = |(name, described): (&String, Parameter)| {
        let level = Spline::interpolating(&[0.2, 0.6, 0.95], |soc| described.start * (1.0 - 0.1 * soc * soc));
        Map { activation_kj_mol: Some(Spline::constant(3.0)), ..Map::new(name, described.unit, Link::Identity, level) }
    };
    Entry {
        term: term.into(),
        parameters: circuit.names.iter().zip(circuit.parameters(&magnitudes)).map(map).collect(),
    }
}

fn model_of(middle: Vec<Entry>) -> OpenModel {
    let entry = |proposal: Proposal| Entry {
        term: proposal.term,
        parameters: proposal.parameters.into_iter().map(|parameter| parameter.map).collect(),
    };
    let ocv = Ocv::propose(&survey(), Some(&survey().coarse_knots()));
    let terms = [vec![entry(Charge::propose())], middle, vec![entry(ocv)]].concat();
    OpenModel { reference_c: 25.0, temperature_range_c: [0.0, 50.0], soc_range: [0.2, 0.95], terms }
}

/// A model with a term of every kind, and no coefficient at 0.
fn model_with_every_term() -> OpenModel {
    let mut terms = Vec::new();
    for Proposal { term, parameters, .. } in BUILT_IN.iter().flat_map(|built_in| (built_in.propose)(&survey())) {
        let nudged = |mut parameter: ProposedParameter| {
            let unit = parameter.priors[0].deviation;
            let coefficients = parameter.map.splines_mut().flat_map(|spline| &mut spline.values);
            coefficients.zip(1..).for_each(|(value, k)| *value += 0.1 * unit * (1.5 + f64::from(k).sin()));
            parameter.map
        };
        terms.push(Entry { term, parameters: parameters.into_iter().map(nudged).collect() });
    }
    let mut elements = Elements::default();
    elements.add_nonlinear("F", Fading);
    for (text, by_time_constant) in [("R0-p(R1,C1)-CPE1-C2", vec![2]), ("p(R3,CPE3)-G4", vec![])] {
        let circuit = Circuit::parse(text, &elements).unwrap();
        terms.push(users_entry(LinearCircuit::new(circuit.clone(), 1.0, 100.0, by_time_constant), &circuit));
    }
    let fading = Circuit::parse("F1", &elements).unwrap();
    terms.push(users_entry(Element::new(fading.clone()), &fading));
    let states = Arc::new(StateSystem::compile(&toml::from_str(STATES).unwrap()).unwrap());
    terms.push(users_entry(States::new(states.clone()), &Circuit::of_states(&states).unwrap()));
    let mut model = model_of(terms);
    model
        .ocv_correction_mut()
        .level
        .values
        .iter_mut()
        .zip(1..)
        .for_each(|(volts, k)| *volts = 0.01 * f64::from(k).sin());
    model
}

fn curve() -> OcvCurve {
    OcvCurve::try_from(vec![[0.0, 3.0], [0.5, 3.7], [1.0, 4.1]]).unwrap()
}

fn rows(steps_s: &[f64], currents_a: &[f64], temperature_c: impl Fn(usize) -> f64) -> Vec<Row> {
    let time_s: Vec<f64> = (0..currents_a.len()).map(|k| steps_s[..k].iter().sum()).collect();
    let temperature_c = Some((0..currents_a.len()).map(temperature_c).collect());
    Row::of_log(&Log { time_s, temperature_c, ..Log::default() }, currents_a, 25.0)
}

/// Splits rows into blocks: the first row alone, and then three at a time.
fn blocks(rows: &[Row]) -> impl Iterator<Item = &[Row]> {
    std::iter::once(&rows[..1]).chain(rows[1..].chunks(3))
}

/// The voltages, from all unknowns in the order of [`Columns`].
fn voltages_v(model: &OpenModel, rule: Discretisation, rows: &[Row], unknowns: &[f64]) -> Vec<f64> {
    let columns = Columns::of(model);
    let mut model = model.clone();
    model.coefficients_mut().zip(&unknowns[columns.coefficient(0)..]).for_each(|(place, &value)| *place = value);
    let ocv = curve();
    let cell = Cell { model: &model, ocv: &ocv, capacity_ah: CAPACITY_AH, rule };
    let mut simulator = Simulator::new(cell, &unknowns[..columns.states], unknowns[columns.offset()]);
    blocks(rows).map(|block| simulator.advance(block)).collect()
}

proptest! {
    #![proptest_config(seeded(4))]

    #[test]
    fn every_derivative_of_every_term_agrees_with_finite_differences(
        steps_s in prop::collection::vec(4.0..14.0f64, 60),
        pulses_a in prop::collection::vec(0.5..4.0f64, 60),
        rule in prop::sample::select(vec![Discretisation::Hold, Discretisation::Linear, Discretisation::Mean]),
    ) {
        let model = model_with_every_term();
        // Mostly a discharge, with some charges and rests.
        let currents_a: Vec<f64> = pulses_a.iter().zip([1.0, 1.0, -0.8, 0.0, 1.0].iter().cycle()).map(|(a, b)| a * b).collect();
        let rows = rows(&steps_s, &currents_a, |k| 12.0 + 0.4 * k as f64);
        let columns = Columns::of(&model);
        let start: Vec<f64> = (0..columns.states).map(|k| if k == 0 { 0.93 } else { 0.002 }).collect();
        let unknowns = [&start[..], &[0.03], &model.coefficients()].concat();

        let ocv = curve();
        let mut engine = Sensitivities::new(Cell { model: &model, ocv: &ocv, capacity_ah: CAPACITY_AH, rule }, &start, 0.03);
        let mut gradients = Vec::new();
        for (block, expected_v) in blocks(&rows).zip(voltages_v(&model, rule, &rows, &unknowns)) {
            assert_close(engine.advance(block), expected_v, 1e-12);
            gradients.push(engine.gradient().to_vec());
        }
        let mut with_effect = 0;
        for column in 0..columns.count() {
            let change = 1e-5 * unknowns[column].abs().max(1e-2);
            let moved = |sign: f64| {
                let mut moved = unknowns.clone();
                moved[column] += sign * change;
                voltages_v(&model, rule, &rows, &moved)
            };
            let differences: Vec<f64> = moved(1.0).iter().zip(moved(-1.0)).map(|(a, b)| (a - b) / (2.0 * change)).collect();
            let largest = differences.iter().fold(0.0, |largest: f64, slope| largest.max(slope.abs()));
            // A network that is sampled into pairs loses a few digits.
            let round_off = 1e-12 / change;
            for (gradient, expected) in gradients.iter().zip(differences) {
                let error = (gradient[column] - expected).abs();
                prop_assert!(error <= 1e-5 * largest + round_off, "column {column}: {} for {expected}", gradient[column]);
            }
            with_effect += usize::from(column > columns.offset() && largest > 100.0 * round_off);
        }
        // The discharge passes nearly all knots, so the check is not of zeros.
        prop_assert!(10 * with_effect > 7 * columns.coefficients, "{with_effect} of {}", columns.coefficients);
    }
}

#[test]
fn a_circuit_that_depends_on_temperature_gives_its_closed_form() {
    let circuit = Circuit::parse("R0-p(R1,C1)-C2", &Elements::default()).unwrap();
    let constant = |name: &str, value: f64| Map::new(name, "", Link::Logarithm, Spline::constant(value.ln()));
    let series = Map { activation_kj_mol: Some(Spline::constant(20.0)), ..constant("R0", 0.01) };
    let parameters = vec![series, constant("R1", 0.02), constant("C1.tau", 30.0), constant("C2", 4e3)];
    let model = model_of(vec![Entry { term: LinearCircuit::new(circuit, 1.0, 100.0, vec![2]).into(), parameters }]);
    let rows = rows(&[1.5; 40], &[2.0; 40], |_| 5.0);
    let unknowns = [&[0.9], &vec![0.0; model.state_count()][..], &model.coefficients()].concat();
    let time_s = 1.5 * 39.0;
    let ocv_v = 3.7 + 0.8 * (0.4 - 2.0 * time_s / (3600.0 * CAPACITY_AH));
    let ohms = 0.01 * (20.0 * arrhenius(5.0, 25.0)).exp() + 0.02 * (1.0 - f64::exp(-time_s / 30.0)) + time_s / 4e3;
    let simulated_v = voltages_v(&model, Discretisation::Hold, &rows, &unknowns);
    assert_close(simulated_v[13], ocv_v - 2.0 * ohms, 1e-12);
}

#[test]
fn every_term_comes_back_from_its_file() {
    let model = model_with_every_term();
    let mut stored: OpenModel = serde_json::from_str(&serde_json::to_string(&model).unwrap()).unwrap();
    let mut elements = Elements::default();
    assert!(stored.clone().resolve(&elements).unwrap_err().to_string().contains("unknown element `F`"));
    elements.add_nonlinear("F", Fading);
    stored.resolve(&elements).unwrap();
    let rows = rows(&[2.0; 10], &[1.0; 10], |_| 5.0);
    let unknowns = [&[0.9], &vec![0.0; model.state_count()][..], &model.coefficients()].concat();
    let run = |model: &OpenModel| voltages_v(model, Discretisation::Hold, &rows, &unknowns);
    assert_eq!(run(&stored), run(&model));
}
