//! A bank of first-order filters: the responses of unit branches, one to a vector lane.

use std::ops::Range;

use pulp::{Arch, Simd, WithSimd};

use super::kernels::{kernel, lanes, padded};
use crate::model::Discretisation;

/// Added to every input, so that no state decays into the subnormal numbers, which are slow.
const FLOOR: f64 = 1e-100;
/// `1 / tau` of the branch that is faster than any step.
const INSTANT: f64 = 1e30;

pub struct Filters {
    arch: Arch,
    rule: Discretisation,
    /// `(g, h)` of each lane from the generic discretisation, when all steps are the same.
    gains: Option<(Vec<f64>, Vec<f64>)>,
    rates: Vec<f64>,
    /// 1 where the current drives the lane, and 0 where it only decays.
    driven: Vec<f64>,
    state: Vec<f64>,
}

impl Filters {
    /// Branches driven by the current, from `state` or from rest, then free decays from 1.
    pub fn new(
        arch: Arch,
        rule: Discretisation,
        even_s: Option<f64>,
        driven_s: &[f64],
        state: &[f64],
        decays_s: &[f64],
    ) -> Self {
        let count = driven_s.len() + decays_s.len();
        let taus = || driven_s.iter().chain(decays_s).copied().chain(std::iter::repeat(0.0)).take(padded(count));
        let lane = |k: usize| if k < driven_s.len() { (1.0, state.get(k).copied().unwrap_or(0.0)) } else { (0.0, 1.0) };
        let (driven, state) = (0..padded(count)).map(lane).unzip();
        let gains = even_s.map(|step_s| taus().map(|tau_s| rule.gains(tau_s, step_s)).unzip());
        Self { arch, rule, gains, rates: taus().map(|tau_s| tau_s.recip().min(INSTANT)).collect(), driven, state }
    }

    /// Writes the state at each of `samples` to the start of a row, and steps on to the next sample.
    pub fn run(&mut self, time_s: &[f64], current_a: &[f64], samples: Range<usize>, rows: &mut [f64], width: usize) {
        if !self.state.is_empty() {
            run(
                self.arch,
                self,
                &time_s[samples.start..],
                &current_a[samples.start..],
                &mut rows[..samples.len() * width],
                width,
            );
        }
    }

    /// The state of each lane at the last sample.
    pub fn state_after(mut self, time_s: &[f64], current_a: &[f64]) -> Vec<f64> {
        const CHUNK: usize = 64;
        let width = self.state.len();
        let mut rows = vec![0.0; CHUNK * width];
        for first in (0..time_s.len()).step_by(CHUNK) {
            self.run(time_s, current_a, first..time_s.len().min(first + CHUNK), &mut rows, width);
        }
        self.state
    }
}

/// `1 - exp(-x)` for `x >= 0`: a Taylor series at `x / 128`, doubled seven times.
#[inline(always)]
fn settled<S: Simd>(simd: S, x: S::f64s) -> S::f64s {
    const TAYLOR: [f64; 9] = [362_880.0, 40_320.0, 5040.0, 720.0, 120.0, 24.0, 6.0, 2.0, 1.0];
    let y = simd.mul_f64s(simd.min_f64s(x, simd.splat_f64s(40.0)), simd.splat_f64s(-1.0 / 128.0));
    let mut series = simd.splat_f64s(0.0);
    for factorial in TAYLOR {
        series = simd.mul_add_e_f64s(series, y, simd.splat_f64s(1.0 / factorial));
    }
    let mut exp_m1 = simd.mul_f64s(series, y);
    for _ in 0..7 {
        exp_m1 = simd.mul_f64s(exp_m1, simd.add_f64s(exp_m1, simd.splat_f64s(2.0)));
    }
    simd.neg_f64s(exp_m1)
}

/// Runs `N` vectors of lanes from `first`, with their states in registers.
#[inline(always)]
fn run_lanes<S: Simd, const N: usize>(
    simd: S,
    bank: &mut Filters,
    first: usize,
    time_s: &[f64],
    current_a: &[f64],
    rows: &mut [f64],
    width: usize,
) -> usize {
    let load = |lanes: &[f64]| -> [S::f64s; N] { std::array::from_fn(|j| S::as_simd_f64s(lanes).0[first + j]) };
    let (mut state, driven, rates) = (load(&bank.state), load(&bank.driven), load(&bank.rates));
    let (floor, one, zero) = (simd.splat_f64s(FLOOR), simd.splat_f64s(1.0), simd.splat_f64s(0.0));
    // x' = (1 - g) x + g i + h di, where only the last operation waits for the sample before.
    let (mut kept, mut g, mut h) = ([one; N], [zero; N], [zero; N]);
    if let Some(gains) = &bank.gains {
        (g, h) = (load(&gains.0), load(&gains.1));
        for j in 0..N {
            (kept[j], g[j], h[j]) =
                (simd.sub_f64s(one, g[j]), simd.mul_f64s(g[j], driven[j]), simd.mul_f64s(h[j], driven[j]));
        }
    }
    let (uneven, ramps) = (bank.gains.is_none(), bank.rule == Discretisation::Linear);
    for (k, row) in rows.chunks_exact_mut(width).enumerate() {
        S::as_mut_simd_f64s(row).0[first..][..N].copy_from_slice(&state);
        let Some(&[current, next]) = current_a.get(k..k + 2) else { break };
        if uneven {
            let step = simd.splat_f64s(time_s[k + 1] - time_s[k]);
            for j in 0..N {
                let x = simd.mul_f64s(step, rates[j]);
                let gain = settled(simd, x);
                (kept[j], g[j]) = (simd.sub_f64s(one, gain), simd.mul_f64s(gain, driven[j]));
                if ramps {
                    h[j] = simd.sub_f64s(driven[j], simd.div_f64s(g[j], x));
                }
            }
        }
        for j in 0..N {
            let input = simd.mul_add_e_f64s(h[j], simd.splat_f64s(next - current), floor);
            state[j] =
                simd.mul_add_e_f64s(kept[j], state[j], simd.mul_add_e_f64s(g[j], simd.splat_f64s(current), input));
        }
    }
    S::as_mut_simd_f64s(&mut bank.state).0[first..][..N].copy_from_slice(&state);
    N
}

kernel! {
    fn run(simd, bank: &'a mut Filters, time_s: &'a [f64], current_a: &'a [f64], rows: &'a mut [f64], width: usize) {
        let (mut done, count) = (0, bank.state.len() / lanes::<S>());
        while done < count {
            done += match count - done {
                1 => run_lanes::<S, 1>(simd, bank, done, time_s, current_a, rows, width),
                2 | 3 => run_lanes::<S, 2>(simd, bank, done, time_s, current_a, rows, width),
                _ => run_lanes::<S, 4>(simd, bank, done, time_s, current_a, rows, width),
            };
        }
    }
}
