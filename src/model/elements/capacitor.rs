//! `Z = 1 / (s C)`, alone and in parallel with a resistor.

use crate::model::{Impedance, Ladder, Magnitudes, Parameter, Phasor, Real};

fn capacitance(magnitudes: &Magnitudes) -> Parameter {
    Parameter::positive("C", "F", magnitudes.tau_s / magnitudes.resistance_ohm)
}

pub(super) struct Capacitor;

impl Impedance for Capacitor {
    fn parameters(&self, magnitudes: &Magnitudes) -> Vec<Parameter> {
        vec![capacitance(magnitudes)]
    }

    fn ladder<D: Real>(&self, parameters: &[D], ladder: &mut Ladder<D>) {
        ladder.add_capacitor(parameters[0]);
    }

    fn impedance<D: Real>(&self, parameters: &[Phasor<D>], s: Phasor<D>) -> Phasor<D> {
        1.0 / (s * parameters[0])
    }
}

/// `Z = R / (1 + s R C)`.
pub(super) struct ParallelRc;

impl Impedance for ParallelRc {
    fn parameters(&self, magnitudes: &Magnitudes) -> Vec<Parameter> {
        vec![Parameter::positive("R", "ohm", magnitudes.resistance_ohm), capacitance(magnitudes)]
    }

    fn ladder<D: Real>(&self, parameters: &[D], ladder: &mut Ladder<D>) {
        ladder.add_branch(parameters[0], parameters[0] * parameters[1]);
    }

    fn impedance<D: Real>(&self, parameters: &[Phasor<D>], s: Phasor<D>) -> Phasor<D> {
        parameters[0] / (1.0 + s * parameters[0] * parameters[1])
    }
}
