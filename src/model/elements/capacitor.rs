//! `Z = 1 / (s C)`, alone and in parallel with a resistor.

use crate::model::{Complex64, Element, Ladder, Parameter, Real, Scales};

fn capacitance(scales: &Scales) -> Parameter {
    Parameter::positive("C", "F", scales.tau_s / scales.resistance_ohm)
}

pub(super) struct Capacitor;

impl Element for Capacitor {
    fn parameters(&self, scales: &Scales) -> Vec<Parameter> {
        vec![capacitance(scales)]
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
    fn parameters(&self, scales: &Scales) -> Vec<Parameter> {
        vec![Parameter::positive("R", "ohm", scales.resistance_ohm), capacitance(scales)]
    }

    fn ladder<D: Real>(&self, parameters: &[D], ladder: &mut Ladder<D>) {
        ladder.add_branch(parameters[0], parameters[0] * parameters[1]);
    }

    fn impedance(&self, parameters: &[f64], s: Complex64) -> Complex64 {
        parameters[0] / (1.0 + s * parameters[0] * parameters[1])
    }
}
