//! Diffusion: semi-infinite (`W`), into a blocked layer (`Wo`) and through a layer (`Ws`).

use std::f64::consts::{PI, SQRT_2};

use super::cpe::Cpe;
use crate::model::{Impedance, Ladder, Magnitudes, Parameter, Phasor, Real};

/// `Z = A (1 - j) / sqrt(omega) = A sqrt(2 / s)`: a CPE with phi = 1/2.
pub(super) struct Warburg;

impl Impedance for Warburg {
    fn parameters(&self, magnitudes: &Magnitudes) -> Vec<Parameter> {
        vec![Parameter::positive("A", "ohm*s^-0.5", magnitudes.resistance_ohm / magnitudes.tau_s.sqrt())]
    }

    fn ladder<D: Real>(&self, parameters: &[D], ladder: &mut Ladder<D>) {
        Cpe.ladder(&[(parameters[0] * SQRT_2).recip(), D::from(0.5)], ladder);
    }

    fn impedance<D: Real>(&self, parameters: &[Phasor<D>], s: Phasor<D>) -> Phasor<D> {
        parameters[0] * SQRT_2 / s.sqrt()
    }
}

/// `Z = Z0 coth(x) / x` if blocked, or else `Z0 tanh(x) / x`, with `x = sqrt(s tau)`.
pub(super) struct FiniteWarburg {
    pub blocked: bool,
}

impl Impedance for FiniteWarburg {
    fn parameters(&self, magnitudes: &Magnitudes) -> Vec<Parameter> {
        vec![Parameter::positive("Z0", "ohm", magnitudes.resistance_ohm), Parameter::time_constant("tau", magnitudes)]
    }

    /// Mode `n` is a branch of `2 Z0 / (pi n)^2` and `tau / (pi n)^2`, where `n` is 1, 2, ... if
    /// blocked, or else 1/2, 3/2, ...
    fn ladder<D: Real>(&self, parameters: &[D], ladder: &mut Ladder<D>) {
        const MODES: i32 = 16;
        const PANELS: i32 = 10;
        const WIDTH: f64 = 0.7;
        const GAUSS: [(f64, f64); 3] =
            [(-0.774_596_669_241_483_4, 5.0 / 9.0), (0.0, 8.0 / 9.0), (0.774_596_669_241_483_4, 5.0 / 9.0)];
        let z0 = parameters[0];
        let tau = parameters[1];
        if self.blocked {
            ladder.add_capacitor(tau / z0);
        }
        let first = if self.blocked { 1.0 } else { 0.5 };
        let mut add_modes =
            |n: f64, count: f64| ladder.add_branch(z0 * (2.0 * count / (PI * n).powi(2)), tau / (PI * n).powi(2));
        (0..MODES).for_each(|k| add_modes(first + f64::from(k), 1.0));
        // The higher modes crowd into a continuum, which is integrated in ln n.
        let edge = first + f64::from(MODES) - 0.5;
        for (panel, (node, weight)) in (0..PANELS).flat_map(|panel| GAUSS.map(|point| (f64::from(panel), point))) {
            let n = edge * (WIDTH * (panel + 0.5 + 0.5 * node)).exp();
            add_modes(n, 0.5 * WIDTH * weight * n);
        }
        ladder.add_branch(z0 * (2.0 / (PI * PI * edge * (WIDTH * f64::from(PANELS)).exp())), D::zero());
    }

    fn impedance<D: Real>(&self, parameters: &[Phasor<D>], s: Phasor<D>) -> Phasor<D> {
        let x = (s * parameters[1]).sqrt();
        parameters[0] / x * if self.blocked { x.coth() } else { x.tanh() }
    }
}
