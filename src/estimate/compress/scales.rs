//! The Gram matrix of a stream of rows, split by time scale with the Haar wavelet.
//!
//! The transform is orthogonal, so the scales add up to the plain Gram matrix.

use std::f64::consts::FRAC_1_SQRT_2;

use pulp::Arch;

use super::kernels::{add_gram, rotate_pairs};

/// Rows wait until there are this many, so that each call of the kernel has work to do.
const BATCH: usize = 64;

/// The details at one scale.
#[derive(Clone)]
pub struct Scale {
    pub rows: usize,
    inner: usize,
    /// Every column against the first `inner`.
    gram: Vec<f64>,
    squares: Vec<f64>,
}

impl Scale {
    fn new(width: usize, inner: usize) -> Self {
        Self { rows: 0, inner, gram: vec![0.0; width * inner], squares: vec![0.0; width] }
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
        let mut total = scales[0].clone();
        for scale in &scales[1..] {
            total.rows += scale.rows;
            crate::estimate::linalg::add_scaled(&mut total.gram, 1.0, &scale.gram);
            crate::estimate::linalg::add_scaled(&mut total.squares, 1.0, &scale.squares);
        }
        total
    }
}

pub struct Pyramid {
    arch: Arch,
    width: usize,
    inner: usize,
    /// From the finest up: each scale, and the rows that wait to be paired there.
    levels: Vec<(Scale, Vec<f64>)>,
    detail: Vec<f64>,
    samples: usize,
}

impl Pyramid {
    pub fn new(arch: Arch, width: usize, inner: usize) -> Self {
        Self {
            arch,
            width,
            inner,
            levels: vec![(Scale::new(width, inner), Vec::new())],
            detail: Vec::new(),
            samples: 0,
        }
    }

    pub fn push(&mut self, rows: &[f64]) {
        self.samples += rows.len() / self.width;
        if self.levels[0].1.is_empty() && rows.len().is_multiple_of(2 * self.width) {
            self.pair(0, rows, [FRAC_1_SQRT_2; 2]);
        } else {
            self.levels[0].1.extend_from_slice(rows);
        }
        for level in 0..self.levels.len() {
            let waiting = self.levels[level].1.len() / self.width;
            if waiting >= BATCH {
                self.drain(level, waiting / 2, [FRAC_1_SQRT_2; 2]);
            }
        }
    }

    /// Adds the details of pairs of rows to `level`, and passes their smooth parts up.
    fn pair(&mut self, level: usize, rows: &[f64], rotation: [f64; 2]) {
        if level + 1 == self.levels.len() {
            self.levels.push((Scale::new(self.width, self.inner), Vec::new()));
        }
        self.detail.resize(rows.len() / 2, 0.0);
        let above = &mut self.levels[level + 1].1;
        let filled = above.len();
        above.resize(filled + rows.len() / 2, 0.0);
        rotate_pairs(self.arch, rows, self.width, rotation, &mut above[filled..], &mut self.detail);
        self.levels[level].0.add(self.arch, &self.detail);
    }

    fn drain(&mut self, level: usize, pairs: usize, rotation: [f64; 2]) {
        let mut waiting = std::mem::take(&mut self.levels[level].1);
        self.pair(level, &waiting[..2 * pairs * self.width], rotation);
        waiting.drain(..2 * pairs * self.width);
        self.levels[level].1 = waiting;
    }

    /// The scales from the finest to the coarsest. The last holds one row: the mean.
    pub fn finish(mut self) -> Vec<Scale> {
        let mut level = 0;
        while self.samples > 1 << level {
            // A row here sums 2^level samples, except that the last may be short.
            let (full, short) = (1usize << level, self.samples % (1 << level));
            let whole_rows = self.levels[level].1.len() / self.width - usize::from(short > 0);
            self.drain(level, whole_rows / 2, [FRAC_1_SQRT_2; 2]);
            if self.levels[level].1.len() == 2 * self.width {
                let share = |samples: usize| (samples as f64 / (full + short) as f64).sqrt();
                self.drain(level, 1, [share(full), share(short)]);
            }
            let unpaired = std::mem::take(&mut self.levels[level].1);
            self.levels[level + 1].1.extend(unpaired);
            level += 1;
        }
        self.levels.truncate(level + 1);
        let (top, mean) = &mut self.levels[level];
        top.add(self.arch, mean);
        let mut scales: Vec<Scale> = self.levels.into_iter().map(|(scale, _)| scale).collect();
        scales.iter_mut().for_each(Scale::complete);
        scales
    }
}
