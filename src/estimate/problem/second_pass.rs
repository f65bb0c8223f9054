//! The second pass over a log: the residual of each sample, for cells that are solved.

use std::ops::Range;
use std::sync::Arc;

use super::first_pass::inner_samples;
use super::linearised::Linearised;
use super::moments::Moments;
use crate::estimate::terms::{CHUNK, Terms};
use crate::numeric::each;
use crate::numeric::kernels::{combine_each, multiply};
use crate::numeric::simd::{Buffer, PAD, padded};

/// Residuals are summed in runs of this many samples, which spreads the cost of each call.
const RUN: usize = 8 * CHUNK;
/// From this many cells on, turning each chunk into columns costs less than it saves.
const CELLS_TO_TURN_FOR: usize = 4;

pub struct Residuals {
    pub moments: Moments,
    /// Measured minus modelled voltage at each row of the log, NaN where there is none. Empty unless it is kept.
    pub by_row_v: Vec<f64>,
}

/// The residuals of each model. Those that shared the first pass share this one too.
pub fn residuals(models: &[&Linearised], keep_rows: bool) -> Vec<Residuals> {
    let mut places: Vec<usize> = (0..models.len()).collect();
    let first_sharer =
        |&k: &usize| models.iter().position(|other| Arc::ptr_eq(&other.compressed, &models[k].compressed));
    places.sort_by_cached_key(first_sharer);
    let groups = places.chunk_by(|&a, &b| Arc::ptr_eq(&models[a].compressed, &models[b].compressed));
    let found =
        each(groups.collect(), |group| of_sharers(&group.iter().map(|&k| models[k]).collect::<Vec<_>>(), keep_rows));
    let mut found: Vec<(usize, Residuals)> = places.iter().copied().zip(found.into_iter().flatten()).collect();
    found.sort_by_key(|&(place, _)| place);
    found.into_iter().map(|(_, residuals)| residuals).collect()
}

fn of_sharers(models: &[&Linearised], keep_rows: bool) -> Vec<Residuals> {
    let design = &models[0].compressed.design;
    let log = design.log;
    let arch = design.log.arch;
    // The hats that no cell took have no weight, and need not be made.
    let segments = models.iter().map(|model| model.segments).max().unwrap_or(design.finest);
    let rows_kept = if keep_rows { log.whole.len() } else { 0 };
    let mut found: Vec<Residuals> =
        models.iter().map(|_| Residuals { moments: Moments::default(), by_row_v: vec![f64::NAN; rows_kept] }).collect();
    // Each cell's run has room before it for the last residual of the run before.
    let mut runs = Buffer::zeros(models.len() * (PAD + RUN));
    for (k, stretch) in log.stretches.iter().enumerate() {
        let terms = Terms::new(log, stretch, &design.circuit, design.reach, segments);
        let columns = terms.shared_columns().end;
        let width = padded(terms.shared_columns().end);
        let weights: Vec<Vec<f64>> = models.iter().map(|model| column_weights(model, k, &terms, width)).collect();
        let mut turned = (models.len() >= CELLS_TO_TURN_FOR).then(|| Buffer::zeros(columns * CHUNK));
        terms.for_each_chunk(width, |samples, rows| {
            let offset = samples.start % RUN;
            if let Some(turned) = &mut turned {
                for (column, out) in turned.chunks_exact_mut(CHUNK).enumerate() {
                    out.iter_mut().zip(rows.chunks_exact(width)).for_each(|(out, row)| *out = row[column]);
                }
                // The decays that are spent come first, and add nothing.
                let spent =
                    turned.chunks_exact(CHUNK).take_while(|column| column.iter().all(|&entry| entry == 0.0)).count();
                let factors: Vec<&[f64]> = weights.iter().map(|weights| &weights[spent..]).collect();
                combine_each(arch, &factors, &turned[spent * CHUNK..], CHUNK, PAD + RUN, &mut runs[PAD + offset..]);
            } else {
                for (weights, run) in weights.iter().zip(runs.chunks_exact_mut(PAD + RUN)) {
                    multiply(arch, rows, weights, &mut run[PAD + offset..]);
                }
            }
            if offset + CHUNK == RUN || samples.end == stretch.len() {
                for ((found, model), run) in found.iter_mut().zip(models).zip(runs.chunks_exact_mut(PAD + RUN)) {
                    found.add(model, k, samples.start - offset..samples.end, &mut run[PAD - 1..]);
                }
            }
        });
        // The model is not made for the rows at the edges.
        let inner = inner_samples(stretch, design.reach);
        for by_row_v in found.iter_mut().map(|found| &mut found.by_row_v).filter(|_| keep_rows) {
            let by_sample_v = &mut by_row_v[stretch.rows.clone()];
            by_sample_v[..inner.start].fill(f64::NAN);
            by_sample_v[inner.end..].fill(f64::NAN);
        }
    }
    found
}

/// The weight of every column of a stretch: its own unknowns, and the circuit's.
fn column_weights(model: &Linearised, stretch: usize, terms: &Terms, width: usize) -> Vec<f64> {
    let own = &model.compressed.sums.parts[stretch];
    let mut weights = own.solve(terms.own_columns(model.segments), model.target, &model.weights);
    weights.resize(width, 0.0);
    weights[terms.shared_columns()].copy_from_slice(&model.weights);
    weights
}

/// The derivatives of the model at each row of one stretch, with its own unknowns projected out.
pub fn derivatives_by_row(model: &Linearised, stretch: usize) -> Vec<Vec<f64>> {
    let design = &model.compressed.design;
    let log = design.log;
    let own = &model.compressed.sums.parts[stretch];
    let terms = Terms::new(log, &log.stretches[stretch], &design.circuit, design.reach, model.segments);
    let width = padded(terms.shared_columns().end);
    let of_columns = |derivative: &Vec<f64>| {
        let mut weights = own.cancel(terms.own_columns(model.segments), derivative);
        weights.resize(width, 0.0);
        weights[terms.shared_columns()].copy_from_slice(derivative);
        weights
    };
    let weights: Vec<Vec<f64>> = model.derivatives.iter().map(of_columns).collect();
    let mut columns = vec![vec![0.0; log.stretches[stretch].len()]; weights.len()];
    terms.for_each_chunk(width, |samples, rows| {
        for (weights, column) in weights.iter().zip(&mut columns) {
            multiply(log.arch, rows, weights, &mut column[samples.clone()]);
        }
    });
    columns
}

impl Residuals {
    /// `run` has the modelled drop of some samples of a stretch, after the residual of the one before.
    fn add(&mut self, model: &Linearised, stretch: usize, samples: Range<usize>, run: &mut [f64]) {
        let log = model.voltage.log;
        let voltage = &model.voltage.stretches[stretch];
        let run = &mut run[..=samples.len()];
        voltage.with_drops(samples.clone(), &mut run[1..], |modelled, measured| *modelled -= measured);
        let first_row = voltage.stretch.rows.start + samples.start;
        if !self.by_row_v.is_empty() {
            self.by_row_v[first_row..][..samples.len()].copy_from_slice(&run[1..]);
        }
        let before = usize::from(samples.start > 0);
        let squares = self.moments.squares();
        let linked = samples.start - before..samples.end;
        let weights = model.compressed.design.weights(voltage.stretch).map(|weights| &weights[linked.clone()]);
        self.moments.add(log.arch, &run[1 - before..], &voltage.stretch.current_a[linked], weights, before);
        self.moments.tenths[10 * (first_row + samples.len() / 2) / log.whole.len()] += self.moments.squares() - squares;
        run[0] = run[samples.len()];
    }
}
