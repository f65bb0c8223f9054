//! The state of power: the constant power whose pulse ends exactly at a voltage limit.
//!
//! A pulse's *margin* is how far its last voltage stays inside the limit. The root of the margin is found by the secant
//! method, with bisection wherever a secant step would leave the bracket.

use crate::saved::Runnable;

/// The search ends when a pulse's last voltage is within this fraction of the limit.
const VOLTAGE_TOLERANCE: f64 = 5e-5;
/// The search also ends when the bracket is narrower than this fraction of the power.
const POWER_TOLERANCE: f64 = 1e-4;
const MAX_PULSES: usize = 60;

/// A pulse that was simulated.
#[derive(Clone, Copy)]
struct Pulse {
    power_w: f64,
    margin_v: f64,
}

/// The search in one direction. Each row's search starts from the result of the row before.
pub(super) struct PulseSearch {
    /// 1 for a discharge, and -1 for a charge.
    sign: f64,
    pub limit_v: f64,
    /// The size of the next pulse to try.
    power_w: f64,
    /// The secant's slope: how fast the margin falls with the power.
    volts_per_watt: f64,
    /// The size of the largest current of any pulse that ended at the limit.
    largest_current_a: f64,
}

impl PulseSearch {
    pub fn discharge(model: &Runnable, limit_v: f64) -> Self {
        Self::new(model, 1.0, limit_v)
    }

    pub fn charge(model: &Runnable, limit_v: f64) -> Self {
        Self::new(model, -1.0, limit_v)
    }

    fn new(model: &Runnable, sign: f64, limit_v: f64) -> Self {
        // The first guess is that 1 C moves the voltage by 3 %.
        let power_w = model.capacity_ah * limit_v;
        Self { sign, limit_v, power_w, volts_per_watt: 0.03 * limit_v / power_w, largest_current_a: 0.0 }
    }

    /// The largest current so far of a pulse that ended at the limit. It is negative in charge.
    pub fn extreme_current_a(&self) -> f64 {
        self.sign * self.largest_current_a
    }

    /// Returns the size of the largest power within the limit. `last_voltage_v` simulates a pulse of a signed power,
    /// and gives `None` if the battery cannot hold that power.
    pub fn solve(&mut self, mut last_voltage_v: impl FnMut(f64) -> Option<f64>) -> f64 {
        // The bracket: the last power that stayed within the limit, and the last that did not.
        let mut feasible_w = None;
        let mut infeasible_w = f64::INFINITY;
        let mut previous: Option<Pulse> = None;
        for _ in 0..MAX_PULSES {
            let power_w = self.power_w;
            let end_v = last_voltage_v(self.sign * power_w);
            // A NaN margin fails every comparison below, so a power that cannot be held counts as infeasible.
            let margin_v = end_v.map_or(f64::NAN, |volts| self.sign * (volts - self.limit_v));
            if margin_v.abs() <= VOLTAGE_TOLERANCE * self.limit_v {
                self.largest_current_a = self.largest_current_a.max(power_w / self.limit_v);
                return power_w;
            }
            if margin_v > 0.0 {
                feasible_w = Some(power_w);
            } else if power_w <= 0.0 {
                return 0.0;
            } else {
                infeasible_w = power_w;
            }

            if end_v.is_some() {
                if let Some(previous) = previous {
                    let slope = (previous.margin_v - margin_v) / (power_w - previous.power_w);
                    if slope > 0.0 && slope.is_finite() {
                        self.volts_per_watt = slope;
                    }
                }
                previous = Some(Pulse { power_w, margin_v });
            }

            let lower_w = feasible_w.unwrap_or(0.0);
            if infeasible_w - lower_w <= POWER_TOLERANCE * lower_w {
                break;
            }
            let secant_w = power_w + margin_v / self.volts_per_watt;
            self.power_w = if lower_w < secant_w && secant_w < infeasible_w {
                secant_w
            } else if feasible_w.is_none() && secant_w <= 0.0 {
                0.0
            } else {
                0.5 * (lower_w + infeasible_w)
            };
        }
        self.power_w = feasible_w.unwrap_or(0.0);
        self.power_w
    }
}
