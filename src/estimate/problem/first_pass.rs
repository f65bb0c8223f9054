//! The first pass over a log: its terms and its cells' voltages go into the compressor.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use crate::estimate::compress::{Compressed, Compressor, Reduced};
use crate::estimate::prepare::{CellVoltage, PreparedLog, Stretch, StretchVoltage};
use crate::estimate::terms::{CHUNK, CircuitColumns, OcvSegments, Optics, Terms};
use crate::numeric::simd::{PAD, Rows};

/// The samples of a stretch that count. At its ends, a logger with this reach would look past it.
pub fn inner_samples(stretch: &Stretch, reach: usize) -> Range<usize> {
    // One row is too little to matter, and a short stretch keeps three quarters of its rows.
    let edge = if reach > 1 { reach.min(stretch.len() / 8) } else { 0 };
    // Before a settled rest there was no current either, and the first step may be the only one.
    let first = if stretch.settled_for_s > 0.0 { 0 } else { edge };
    first..stretch.len() - edge
}

/// What decides the rows of a pass, apart from the voltages.
pub struct Design<'a> {
    pub log: &'a PreparedLog<'a>,
    pub circuit: CircuitColumns,
    /// How many rows each way the logger's columns go.
    pub reach: usize,
    /// The most segments of the OCV correction that will be asked for.
    pub finest: OcvSegments,
    /// For each row of the log, in place of the stretches' own.
    pub weights: Option<Vec<f64>>,
}

impl<'a> Design<'a> {
    pub fn terms<'s>(&'s self, stretch: &'s Stretch<'a>) -> Terms<'s> {
        Terms::new(self.log, stretch, &self.circuit, self.reach, self.finest)
    }

    /// How many columns the stretches share: the circuit's and the logger's.
    pub fn features(&self) -> usize {
        self.circuit.count(self.log) + 2 * self.reach
    }

    pub fn weights<'s>(&'s self, stretch: &'s Stretch) -> Option<&'s [f64]> {
        self.weights.as_ref().map(|weights| &weights[stretch.rows.clone()]).or(stretch.weight.as_deref())
    }
}

/// A log compressed for any number of cells that share its current and weights. Each is a target.
pub struct CompressedLog<'a> {
    pub design: Design<'a>,
    pub sums: Compressed,
    optics: OnceLock<Optics>,
}

impl<'a> CompressedLog<'a> {
    pub fn new(design: Design<'a>, cells: &[&CellVoltage]) -> Self {
        let log = design.log;
        let mut compressor = Compressor::new(log.arch, design.features(), cells.len(), design.finest.index() + 1);
        let mut drops = [[0.0; CHUNK]; PAD];
        for (k, stretch) in log.stretches.iter().enumerate() {
            let terms = design.terms(stretch);
            let weights = design.weights(stretch);
            let voltages: Vec<&StretchVoltage> = cells.iter().map(|cell| &cell.stretches[k]).collect();
            let own_counts = design.finest.and_fewer().map(|segments| terms.own_columns(segments));
            let width = compressor.begin_part(own_counts, stretch.len());
            let first_target = terms.shared_columns().end;
            terms.for_each_chunk(width, |samples, rows| {
                write_targets(&voltages, samples.clone(), &mut drops, Rows::new(rows, width).skip(first_target));
                compressor.push(rows, weights.map(|weights| &weights[samples]));
            });
            compressor.end_part();
        }
        Self { sums: compressor.finish(), design, optics: OnceLock::new() }
    }

    pub fn optics(&self) -> &Optics {
        self.optics.get_or_init(|| Optics::new(self.design.log, self.design.reach))
    }

    pub fn reduced(&self, segments: OcvSegments) -> &Arc<Reduced> {
        &self.sums.choices[segments.index()]
    }
}

/// Eight cells at a time, so that each row's cache line is visited once.
fn write_targets(voltages: &[&StretchVoltage], samples: Range<usize>, drops: &mut [[f64; CHUNK]; PAD], mut rows: Rows) {
    for (first, eight) in (0..).step_by(PAD).zip(voltages.chunks(PAD)) {
        eight.iter().zip(&mut *drops).for_each(|(voltage, drops)| voltage.write_drops(samples.clone(), drops));
        for (k, row) in (0..CHUNK).zip(rows.each()) {
            match &mut row[first..][..eight.len()] {
                entries @ [_, _, _, _, _, _, _, _] => entries.copy_from_slice(&drops.each_ref().map(|drops| drops[k])),
                entries => entries.iter_mut().zip(&*drops).for_each(|(entry, drops)| *entry = drops[k]),
            }
        }
    }
}
