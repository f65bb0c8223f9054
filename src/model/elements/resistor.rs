//! `Z = R`.

use crate::model::{Complex64, Element, Ladder, Parameter, Real, Scales};

pub(super) struct Resistor;

impl Element for Resistor {
    fn parameters(&self, scales: &Scales) -> Vec<Parameter> {
        vec![Parameter::non_negative("R", "ohm", scales.resistance_ohm)]
    }

    fn ladder<D: Real>(&self, parameters: &[D], ladder: &mut Ladder<D>) {
        ladder.add_resistor(parameters[0]);
    }

    fn impedance(&self, parameters: &[f64], _: Complex64) -> Complex64 {
        parameters[0].into()
    }
}
