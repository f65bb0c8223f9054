//! Steps a cell through a requested power or current, and gives the current that flows, the SOC and the OCV.

use super::cycling::Cycling;
use crate::data::OcvCurve;
use crate::error::{Result, require};

/// Outside its band, the SOC is pulled back with this time constant.
const RESTORATION_S: f64 = 3600.0;
/// A simulated cell may pass full or empty by this much.
const MAX_SOC_OVERSHOOT: f64 = 0.02;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum LoadKind {
    /// The load is in watts. The reserve's controller adds the power that keeps the SOC in its band.
    Power,
    /// The load is in amperes.
    Current,
}

pub(super) struct Demand {
    /// The load at each step, from the start of the warm-up.
    pub load: Vec<f64>,
    pub kind: LoadKind,
    pub step_s: f64,
    /// The steps before the log begins. They polarise the cell, and leave its SOC alone.
    pub warm_up: usize,
    pub ocv: OcvCurve,
    /// The capacity at the first sample.
    pub capacity_as: f64,
    /// The capacity at the last sample, as a share of the first. The capacity changes linearly in between.
    pub last_capacity_share: f64,
    pub soc0: f64,
    pub soc_band: f64,
    pub cycling: Cycling,
}

/// The course of a cell, with one value for each step of the load.
pub(super) struct Run {
    pub current_a: Vec<f64>,
    pub ocv_v: Vec<f64>,
    pub soc: Vec<f64>,
}

/// The current that delivers a power: the smaller root of `(emf - R i) i = P`.
fn current_for_power_a(power_w: f64, emf_v: f64, instant_ohm: f64) -> Result<f64> {
    let discriminant = emf_v * emf_v - 4.0 * instant_ohm * power_w;
    require!(
        discriminant >= 0.0 && emf_v > 0.0,
        "the simulated cell cannot give {power_w:.1} W; lower `synth.droop_w_per_hz`"
    );
    Ok(2.0 * power_w / (emf_v + discriminant.sqrt()))
}

impl Demand {
    fn capacity_as_at(&self, sample: usize) -> f64 {
        let age = sample.saturating_sub(self.warm_up) as f64 / (self.load.len() - self.warm_up - 1) as f64;
        self.capacity_as * (1.0 + age * (self.last_capacity_share - 1.0))
    }

    /// How far the cycles have taken the SOC below its start.
    fn discharged_at(&self, sample: usize) -> f64 {
        self.cycling.discharged(sample.saturating_sub(self.warm_up) as f64 * self.step_s)
    }

    /// Steps through the load. `slow_drop_v` is called with a sample's index and the current of the step before, and
    /// returns the drop that earlier current has left at that sample.
    pub fn meet(&self, instant_ohm: f64, mut slow_drop_v: impl FnMut(usize, f64) -> f64) -> Result<Run> {
        let column = || Vec::with_capacity(self.load.len());
        let mut run = Run { current_a: column(), ocv_v: column(), soc: column() };
        let mut soc = self.soc0;
        let mut current_a = 0.0;
        let mut ocv = self.ocv.walk();
        // Without cycles, the SOC band is kept away from full and empty. With cycles, the band follows their schedule.
        let first_centre = if self.cycling.depth > 0.0 { self.soc0 } else { self.soc0.clamp(0.25, 0.75) };
        let advice = match self.kind {
            LoadKind::Power => "lower `synth.droop_w_per_hz`, or raise the capacity",
            LoadKind::Current => "check --capacity, --soc0 and --discharge",
        };
        for (k, &load) in self.load.iter().enumerate() {
            require!(
                (-MAX_SOC_OVERSHOOT..=1.0 + MAX_SOC_OVERSHOOT).contains(&soc),
                "the simulated cell is {} after {:.0} s; {advice}",
                if soc < 0.0 { "empty" } else { "full" },
                (k - self.warm_up) as f64 * self.step_s
            );
            let ocv_v = ocv(soc);
            let capacity_as = self.capacity_as_at(k);
            let centre = first_centre - self.discharged_at(k);
            let scheduled_a = (self.discharged_at(k + 1) - self.discharged_at(k)) * capacity_as / self.step_s;
            let load_current_a = match self.kind {
                LoadKind::Current => load,
                LoadKind::Power => {
                    let excess = soc - soc.clamp(centre - self.soc_band, centre + self.soc_band);
                    let power_w = load + excess * capacity_as * ocv_v / RESTORATION_S.max(self.step_s);
                    let emf_v = ocv_v - slow_drop_v(k, current_a) - instant_ohm * scheduled_a;
                    current_for_power_a(power_w, emf_v, instant_ohm)?
                }
            };
            current_a = scheduled_a + load_current_a;
            run.current_a.push(current_a);
            run.ocv_v.push(ocv_v);
            run.soc.push(soc);
            if k >= self.warm_up {
                soc -= current_a * self.step_s / capacity_as;
            }
        }
        Ok(run)
    }
}
