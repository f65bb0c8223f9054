//! The Gram matrix of a stream of rows, split by time scale with the Haar wavelet.
//!
//! The transform is orthogonal, so the scales add up to the plain Gram matrix.

use std::f64::consts::FRAC_1_SQRT_2;

use pulp::Arch;

use super::kernels::{add_gram, rotate_pairs};
use super::{Buffer, CHUNK};

/// Rows wait until there are this many, so that each call of a kernel has work to do.
const BATCH: usize = CHUNK / 2;

/// The details at one scale.
pub struct Scale {
    pub rows: usize,
    inner: usize,
    /// Every column against the first `inner`.
    gram: Buffer,
    squares: Buffer,
}

impl Scale {
    fn new(width: usize, inner: usize) -> Self {
        Self { rows: 0, inner, gram: Buffer::zeros(width * inner), squares: Buffer::zeros(width) }
    }

    fn add(&mut self, arch: Arch, rows: &[f64]) {
        self.rows += rows.len() / self.squares.len();
        add_gram(arch, rows, self.inner, &mut self.gram, &mut self.squares);
    }

    /// Fills in what the kernel leaves out.
    fn complete(&mut self) {
        for i in 0..self.inner {
            self.squares[i] = self.gram[i * self.inner + i];
            for j in 0..i {
                self.gram[j * self.inner + i] = self.gram[i * self.inner + j];
            }
        }
    }

    /// A column against each of the first `inner`.
    pub fn row(&self, column: usize) -> &[f64] {
        &self.gram[column * self.inner..][..self.inner]
    }

    /// The first `inner` columns against each other.
    pub fn square_block(&self) -> &[f64] {
        &self.gram[..self.inner * self.inner]
    }

    /// A column against itself.
    pub fn square(&self, column: usize) -> f64 {
        self.squares[column]
    }

    pub fn sum(scales: &[Self]) -> Self {
        let mut total = Self::new(scales[0].squares.len(), scales[0].inner);
        for scale in scales {
            total.rows += scale.rows;
            crate::estimate::linalg::add_scaled(&mut total.gram, 1.0, &scale.gram);
            crate::estimate::linalg::add_scaled(&mut total.squares, 1.0, &scale.squares);
        }
        total
    }
}

/// A scale, and the rows that wait to be paired there.
struct Level {
    scale: Scale,
    waiting: Buffer,
    count: usize,
}

pub struct Pyramid {
    arch: Arch,
    width: usize,
    /// From the finest up.
    levels: Vec<Level>,
    detail: Buffer,
    samples: usize,
}

impl Pyramid {
    /// For at most `samples` rows.
    pub fn new(arch: Arch, width: usize, inner: usize, samples: usize) -> Self {
        // A level holds less than a batch between pushes, and one push brings it at most two.
        let room = |level: u32| (3 * BATCH).min((samples >> level) + 2);
        let level = |level: u32| Level {
            scale: Scale::new(width, inner),
            waiting: Buffer::zeros(room(level) * width),
            count: 0,
        };
        let levels = (0..=samples.next_power_of_two().ilog2() + 1).map(level).collect();
        Self { arch, width, levels, detail: Buffer::zeros(3 * BATCH / 2 * width), samples: 0 }
    }

    /// Takes up to a chunk of rows.
    pub fn push(&mut self, rows: &[f64]) {
        let count = rows.len() / self.width;
        self.samples += count;
        if self.levels[0].count == 0 && count == CHUNK {
            self.pair(0, Some(rows), count / 2, [FRAC_1_SQRT_2; 2]);
        } else {
            let first = &mut self.levels[0];
            first.waiting[first.count * self.width..][..rows.len()].copy_from_slice(rows);
            first.count += count;
        }
        for level in 0..self.levels.len() {
            if self.levels[level].count >= BATCH {
                self.pair(level, None, self.levels[level].count / 2, [FRAC_1_SQRT_2; 2]);
            }
        }
    }

    /// Adds the details of pairs of rows to `level`, and passes their smooth parts up. Unless the
    /// rows are given, they are the first that wait there.
    fn pair(&mut self, level: usize, given: Option<&[f64]>, pairs: usize, rotation: [f64; 2]) {
        let ([.., here], [above, ..]) = self.levels.split_at_mut(level + 1) else {
            unreachable!("there is a level above each that has a pair")
        };
        let (length, detail) = (2 * pairs * self.width, &mut self.detail[..pairs * self.width]);
        let smooth = &mut above.waiting[above.count * self.width..][..detail.len()];
        rotate_pairs(self.arch, given.unwrap_or_else(|| &here.waiting[..length]), self.width, rotation, smooth, detail);
        here.scale.add(self.arch, detail);
        above.count += pairs;
        if given.is_none() {
            here.waiting.copy_within(length..here.count * self.width, 0);
            here.count -= 2 * pairs;
        }
    }

    /// The scales from the finest to the coarsest. The last holds one row: the mean.
    pub fn finish(mut self) -> Vec<Scale> {
        let mut level = 0;
        while self.samples > 1 << level {
            // A row here sums 2^level samples, except that the last may be short.
            let (full, short) = (1usize << level, self.samples % (1 << level));
            self.pair(level, None, (self.levels[level].count - usize::from(short > 0)) / 2, [FRAC_1_SQRT_2; 2]);
            match self.levels[level].count {
                2 => self.pair(
                    level,
                    None,
                    1,
                    [full, short].map(|samples| (samples as f64 / (full + short) as f64).sqrt()),
                ),
                1 => {
                    let [here, above] = &mut self.levels[level..level + 2] else { unreachable!("two were asked for") };
                    above.waiting[above.count * self.width..][..self.width]
                        .copy_from_slice(&here.waiting[..self.width]);
                    above.count += 1;
                }
                _ => {}
            }
            level += 1;
        }
        self.levels.truncate(level + 1);
        let top = &mut self.levels[level];
        top.scale.add(self.arch, &top.waiting[..top.count * self.width]);
        let mut scales: Vec<Scale> = self.levels.into_iter().map(|level| level.scale).collect();
        scales.iter_mut().for_each(Scale::complete);
        scales
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(100))]

        #[test]
        fn the_scales_add_up_and_a_constant_has_no_details(chunks in prop::collection::vec(prop_oneof![Just(CHUNK), 0..=CHUNK], 1..60)) {
            let samples: usize = chunks.iter().sum();
            let (mut pyramid, mut next) = (Pyramid::new(Arch::new(), 8, 8, samples), 0.0);
            for count in chunks {
                pyramid.push(&(0..count).flat_map(|_| { next += 1.0; [1.0, next, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0] }).collect::<Vec<f64>>());
            }
            let (scales, n) = (pyramid.finish(), samples as f64);
            prop_assert!(scales[..scales.len() - 1].iter().all(|scale| scale.square(0) < 1e-20));
            let total = Scale::sum(&scales);
            prop_assert_eq!(total.rows, samples);
            crate::testing::assert_close(total.row(0)[1], n * (n + 1.0) / 2.0, 1e-12);
            crate::testing::assert_close(total.square(1), n * (n + 1.0) * (2.0 * n + 1.0) / 6.0, 1e-12);
        }
    }
}
