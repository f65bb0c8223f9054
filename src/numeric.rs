//! Small statistics, seeded random streams and the parallel map that every layer uses.

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

/// The median, or NaN of nothing. Reorders `values`.
pub(crate) fn median(values: &mut [f64]) -> f64 {
    if values.is_empty() {
        return f64::NAN;
    }
    let even = values.len().is_multiple_of(2);
    let (below, &mut middle, _) = values.select_nth_unstable_by(values.len() / 2, f64::total_cmp);
    if even { 0.5 * (middle + range(below.iter().copied()).1) } else { middle }
}

/// The standard deviation of a normal distribution over its median absolute deviation.
pub(crate) const MAD_TO_SIGMA: f64 = 1.482_602_218_505_602;

/// The smallest and the largest value. NaN is passed over, and nothing gives `(inf, -inf)`.
pub(crate) fn range(values: impl IntoIterator<Item = f64>) -> (f64, f64) {
    values.into_iter().fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), value| {
        (if value < low { value } else { low }, if value > high { value } else { high })
    })
}

/// What a random stream is for. Separate streams keep one setting from changing another's draws.
#[derive(Clone, Copy)]
pub(crate) enum Stream {
    Frequency = 1,
    CurrentNoise,
    VoltageNoise,
    Start,
    Spikes,
    Jitter,
    Dropouts,
    Spread,
}

/// The `index`-th stream of its kind for a seed.
pub(crate) fn random(seed: u64, stream: Stream, index: u64) -> ChaCha8Rng {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    rng.set_stream((stream as u64) << 56 | index);
    rng
}

/// A draw from the standard normal distribution.
pub(crate) fn normal(rng: &mut ChaCha8Rng) -> f64 {
    rand_distr::Distribution::sample(&rand_distr::StandardNormal, rng)
}

/// Maps in order, in parallel. One item stays on this thread, as it may take less than starting others.
pub(crate) fn each<T: Send, U: Send>(items: Vec<T>, work: impl Fn(T) -> U + Send + Sync) -> Vec<U> {
    use rayon::prelude::*;
    if items.len() < 2 { items.into_iter().map(work).collect() } else { items.into_par_iter().map(work).collect() }
}
