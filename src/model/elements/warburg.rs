//! Warburg's diffusion elements: semi-infinite (`W`), into a blocked layer (`Wo`) and through a layer (`Ws`).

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
        let coefficient = parameters[0];
        let q = (coefficient * SQRT_2).recip();
        let phi = D::from(0.5);
        Cpe.ladder(&[q, phi], ladder);
    }

    fn impedance<D: Real>(&self, parameters: &[Phasor<D>], s: Phasor<D>) -> Phasor<D> {
        let coefficient = parameters[0];
        coefficient * SQRT_2 / s.sqrt()
    }
}

/// The number of slowest diffusion modes that each get a branch.
const EXACT_MODES: i32 = 16;
/// The number of quadrature panels for the higher modes.
const PANELS: i32 = 10;
/// The width of a panel in `ln n`, where `n` is the mode number.
const PANEL_WIDTH: f64 = 0.7;
/// The nodes and weights of three-point Gauss-Legendre quadrature from -1 to 1.
const GAUSS_LEGENDRE: [(f64, f64); 3] =
    [(-0.774_596_669_241_483_4, 5.0 / 9.0), (0.0, 8.0 / 9.0), (0.774_596_669_241_483_4, 5.0 / 9.0)];

/// Diffusion in a layer of finite thickness. With `x = sqrt(s tau)`, the impedance is `Z0 coth(x) / x` if the far side
/// is blocked, and `Z0 tanh(x) / x` if it is not.
pub(super) struct FiniteWarburg {
    pub blocked: bool,
}

impl Impedance for FiniteWarburg {
    fn parameters(&self, magnitudes: &Magnitudes) -> Vec<Parameter> {
        vec![Parameter::positive("Z0", "ohm", magnitudes.resistance_ohm), Parameter::time_constant("tau", magnitudes)]
    }

    /// Expands the impedance in its diffusion modes. Mode `n` is a branch with a resistance of `2 Z0 / (pi n)^2` and a
    /// time constant of `tau / (pi n)^2`. `n` is 1, 2, ... if the layer is blocked, or else 1/2, 3/2, ...
    fn ladder<D: Real>(&self, parameters: &[D], ladder: &mut Ladder<D>) {
        let z0 = parameters[0];
        let tau = parameters[1];
        // One branch stands for `count` modes around mode `n`.
        let add_modes = |ladder: &mut Ladder<D>, n: f64, count: f64| {
            ladder.add_branch(z0 * (2.0 * count / (PI * n).powi(2)), tau / (PI * n).powi(2));
        };

        if self.blocked {
            ladder.add_capacitor(tau / z0);
        }
        let first_mode = if self.blocked { 1.0 } else { 0.5 };
        for k in 0..EXACT_MODES {
            add_modes(ladder, first_mode + f64::from(k), 1.0);
        }

        // The higher modes lie so close together that their sum is taken as an integral over `ln n`.
        let continuum_start = first_mode + f64::from(EXACT_MODES) - 0.5;
        for panel in 0..PANELS {
            for (node, weight) in GAUSS_LEGENDRE {
                let n = continuum_start * (PANEL_WIDTH * (f64::from(panel) + 0.5 + 0.5 * node)).exp();
                add_modes(ladder, n, 0.5 * PANEL_WIDTH * weight * n);
            }
        }

        // The modes beyond the last panel become one instant branch.
        let remainder = 2.0 / (PI * PI * continuum_start * (PANEL_WIDTH * f64::from(PANELS)).exp());
        ladder.add_branch(z0 * remainder, D::zero());
    }

    fn impedance<D: Real>(&self, parameters: &[Phasor<D>], s: Phasor<D>) -> Phasor<D> {
        let z0 = parameters[0];
        let tau = parameters[1];
        let x = (s * tau).sqrt();
        if self.blocked { z0 / x * x.coth() } else { z0 / x * x.tanh() }
    }
}
