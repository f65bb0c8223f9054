//! One pass over a stretch: its residuals and their gradients, whitened and summed into normal equations.

use super::noise::{Haar, SCALES, Whitening};
use super::stretches::Stretch;
use super::structure::Structure;
use crate::model::open::{Cell, Columns, Sensitivities};
use crate::numeric::Gaussian;

/// Rows are multiplied in chunks of so many.
const CHUNK_ROWS: usize = 96;
/// Within a chunk, a column is left out if a large change of its unknown moves no row by this many standard deviations.
/// Most are, since a knot has no effect away from its SOC.
const NEGLIGIBLE: f64 = 1e-5;

/// Sums the products of whitened rows. The last entry of a row is its target.
pub(crate) struct Accumulator {
    haar: Haar,
    whitening: Whitening,
    products: Products,
}

struct Products {
    sums: Gaussian,
    /// For each entry of a row, a large change of its unknown.
    units: Vec<f64>,
    /// Rows that wait, by scale, since the coarser ones have more columns.
    chunks: Vec<Vec<f64>>,
    largest: Vec<f64>,
    packed: Vec<f64>,
}

impl Products {
    fn push(&mut self, scale: usize, detail: &[f64], factor: f64) {
        self.chunks[scale].extend(detail.iter().map(|entry| entry * factor));
        if self.chunks[scale].len() == CHUNK_ROWS * detail.len() {
            self.multiply(scale);
        }
    }

    fn multiply(&mut self, scale: usize) {
        let width = self.units.len();
        let chunk = &mut self.chunks[scale];
        self.largest.fill(0.0);
        for row in chunk.chunks_exact(width) {
            for (largest, entry) in self.largest.iter_mut().zip(row) {
                *largest = if entry.abs() > *largest { entry.abs() } else { *largest };
            }
        }
        let matters = |&k: &usize| k + 1 == width || self.largest[k] * self.units[k] > NEGLIGIBLE;
        let columns: Vec<usize> = (0..width).filter(matters).collect();
        self.packed.clear();
        for row in chunk.chunks_exact(width) {
            self.packed.extend(columns.iter().map(|&k| row[k]));
        }
        self.sums.add_rows(&columns, &self.packed);
        chunk.clear();
    }
}

impl Accumulator {
    /// `units` has a large change of each unknown.
    pub fn new(units: &[f64], whitening: &Whitening) -> Self {
        let width = units.len() + 1;
        let products = Products {
            sums: Gaussian::new(units.len()),
            units: [units, &[1.0]].concat(),
            chunks: vec![Vec::new(); SCALES],
            largest: vec![0.0; width],
            packed: Vec::new(),
        };
        Self { haar: Haar::new(width), whitening: whitening.clone(), products }
    }

    pub fn push(&mut self, row: &[f64], weight: f64) {
        self.haar.push(row, weight, |scale, detail| self.products.push(scale, detail, self.whitening.0[scale]));
    }

    /// Says that the next row does not follow the last one.
    pub fn end_run(&mut self) {
        self.haar.finish(|scale, detail| self.products.push(scale, detail, self.whitening.0[scale]));
    }

    pub fn finish(mut self) -> Gaussian {
        self.end_run();
        let rest = self.products.chunks.concat();
        self.products.chunks[0] = rest;
        self.products.multiply(0);
        self.products.sums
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
    /// Calls `visit` with each fitted row's place, entries and weight. The entries are the voltage's derivatives by the
    /// `free_states` of `start` and by the structure's unknowns, and then the measured less the modelled voltage.
    pub fn for_each_row(self, start: &[f64], free_states: &[usize], mut visit: impl FnMut(usize, &[f64], f64)) {
        let columns = Columns::of(self.cell.model);
        let coefficients = self.structure.coefficients.iter().map(|&k| columns.coefficient(k));
        let sources: Vec<usize> = free_states.iter().copied().chain(coefficients).collect();
        let offset = self.structure.offsets[self.stretch.log].map(|unknown| free_states.len() + unknown);
        let target = free_states.len() + self.structure.unknowns.len();

        let mut entries = vec![0.0; target + 1];
        let mut model = Sensitivities::new(self.cell, start, self.offset_a);
        for ((row, block), robust_weight) in self.stretch.blocks().zip(self.robust_weights) {
            let modelled_v = model.advance(block);
            if self.stretch.voltage_v[row].is_nan() {
                continue;
            }
            let gradient = model.gradient();
            for (entry, &source) in entries.iter_mut().zip(&sources) {
                *entry = gradient[source];
            }
            if let Some(offset) = offset {
                entries[offset] = gradient[columns.offset()];
            }
            entries[target] = self.stretch.voltage_v[row] - modelled_v;
            visit(row, &entries, self.stretch.weights[row] * robust_weight);
        }
    }
}
