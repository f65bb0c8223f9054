//! A bank of first-order filters, one to a vector lane: the fast way to step many branches.

use pulp::{Arch, Simd};

use super::step::{Discretisation, Drive};
use crate::numeric::simd::{Rows, lanes, padded, store};

/// Added to every input, so that no state decays into the subnormal numbers, which are slow.
const FLOOR: f64 = 1e-100;
/// `1 / tau` of the branch that is faster than any step.
const INSTANT: f64 = 1e30;
/// A decay from 1 that has fallen below this is lost beside the others, and is 0 from there on.
const SPENT: f64 = 1e-12;

/// `(1 - g, g, h)` of each lane, from the generic discretisation.
struct Gains {
    kept: Vec<f64>,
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
            let (held, ramp): (Vec<f64>, _) = taus().map(|tau_s| drive.rule.gains(tau_s, step_s)).unzip();
            Gains { kept: held.iter().map(|gain| 1.0 - gain).collect(), held, ramp }
        });
        let mut state = state.to_vec();
        state.resize(padded(taus_s.len()), 0.0);
        let rates = taus().map(|tau_s| tau_s.recip().min(INSTANT)).collect();
        Self { arch, drive, count: taus_s.len(), driven: true, gains, rates, state }
    }

    /// Free decays from 1. With the fastest first, those that are spent cost least.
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
        let width = self.state.len();
        let samples = self.drive.time_s.len();
        let mut rows = vec![0.0; CHUNK * width];
        for first in (0..samples).step_by(CHUNK) {
            self.run(first, Rows::new(&mut rows[..CHUNK.min(samples - first) * width], width));
        }
        self.state.truncate(self.count);
        self.state
    }

    /// How many of the leading lanes need no more steps.
    fn spent(&self) -> usize {
        if self.driven { 0 } else { self.state[..self.count].iter().take_while(|state| state.abs() < SPENT).count() }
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

/// `N` vectors of lanes, which a step takes to `kept x + g i + h di`. Only the first product waits for the step before.
struct Lanes<S: Simd, const N: usize> {
    state: [S::f64s; N],
    kept: [S::f64s; N],
    g: [S::f64s; N],
    h: [S::f64s; N],
}

impl<S: Simd, const N: usize> Lanes<S, N> {
    #[inline(always)]
    fn step(&mut self, simd: S, input: impl Fn(S::f64s, S::f64s) -> S::f64s) {
        for j in 0..N {
            self.state[j] = simd.mul_add_e_f64s(self.kept[j], self.state[j], input(self.g[j], self.h[j]));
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

    /// The gains of a step that is not like the others.
    #[inline(always)]
    fn set_step(&mut self, simd: S, bank: &Filters, rates: &[S::f64s; N], step_s: f64) {
        let driven = simd.splat_f64s(f64::from(bank.driven));
        for (j, &rate) in rates.iter().enumerate() {
            let x = simd.mul_f64s(simd.splat_f64s(step_s), rate);
            let gain = settled(simd, x);
            self.kept[j] = simd.sub_f64s(simd.splat_f64s(1.0), gain);
            self.g[j] = simd.mul_f64s(gain, driven);
            match bank.drive.rule {
                Discretisation::Linear => self.h[j] = simd.sub_f64s(driven, simd.div_f64s(self.g[j], x)),
                Discretisation::Mean => self.h[j] = self.g[j],
                Discretisation::Hold | Discretisation::Euler => {}
            }
        }
    }
}

/// Runs `N` vectors of lanes from `first`, with their states in registers. Each common case has a loop of its own.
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
    let mut at = Lanes::<S, N> { state: load(&bank.state), kept: zeros, g: zeros, h: zeros };
    if let Some(gains) = &bank.gains {
        at.kept = load(&gains.kept);
        at.g = load(&gains.held);
        at.h = load(&gains.ramp);
    }
    let mut rows = rows.skip(first * lanes::<S>());
    let mut rows = rows.each();
    // The pairs run out first at the last sample, whose row is then still to come.
    let steps = current_a.windows(2).zip(rows.by_ref());
    if bank.gains.is_none() {
        let rates = load(&bank.rates);
        for ((pair_a, row), pair_s) in steps.zip(time_s.windows(2)) {
            store(simd, row, at.state);
            at.set_step(simd, bank, &rates, pair_s[1] - pair_s[0]);
            at.drive(simd, pair_a);
        }
    } else if !bank.driven {
        for (_, row) in steps {
            store(simd, row, at.state);
            at.step(
                simd,
                #[inline(always)]
                |_, _| floor,
            );
        }
    } else if matches!(bank.drive.rule, Discretisation::Hold | Discretisation::Euler) {
        for (pair_a, row) in steps {
            store(simd, row, at.state);
            at.step(
                simd,
                #[inline(always)]
                |g, _| simd.mul_add_e_f64s(g, simd.splat_f64s(pair_a[0]), floor),
            );
        }
    } else {
        for (pair_a, row) in steps {
            store(simd, row, at.state);
            at.drive(simd, pair_a);
        }
    }
    if let Some(row) = rows.next() {
        store(simd, row, at.state);
    }
    S::as_mut_simd_f64s(&mut bank.state).0[first..][..N].copy_from_slice(&at.state);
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
        let mut done = bank.spent() / lanes::<S>();
        let all = bank.count.div_ceil(lanes::<S>());
        for spent in 0..done {
            rows.skip(spent * lanes::<S>()).each().for_each(|row| store(simd, row, [simd.splat_f64s(0.0)]));
        }
        while done < all {
            done += match all - done {
                1 => run_lanes::<S, 1>(simd, bank, done, first, &mut rows),
                2 => run_lanes::<S, 2>(simd, bank, done, first, &mut rows),
                3 | 6 => run_lanes::<S, 3>(simd, bank, done, first, &mut rows),
                5 | 9 | 10 => run_lanes::<S, 5>(simd, bank, done, first, &mut rows),
                _ => run_lanes::<S, 4>(simd, bank, done, first, &mut rows),
            };
        }
    }
}
