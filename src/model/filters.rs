//! A bank of first-order filters, one in each SIMD lane: the fast way to step many RC branches.
//!
//! Each lane takes the step of `step.rs`, with its settling gain `g` and ramp gain `h`, in the form
//!
//! ```text
//! x = (1 - g) x + g i + h (i_next - i)
//! ```

use pulp::{Arch, Simd};

use super::step::{Discretisation, Drive};
use crate::numeric::simd::{Rows, lanes, padded, store};

/// Added to every input, so that no state decays into the subnormal numbers, which are slow.
const FLOOR: f64 = 1e-100;
/// The rate `1 / tau` that stands for the instant branch, which is faster than any step.
const INSTANT_RATE: f64 = 1e30;
/// A free decay from 1 that has fallen below this is negligible beside the others, and is written as 0 from there on.
const NEGLIGIBLE_DECAY: f64 = 1e-12;

/// For each lane, `1 - g`, `g` and `h`, from [`Discretisation::gains`].
struct Gains {
    decay: Vec<f64>,
    settling: Vec<f64>,
    ramp: Vec<f64>,
}

pub(crate) struct Filters<'a> {
    arch: Arch,
    drive: Drive<'a>,
    /// The number of filters. The vectors below are padded beyond it.
    count: usize,
    /// Whether the current drives the lanes, or they only decay.
    driven: bool,
    /// The gains, if all steps are the same. Otherwise they are computed at each step from `rates`.
    gains: Option<Gains>,
    /// `1 / tau` of each lane.
    rates: Vec<f64>,
    state: Vec<f64>,
}

impl<'a> Filters<'a> {
    /// The responses of branches of 1 ohm to the current. They start from `state`, or from rest if that is empty.
    /// `even_s` is the step, if all steps are the same.
    pub fn responses(arch: Arch, drive: Drive<'a>, even_s: Option<f64>, taus_s: &[f64], state: &[f64]) -> Self {
        let lane_count = padded(taus_s.len());
        let padded_taus_s = || taus_s.iter().copied().chain(std::iter::repeat(0.0)).take(lane_count);
        let gains = even_s.map(|step_s| {
            let (settling, ramp): (Vec<f64>, _) = padded_taus_s().map(|tau_s| drive.rule.gains(tau_s, step_s)).unzip();
            Gains { decay: settling.iter().map(|gain| 1.0 - gain).collect(), settling, ramp }
        });
        let mut state = state.to_vec();
        state.resize(lane_count, 0.0);
        let rates = padded_taus_s().map(|tau_s| tau_s.recip().min(INSTANT_RATE)).collect();
        Self { arch, drive, count: taus_s.len(), driven: true, gains, rates, state }
    }

    /// Free decays from 1. Put the fastest first: leading lanes that have decayed to nothing are no longer stepped.
    pub fn decays(arch: Arch, drive: Drive<'a>, even_s: Option<f64>, taus_s: &[f64]) -> Self {
        Self { driven: false, ..Self::responses(arch, drive, even_s, taus_s, &vec![1.0; taus_s.len()]) }
    }

    pub fn count(&self) -> usize {
        self.count
    }

    /// For each row, from sample `first` on, writes the states to the start of the row and steps to the next sample.
    /// The rest of a row may be overwritten with finite numbers.
    pub fn run(&mut self, first: usize, rows: Rows) {
        let arch = self.arch;
        arch.dispatch(Run { bank: self, first, rows });
    }

    /// The state of each lane at the last sample.
    pub fn last_state(mut self) -> Vec<f64> {
        const CHUNK: usize = 64;
        let width = self.state.len();
        let samples = self.drive.time_s.len();
        let mut rows = vec![0.0; CHUNK * width];
        for first in (0..samples).step_by(CHUNK) {
            self.run(first, Rows::new(&mut rows[..CHUNK.min(samples - first) * width], width));
        }
        self.state.truncate(self.count);
        self.state
    }

    /// The number of leading lanes that have decayed to nothing, and need no more steps.
    fn decayed_lanes(&self) -> usize {
        if self.driven {
            return 0;
        }
        self.state[..self.count].iter().take_while(|state| state.abs() < NEGLIGIBLE_DECAY).count()
    }
}

/// `1 - exp(-x)` for `x >= 0`, by scaling and squaring: a Taylor series at `x / 128`, whose argument is doubled seven
/// times.
#[inline(always)]
fn one_minus_exp<S: Simd>(simd: S, x: S::f64s) -> S::f64s {
    const FACTORIALS: [f64; 9] = [362_880.0, 40_320.0, 5040.0, 720.0, 120.0, 24.0, 6.0, 2.0, 1.0];
    let y = simd.mul_f64s(simd.min_f64s(x, simd.splat_f64s(40.0)), simd.splat_f64s(-1.0 / 128.0));
    let mut series = simd.splat_f64s(0.0);
    for factorial in FACTORIALS {
        series = simd.mul_add_e_f64s(series, y, simd.splat_f64s(1.0 / factorial));
    }
    let mut exp_m1 = simd.mul_f64s(series, y);
    for _ in 0..7 {
        exp_m1 = simd.mul_f64s(exp_m1, simd.add_f64s(exp_m1, simd.splat_f64s(2.0)));
    }
    simd.neg_f64s(exp_m1)
}

/// `N` vectors of lanes, which a step takes to `decay x + g i + h di`. Only the first product depends on the step
/// before.
struct Lanes<S: Simd, const N: usize> {
    state: [S::f64s; N],
    decay: [S::f64s; N],
    g: [S::f64s; N],
    h: [S::f64s; N],
}

impl<S: Simd, const N: usize> Lanes<S, N> {
    #[inline(always)]
    fn step(&mut self, simd: S, input: impl Fn(S::f64s, S::f64s) -> S::f64s) {
        for j in 0..N {
            self.state[j] = simd.mul_add_e_f64s(self.decay[j], self.state[j], input(self.g[j], self.h[j]));
        }
    }

    /// Steps from one current to the next.
    #[inline(always)]
    fn drive(&mut self, simd: S, pair_a: &[f64]) {
        let [current, change, floor] = [pair_a[0], pair_a[1] - pair_a[0], FLOOR].map(
            #[inline(always)]
            |value| simd.splat_f64s(value),
        );
        self.step(
            simd,
            #[inline(always)]
            |g, h| simd.mul_add_e_f64s(g, current, simd.mul_add_e_f64s(h, change, floor)),
        );
    }

    /// Computes the gains for one step, in a log whose steps are uneven.
    #[inline(always)]
    fn set_step(&mut self, simd: S, bank: &Filters, rates: &[S::f64s; N], step_s: f64) {
        let driven = simd.splat_f64s(f64::from(bank.driven));
        for (j, &rate) in rates.iter().enumerate() {
            let x = simd.mul_f64s(simd.splat_f64s(step_s), rate);
            let gain = one_minus_exp(simd, x);
            self.decay[j] = simd.sub_f64s(simd.splat_f64s(1.0), gain);
            self.g[j] = simd.mul_f64s(gain, driven);
            match bank.drive.rule {
                Discretisation::Linear => self.h[j] = simd.sub_f64s(driven, simd.div_f64s(self.g[j], x)),
                Discretisation::Mean => self.h[j] = self.g[j],
                Discretisation::Hold | Discretisation::Euler => {}
            }
        }
    }
}

/// Runs `N` vectors of lanes, from the vector `first` on, with their states in registers. Each common case has a
/// separate loop. Returns `N`.
#[inline(always)]
fn run_lanes<S: Simd, const N: usize>(
    simd: S,
    bank: &mut Filters,
    first: usize,
    first_sample: usize,
    rows: &mut Rows,
) -> usize {
    let time_s = &bank.drive.time_s[first_sample..];
    let current_a = &bank.drive.current_a[first_sample..];
    let load = |lanes: &[f64]| -> [S::f64s; N] { std::array::from_fn(|j| S::as_simd_f64s(lanes).0[first + j]) };
    let floor = simd.splat_f64s(FLOOR);
    let zeros = [simd.splat_f64s(0.0); N];
    let mut block = Lanes::<S, N> { state: load(&bank.state), decay: zeros, g: zeros, h: zeros };
    if let Some(gains) = &bank.gains {
        block.decay = load(&gains.decay);
        block.g = load(&gains.settling);
        block.h = load(&gains.ramp);
    }
    let mut rows = rows.skip(first * lanes::<S>());
    let mut rows = rows.each();
    // The last sample starts no step, so these loops leave its row to the store after them.
    let steps = current_a.windows(2).zip(rows.by_ref());
    if bank.gains.is_none() {
        let rates = load(&bank.rates);
        for ((pair_a, row), pair_s) in steps.zip(time_s.windows(2)) {
            store(simd, row, block.state);
            block.set_step(simd, bank, &rates, pair_s[1] - pair_s[0]);
            block.drive(simd, pair_a);
        }
    } else if !bank.driven {
        for (_, row) in steps {
            store(simd, row, block.state);
            block.step(
                simd,
                #[inline(always)]
                |_, _| floor,
            );
        }
    } else if matches!(bank.drive.rule, Discretisation::Hold | Discretisation::Euler) {
        for (pair_a, row) in steps {
            store(simd, row, block.state);
            block.step(
                simd,
                #[inline(always)]
                |g, _| simd.mul_add_e_f64s(g, simd.splat_f64s(pair_a[0]), floor),
            );
        }
    } else {
        for (pair_a, row) in steps {
            store(simd, row, block.state);
            block.drive(simd, pair_a);
        }
    }
    if let Some(row) = rows.next() {
        store(simd, row, block.state);
    }
    S::as_mut_simd_f64s(&mut bank.state).0[first..][..N].copy_from_slice(&block.state);
    N
}

/// The arguments of [`Filters::run`], for dispatch to the processor's instruction set.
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
        let mut done = bank.decayed_lanes() / lanes::<S>();
        let vectors = bank.count.div_ceil(lanes::<S>());
        for decayed in 0..done {
            rows.skip(decayed * lanes::<S>()).each().for_each(|row| store(simd, row, [simd.splat_f64s(0.0)]));
        }
        while done < vectors {
            done += match vectors - done {
                1 => run_lanes::<S, 1>(simd, bank, done, first, &mut rows),
                2 => run_lanes::<S, 2>(simd, bank, done, first, &mut rows),
                3 | 6 => run_lanes::<S, 3>(simd, bank, done, first, &mut rows),
                5 | 9 | 10 => run_lanes::<S, 5>(simd, bank, done, first, &mut rows),
                _ => run_lanes::<S, 4>(simd, bank, done, first, &mut rows),
            };
        }
    }
}
