//! The inductor, `Z = s L`, for the leads and the windings in a measured spectrum.

use crate::model::{Impedance, Ladder, Magnitudes, Parameter, Phasor, Real};

pub(super) struct Inductor;

impl Impedance for Inductor {
    /// At the starting value, `L / R` is the shortest time constant that is sought.
    fn parameters(&self, magnitudes: &Magnitudes) -> Vec<Parameter> {
        vec![Parameter::positive("L", "H", magnitudes.resistance_ohm * magnitudes.tau_range_s[0])]
    }

    /// Adds nothing, since no log is sampled fast enough to show an inductance.
    fn ladder<D: Real>(&self, _: &[D], _: &mut Ladder<D>) {}

    fn impedance<D: Real>(&self, parameters: &[Phasor<D>], s: Phasor<D>) -> Phasor<D> {
        let inductance = parameters[0];
        s * inductance
    }
}
