//! Stepping a mapped cell through a log.
//!
//! Each term is differentiated at each row by dual numbers. What follows is a linear filter, so the derivatives by
//! the maps' values go through the same filter.

use num_dual::Dual64;

use super::maps::{Basis, Maps};
use super::terms::{hysteresis_step, saturation};
use crate::data::OcvCurve;
use crate::model::{Discretisation, Real};

/// Added to each filter at each step, so that none decays into the slow subnormal numbers.
const FLOOR: f64 = 1e-60;

/// One row of a log.
#[derive(Clone, Copy)]
pub(crate) struct Inputs {
    pub time_s: f64,
    pub current_a: f64,
    pub soc: f64,
    pub temperature_c: f64,
    /// Added to the SOC where the OCV is looked up.
    pub soc_offset: f64,
}

/// The state at a run's first row.
#[derive(Clone)]
pub(crate) struct Start {
    /// One for each resistance.
    pub branch_v: Vec<f64>,
    pub hysteresis: f64,
}

impl Start {
    /// A cell that is nearly full has last been charged, and one that is nearly empty discharged.
    pub fn at_rest(maps: &Maps, soc: f64) -> Self {
        let hysteresis = ((soc - 0.85) / 0.1).clamp(0.0, 1.0) - ((0.15 - soc) / 0.1).clamp(0.0, 1.0);
        Self { branch_v: vec![0.0; maps.resistances.len()], hysteresis }
    }
}

/// A first-order lag of a value, and of its derivatives by three things.
struct Filter {
    tau_s: f64,
    state: [f64; 4],
    before: [f64; 4],
    gains: (f64, f64),
    /// What is left of the state at the start, and of that when the slopes were last asked for.
    memory: [f64; 2],
}

impl Filter {
    fn new(tau_s: f64, start: f64) -> Self {
        Self { tau_s, state: [start, 0.0, 0.0, 0.0], before: [0.0; 4], gains: (0.0, 0.0), memory: [1.0; 2] }
    }

    fn step(&mut self, input: [f64; 4]) {
        let ((g, h), before) = (self.gains, std::mem::replace(&mut self.before, input));
        for (k, state) in self.state.iter_mut().enumerate() {
            *state += g * (before[k] - *state) + h * (input[k] - before[k]) + FLOOR;
        }
        self.memory.iter_mut().for_each(|share| *share = *share * (1.0 - g) + FLOOR);
    }
}

pub(crate) struct Stepper<'a> {
    maps: &'a Maps,
    ocv: &'a OcvCurve,
    capacity_ah: f64,
    rule: Discretisation,
    /// Their derivatives are by `ln R`, by the asymmetry and by the saturation, since the slopes were last asked for.
    branches: Vec<Filter>,
    /// With its derivative by the logarithm of the rate, and by its start.
    hysteresis: [Dual64; 2],
    last: Option<Inputs>,
    step_s: f64,
    ocv_slope_v: f64,
    slopes: Vec<f64>,
}

/// `asinh(c R i) / c`. `share` is [`saturation`], or a stand-in with its value and slope at this point.
fn settled_v<D: Real>(linear_v: D, saturation_per_v2: D, share: impl Fn(D) -> D) -> D {
    linear_v * share(linear_v * linear_v * saturation_per_v2)
}

impl<'a> Stepper<'a> {
    pub fn new(maps: &'a Maps, ocv: &'a OcvCurve, capacity_ah: f64, rule: Discretisation, start: &Start) -> Self {
        Self {
            branches: maps
                .resistances
                .iter()
                .zip(&start.branch_v)
                .map(|(own, &volts)| Filter::new(own.tau_s, volts))
                .collect(),
            hysteresis: [Dual64::from(start.hysteresis), Dual64::new(start.hysteresis, 1.0)],
            slopes: vec![0.0; maps.layout().count() + maps.resistances.len() + 2],
            last: None,
            step_s: 0.0,
            ocv_slope_v: 0.0,
            maps,
            ocv,
            capacity_ah,
            rule,
        }
    }

    fn set_gains(&mut self, step_s: f64) {
        if self.last.is_none() || step_s.to_bits() != self.step_s.to_bits() {
            self.step_s = step_s;
            for filter in &mut self.branches {
                filter.gains = if filter.tau_s > 0.0 { self.rule.gains(filter.tau_s, step_s) } else { (1.0, 1.0) };
            }
        }
    }

    fn drive(&mut self, basis: &Basis, current_a: f64) {
        let per_v2 = self.maps.saturation_v.powi(-2);
        for (own, filter) in self.maps.resistances.iter().zip(&mut self.branches) {
            let (linear_v, c2) = (own.ln_ohm(basis).exp() * current_a, own.saturation * per_v2);
            // Its root and its logarithm are most of the work, so both derivatives share them.
            let at = saturation(Dual64::new(linear_v * linear_v * c2, 1.0));
            let share = |square: Dual64| Dual64::new(at.re, at.eps * square.eps);
            let by_ln_ohm = settled_v(Dual64::new(linear_v, linear_v), c2.into(), share);
            filter.step([
                by_ln_ohm.re,
                by_ln_ohm.eps,
                by_ln_ohm.eps * basis.side,
                settled_v(linear_v.into(), Dual64::new(c2, per_v2), share).eps,
            ]);
        }
    }

    /// The voltage at the next row.
    pub fn step(&mut self, row: Inputs) -> f64 {
        let (maps, last) = (self.maps, self.last.unwrap_or(row));
        self.set_gains(row.time_s - last.time_s);
        self.last = Some(row);
        let basis = maps.basis(row.soc, row.temperature_c, row.current_a);
        self.drive(&basis, row.current_a);
        let rate = maps.hysteresis.ln_rate.exp();
        let rise = -self.rule.mean_current(last.current_a, row.current_a) * self.step_s / (3600.0 * self.capacity_ah);
        self.hysteresis = [
            hysteresis_step(self.hysteresis[0], Dual64::new(rate, rate), rise),
            hysteresis_step(self.hysteresis[1], rate.into(), rise) + Dual64::new(0.0, FLOOR),
        ];
        let drop_v: f64 = self.branches.iter().map(|filter| filter.state[0]).sum();
        let (ocv_v, slope_v) = self.ocv.tangent(row.soc + row.soc_offset);
        self.ocv_slope_v = slope_v;
        let hysteresis_v = basis.coarse.of(&maps.hysteresis.volts) * self.hysteresis[0].re;
        ocv_v + maps.ocv_knots.place(row.soc).of(&maps.ocv_correction_v) + hysteresis_v - drop_v
    }

    /// The last voltage's derivative by each of the maps' values; by each branch's start, the hysteresis' start and
    /// the SOC's offset. The rows since the last call count as being at this one's SOC and temperature.
    pub fn slopes(&mut self) -> &[f64] {
        let (maps, layout, slopes) = (self.maps, self.maps.layout(), &mut self.slopes);
        let Some(row) = self.last else { return slopes };
        let (basis, on_ocv) = (maps.basis(row.soc, row.temperature_c, row.current_a), maps.ocv_knots.place(row.soc));
        for (k, filter) in self.branches.iter_mut().enumerate() {
            let (kept, [value, by_ln_ohm, by_asymmetry, by_saturation]) =
                (std::mem::replace(&mut filter.memory[1], 1.0), filter.state);
            filter.state = [value, 0.0, 0.0, 0.0];
            slopes[layout.resistance(k)].iter_mut().for_each(|slope| *slope = *slope * kept + FLOOR);
            for j in 0..2 {
                slopes[layout.ln_ohm(k).start + basis.fine.first + j] -= by_ln_ohm * basis.fine.shares[j];
                slopes[layout.asymmetry(k).start + basis.coarse.first + j] -= by_asymmetry * basis.coarse.shares[j];
                slopes[layout.activation(k).start + basis.coarse.first + j] -=
                    by_ln_ohm * basis.coarse.shares[j] * basis.arrhenius;
            }
            slopes[layout.bend(k)] -= by_ln_ohm * basis.bend;
            slopes[layout.saturation(k)] -= by_saturation;
            slopes[layout.count() + k] = -filter.memory[0];
        }
        slopes[layout.hysteresis().start..layout.count()].fill(0.0);
        for j in 0..2 {
            slopes[layout.hysteresis().start + basis.coarse.first + j] = self.hysteresis[0].re * basis.coarse.shares[j];
            slopes[layout.ocv().start + on_ocv.first + j] = on_ocv.shares[j];
        }
        let half_gap_v = basis.coarse.of(&maps.hysteresis.volts);
        slopes[layout.hysteresis_rate()] = half_gap_v * self.hysteresis[0].eps;
        slopes[layout.count() + self.branches.len()..]
            .copy_from_slice(&[half_gap_v * self.hysteresis[1].eps, self.ocv_slope_v]);
        slopes
    }
}
