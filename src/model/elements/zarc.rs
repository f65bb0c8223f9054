//! The depressed arc `Z = R / (1 + (s tau)^gamma)`, as a Zarc and as a resistor in parallel with a CPE.

use std::f64::consts::PI;

use crate::model::{Impedance, Ladder, Magnitudes, Parameter, Phasor, Real};

/// Nodes on each side of the peak, and their spacing: they reach ten decades either way.
const NODES: i32 = 28;
const SPACING: f64 = 0.85;
/// A peak narrower than this in `ln tau` is one branch to within its square.
const NARROWEST: f64 = 1e-4;
const START_EXPONENT: f64 = 0.75;

/// The trapezoid rule over the density `sin(pi gamma) / (2 pi (cosh(gamma u) + cos(pi gamma)))` in
/// `u = ln(tau' / tau)`.
///
/// The density sharpens as gamma nears 1, with poles at `u = ±i delta`. The substitution
/// `sinh u = eps sinh v` crowds the nodes there, so that the rule converges equally for every gamma.
/// The middle node takes what the others leave. So at gamma = 1 it is the whole arc, while the others,
/// with no resistance, still carry the derivative.
fn add_arc<D: Real>(resistance: D, tau: D, gamma: D, ladder: &mut Ladder<D>) {
    let angle = (D::one() - gamma) * PI;
    let delta = angle / gamma;
    let eps = ((delta * delta + NARROWEST * NARROWEST) / (delta * delta + 1.0)).sqrt();
    let sine = angle.sin();
    let half_sine = (angle * 0.5).sin();
    // `(e^u, du/dv)` at a node.
    let place = |v: f64| {
        let sinh_u = eps * v.sinh();
        let cosh_u = (sinh_u * sinh_u + 1.0).sqrt();
        (sinh_u + cosh_u, eps * v.cosh() / cosh_u)
    };
    let mut middle = resistance;
    for k in 1..=NODES {
        let (ratio, slope) = place(f64::from(k) * SPACING);
        let half_sinh = (ratio.ln() * gamma * 0.5).sinh();
        let share =
            resistance * sine * slope * (SPACING / (4.0 * PI)) / (half_sinh * half_sinh + half_sine * half_sine);
        ladder.add_branch(share, tau * ratio);
        ladder.add_branch(share, tau / ratio);
        middle -= share * 2.0;
    }
    // What lies beyond, from the distribution function.
    let edge = place((f64::from(NODES) + 0.5) * SPACING).0;
    let tail = resistance * (sine / (edge.powd(gamma) - angle.cos())).atan() / (gamma * PI);
    ladder.add_branch(tail, D::zero());
    ladder.add_branch(tail, tau * edge * 100.0);
    ladder.add_branch(middle - tail * 2.0, tau);
}

pub(super) struct Zarc;

impl Impedance for Zarc {
    fn parameters(&self, magnitudes: &Magnitudes) -> Vec<Parameter> {
        vec![
            Parameter::positive("R", "ohm", magnitudes.resistance_ohm),
            Parameter::time_constant("tau", magnitudes),
            Parameter::exponent("gamma", START_EXPONENT),
        ]
    }

    fn ladder<D: Real>(&self, parameters: &[D], ladder: &mut Ladder<D>) {
        add_arc(parameters[0], parameters[1], parameters[2], ladder);
    }

    fn impedance<D: Real>(&self, parameters: &[Phasor<D>], s: Phasor<D>) -> Phasor<D> {
        parameters[0] / (1.0 + (s * parameters[1]).pow(parameters[2]))
    }
}

/// The same arc, with `tau^phi = R Q`.
pub(super) struct ParallelRq;

impl Impedance for ParallelRq {
    fn parameters(&self, magnitudes: &Magnitudes) -> Vec<Parameter> {
        vec![
            Parameter::positive("R", "ohm", magnitudes.resistance_ohm),
            Parameter::positive("Q", "S*s^phi", magnitudes.tau_s.powf(START_EXPONENT) / magnitudes.resistance_ohm),
            Parameter::exponent("phi", START_EXPONENT),
        ]
    }

    fn ladder<D: Real>(&self, parameters: &[D], ladder: &mut Ladder<D>) {
        let resistance = parameters[0];
        let q = parameters[1];
        let phi = parameters[2];
        add_arc(resistance, (resistance * q).powd(phi.recip()), phi, ladder);
    }

    fn impedance<D: Real>(&self, parameters: &[Phasor<D>], s: Phasor<D>) -> Phasor<D> {
        parameters[0] / (1.0 + s.pow(parameters[2]) * parameters[0] * parameters[1])
    }
}
