//! `Z = 1 / (s C)`, alone and in parallel with a resistor.

use crate::model::{Complex64, Element, Ladder, Magnitudes, Parameter, Real};

fn capacitance(magnitudes: &Magnitudes) -> Parameter {
    Parameter::positive("C", "F", magnitudes.tau_s / magnitudes.resistance_ohm)
}

pub(super) struct Capacitor;

impl Element for Capacitor {
    fn parameters(&self, magnitudes: &Magnitudes) -> Vec<Parameter> {
        vec![capacitance(magnitudes)]
    }

    fn ladder<D: Real>(&self, parameters: &[D], ladder: &mut Ladder<D>) {
        ladder.add_capacitor(parameters[0]);
    }

    fn impedance(&self, parameters: &[f64], s: Complex64) -> Complex64 {
        1.0 / (s * parameters[0])
    }
}

/// `Z = R / (1 + s R C)`.
pub(super) struct ParallelRc;

impl Element for ParallelRc {
    fn parameters(&self, magnitudes: &Magnitudes) -> Vec<Parameter> {
        vec![Parameter::positive("R", "ohm", magnitudes.resistance_ohm), capacitance(magnitudes)]
    }

    fn ladder<D: Real>(&self, parameters: &[D], ladder: &mut Ladder<D>) {
        ladder.add_branch(parameters[0], parameters[0] * parameters[1]);
    }

    fn impedance(&self, parameters: &[f64], s: Complex64) -> Complex64 {
        parameters[0] / (1.0 + s * parameters[0] * parameters[1])
    }
}
