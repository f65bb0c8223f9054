//! A bank of first-order filters, one to a vector lane: the fast way to step many branches.

use pulp::{Arch, Simd};

use super::step::{Discretisation, Drive};
use crate::numeric::simd::{Rows, lanes, padded, store};

/// Added to every input, so that no state decays into the subnormal numbers, which are slow.
const FLOOR: f64 = 1e-100;
/// `1 / tau` of the branch that is faster than any step.
const INSTANT: f64 = 1e30;
/// A decay from 1 that has fallen below this is lost in round-off, and needs no more steps.
const SPENT: f64 = 1e-18;

/// `(g, h)` of each lane, from the generic discretisation.
struct Gains {
    held: Vec<f64>,
    ramp: Vec<f64>,
}

pub(crate) struct Filters<'a> {
    arch: Arch,
    drive: Drive<'a>,
    count: usize,
    /// Whether the current drives the lanes, or they only decay.
    driven: bool,
    /// Known in advance if all steps are the same.
    gains: Option<Gains>,
    rates: Vec<f64>,
    state: Vec<f64>,
}

impl<'a> Filters<'a> {
    /// The responses of unit branches, from `state`, or from rest if that is empty. `even_s` is the step, if all are the same.
    pub fn responses(arch: Arch, drive: Drive<'a>, even_s: Option<f64>, taus_s: &[f64], state: &[f64]) -> Self {
        let taus = || taus_s.iter().copied().chain(std::iter::repeat(0.0)).take(padded(taus_s.len()));
        let gains = even_s.map(|step_s| {
            let (held, ramp) = taus().map(|tau_s| drive.rule.gains(tau_s, step_s)).unzip();
            Gains { held, ramp }
        });
        let mut state = state.to_vec();
        state.resize(padded(taus_s.len()), 0.0);
        let rates = taus().map(|tau_s| tau_s.recip().min(INSTANT)).collect();
        Self { arch, drive, count: taus_s.len(), driven: true, gains, rates, state }
    }

    /// Free decays from 1. With the slowest first, those that are spent cost least.
    pub fn decays(arch: Arch, drive: Drive<'a>, even_s: Option<f64>, taus_s: &[f64]) -> Self {
        Self { driven: false, ..Self::responses(arch, drive, even_s, taus_s, &vec![1.0; taus_s.len()]) }
    }

    pub fn count(&self) -> usize {
        self.count
    }

    /// Writes the states to the start of each row, from sample `first` on, and steps on to the next
    /// sample. What follows them in a row may be overwritten with finite numbers.
    pub fn run(&mut self, first: usize, rows: Rows) {
        let arch = self.arch;
        arch.dispatch(Run { bank: self, first, rows });
    }

    /// The state of each lane at the last sample.
    pub fn last_state(mut self) -> Vec<f64> {
        const CHUNK: usize = 64;
        let (width, samples) = (self.state.len(), self.drive.time_s.len());
        let mut rows = vec![0.0; CHUNK * width];
        for first in (0..samples).step_by(CHUNK) {
            self.run(first, Rows::new(&mut rows[..CHUNK.min(samples - first) * width], width));
        }
        self.state.truncate(self.count);
        self.state
    }

    /// How many of the leading lanes still need steps.
    fn live(&self) -> usize {
        if self.driven {
            return self.count;
        }
        self.state[..self.count].iter().rposition(|state| state.abs() > SPENT).map_or(0, |last| last + 1)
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
    first_sample: usize,
    rows: &mut Rows,
) -> usize {
    let (time_s, current_a) = (&bank.drive.time_s[first_sample..], &bank.drive.current_a[first_sample..]);
    let load = |lanes: &[f64]| -> [S::f64s; N] { std::array::from_fn(|j| S::as_simd_f64s(lanes).0[first + j]) };
    let (mut state, rates, driven) = (load(&bank.state), load(&bank.rates), simd.splat_f64s(f64::from(bank.driven)));
    let (floor, one, zero) = (simd.splat_f64s(FLOOR), simd.splat_f64s(1.0), simd.splat_f64s(0.0));
    // x' = (1 - g) x + g i + h di, where only the last operation waits for the sample before.
    let (mut kept, mut g, mut h) = ([one; N], [zero; N], [zero; N]);
    if let Some(gains) = &bank.gains {
        (g, h) = (load(&gains.held), load(&gains.ramp));
        for j in 0..N {
            (kept[j], g[j], h[j]) =
                (simd.sub_f64s(one, g[j]), simd.mul_f64s(g[j], driven), simd.mul_f64s(h[j], driven));
        }
    }
    let (uneven, rule) = (bank.gains.is_none(), bank.drive.rule);
    for (k, row) in rows.skip(first * lanes::<S>()).each().enumerate() {
        store(simd, row, state);
        let Some(&[current, next]) = current_a.get(k..k + 2) else { break };
        if uneven {
            let step = simd.splat_f64s(time_s[k + 1] - time_s[k]);
            for j in 0..N {
                let x = simd.mul_f64s(step, rates[j]);
                let gain = settled(simd, x);
                (kept[j], g[j]) = (simd.sub_f64s(one, gain), simd.mul_f64s(gain, driven));
                if rule == Discretisation::Linear {
                    h[j] = simd.sub_f64s(driven, simd.div_f64s(g[j], x));
                } else if rule == Discretisation::Mean {
                    h[j] = g[j];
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

struct Run<'a, 'b, 'r> {
    bank: &'a mut Filters<'b>,
    first: usize,
    rows: Rows<'r>,
}

impl pulp::WithSimd for Run<'_, '_, '_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { bank, first, mut rows } = self;
        let (mut done, live) = (0, bank.live().div_ceil(lanes::<S>()));
        while done < live {
            done += match live - done {
                1 => run_lanes::<S, 1>(simd, bank, done, first, &mut rows),
                2 => run_lanes::<S, 2>(simd, bank, done, first, &mut rows),
                3 | 5 | 6 => run_lanes::<S, 3>(simd, bank, done, first, &mut rows),
                _ => run_lanes::<S, 4>(simd, bank, done, first, &mut rows),
            };
        }
        for spent in (live * lanes::<S>()..bank.count).step_by(lanes::<S>()) {
            for row in rows.skip(spent).each() {
                store(simd, row, [simd.splat_f64s(0.0)]);
            }
        }
    }
}
