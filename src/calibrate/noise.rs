//! The residuals' variance at each time scale, by which the rows are weighted.
//!
//! A real cell's misfit is slow, so neighbouring rows are far from independent. Their Haar wavelet details nearly are. With
//! each detail over its scale's standard deviation, the sum of squares is -2 times a log-likelihood, as the priors need.
//!
//! The weights are tempered: a scale's variance is the geometric mean of its own and that of a slow scale. With the full
//! weights, the fast changes decide alone, and a discharge in the cold is predicted up to twice as badly. For white noise
//! the two are the same.

use crate::numeric::median;

/// Details of this scale span 256 fitted rows, about 20 minutes, which is how long a real cell's misfit lasts.
const SLOW_SCALE: usize = 7;
/// A stretch of 2^32 rows would not fit in memory.
pub(super) const SCALES: usize = 33;
/// A coarse scale has few details. It is drawn to the scale below it, as if that had given it so many more.
const BORROWED_DETAILS: f64 = 8.0;

/// The weighted mean of some neighbouring rows.
struct Mean {
    entries: Vec<f64>,
    /// 0 for no rows.
    weight: f64,
}

/// The Haar transform of weighted rows, as they stream past. It is orthonormal, so it keeps every sum of products.
pub(super) struct Haar {
    /// At each scale, what waits for its neighbour.
    waiting: Vec<Mean>,
    carried: Mean,
    detail: Vec<f64>,
}

impl Haar {
    pub fn new(width: usize) -> Self {
        let empty = || Mean { entries: vec![0.0; width], weight: 0.0 };
        Self { waiting: (0..SCALES).map(|_| empty()).collect(), carried: empty(), detail: vec![0.0; width] }
    }

    /// Merges what waits at a scale into what is carried, and leaves their difference in `detail`.
    fn merge(&mut self, scale: usize) {
        let earlier = &mut self.waiting[scale];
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
        while self.waiting[scale].weight > 0.0 {
            self.merge(scale);
            emit(scale, &self.detail);
            scale += 1;
        }
        std::mem::swap(&mut self.waiting[scale], &mut self.carried);
    }

    /// Emits the details that are left, and the mean of all rows. The transform can then begin again.
    pub fn finish(&mut self, mut emit: impl FnMut(usize, &[f64])) {
        self.carried.weight = 0.0;
        let mut coarsest = 0;
        for scale in 0..SCALES {
            if self.waiting[scale].weight <= 0.0 {
                continue;
            }
            if self.carried.weight > 0.0 {
                self.merge(scale);
                emit(scale, &self.detail);
            } else {
                std::mem::swap(&mut self.waiting[scale], &mut self.carried);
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

/// The sums of squares of one log's residuals, by scale.
#[derive(Clone)]
pub(crate) struct Spectrum {
    squares: [f64; SCALES],
    counts: [f64; SCALES],
}

impl Spectrum {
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

    /// The fit takes up much of the slowest misfit, so no scale counts as quieter than a faster one.
    fn variances(&self, least_v2: f64) -> Variances {
        let mut faster_v2 = least_v2.max(self.squares[0] / self.counts[0]);
        std::array::from_fn(|scale| {
            let pooled_v2 =
                (self.squares[scale] + BORROWED_DETAILS * faster_v2) / (self.counts[scale] + BORROWED_DETAILS);
            faster_v2 = faster_v2.max(pooled_v2);
            faster_v2
        })
    }
}

type Variances = [f64; SCALES];

/// For one log, the factor on a detail of each scale.
#[derive(Clone)]
pub(crate) struct Whitening(pub [f64; SCALES]);

impl Whitening {
    pub const NONE: Self = Self([1.0; SCALES]);

    /// For each log. Without `by_time_scale`, all its scales count as the slow one does.
    ///
    /// No log counts as quieter than the median one. Else the fit would follow the log that it fits best ever more
    /// closely, at the others' cost.
    pub fn of_logs(spectra: &[Spectrum], least_v2: f64, by_time_scale: bool) -> Vec<Self> {
        let of_logs: Vec<Variances> = spectra.iter().map(|spectrum| spectrum.variances(least_v2)).collect();
        let at_scale = |scale: usize| of_logs.iter().map(|variances| variances[scale]).collect::<Vec<_>>();
        let usual: Variances = std::array::from_fn(|scale| median(&mut at_scale(scale)));
        let whitening = |variances: &Variances| {
            let variance = |scale: usize| variances[scale].max(usual[scale]);
            let tempered = |scale: usize| (variance(scale) * variance(SLOW_SCALE)).sqrt();
            Self(std::array::from_fn(|scale| tempered(if by_time_scale { scale } else { SLOW_SCALE }).sqrt().recip()))
        };
        of_logs.iter().map(whitening).collect()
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
        let mut spectrum = Spectrum::EMPTY;
        spectrum.add((0..200_000).map(|_| (2e-3 * crate::numeric::normal(&mut generator), 1.0)));
        for factor in &Whitening::of_logs(&[spectrum], 0.0, true)[0].0[..10] {
            assert_close(*factor, 500.0, 0.06);
        }
    }
}
