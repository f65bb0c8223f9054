//! The resistor, `Z = R`.

use crate::model::{Impedance, Ladder, Magnitudes, Parameter, Phasor, Real};

pub(super) struct Resistor;

impl Impedance for Resistor {
    fn parameters(&self, magnitudes: &Magnitudes) -> Vec<Parameter> {
        vec![Parameter::non_negative("R", "ohm", magnitudes.resistance_ohm)]
    }

    fn ladder<D: Real>(&self, parameters: &[D], ladder: &mut Ladder<D>) {
        ladder.add_resistor(parameters[0]);
    }

    fn impedance<D: Real>(&self, parameters: &[Phasor<D>], _: Phasor<D>) -> Phasor<D> {
        parameters[0]
    }
}
