//! The Gram matrix of a stream of rows, split by time scale with the Haar wavelet.
//!
//! The transform is orthogonal, so the scales add up to the Gram matrix of the rows themselves. It is Mallat's pyramid
//! algorithm: each level pairs its rows, adds their details to its Gram matrix, and passes their smooth parts up.

use std::f64::consts::FRAC_1_SQRT_2;

use pulp::Arch;

use super::gram::Gram;
use super::haar::rotation;
use super::kernels::rotate_pairs;
use crate::numeric::simd::Buffer;

/// Rows wait until there are this many, so that each call of a kernel has work to do.
const BATCH: usize = 32;
/// The [`rotation`] of two rows that stand for equal numbers of samples.
const EQUAL_HALVES: [f64; 2] = [FRAC_1_SQRT_2; 2];

/// One time scale, and the rows that wait to be paired there.
#[derive(Default)]
struct Level {
    details: Gram,
    waiting: Buffer,
    /// The number of rows in `waiting`.
    count: usize,
}

/// One pyramid serves all parts in turn, and keeps its memory between them.
pub struct Pyramid {
    arch: Arch,
    width: usize,
    /// From the finest up. The first `height` are in use.
    levels: Vec<Level>,
    height: usize,
    /// Scratch space for the details of one call of [`pair`](Self::pair).
    detail: Buffer,
    /// The number of rows that were pushed since the reset.
    samples: usize,
}

impl Pyramid {
    pub fn new(arch: Arch) -> Self {
        Self { arch, width: 0, levels: Vec::new(), height: 0, detail: Buffer::default(), samples: 0 }
    }

    /// Empties the pyramid, for at most `samples` rows.
    pub fn reset(&mut self, width: usize, inner: usize, samples: usize) {
        self.width = width;
        self.samples = 0;
        self.height = samples.next_power_of_two().ilog2() as usize + 1;
        self.levels.resize_with(self.levels.len().max(self.height), Level::default);
        for (k, level) in self.levels[..self.height].iter_mut().enumerate() {
            level.details.reset(width, inner);
            // A level holds less than a batch between pushes. One push brings the finest level at most two more
            // batches, and each other level half of what the one below can hold.
            let capacity = if k == 0 { 3 * BATCH } else { 2 * BATCH + (BATCH >> k) + 1 };
            level.waiting.reuse(capacity.min((samples >> k) + 2) * width);
            level.count = 0;
        }
        self.detail.reuse(3 * BATCH / 2 * width);
    }

    pub fn push(&mut self, rows: &[f64]) {
        for batches in rows.chunks(2 * BATCH * self.width) {
            self.push_two_batches(batches);
        }
    }

    /// Takes at most `2 * BATCH` rows.
    fn push_two_batches(&mut self, rows: &[f64]) {
        let count = rows.len() / self.width;
        self.samples += count;
        if self.levels[0].count == 0 && count == 2 * BATCH {
            self.pair(0, Some(rows), count / 2, EQUAL_HALVES);
        } else {
            let first = &mut self.levels[0];
            first.waiting[first.count * self.width..][..rows.len()].copy_from_slice(rows);
            first.count += count;
        }
        for level in 0..self.height {
            if self.levels[level].count >= BATCH {
                self.pair(level, None, self.levels[level].count / 2, EQUAL_HALVES);
            }
        }
    }

    /// Adds the details of pairs of rows to `level`, and passes their smooth parts up. The rows are `incoming` or, if
    /// that is `None`, the first that wait at the level.
    fn pair(&mut self, level: usize, incoming: Option<&[f64]>, pairs: usize, rotation: [f64; 2]) {
        let ([.., here], [above, ..]) = self.levels.split_at_mut(level + 1) else {
            unreachable!("there is a level above each that has a pair")
        };
        let length = 2 * pairs * self.width;
        let detail = &mut self.detail[..pairs * self.width];
        let smooth = &mut above.waiting[above.count * self.width..][..detail.len()];
        let rows = incoming.unwrap_or_else(|| &here.waiting[..length]);
        rotate_pairs(self.arch, rows, self.width, rotation, smooth, detail);
        here.details.add_rows(self.arch, detail);
        above.count += pairs;
        if incoming.is_none() {
            here.waiting.copy_within(length..here.count * self.width, 0);
            here.count -= 2 * pairs;
        }
    }

    /// Pairs the rows that still wait.
    pub fn finish(&mut self) {
        let mut level = 0;
        while self.samples > 1 << level {
            // A row here stands for 2^level samples, except that the last may stand for fewer.
            let full_samples = 1usize << level;
            let short_samples = self.samples % full_samples;
            let full_rows = self.levels[level].count - usize::from(short_samples > 0);
            self.pair(level, None, full_rows / 2, EQUAL_HALVES);
            match self.levels[level].count {
                2 => self.pair(level, None, 1, rotation(full_samples, short_samples)),
                1 => self.pass_up_unpaired(level),
                _ => {}
            }
            level += 1;
        }
        self.height = level + 1;
        let top = &mut self.levels[level];
        top.details.add_rows(self.arch, &top.waiting[..top.count * self.width]);
    }

    /// Copies the one row that waits at `level`, and has no partner, to the level above.
    fn pass_up_unpaired(&mut self, level: usize) {
        let [here, above] = &mut self.levels[level..level + 2] else { unreachable!("the range has two levels") };
        above.waiting[above.count * self.width..][..self.width].copy_from_slice(&here.waiting[..self.width]);
        above.count += 1;
    }

    /// The Gram matrices after [`finish`](Self::finish), from the finest scale. The last has one row: the mean.
    pub fn time_scales(&self) -> impl Iterator<Item = &Gram> {
        self.levels[..self.height].iter().map(|level| &level.details)
    }

    pub fn finest(&self) -> &Gram {
        &self.levels[0].details
    }

    pub fn mean(&self) -> &Gram {
        &self.levels[self.height - 1].details
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::{assert_close, seeded};

    proptest! {
        #![proptest_config(seeded(100))]

        #[test]
        fn the_scales_add_up_and_a_constant_has_no_details(
            chunks in prop::collection::vec(prop_oneof![Just(2 * BATCH), 0..=5 * BATCH], 1..60),
        ) {
            let samples: usize = chunks.iter().sum();
            let mut pyramid = Pyramid::new(Arch::new());
            let mut total = Gram::default();
            let mut next = 0.0;
            pyramid.reset(8, 8, samples);
            for count in chunks {
                let row = |_| { next += 1.0; [1.0, next, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0] };
                pyramid.push(&(0..count).flat_map(row).collect::<Vec<f64>>());
            }
            pyramid.finish();
            total.reset(8, 8);
            pyramid.time_scales().for_each(|scale| total.add(scale));
            let n = samples as f64;
            prop_assert_eq!(total.rows, samples);
            assert_close(pyramid.mean().square(0), n, 1e-12);
            assert_close(total.square(0), n, 1e-12);
            assert_close(total.between(0, 1), n * (n + 1.0) / 2.0, 1e-12);
            assert_close(total.square(1), n * (n + 1.0) * (2.0 * n + 1.0) / 6.0, 1e-12);
        }
    }
}
