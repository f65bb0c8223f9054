//! Adds a linear element from outside the crate: diffusion in a spherical particle.
//!
//! Run with `cargo run --release --example custom_element`.

mod common;

use ecmfit::model::{Impedance, Magnitudes, Parameter, Phasor, Real};
use ecmfit::{Config, Estimator};

/// The term that is taken off is the particle's capacity, which the OCV already has.
struct Sphere;

impl Impedance for Sphere {
    fn parameters(&self, sizes: &Magnitudes) -> Vec<Parameter> {
        vec![Parameter::positive("R", "ohm", 5.0 * sizes.resistance_ohm), Parameter::time_constant("tau", sizes)]
    }

    fn impedance<D: Real>(&self, parameters: &[Phasor<D>], s: Phasor<D>) -> Phasor<D> {
        let x = (s * parameters[1]).sqrt();
        parameters[0] * (x.tanh() / (x - x.tanh()) - 3.0 / (x * x))
    }
}

const CONFIG: &str = "
    model.circuit = 'R0-Sphere1'
    synth.truth = { R0 = 1.4e-3, Sphere1.R = 8e-3, Sphere1.tau = 900 }
    synth.noise = false
";

fn main() -> ecmfit::Result<()> {
    common::fit_with_every_solver(&Estimator::new(Config::from_toml(CONFIG)?).with_impedance("Sphere", Sphere))
}

#[test]
fn every_solver_recovers_it() {
    main().unwrap();
}
