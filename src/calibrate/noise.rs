//! The residuals' wavelet variance at each time scale, by which the rows are weighted.
//!
//! A real cell's misfit is slow, so neighbouring rows are far from independent. Their Haar wavelet details are nearly
//! independent. With each detail divided by its scale's standard deviation, the sum of squares is -2 times a
//! log-likelihood, which is what the priors must be weighed against.
//!
//! The weights are tempered: each scale gets the geometric mean of its variance and that of [`SLOW_SCALE`]. With
//! untempered weights, the fast changes dominate the fit, and a discharge in the cold is predicted up to twice as
//! badly. For white noise, tempering changes nothing.

use crate::numeric::median;

/// Details of this scale span 256 fitted rows, about 20 minutes, which is how long a real cell's misfit lasts.
const SLOW_SCALE: usize = 7;
/// The number of time scales. A stretch of 2^32 rows would not fit in memory.
pub(super) const SCALES: usize = 33;
/// A coarse scale has few details. Its variance is shrunk towards that of the next finer scale, which counts as this
/// many details.
const PRIOR_DETAILS: f64 = 8.0;

/// The weighted mean of some neighbouring rows.
struct Mean {
    entries: Vec<f64>,
    /// The sum of the rows' weights, which is 0 if there are no rows.
    weight: f64,
}

/// The Haar transform of weighted rows, as they stream past. It is orthonormal, so it keeps every sum of products.
pub(super) struct Haar {
    /// At each scale, the mean that has not yet been paired with its later neighbour.
    pending: Vec<Mean>,
    /// The mean of the latest rows, which moves up the scales like the carry of a binary counter.
    carried: Mean,
    detail: Vec<f64>,
}

impl Haar {
    pub fn new(width: usize) -> Self {
        let empty = || Mean { entries: vec![0.0; width], weight: 0.0 };
        Self { pending: (0..SCALES).map(|_| empty()).collect(), carried: empty(), detail: vec![0.0; width] }
    }

    /// Merges a scale's pending mean into the carried one, and leaves their normalised difference in `detail`.
    fn merge(&mut self, scale: usize) {
        let earlier = &mut self.pending[scale];
        let total = earlier.weight + self.carried.weight;
        let norm = (earlier.weight * self.carried.weight / total).sqrt();
        let share = earlier.weight / total;
        for ((detail, later), earlier) in self.detail.iter_mut().zip(&mut self.carried.entries).zip(&earlier.entries) {
            let difference = earlier - *later;
            *detail = norm * difference;
            *later += share * difference;
        }
        self.carried.weight = total;
        earlier.weight = 0.0;
    }

    /// Calls `emit` with the scale and the entries of each detail that this row completes.
    pub fn push(&mut self, row: &[f64], weight: f64, mut emit: impl FnMut(usize, &[f64])) {
        self.carried.entries.copy_from_slice(row);
        self.carried.weight = weight;
        let mut scale = 0;
        while self.pending[scale].weight > 0.0 {
            self.merge(scale);
            emit(scale, &self.detail);
            scale += 1;
        }
        std::mem::swap(&mut self.pending[scale], &mut self.carried);
    }

    /// Emits the details that are left, and the mean of all rows. The transform can then begin again.
    pub fn finish(&mut self, mut emit: impl FnMut(usize, &[f64])) {
        self.carried.weight = 0.0;
        let mut coarsest = 0;
        for scale in 0..SCALES {
            if self.pending[scale].weight <= 0.0 {
                continue;
            }
            if self.carried.weight > 0.0 {
                self.merge(scale);
                emit(scale, &self.detail);
            } else {
                std::mem::swap(&mut self.pending[scale], &mut self.carried);
            }
            coarsest = scale;
        }
        if self.carried.weight > 0.0 {
            let norm = self.carried.weight.sqrt();
            self.carried.entries.iter_mut().for_each(|entry| *entry *= norm);
            emit(coarsest, &self.carried.entries);
        }
    }
}

/// The wavelet spectrum of one log's residuals: the details' sum of squares and their number, by time scale.
#[derive(Clone)]
pub(crate) struct WaveletSpectrum {
    squares: [f64; SCALES],
    counts: [f64; SCALES],
}

impl WaveletSpectrum {
    pub const EMPTY: Self = Self { squares: [0.0; SCALES], counts: [0.0; SCALES] };

    /// Adds one stretch's residuals, each with its weight.
    pub fn add(&mut self, residuals: impl Iterator<Item = (f64, f64)>) {
        let mut haar = Haar::new(1);
        let mut count = |scale: usize, detail: &[f64]| {
            self.squares[scale] += detail[0] * detail[0];
            self.counts[scale] += 1.0;
        };
        for (residual_v, weight) in residuals {
            haar.push(&[residual_v], weight, &mut count);
        }
        haar.finish(count);
    }

    /// The variance at each time scale, which is at least `floor_v2`. The fit absorbs much of the slowest misfit, so
    /// the variance is not allowed to fall towards coarser scales.
    fn variances(&self, floor_v2: f64) -> Variances {
        let mut variances = [0.0; SCALES];
        let mut finer_v2 = floor_v2.max(self.squares[0] / self.counts[0]);
        for (scale, variance) in variances.iter_mut().enumerate() {
            let pooled_v2 = (self.squares[scale] + PRIOR_DETAILS * finer_v2) / (self.counts[scale] + PRIOR_DETAILS);
            *variance = finer_v2.max(pooled_v2);
            finer_v2 = *variance;
        }
        variances
    }
}

type Variances = [f64; SCALES];

/// For one log, the factor on a detail of each time scale: the inverse of its tempered standard deviation.
#[derive(Clone)]
pub(crate) struct Whitening(pub [f64; SCALES]);

impl Whitening {
    pub const NONE: Self = Self([1.0; SCALES]);

    /// The whitening of each log. Without `by_time_scale`, every scale gets the variance of [`SLOW_SCALE`].
    ///
    /// No log gets a lower variance than the median log. Otherwise the fit would follow the log that it fits best
    /// ever more closely, at the others' cost.
    pub fn for_logs(spectra: &[WaveletSpectrum], floor_v2: f64, by_time_scale: bool) -> Vec<Self> {
        let log_variances: Vec<Variances> = spectra.iter().map(|spectrum| spectrum.variances(floor_v2)).collect();
        let at_scale = |scale: usize| log_variances.iter().map(|variances| variances[scale]).collect::<Vec<_>>();
        let median_variances: Variances = std::array::from_fn(|scale| median(&mut at_scale(scale)));
        let whitening = |variances: &Variances| {
            let variance = |scale: usize| variances[scale].max(median_variances[scale]);
            let tempered = |scale: usize| (variance(scale) * variance(SLOW_SCALE)).sqrt();
            Self(std::array::from_fn(|scale| tempered(if by_time_scale { scale } else { SLOW_SCALE }).sqrt().recip()))
        };
        log_variances.iter().map(whitening).collect()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::{assert_close, seeded};

    proptest! {
        #![proptest_config(seeded(64))]

        #[test]
        fn the_transform_keeps_the_weighted_sum_of_products(
            rows in prop::collection::vec((-1.0..1.0f64, -1.0..1.0f64, 0.1..3.0f64), 1..70),
        ) {
            let mut haar = Haar::new(2);
            let mut products = Vec::new();
            for &(a, b, weight) in &rows {
                haar.push(&[a, b], weight, |_, detail| products.push(detail[0] * detail[1]));
            }
            haar.finish(|_, detail| products.push(detail[0] * detail[1]));
            prop_assert_eq!(products.len(), rows.len());
            let expected: f64 = rows.iter().map(|(a, b, weight)| a * b * weight).sum();
            prop_assert!((products.iter().sum::<f64>() - expected).abs() < 1e-12);
        }
    }

    #[test]
    fn white_noise_is_weighted_by_its_deviation_at_every_scale() {
        let mut generator = <rand_chacha::ChaCha8Rng as rand::SeedableRng>::seed_from_u64(1);
        let mut spectrum = WaveletSpectrum::EMPTY;
        spectrum.add((0..200_000).map(|_| (2e-3 * crate::numeric::normal(&mut generator), 1.0)));
        for factor in &Whitening::for_logs(&[spectrum], 0.0, true)[0].0[..10] {
            assert_close(*factor, 500.0, 0.06);
        }
    }
}
