//! The uncompressed problem, with one residual for each sample.

use std::ops::Range;

use pulp::Arch;

use super::case::Case;
use super::compress::kernels::{combine, multiply, padded};
use super::linalg::add_scaled;
use super::objective::Projection;

struct Part {
    rows: Range<usize>,
    root_weights: Vec<f64>,
    /// An orthonormal basis of the weighted nuisance: one padded row for each sample.
    basis: Vec<f64>,
}

/// Weights a simulated drop, and projects the nuisance out of it.
pub(super) struct Direct {
    arch: Arch,
    parts: Vec<Part>,
    target: Vec<f64>,
}

impl Direct {
    pub fn new(case: &Case, level: usize) -> Self {
        let mut drops = vec![0.0; case.frame.log.len()];
        let mut parts = Vec::new();
        for (k, (block, trace)) in case.blocks.iter().zip(&case.voltage.traces).enumerate() {
            let (rows, nuisance) = (trace.stretch.rows.clone(), block.nuisance(level));
            let root_weights: Vec<f64> =
                (0..rows.len()).map(|sample| case.weights(k).map_or(1.0, |weights| weights[sample].sqrt())).collect();
            let width = padded(nuisance.len().max(1));
            let mut basis = vec![0.0; rows.len() * width];
            block.design.for_each_chunk(block.inner(), |samples, chunk| {
                for (sample, row) in samples.zip(chunk.chunks_exact(block.inner())) {
                    let out = &mut basis[sample * width..][..nuisance.len()];
                    out.iter_mut().zip(nuisance).for_each(|(out, &column)| *out = row[column] * root_weights[sample]);
                    block.factor.forward(out);
                }
            });
            trace.write_drops(0..rows.len(), &mut drops[rows.clone()]);
            parts.push(Part { rows, root_weights, basis });
        }
        drops.iter_mut().filter(|drop| drop.is_nan()).for_each(|drop| *drop = 0.0);
        let mut direct = Self { arch: case.frame.arch, parts, target: Vec::new() };
        let mut target = vec![0.0; drops.len()];
        direct.apply(&drops, &mut target);
        direct.target = target;
        direct
    }
}

impl Projection for Direct {
    fn target(&self) -> &[f64] {
        &self.target
    }

    fn floor(&self) -> f64 {
        0.0
    }

    fn apply(&self, features: &[f64], out: &mut [f64]) {
        out.fill(0.0);
        for part in &self.parts {
            let out = &mut out[part.rows.clone()];
            for ((out, feature), root) in out.iter_mut().zip(&features[part.rows.clone()]).zip(&part.root_weights) {
                *out = feature * root;
            }
            let (mut along, mut explained) = (vec![0.0; part.basis.len() / out.len()], vec![0.0; out.len()]);
            combine(self.arch, out, &part.basis, &mut along);
            multiply(self.arch, &part.basis, &along, &mut explained);
            add_scaled(out, -1.0, &explained);
        }
    }
}
