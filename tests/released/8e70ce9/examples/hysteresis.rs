//! Adds a nonlinear element from outside the crate: one-state hysteresis.
//!
//! Run with `cargo run --release --example hysteresis`.

mod common;

use ecmfit::model::{Magnitudes, NonlinearElement, Parameter, Real};
use ecmfit::{Config, Estimator};

/// The drop is `M h`, where `h` moves towards the sign of the current as charge flows:
/// `dh/dt = |i| (sign(i) - h) / charge`.
struct Hysteresis;

impl NonlinearElement for Hysteresis {
    fn parameters(&self, magnitudes: &Magnitudes) -> Vec<Parameter> {
        vec![
            Parameter::positive("M", "V", magnitudes.resistance_ohm * magnitudes.current_a),
            Parameter::positive("charge", "A*s", magnitudes.current_a * magnitudes.tau_s),
            Parameter::bounded("h0", "1", 0.0, [-1.0, 1.0]),
        ]
    }

    fn initial_state<D: Real>(&self, parameters: &[D]) -> Vec<D> {
        vec![parameters[2]]
    }

    fn step<D: Real>(&self, parameters: &[D], state: &mut [D], current_a: f64, step_s: f64) {
        let kept = (parameters[1].recip() * (-current_a.abs() * step_s)).exp();
        state[0] = (state[0] - current_a.signum()) * kept + current_a.signum();
    }

    fn drop_v<D: Real>(&self, parameters: &[D], state: &[D], _current_a: f64) -> D {
        parameters[0] * state[0]
    }
}

const CONFIG: &str = "
    model.circuit = 'R0-CPE1-H1'
    fit.initial_state = 'rest'
    synth = { duration = '20min', noise = false, truth = { H1.M = 4e-3, H1.charge = 120, H1.h0 = 0.5 } }
    solver.options.nlopt.maxeval = 3000
";

fn main() -> ecmfit::Result<()> {
    common::fit_with_every_solver(&Estimator::new(Config::from_toml(CONFIG)?).with_nonlinear_element("H", Hysteresis))
}

#[test]
fn every_solver_recovers_it() {
    main().unwrap();
}
