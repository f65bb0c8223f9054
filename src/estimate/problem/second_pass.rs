//! The second pass over a log: the residual of each sample, for cells that are solved.
//!
//! Each stretch's nuisance parameters are recovered by back-substitution. The columns are then generated again, a chunk
//! of rows at a time, and multiplied by their weights to give the modelled drop.

use std::ops::Range;
use std::sync::Arc;

use pulp::Arch;

use super::first_pass::inner_samples;
use super::linearised::Linearised;
use super::moments::Moments;
use crate::estimate::terms::{CHUNK_ROWS, Terms};
use crate::numeric::kernels::{combine_each, multiply};
use crate::numeric::parallel_map;
use crate::numeric::simd::{Buffer, PAD, padded};

/// Residuals are summed in runs of this many samples, which spreads the cost of each call.
const RUN: usize = 8 * CHUNK_ROWS;
/// From this many cells on, transposing each chunk of rows into columns costs less than it saves.
const MIN_CELLS_TO_TRANSPOSE: usize = 4;

pub struct Residuals {
    pub moments: Moments,
    /// Measured minus modelled voltage at each row of the log, NaN where there is none. Empty unless it is kept.
    pub by_row_v: Vec<f64>,
}

/// The residuals of each model. Models that shared the first pass share this one too. `keep_rows` fills `by_row_v`.
pub fn residuals(models: &[&Linearised], keep_rows: bool) -> Vec<Residuals> {
    let share_a_pass = |a: usize, b: usize| Arc::ptr_eq(&models[a].compressed, &models[b].compressed);
    let mut indices: Vec<usize> = (0..models.len()).collect();
    indices.sort_by_cached_key(|&k| (0..models.len()).find(|&first| share_a_pass(first, k)));
    let groups = indices.chunk_by(|&a, &b| share_a_pass(a, b));
    let by_group = parallel_map(groups.collect(), |group| {
        let sharers: Vec<&Linearised> = group.iter().map(|&k| models[k]).collect();
        shared_pass(&sharers, keep_rows)
    });
    // The results go back into the order of `models`.
    let mut indexed: Vec<(usize, Residuals)> = indices.iter().copied().zip(by_group.into_iter().flatten()).collect();
    indexed.sort_by_key(|&(index, _)| index);
    indexed.into_iter().map(|(_, residuals)| residuals).collect()
}

/// One pass for models that have the same columns.
fn shared_pass(models: &[&Linearised], keep_rows: bool) -> Vec<Residuals> {
    let design = &models[0].compressed.design;
    let log = design.log;
    // The hat functions that no cell uses have no weight, and need not be generated.
    let segments = models.iter().map(|model| model.segments).max().unwrap_or(design.max_segments);
    let rows_kept = if keep_rows { log.whole.len() } else { 0 };
    let mut by_cell: Vec<Residuals> =
        models.iter().map(|_| Residuals { moments: Moments::default(), by_row_v: vec![f64::NAN; rows_kept] }).collect();
    // Each cell's run has room before it for the last residual of the run before.
    let mut runs = Buffer::zeros(models.len() * (PAD + RUN));
    for (k, stretch) in log.stretches.iter().enumerate() {
        let terms = Terms::new(log, stretch, &design.circuit, design.half_width, segments);
        let columns = terms.shared_columns().end;
        let width = padded(columns);
        let weights: Vec<Vec<f64>> = models.iter().map(|model| column_weights(model, k, &terms, width)).collect();
        let mut transposed = (models.len() >= MIN_CELLS_TO_TRANSPOSE).then(|| Buffer::zeros(columns * CHUNK_ROWS));
        terms.for_each_chunk(width, |samples, rows| {
            let offset = samples.start % RUN;
            if let Some(transposed) = &mut transposed {
                transpose(rows, width, transposed);
                multiply_transposed(log.arch, transposed, &weights, &mut runs[PAD + offset..]);
            } else {
                for (weights, run) in weights.iter().zip(runs.chunks_exact_mut(PAD + RUN)) {
                    multiply(log.arch, rows, weights, &mut run[PAD + offset..]);
                }
            }
            let is_run_complete = offset + CHUNK_ROWS == RUN || samples.end == stretch.len();
            if is_run_complete {
                for ((residuals, model), run) in by_cell.iter_mut().zip(models).zip(runs.chunks_exact_mut(PAD + RUN)) {
                    residuals.add_run(model, k, samples.start - offset..samples.end, &mut run[PAD - 1..]);
                }
            }
        });
        if keep_rows {
            // The model does not hold at the edges, where the logger's filter would need rows beyond the stretch.
            let inner = inner_samples(stretch, design.half_width);
            for residuals in &mut by_cell {
                let by_sample_v = &mut residuals.by_row_v[stretch.rows.clone()];
                by_sample_v[..inner.start].fill(f64::NAN);
                by_sample_v[inner.end..].fill(f64::NAN);
            }
        }
    }
    by_cell
}

/// Copies rows of this `width` into `columns`, each of which is [`CHUNK`] long.
fn transpose(rows: &[f64], width: usize, columns: &mut [f64]) {
    for (k, column) in columns.chunks_exact_mut(CHUNK_ROWS).enumerate() {
        for (entry, row) in column.iter_mut().zip(rows.chunks_exact(width)) {
            *entry = row[k];
        }
    }
}

/// Multiplies a transposed chunk by each cell's weights. The cells' results lie `PAD + RUN` apart in `runs`.
fn multiply_transposed(arch: Arch, columns: &[f64], weights: &[Vec<f64>], runs: &mut [f64]) {
    // The decays that have died away come first, and add nothing.
    let zero_columns =
        columns.chunks_exact(CHUNK_ROWS).take_while(|column| column.iter().all(|&entry| entry == 0.0)).count();
    let factors: Vec<&[f64]> = weights.iter().map(|weights| &weights[zero_columns..]).collect();
    combine_each(arch, &factors, &columns[zero_columns * CHUNK_ROWS..], CHUNK_ROWS, PAD + RUN, runs);
}

/// The weight of every column of a stretch: its nuisance parameters, and then the weights of the shared columns.
fn column_weights(model: &Linearised, stretch: usize, terms: &Terms, width: usize) -> Vec<f64> {
    let nuisance = &model.compressed.sums.parts[stretch];
    let mut weights = nuisance.solve(terms.nuisance_columns(model.segments), model.target, &model.weights);
    weights.resize(width, 0.0);
    weights[terms.shared_columns()].copy_from_slice(&model.weights);
    weights
}

/// The columns of the Jacobian at each row of one stretch, with the nuisance columns projected out.
pub fn derivatives_by_row(model: &Linearised, stretch: usize) -> Vec<Vec<f64>> {
    let design = &model.compressed.design;
    let log = design.log;
    let nuisance = &model.compressed.sums.parts[stretch];
    let terms = Terms::new(log, &log.stretches[stretch], &design.circuit, design.half_width, model.segments);
    let width = padded(terms.shared_columns().end);
    let projected_weights = |derivative: &Vec<f64>| {
        let mut weights = nuisance.solve_to_cancel(terms.nuisance_columns(model.segments), derivative);
        weights.resize(width, 0.0);
        weights[terms.shared_columns()].copy_from_slice(derivative);
        weights
    };
    let weights: Vec<Vec<f64>> = model.derivatives.iter().map(projected_weights).collect();
    let mut columns = vec![vec![0.0; log.stretches[stretch].len()]; weights.len()];
    terms.for_each_chunk(width, |samples, rows| {
        for (weights, column) in weights.iter().zip(&mut columns) {
            multiply(log.arch, rows, weights, &mut column[samples.clone()]);
        }
    });
    columns
}

impl Residuals {
    /// Adds some samples of a stretch. `run[0]` is the residual of the sample before them, and their modelled drops
    /// follow. Afterwards `run[0]` is the last of their residuals, ready for the next run.
    fn add_run(&mut self, model: &Linearised, stretch: usize, samples: Range<usize>, run: &mut [f64]) {
        let log = model.voltage.log;
        let voltage = &model.voltage.stretches[stretch];
        let run = &mut run[..=samples.len()];
        // The modelled less the measured drop is the measured less the modelled voltage.
        voltage.with_drops(samples.clone(), &mut run[1..], |modelled, measured| *modelled -= measured);
        let first_row = voltage.stretch.rows.start + samples.start;
        if !self.by_row_v.is_empty() {
            self.by_row_v[first_row..][..samples.len()].copy_from_slice(&run[1..]);
        }

        // The first differences need the sample before the run, if the stretch has one.
        let overlap = usize::from(samples.start > 0);
        let with_overlap = samples.start - overlap..samples.end;
        let weights = model.compressed.design.weights(voltage.stretch).map(|weights| &weights[with_overlap.clone()]);
        let squares_before = self.moments.squares();
        self.moments.add(log.arch, &run[1 - overlap..], &voltage.stretch.current_a[with_overlap], weights, overlap);
        let middle_row = first_row + samples.len() / 2;
        self.moments.add_to_tenth(middle_row, log.whole.len(), self.moments.squares() - squares_before);
        run[0] = run[samples.len()];
    }
}
