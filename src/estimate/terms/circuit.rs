//! The circuit's term.
//!
//! A linear circuit's drop is a weighted sum of fixed columns: the response of a unit RC branch for each time constant
//! of the grid, the current (a series resistor) and the charge (a series capacitor). The weights are functions of the
//! parameters that the solver moves. Any other circuit is simulated, and its columns are given row by row.

use std::ops::Range;

use super::term::Term;
use crate::estimate::prepare::{PreparedLog, Stretch};
use crate::model::{Discretisation, Filters, Ladder, Scalar};
use crate::numeric::simd::{Buffer, PAD, Rows, padded};

/// Which columns stand for the circuit.
pub enum CircuitColumns {
    /// The response of each branch of the grid, then the current and the charge. A ladder gives their weights.
    Responses,
    /// Columns with a value for each row of the log, for a circuit that is no sum of fixed ones.
    Simulated(Vec<Vec<f64>>),
}

impl CircuitColumns {
    /// The responses if they can stand for the circuit, and otherwise a placeholder for its simulation.
    pub fn for_log(log: &PreparedLog) -> Self {
        if Self::can_compress(log) { Self::Responses } else { Self::not_yet_simulated(log) }
    }

    /// Whether the responses can stand for the circuit. It must be linear, and forward Euler's branches are sums of
    /// fixed ones only if every step is the same.
    pub fn can_compress(log: &PreparedLog) -> bool {
        let steps_suit =
            log.current.discretisation != Discretisation::Euler || log.grid.is_euler_for(log.sampling.even_s);
        log.settings.circuit.is_linear() && steps_suit
    }

    /// The current alone, which shows whether the log can excite a circuit at all.
    pub fn not_yet_simulated(log: &PreparedLog) -> Self {
        Self::Simulated(vec![log.whole.current_a.clone()])
    }

    /// The index of the current among the columns of [`for_log`](Self::for_log).
    pub fn current_column(&self, log: &PreparedLog) -> usize {
        match self {
            Self::Responses => log.grid.taus_s().len(),
            Self::Simulated(_) => 0,
        }
    }

    pub fn count(&self, log: &PreparedLog) -> usize {
        match self {
            Self::Responses => log.grid.taus_s().len() + 2,
            Self::Simulated(columns) => columns.len(),
        }
    }

    /// Whether the columns go on from the current before a stretch. A simulation starts each stretch from rest.
    pub(super) fn carries_history(&self) -> bool {
        matches!(self, Self::Responses)
    }

    pub(super) fn term<'a>(&'a self, log: &PreparedLog, stretch: &'a Stretch<'a>) -> Box<dyn Term + 'a> {
        match self {
            Self::Responses => {
                let even_s = log.sampling.even_s;
                let state = &stretch.history.state;
                let branches = Filters::responses(log.arch, stretch.drive(), even_s, log.grid.taus_s(), state);
                Box::new(Responses { stretch, branches })
            }
            Self::Simulated(columns) => {
                let in_stretch = columns.iter().map(|column| &column[stretch.rows.clone()]).collect();
                Box::new(Simulated(in_stretch))
            }
        }
    }
}

/// Calls `visit` with each sample of a stretch, and the [responses](CircuitColumns::Responses) there.
pub fn for_each_response(log: &PreparedLog, stretch: &Stretch, mut visit: impl FnMut(usize, &[f64])) {
    const ROWS: usize = 64;
    let mut term = CircuitColumns::Responses.term(log, stretch);
    let count = term.columns();
    let width = padded(count) + PAD;
    let mut buffer = Buffer::zeros(ROWS * width);
    for first in (0..stretch.len()).step_by(ROWS) {
        let samples = first..stretch.len().min(first + ROWS);
        let rows = &mut buffer[..samples.len() * width];
        term.write(samples.clone(), Rows::new(rows, width));
        for (sample, row) in samples.zip(rows.chunks_exact(width)) {
            visit(sample, &row[..count]);
        }
    }
}

/// The weights of the [responses](CircuitColumns::Responses), for these values of the circuit's parameters.
pub fn response_weights<D: Scalar>(log: &PreparedLog, values: &[D]) -> Vec<D> {
    let mut ladder = Ladder::new(log.grid.clone());
    let mut weights = vec![D::zero(); log.grid.taus_s().len() + 2];
    log.settings.circuit.ladder(values, &mut ladder);
    ladder.weights(&mut weights);
    weights
}

struct Responses<'a> {
    stretch: &'a Stretch<'a>,
    branches: Filters<'a>,
}

impl Term for Responses<'_> {
    fn columns(&self) -> usize {
        self.branches.count() + 2
    }

    fn write(&mut self, samples: Range<usize>, mut rows: Rows) {
        self.branches.run(samples.start, rows.skip(0));
        let inputs = self.stretch.current_a[samples.clone()].iter().zip(&self.stretch.charge_as[samples]);
        for (row, (&current, &charge)) in rows.skip(self.branches.count()).each().zip(inputs) {
            row[..2].copy_from_slice(&[current, charge]);
        }
    }
}

struct Simulated<'a>(Vec<&'a [f64]>);

impl Term for Simulated<'_> {
    fn columns(&self) -> usize {
        self.0.len()
    }

    fn write(&mut self, samples: Range<usize>, mut rows: Rows) {
        for (k, column) in self.0.iter().enumerate() {
            rows.skip(k).set_column(column[samples.clone()].iter().copied());
        }
    }
}
