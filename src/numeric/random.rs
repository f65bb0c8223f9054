//! Seeded random streams, from the ChaCha8 generator.

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

/// What a random stream is for. With separate streams, one setting does not change the draws for another.
///
/// A variant's number selects its stream, so reordering the variants changes every seeded result.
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
    Switching,
    Zeros,
    Band,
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
