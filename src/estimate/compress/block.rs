//! The compressed problem: a stretch of log as a triangular factor, with the nuisance projected out.

use pulp::Arch;

use super::kernels::{PAD, combine, padded};
use super::scales::{Pyramid, Scale};
use super::{CHUNK, Design};
use crate::estimate::linalg::{Cholesky, add_scaled, dot};
use crate::estimate::objective::Projection;
use crate::estimate::voltage::Trace;

/// One stretch, compressed for any number of cells that share its current and weights.
pub struct Block<'a> {
    pub design: Design<'a>,
    pub scales: Vec<Scale>,
    pub total: Scale,
    /// The nuisance columns, then the features.
    order: Vec<usize>,
    /// How many of those are nuisance, with the finest OCV correction.
    nuisance: usize,
    pub factor: Cholesky,
    /// For each scale, the degrees of freedom that the first `k` nuisance columns take from it.
    leverage: Vec<Vec<f64>>,
}

impl<'a> Block<'a> {
    pub fn new(design: Design<'a>, traces: &[&Trace], weights: Option<&[f64]>) -> Self {
        let (columns, arch) = (design.columns(), design.frame.arch);
        let width = padded(columns + traces.len());
        let mut pyramid = Pyramid::new(arch, width, padded(columns), design.stretch.len());
        let mut drops = [[0.0; CHUNK]; PAD];
        design.for_each_chunk(width, |samples, rows| {
            // Eight cells at a time, so that each row's cache line is visited once.
            for (first, eight) in (columns..).step_by(PAD).zip(traces.chunks(PAD)) {
                eight.iter().zip(&mut drops).for_each(|(trace, drops)| trace.write_drops(samples.clone(), drops));
                for (k, row) in (0..CHUNK).zip(rows.chunks_exact_mut(width)) {
                    match &mut row[first..][..eight.len()] {
                        entries @ [_, _, _, _, _, _, _, _] => {
                            entries.copy_from_slice(&drops.each_ref().map(|drops| drops[k]))
                        }
                        entries => entries.iter_mut().zip(&drops).for_each(|(entry, drops)| *entry = drops[k]),
                    }
                }
            }
            let kept = weights.map_or(samples.len(), |weights| apply_weights(rows, width, &weights[samples]));
            pyramid.push(&rows[..kept * width]);
        });
        let scales = pyramid.finish();
        let total = Scale::sum(&scales);
        let mut order = design.nuisance(design.level);
        let nuisance = order.len();
        order.extend(design.features());
        let factor = Cholesky::new(order.len(), |i, j| total.row(order[i])[order[j]]);
        let mut block = Self { design, scales, total, order, nuisance, factor, leverage: Vec::new() };
        block.leverage = block.leverage();
        block
    }

    fn leverage(&self) -> Vec<Vec<f64>> {
        let mut leverage = vec![vec![0.0]; self.scales.len()];
        let mut product = vec![0.0; self.inner()];
        for k in 0..self.nuisance {
            let mut direction = vec![0.0; k + 1];
            direction[k] = 1.0;
            self.factor.backward(&mut direction);
            let direction = self.scatter(&direction, &[]);
            for (taken, scale) in leverage.iter_mut().zip(&self.scales) {
                combine(self.arch(), &direction, scale.square_block(), &mut product);
                taken.push(taken[k] + dot(&direction, &product).clamp(0.0, 1.0));
            }
        }
        leverage
    }

    pub fn arch(&self) -> Arch {
        self.design.frame.arch
    }

    /// The length of a vector of coefficients.
    pub fn inner(&self) -> usize {
        padded(self.design.columns())
    }

    /// The column of a cell's voltage drop.
    pub fn target(&self, cell: usize) -> usize {
        self.design.columns() + cell
    }

    pub fn nuisance(&self, level: usize) -> &[usize] {
        let unused = self.design.hats(self.design.level).len() - self.design.hats(level).len();
        &self.order[..self.nuisance - unused]
    }

    pub fn features(&self) -> &[usize] {
        &self.order[self.nuisance..]
    }

    /// The degrees of freedom that a scale keeps after the nuisance is projected out.
    pub fn freedom(&self, scale: usize, level: usize) -> f64 {
        self.scales[scale].rows as f64 - self.leverage[scale][self.nuisance(level).len()]
    }

    /// Coefficients by column, from those of the leading nuisance columns and of the features.
    fn scatter(&self, nuisance: &[f64], features: &[f64]) -> Vec<f64> {
        let mut coefficients = vec![0.0; self.inner()];
        for (&column, value) in self.order.iter().zip(nuisance).chain(self.features().iter().zip(features)) {
            coefficients[column] += value;
        }
        coefficients
    }

    /// A cell's drop in the orthonormal basis of the first `count` columns.
    fn rotated(&self, cell: usize, count: usize) -> Vec<f64> {
        let products = self.total.row(self.target(cell));
        let mut rotated: Vec<f64> = self.order[..count].iter().map(|&column| products[column]).collect();
        self.factor.forward(&mut rotated);
        rotated
    }

    /// Coefficients by column: `weights` on the features, and the nuisance that best fits what
    /// they leave of the cell's drop. With no cell, that is the features with the nuisance projected out.
    pub fn coefficients(&self, level: usize, cell: Option<usize>, weights: &[f64]) -> Vec<f64> {
        let count = self.nuisance(level).len();
        let mut left = cell.map_or_else(|| vec![0.0; count], |cell| self.rotated(cell, count));
        for (feature, &weight) in weights.iter().enumerate() {
            add_scaled(&mut left, -weight, self.factor.row(self.nuisance + feature));
        }
        self.factor.backward(&mut left);
        self.scatter(&left, weights)
    }
}

/// Scales each row by the root of its weight, and closes up those that have none. Returns how many remain.
fn apply_weights(rows: &mut [f64], width: usize, weights: &[f64]) -> usize {
    let mut kept = 0;
    for (k, weight) in weights.iter().enumerate().filter(|&(_, &weight)| weight > 0.0) {
        rows.copy_within(k * width..(k + 1) * width, kept * width);
        let root = weight.sqrt();
        rows[kept * width..][..width].iter_mut().for_each(|value| *value *= root);
        kept += 1;
    }
    kept
}

/// The least-squares problem of one cell over all blocks, in a few dozen rows.
pub struct Compressed {
    arch: Arch,
    /// One padded row for each feature.
    matrix: Vec<f64>,
    target: Vec<f64>,
    floor: f64,
}

impl Compressed {
    pub fn new(blocks: &[Block], cell: usize, level: usize) -> Self {
        let rows = |block: &Block| block.nuisance(level).len()..block.order.len();
        let length = padded(blocks.iter().map(|block| rows(block).len()).sum());
        let mut matrix = vec![0.0; blocks[0].features().len() * length];
        let (mut target, mut floor) = (Vec::with_capacity(length), 0.0);
        for block in blocks {
            for (feature, row) in matrix.chunks_exact_mut(length).enumerate() {
                let part = &block.factor.row(block.nuisance + feature)[rows(block).start..];
                row[target.len()..][..part.len()].copy_from_slice(part);
            }
            let rotated = block.rotated(cell, block.order.len());
            floor += (block.total.square(block.target(cell)) - dot(&rotated, &rotated)).max(0.0);
            target.extend_from_slice(&rotated[rows(block)]);
        }
        target.resize(length, 0.0);
        Self { arch: blocks[0].arch(), matrix, target, floor }
    }
}

impl Projection for Compressed {
    fn target(&self) -> &[f64] {
        &self.target
    }

    fn floor(&self) -> f64 {
        self.floor
    }

    fn apply(&self, features: &[f64], out: &mut [f64]) {
        combine(self.arch, features, &self.matrix, out);
    }
}
