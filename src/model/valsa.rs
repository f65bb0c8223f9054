//! Valsa's decomposition of a CPE into a recursive ladder, and its inverse.
//!
//! ```text
//! R_k = R_1 a^(k-1)        C_k = C_1 b^(k-1)        tau_k = tau_1 q^(k-1)
//! q = a b = 0.24 / (1 + phase ripple in degrees)        a = q^phi
//! ```
//!
//! Branch 1 is the slowest, and the fastest has `tau_n = 1 / (2 pi f_max)`. With 100 branches `R_1` is 1e27 ohm, so it
//! is carried as a logarithm.

use std::f64::consts::TAU;
use std::sync::Arc;

use super::{Fineness, Grid, Ladder, Real};
use crate::error::{Result, require};

/// The most decades that the time constants may span. Beyond that, second derivatives overflow.
const MAX_DECADES: f64 = 95.0;

/// A ladder of a given length and phase ripple.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Valsa {
    /// `ln q`, where `q = a b` is the ratio of neighbouring time constants.
    pub ln_q: f64,
    pub branches: usize,
}

impl Valsa {
    pub fn new(ripple_rad: f64, branches: usize) -> Result<Self> {
        require!((0.0..=1.0).contains(&ripple_rad), "`valsa.ripple_rad` is {ripple_rad}; it must be from 0 to 1");
        let q = 0.24 / (1.0 + ripple_rad.to_degrees());
        let max_branches = (MAX_DECADES / -q.log10()) as usize;
        require!(
            (1..=max_branches).contains(&branches),
            "{branches} branches: a Valsa ladder with this ripple takes from 1 to {max_branches}"
        );
        Ok(Self { ln_q: q.ln(), branches })
    }

    /// The index, from 0, of the branch next to `omega_avg`: `ceil(n / 2 - 1)`.
    fn middle_branch(self) -> f64 {
        ((self.branches - 1) / 2) as f64
    }

    fn ln_tau_1<D: Real>(self, ln_f_max: D) -> D {
        -ln_f_max - TAU.ln() - self.ln_q * (self.branches - 1) as f64
    }

    /// `ln (omega_avg tau_1)`, with `omega_avg = (a / b)^(1/4) / (tau_1 q^middle)`.
    fn ln_omega_tau_1<D: Real>(self, phi: D) -> D {
        ((phi * 2.0 - 1.0) * 0.25 - self.middle_branch()) * self.ln_q
    }

    /// The frequency at which the ladder's magnitude equals the CPE's, as `ln omega`.
    pub fn ln_omega_avg<D: Real>(self, phi: D, ln_f_max: D) -> D {
        self.ln_omega_tau_1(phi) - self.ln_tau_1(ln_f_max)
    }

    /// `ln h`, where `Q R_1 h = 1`: `h = omega_avg^phi |Z(omega_avg)|` of the ladder with `R_1 = 1`.
    ///
    /// It serves both ways: `ln R_1 = -ln Q - ln h` decomposes, and `ln Q = -ln R_1 - ln h` reconstructs.
    pub fn ln_h<D: Real>(self, phi: D, ln_f_max: D) -> D {
        let a = (phi * self.ln_q).exp();
        let q = self.ln_q.exp();
        let mut resistance = D::one();
        let mut omega_tau = self.ln_omega_tau_1(phi).exp();
        // The real part of the ladder's impedance at `omega_avg`, and the magnitude of its imaginary part.
        let mut real = D::zero();
        let mut imaginary = D::zero();
        for _ in 0..self.branches {
            let branch_real = resistance * (omega_tau * omega_tau + 1.0).recip();
            real += branch_real;
            imaginary += branch_real * omega_tau;
            resistance *= a;
            omega_tau *= q;
        }
        // The corrective resistor adds to the real part.
        real += resistance / (D::one() - a);
        let tangent = imaginary / real;
        phi * self.ln_omega_avg(phi, ln_f_max) + real.ln() + (tangent * tangent).ln_1p() * 0.5
    }

    /// The whole ladder of a resistor in series with a CPE. Here `q` is the CPE's Q.
    pub fn in_series_with(self, resistance_ohm: f64, q: f64, phi: f64, f_max_hz: f64) -> Ladder<f64> {
        let mut ladder = Ladder::new(Arc::new(Grid::new(1.0, 1.0, Fineness::Coarse)));
        ladder.add_resistor(resistance_ohm);
        let ln_f_max = f_max_hz.ln();
        let ln_r_1 = -q.ln() - self.ln_h(phi, ln_f_max);
        self.ladder(ln_r_1, phi, ln_f_max, &mut ladder);
        ladder
    }

    /// Adds the branches and the corrective resistor `R_inf = R_1 a^n / (1 - a)`.
    pub fn ladder<D: Real>(self, ln_r_1: D, phi: D, ln_f_max: D, ladder: &mut Ladder<D>) {
        let a = (phi * self.ln_q).exp();
        let q = self.ln_q.exp();
        // The recursion starts at the fastest branch, so that a pole on the stability limit stays exactly there.
        let mut resistance = (ln_r_1 + phi * (self.ln_q * (self.branches - 1) as f64)).exp();
        let mut tau = (-ln_f_max).exp() / TAU;
        ladder.add_resistor(resistance * a / (D::one() - a));
        let inverse_a = a.recip();
        for _ in 0..self.branches {
            ladder.add_branch(resistance, tau);
            resistance *= inverse_a;
            tau /= q;
        }
    }
}
