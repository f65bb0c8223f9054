//! All terms of one stretch, side by side. A new term is registered here.

use std::ops::Range;

use super::circuit::CircuitColumns;
use super::drift::Drift;
use super::initial_states::InitialStates;
use super::neighbours::Neighbours;
use super::ocv::{OcvSegments, OcvTerm};
use super::term::Term;
use crate::estimate::prepare::{PreparedLog, Stretch};
use crate::numeric::simd::{Buffer, Rows};

/// The number of rows that are generated at a time. That many stay in the first-level cache.
pub const CHUNK_ROWS: usize = 64;

/// The columns of one stretch. Its nuisance columns come first, and then the circuit's and the logger's, whose weights
/// all stretches share. The OCV correction is the last nuisance term, so that fewer segments only cut columns off the
/// end.
pub struct Terms<'a> {
    samples: usize,
    pub initial_states: InitialStates<'a>,
    drift: Drift<'a>,
    pub ocv: OcvTerm<'a>,
    circuit: Box<dyn Term + 'a>,
    neighbours: Neighbours<'a>,
}

impl<'a> Terms<'a> {
    /// The logger's columns go `neighbour_rows` rows each way, and the OCV correction has up to `max_segments`.
    pub fn new(
        log: &PreparedLog,
        stretch: &'a Stretch<'a>,
        circuit: &'a CircuitColumns,
        neighbour_rows: usize,
        max_segments: OcvSegments,
    ) -> Self {
        Self {
            samples: stretch.len(),
            initial_states: InitialStates::new(log, stretch, circuit.carries_history()),
            drift: Drift::new(log, stretch),
            ocv: OcvTerm::new(log, stretch, max_segments),
            circuit: circuit.term(log, stretch),
            neighbours: Neighbours { current_a: stretch.current_a, rows_each_way: neighbour_rows },
        }
    }

    fn in_order(&mut self) -> [&mut dyn Term; 5] {
        [&mut self.initial_states, &mut self.drift, &mut self.ocv, &mut *self.circuit, &mut self.neighbours]
    }

    pub fn drift_columns(&self) -> Range<usize> {
        self.initial_states.columns()..self.initial_states.columns() + self.drift.columns()
    }

    /// The columns of the OCV correction with these segments. The first, if there is any, is the offset.
    pub fn ocv_columns(&self, segments: OcvSegments) -> Range<usize> {
        let first = self.drift_columns().end;
        first..first + self.ocv.column_count(segments)
    }

    /// The number of nuisance columns, which are the leading ones, with these segments of the OCV correction.
    pub fn nuisance_columns(&self, segments: OcvSegments) -> usize {
        self.ocv_columns(segments).end
    }

    /// The circuit's and the logger's columns.
    pub fn shared_columns(&self) -> Range<usize> {
        let first = self.drift_columns().end + self.ocv.columns();
        first..first + self.circuit.columns() + self.neighbours.columns()
    }

    /// Calls `visit` with each run of samples and its rows, which are `width` long.
    /// The visitor may fill the entries past the terms' columns. Until it does, they are arbitrary but finite.
    pub fn for_each_chunk(mut self, width: usize, mut visit: impl FnMut(Range<usize>, &mut [f64])) {
        let mut buffer = Buffer::zeros(CHUNK_ROWS * width);
        for first in (0..self.samples).step_by(CHUNK_ROWS) {
            let samples = first..self.samples.min(first + CHUNK_ROWS);
            let rows = &mut buffer[..samples.len() * width];
            let mut column = 0;
            for term in self.in_order().into_iter().filter(|term| term.columns() > 0) {
                term.write(samples.clone(), Rows::new(rows, width).skip(column));
                column += term.columns();
            }
            visit(samples, rows);
        }
    }
}
