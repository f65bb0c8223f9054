//! Discretisation of an RC branch, and the reference simulation that every fast path is tested against.
//!
//! A branch has the voltage `R x`, where `tau dx/dt = i - x`. Every discretisation steps it by
//!
//! ```text
//! x += g (i - x) + h (i_next - i)
//! ```
//!
//! Here `g` is the settling gain and `h` the ramp gain. With `r = step / tau`:
//!
//! | Discretisation | `g` | `h` |
//! |---|---|---|
//! | Hold | `1 - exp(-r)` | 0 |
//! | Linear | `1 - exp(-r)` | `1 - g / r` |
//! | Mean | `1 - exp(-r)` | `g` |
//! | Euler | `r` | 0 |

use std::ops::Mul;

use serde::{Deserialize, Serialize};

use super::{Ladder, Real};

/// What the current does between two samples, and how the branches are stepped across.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Discretisation {
    /// Exact for a current that keeps each sample's value until the next.
    #[default]
    Hold,
    /// Exact for a current that changes linearly between samples.
    Linear,
    /// Forward Euler, as published. Stable only while the step is at most twice the fastest `tau`.
    Euler,
    /// Exact for a current that had each sample's value since the sample before: the mean over that step.
    Mean,
}

impl Discretisation {
    /// The settling gain `g` and the ramp gain `h` of one step, as the table in this file's header gives them.
    pub(crate) fn gains<D: Real>(self, tau_s: D, step_s: f64) -> (D, D) {
        let is_instant = tau_s.re() <= 0.0;
        if is_instant {
            let h = if matches!(self, Self::Linear | Self::Mean) { D::one() } else { D::zero() };
            return (D::one(), h);
        }
        let r = tau_s.recip() * step_s;
        if self == Self::Euler {
            return (r, D::zero());
        }
        // `1 - exp(-r)` would lose every digit for the slow branches, whose R is huge.
        let g = -(-r).exp_m1();
        match self {
            // `1 - g / r` cancels for a small `r`, so its Taylor series is used there.
            Self::Linear if r.re() < 1e-4 => (g, r * (r * (r / 24.0 - 1.0 / 6.0) + 0.5)),
            Self::Linear => (g, D::one() - g / r),
            Self::Mean => (g, g),
            Self::Hold | Self::Euler => (g, D::zero()),
        }
    }

    /// A first-order lag with this time constant, which may be an `f64` or a dual number.
    pub(crate) fn lag<T: Real>(self, tau_s: T) -> Lag<T> {
        Lag { rule: self, tau_s, step_s: 0.0, gains: (T::zero(), T::zero()) }
    }

    /// The mean current over a step.
    pub(crate) fn mean_current(self, current_a: f64, next_a: f64) -> f64 {
        match self {
            Self::Hold | Self::Euler => current_a,
            Self::Linear => 0.5 * (current_a + next_a),
            Self::Mean => next_a,
        }
    }

    /// Coulomb counting: the charge in ampere-seconds that has been taken out at each sample, starting at `first_as`.
    pub(crate) fn charge_as(self, time_s: &[f64], current_a: &[f64], first_as: f64) -> Vec<f64> {
        let mut charge = vec![first_as; time_s.len()];
        let mut total = first_as;
        for ((charge, t), i) in charge.iter_mut().skip(1).zip(time_s.windows(2)).zip(current_a.windows(2)) {
            total += self.mean_current(i[0], i[1]) * (t[1] - t[0]);
            *charge = total;
        }
        charge
    }
}

/// A first-order lag, `tau dx/dt = input - x`. It caches its gains for as long as the steps are equal.
pub(crate) struct Lag<T> {
    rule: Discretisation,
    tau_s: T,
    /// The step that `gains` were computed for.
    step_s: f64,
    gains: (T, T),
}

impl<T: Real> Lag<T> {
    /// Returns `x` after a step, given the input at the step's start and at its end.
    #[inline(always)]
    pub fn step<D: Real + Mul<T, Output = D>>(&mut self, x: D, [before, after]: [D; 2], step_s: f64) -> D {
        if step_s.to_bits() != self.step_s.to_bits() {
            self.step_s = step_s;
            self.gains = self.rule.gains(self.tau_s, step_s);
        }
        let (settling, ramp) = self.gains;
        x + (before - x) * settling + (after - before) * ramp
    }
}

/// The current that drives a simulation.
#[derive(Clone, Copy)]
pub(crate) struct Drive<'a> {
    pub rule: Discretisation,
    pub time_s: &'a [f64],
    pub current_a: &'a [f64],
}

/// The voltage across a ladder at each sample, from rest.
pub(crate) fn simulate<D: Real>(ladder: &Ladder<D>, Drive { rule, time_s, current_a }: Drive, drop_v: &mut [D]) {
    let branches: Vec<(D, D)> = ladder.branches().collect();
    let mut states = vec![D::zero(); branches.len()];
    let mut gains = Vec::with_capacity(branches.len());
    let mut gains_step_s = f64::NAN;
    let mut charge_as = 0.0;
    for (k, drop) in drop_v.iter_mut().enumerate() {
        if k > 0 {
            let step_s = time_s[k] - time_s[k - 1];
            let previous_a = current_a[k - 1];
            if step_s.to_bits() != gains_step_s.to_bits() {
                gains.clear();
                gains.extend(branches.iter().map(|&(_, tau_s)| rule.gains(tau_s, step_s)));
                gains_step_s = step_s;
            }
            for (state, &(g, h)) in states.iter_mut().zip(&gains) {
                *state += g * (-*state + previous_a) + h * (current_a[k] - previous_a);
            }
            if previous_a == 0.0 {
                // A long rest would end in subnormal numbers, which are slow.
                for state in &mut states {
                    if state.re().abs() < 1e-100 {
                        *state = D::zero();
                    }
                }
            }
            charge_as += rule.mean_current(previous_a, current_a[k]) * step_s;
        }
        let across_branches: D =
            branches.iter().zip(&states).map(|(&(resistance, _), &state)| resistance * state).sum();
        *drop = ladder.series_ohm * current_a[k] + ladder.elastance * charge_as + across_branches;
    }
}
