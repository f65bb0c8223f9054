//! The depressed arc `Z = R / (1 + (s tau)^gamma)`, as a Zarc and as a resistor in parallel with a CPE.
//!
//! The ladder is the trapezoid rule for the arc's distribution of relaxation times (Cole-Cole). In
//! `u = ln(tau' / tau)`:
//!
//! ```text
//! density(u) = R sin(pi gamma) / (2 pi (cosh(gamma u) + cos(pi gamma)))
//! ```
//!
//! The density sharpens as gamma nears 1, with poles at `u = ±i delta`, where `delta = pi (1 - gamma) / gamma`. The
//! nodes are evenly spaced in `v`, where `sinh u = eps sinh v`. That substitution crowds them at the peak, so that the
//! rule converges equally for every gamma.

use std::f64::consts::PI;

use crate::model::{Impedance, Ladder, Magnitudes, Parameter, Phasor, Real};

/// The number of nodes on each side of the peak. They cover ten decades of `tau` either way.
const NODES: i32 = 28;
/// The spacing of the nodes in `v`.
const SPACING: f64 = 0.85;
/// The least width in `ln tau` that the nodes resolve. A narrower peak equals one branch to within this width squared.
const NARROWEST: f64 = 1e-4;
const START_EXPONENT: f64 = 0.75;

/// Adds the arc's branches to a ladder.
///
/// The middle node takes the resistance that the others leave. So at gamma = 1 it is the whole arc, while the other
/// nodes, with no resistance, still carry the derivative by gamma.
fn add_arc<D: Real>(resistance: D, tau: D, gamma: D, ladder: &mut Ladder<D>) {
    let angle = (D::one() - gamma) * PI;
    let delta = angle / gamma;
    let eps = ((delta * delta + NARROWEST * NARROWEST) / (delta * delta + 1.0)).sqrt();
    let sin_angle = angle.sin();
    let sin_half_angle = (angle * 0.5).sin();
    // Returns `tau' / tau`, which is `exp(u)`, and `du/dv`.
    let substitute = |v: f64| {
        let sinh_u = eps * v.sinh();
        let cosh_u = (sinh_u * sinh_u + 1.0).sqrt();
        (sinh_u + cosh_u, eps * v.cosh() / cosh_u)
    };

    let mut middle_ohm = resistance;
    for k in 1..=NODES {
        let (tau_ratio, du_dv) = substitute(f64::from(k) * SPACING);
        // This is `(cosh(gamma u) + cos(pi gamma)) / 2`, in a form that does not cancel.
        let sinh_half = (tau_ratio.ln() * gamma * 0.5).sinh();
        let denominator = sinh_half * sinh_half + sin_half_angle * sin_half_angle;
        let node_ohm = resistance * sin_angle * du_dv * (SPACING / (4.0 * PI)) / denominator;
        ladder.add_branch(node_ohm, tau * tau_ratio);
        ladder.add_branch(node_ohm, tau / tau_ratio);
        middle_ohm -= node_ohm * 2.0;
    }

    // Each tail beyond the nodes becomes one branch, whose resistance comes from the cumulative distribution.
    let (edge_ratio, _) = substitute((f64::from(NODES) + 0.5) * SPACING);
    let tail_ohm = resistance * (sin_angle / (edge_ratio.powd(gamma) - angle.cos())).atan() / (gamma * PI);
    ladder.add_branch(tail_ohm, D::zero());
    ladder.add_branch(tail_ohm, tau * edge_ratio * 100.0);
    ladder.add_branch(middle_ohm - tail_ohm * 2.0, tau);
}

/// `Z = R / (1 + (s tau)^gamma)`.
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
        let resistance = parameters[0];
        let tau = parameters[1];
        let gamma = parameters[2];
        add_arc(resistance, tau, gamma, ladder);
    }

    fn impedance<D: Real>(&self, parameters: &[Phasor<D>], s: Phasor<D>) -> Phasor<D> {
        let resistance = parameters[0];
        let tau = parameters[1];
        let gamma = parameters[2];
        resistance / (1.0 + (s * tau).pow(gamma))
    }
}

/// A resistor in parallel with a CPE, `Z = R / (1 + s^phi R Q)`. It is the arc with `tau^phi = R Q`.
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
        let tau = (resistance * q).powd(phi.recip());
        add_arc(resistance, tau, phi, ladder);
    }

    fn impedance<D: Real>(&self, parameters: &[Phasor<D>], s: Phasor<D>) -> Phasor<D> {
        let resistance = parameters[0];
        let q = parameters[1];
        let phi = parameters[2];
        resistance / (1.0 + s.pow(phi) * resistance * q)
    }
}
