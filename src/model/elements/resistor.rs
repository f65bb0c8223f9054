//! `Z = R`.

use crate::model::{Complex64, Element, Ladder, Magnitudes, Parameter, Real};

pub(super) struct Resistor;

impl Element for Resistor {
    fn parameters(&self, magnitudes: &Magnitudes) -> Vec<Parameter> {
        vec![Parameter::non_negative("R", "ohm", magnitudes.resistance_ohm)]
    }

    fn ladder<D: Real>(&self, parameters: &[D], ladder: &mut Ladder<D>) {
        ladder.add_resistor(parameters[0]);
    }

    fn impedance(&self, parameters: &[f64], _: Complex64) -> Complex64 {
        parameters[0].into()
    }
}
