//! Adds a linear element from outside the crate: diffusion in a spherical particle.
//!
//! Run with `cargo run --release --example custom_element`.

mod common;

use std::f64::consts::PI;

use ecmfit::model::{Complex64, Element, Ladder, Parameter, Real, Scales};
use ecmfit::{Config, Estimator};

/// `Z = R (tanh x / (x - tanh x) - 3 / x^2)` with `x = sqrt(s tau)`. The term that is taken off is
/// the particle's capacity, which the OCV already has.
struct Sphere;

impl Element for Sphere {
    fn parameters(&self, scales: &Scales) -> Vec<Parameter> {
        vec![Parameter::positive("R", "ohm", 5.0 * scales.resistance_ohm), Parameter::time_constant("tau", scales)]
    }

    /// One branch for each root of `tan x = x`. The resistances of all of them sum to `R / 5`.
    fn ladder<D: Real>(&self, parameters: &[D], ladder: &mut Ladder<D>) {
        let (r, tau) = (parameters[0], parameters[1]);
        let mut faster = r / 5.0;
        for n in 1..=60 {
            let root = (0..9).fold(5.0, |x: f64, _| f64::from(n) * PI + x.atan());
            ladder.add_branch(r * (2.0 / (root * root)), tau / (root * root));
            faster -= r * (2.0 / (root * root));
        }
        ladder.add_branch(faster, D::from(0.0));
    }

    fn impedance(&self, parameters: &[f64], s: Complex64) -> Complex64 {
        let x = (s * parameters[1]).sqrt();
        let tanh = if x.re > 20.0 { 1.0.into() } else { x.tanh() };
        parameters[0] * (tanh / (x - tanh) - 3.0 / (x * x))
    }
}

const CONFIG: &str = "
    model.circuit = 'R0-Sphere1'
    synth.truth = { R0 = 1.4e-3, Sphere1.R = 8e-3, Sphere1.tau = 900 }
    synth.noise = false
";

fn main() -> ecmfit::Result<()> {
    // The log is simulated from `impedance` and fitted with `ladder`, so each checks the other.
    common::fit_with_every_solver(&Estimator::new(Config::from_toml(CONFIG)?).with_element("Sphere", Sphere))
}

#[test]
fn every_solver_recovers_it() {
    main().unwrap();
}
