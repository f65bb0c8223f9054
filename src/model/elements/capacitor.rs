//! The capacitor, alone and in parallel with a resistor.

use crate::model::{Impedance, Ladder, Magnitudes, Parameter, Phasor, Real};

fn capacitance_parameter(magnitudes: &Magnitudes) -> Parameter {
    Parameter::positive("C", "F", magnitudes.tau_s / magnitudes.resistance_ohm)
}

/// `Z = 1 / (s C)`.
pub(super) struct Capacitor;

impl Impedance for Capacitor {
    fn parameters(&self, magnitudes: &Magnitudes) -> Vec<Parameter> {
        vec![capacitance_parameter(magnitudes)]
    }

    fn ladder<D: Real>(&self, parameters: &[D], ladder: &mut Ladder<D>) {
        ladder.add_capacitor(parameters[0]);
    }

    fn impedance<D: Real>(&self, parameters: &[Phasor<D>], s: Phasor<D>) -> Phasor<D> {
        let capacitance = parameters[0];
        1.0 / (s * capacitance)
    }
}

/// `Z = R / (1 + s R C)`.
pub(super) struct ParallelRc;

impl Impedance for ParallelRc {
    fn parameters(&self, magnitudes: &Magnitudes) -> Vec<Parameter> {
        vec![Parameter::positive("R", "ohm", magnitudes.resistance_ohm), capacitance_parameter(magnitudes)]
    }

    fn ladder<D: Real>(&self, parameters: &[D], ladder: &mut Ladder<D>) {
        let resistance = parameters[0];
        let capacitance = parameters[1];
        ladder.add_branch(resistance, resistance * capacitance);
    }

    fn impedance<D: Real>(&self, parameters: &[Phasor<D>], s: Phasor<D>) -> Phasor<D> {
        let resistance = parameters[0];
        let capacitance = parameters[1];
        resistance / (1.0 + s * resistance * capacitance)
    }
}
