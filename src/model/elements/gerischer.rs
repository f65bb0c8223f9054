//! Gerischer's element, diffusion with a reaction: `Z = R / sqrt(1 + s tau)`.

use crate::model::{Impedance, Magnitudes, Parameter, Phasor, Real};

pub(super) struct Gerischer;

impl Impedance for Gerischer {
    fn parameters(&self, magnitudes: &Magnitudes) -> Vec<Parameter> {
        vec![Parameter::positive("R", "ohm", magnitudes.resistance_ohm), Parameter::time_constant("tau", magnitudes)]
    }

    fn impedance<D: Real>(&self, parameters: &[Phasor<D>], s: Phasor<D>) -> Phasor<D> {
        let resistance = parameters[0];
        let tau = parameters[1];
        resistance / (1.0 + s * tau).sqrt()
    }
}
