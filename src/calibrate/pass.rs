//! One pass over a stretch: its residuals and their gradients, whitened and summed into normal equations.
//!
//! The rows go through a Haar transform, and each detail is multiplied by its time scale's [`Whitening`] factor.

use super::noise::{Haar, SCALES, Whitening};
use super::stretches::Stretch;
use super::structure::Structure;
use crate::model::open::{Cell, Columns, Sensitivities};
use crate::numeric::Gaussian;

/// Rows are multiplied in chunks of this many.
const CHUNK_ROWS: usize = 96;
/// Within a chunk, a column is left out if a large change of its unknown moves no row by this many standard deviations.
/// Most columns are left out, since a knot has no effect away from its SOC.
const NEGLIGIBLE_EFFECT: f64 = 1e-5;

/// Sums the products of whitened rows. The last entry of a row is its target.
pub(crate) struct Accumulator {
    haar: Haar,
    whitening: Whitening,
    gram: GramBuilder,
}

/// Adds rows to the normal equations in chunks, and skips the columns that are negligible within a chunk.
struct GramBuilder {
    sums: Gaussian,
    /// For each entry of a row, the size of a large change of its unknown.
    unknown_scales: Vec<f64>,
    /// The rows that are not yet added, by time scale. Coarser scales are kept apart, as fewer of their columns are
    /// negligible.
    chunks: Vec<Vec<f64>>,
    /// Scratch space for each column's largest magnitude in a chunk.
    largest: Vec<f64>,
    /// Scratch space for a chunk's rows without the negligible columns.
    packed: Vec<f64>,
}

impl GramBuilder {
    fn push(&mut self, scale: usize, detail: &[f64], factor: f64) {
        self.chunks[scale].extend(detail.iter().map(|entry| entry * factor));
        if self.chunks[scale].len() == CHUNK_ROWS * detail.len() {
            self.flush(scale);
        }
    }

    /// Adds the chunk of this time scale to the normal equations, and empties it.
    fn flush(&mut self, scale: usize) {
        let width = self.unknown_scales.len();
        let chunk = &mut self.chunks[scale];
        self.largest.fill(0.0);
        for row in chunk.chunks_exact(width) {
            for (largest, entry) in self.largest.iter_mut().zip(row) {
                *largest = if entry.abs() > *largest { entry.abs() } else { *largest };
            }
        }
        let is_kept = |&k: &usize| k + 1 == width || self.largest[k] * self.unknown_scales[k] > NEGLIGIBLE_EFFECT;
        let columns: Vec<usize> = (0..width).filter(is_kept).collect();
        self.packed.clear();
        for row in chunk.chunks_exact(width) {
            self.packed.extend(columns.iter().map(|&k| row[k]));
        }
        self.sums.add_rows(&columns, &self.packed);
        chunk.clear();
    }
}

impl Accumulator {
    /// `unknown_scales` has the size of a large change of each unknown.
    pub fn new(unknown_scales: &[f64], whitening: &Whitening) -> Self {
        let width = unknown_scales.len() + 1;
        let gram = GramBuilder {
            sums: Gaussian::new(unknown_scales.len()),
            unknown_scales: [unknown_scales, &[1.0]].concat(),
            chunks: vec![Vec::new(); SCALES],
            largest: vec![0.0; width],
            packed: Vec::new(),
        };
        Self { haar: Haar::new(width), whitening: whitening.clone(), gram }
    }

    pub fn push(&mut self, row: &[f64], weight: f64) {
        self.haar.push(row, weight, |scale, detail| self.gram.push(scale, detail, self.whitening.0[scale]));
    }

    /// Ends the Haar transform, since the next row does not follow the last one in time.
    pub fn end_run(&mut self) {
        self.haar.finish(|scale, detail| self.gram.push(scale, detail, self.whitening.0[scale]));
    }

    pub fn finish(mut self) -> Gaussian {
        self.end_run();
        // The partial chunks of all time scales are added as one.
        let remaining_rows = self.gram.chunks.concat();
        self.gram.chunks[0] = remaining_rows;
        self.gram.flush(0);
        self.gram.sums
    }
}

/// One stretch under one model.
#[derive(Clone, Copy)]
pub(super) struct Pass<'a> {
    pub structure: &'a Structure,
    pub cell: Cell<'a>,
    pub stretch: &'a Stretch,
    pub offset_a: f64,
    /// The robust loss's factor on the weight of each block.
    pub robust_weights: &'a [f64],
}

impl Pass<'_> {
    /// Calls `visit` with each fitted row's index, entries and weight. The entries are the voltage's derivatives with
    /// respect to the `free_states` of `start` and to the structure's unknowns, and then the residual: the measured
    /// less the modelled voltage.
    pub fn for_each_row(self, start: &[f64], free_states: &[usize], mut visit: impl FnMut(usize, &[f64], f64)) {
        let columns = Columns::of(self.cell.model);
        let coefficients = self.structure.coefficients.iter().map(|&k| columns.coefficient(k));
        let gradient_columns: Vec<usize> = free_states.iter().copied().chain(coefficients).collect();
        let offset_entry = self.structure.offsets[self.stretch.log].map(|unknown| free_states.len() + unknown);
        let target = free_states.len() + self.structure.unknowns.len();

        let mut entries = vec![0.0; target + 1];
        let mut model = Sensitivities::new(self.cell, start, self.offset_a);
        for ((row, block), robust_weight) in self.stretch.blocks().zip(self.robust_weights) {
            let modelled_v = model.advance(block);
            if self.stretch.voltage_v[row].is_nan() {
                continue;
            }
            let gradient = model.gradient();
            for (entry, &column) in entries.iter_mut().zip(&gradient_columns) {
                *entry = gradient[column];
            }
            if let Some(offset_entry) = offset_entry {
                entries[offset_entry] = gradient[columns.offset()];
            }
            entries[target] = self.stretch.voltage_v[row] - modelled_v;
            visit(row, &entries, self.stretch.weights[row] * robust_weight);
        }
    }
}
