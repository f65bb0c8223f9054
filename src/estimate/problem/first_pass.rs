//! The first pass over a log, which [compresses](crate::estimate::compress) it.
//!
//! Each stretch is a part. Its initial states, drift and OCV correction are the nuisance columns. The circuit's and the
//! logger's columns are the features, and each cell's drop is a target.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use crate::estimate::compress::{Compressed, Compressor, Reduced};
use crate::estimate::prepare::{CellVoltage, PreparedLog, Stretch, StretchVoltage};
use crate::estimate::terms::{CHUNK_ROWS, CircuitColumns, LoggerMapper, OcvSegments, Terms};
use crate::numeric::simd::{PAD, Rows};

/// The samples of a stretch that are fitted. At its ends, a filter with `half_width` taps each way would need rows
/// beyond it.
pub fn inner_samples(stretch: &Stretch, half_width: usize) -> Range<usize> {
    // A filter of one tap each way needs too few rows to matter, and a short stretch keeps three quarters of its rows.
    let edge = if half_width > 1 { half_width.min(stretch.len() / 8) } else { 0 };
    // Before a settled rest there was no current either, and the first step may be the only one.
    let first = if stretch.settled_for_s > 0.0 { 0 } else { edge };
    first..stretch.len() - edge
}

/// All that decides the design matrix of a pass. The voltages do not enter it.
pub struct Design<'a> {
    pub log: &'a PreparedLog<'a>,
    pub circuit: CircuitColumns,
    /// How many taps each way the logger's columns allow for.
    pub half_width: usize,
    /// The most segments of the OCV correction that will be asked for.
    pub max_segments: OcvSegments,
    /// A weight for each row of the log, in place of those in the stretches.
    pub weights: Option<Vec<f64>>,
}

impl<'a> Design<'a> {
    pub fn terms<'s>(&'s self, stretch: &'s Stretch<'a>) -> Terms<'s> {
        Terms::new(self.log, stretch, &self.circuit, self.half_width, self.max_segments)
    }

    /// How many columns the stretches share: the circuit's and the logger's.
    pub fn features(&self) -> usize {
        self.circuit.count(self.log) + 2 * self.half_width
    }

    /// The weights of a stretch's samples. `None` if all are 1.
    pub fn weights<'s>(&'s self, stretch: &'s Stretch) -> Option<&'s [f64]> {
        match &self.weights {
            Some(weights) => Some(&weights[stretch.rows.clone()]),
            None => stretch.weight.as_deref(),
        }
    }
}

/// A log compressed for any number of cells that share its current and weights. Each cell is a target.
pub struct CompressedLog<'a> {
    pub design: Design<'a>,
    pub sums: Compressed,
    logger_mapper: OnceLock<LoggerMapper>,
}

impl<'a> CompressedLog<'a> {
    pub fn new(design: Design<'a>, cells: &[&CellVoltage]) -> Self {
        let log = design.log;
        let choices = design.max_segments.index() + 1;
        let mut compressor = Compressor::new(log.arch, design.features(), cells.len(), choices);
        let mut drops = [[0.0; CHUNK_ROWS]; PAD];
        for (k, stretch) in log.stretches.iter().enumerate() {
            let terms = design.terms(stretch);
            let weights = design.weights(stretch);
            let voltages: Vec<&StretchVoltage> = cells.iter().map(|cell| &cell.stretches[k]).collect();
            let columns_by_choice = design.max_segments.up_to().map(|segments| terms.nuisance_columns(segments));
            let width = compressor.begin_part(columns_by_choice, stretch.len());
            let first_target = terms.shared_columns().end;
            terms.for_each_chunk(width, |samples, rows| {
                write_targets(&voltages, samples.clone(), &mut drops, Rows::new(rows, width).skip(first_target));
                compressor.push(rows, weights.map(|weights| &weights[samples]));
            });
            compressor.end_part();
        }
        Self { sums: compressor.finish(), design, logger_mapper: OnceLock::new() }
    }

    pub fn logger_mapper(&self) -> &LoggerMapper {
        self.logger_mapper.get_or_init(|| LoggerMapper::new(self.design.log, self.design.half_width))
    }

    pub fn reduced(&self, segments: OcvSegments) -> &Arc<Reduced> {
        &self.sums.choices[segments.index()]
    }
}

/// Writes each cell's drop into its column of `rows`. It takes eight cells at a time, so that each row's cache line is
/// visited once. `drops` is scratch space.
fn write_targets(
    voltages: &[&StretchVoltage],
    samples: Range<usize>,
    drops: &mut [[f64; CHUNK_ROWS]; PAD],
    mut rows: Rows,
) {
    for (first, group) in (0..).step_by(PAD).zip(voltages.chunks(PAD)) {
        for (voltage, drops) in group.iter().zip(&mut *drops) {
            voltage.write_drops(samples.clone(), drops);
        }
        for (k, row) in (0..CHUNK_ROWS).zip(rows.each()) {
            match &mut row[first..][..group.len()] {
                // A full group is one copy of a fixed size.
                entries @ [_, _, _, _, _, _, _, _] => entries.copy_from_slice(&drops.each_ref().map(|drops| drops[k])),
                entries => entries.iter_mut().zip(&*drops).for_each(|(entry, drops)| *entry = drops[k]),
            }
        }
    }
}
