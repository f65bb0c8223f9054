//! Simulates the open model, without derivatives.

use std::ops::Range;

use super::cell::{Cell, OpenModel};
use super::term::{Row, Term};

/// A state that has decayed below this is set to 0, before it reaches the slow subnormal numbers.
pub(super) const NEGLIGIBLE_STATE: f64 = 1e-100;

#[inline(always)]
pub(super) fn flush_to_zero(state: f64) -> f64 {
    if state.abs() < NEGLIGIBLE_STATE { 0.0 } else { state }
}

/// Where a block of rows lies in its stretch.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Phase {
    /// The first block, before which [`Term::start`] initialises the states.
    Starting,
    Running,
}

/// The model's voltage at a row.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Voltages {
    pub terminal_v: f64,
    /// The corrected OCV at the shifted SOC, which is that of the particles' surface.
    pub ocv_v: f64,
}

/// Steps a state vector that the caller keeps. It has the states of all terms in their order, and the SOC is the first.
#[derive(Clone, Debug)]
pub(crate) struct Stepper {
    /// The indices of each term's states.
    pub(super) state_ranges: Vec<Range<usize>>,
    /// Scratch space for one term's parameter values.
    parameters: Vec<f64>,
}

impl Stepper {
    pub fn new(model: &OpenModel) -> Self {
        let mut state_ranges: Vec<Range<usize>> = Vec::new();
        for entry in &model.terms {
            let first = state_ranges.last().map_or(0, |range| range.end);
            state_ranges.push(first..first + entry.term.states().len());
        }
        Self { state_ranges, parameters: Vec::new() }
    }

    pub fn state_count(&self) -> usize {
        self.state_ranges.last().map_or(0, |range| range.end)
    }

    /// The states of a cell that has rested.
    pub fn at_rest(&mut self, cell: Cell, soc: f64, temperature_c: f64) -> Vec<f64> {
        let mut states = vec![0.0; self.state_count()];
        states[0] = soc;
        self.run(cell, &mut states, &[Row::without_step(0.0, temperature_c)], 0.0, Phase::Starting);
        states
    }

    /// Steps through a block of one or more rows with the parameters of the last, and returns the voltages at that row.
    pub fn advance(&mut self, cell: Cell, states: &mut [f64], rows: &[Row], offset_a: f64) -> Voltages {
        self.run(cell, states, rows, offset_a, Phase::Running)
    }

    fn run(&mut self, cell: Cell, states: &mut [f64], rows: &[Row], offset_a: f64, phase: Phase) -> Voltages {
        let row = &rows[rows.len() - 1];
        let thermal = cell.model.thermal(row.temperature_c);
        let last_term = self.state_ranges.len() - 1;
        let mut terminal_v = 0.0;
        let mut term_v = 0.0;
        let mut soc_shift = 0.0;
        for (k, entry) in cell.model.terms.iter().enumerate() {
            // The last term is the OCV, and only it sees the shifted SOC.
            let soc = if k == last_term { states[0] + soc_shift } else { states[0] };
            let at = cell.conditions(soc, offset_a);
            self.parameters.clear();
            self.parameters.extend(entry.parameters.iter().map(|map| map.value(soc, thermal)));
            let states = &mut states[self.state_ranges[k].clone()];
            if phase == Phase::Starting {
                entry.term.start(&self.parameters, states, &at);
            }
            entry.term.step(&self.parameters, states, rows, &at);
            for state in states.iter_mut() {
                *state = flush_to_zero(*state);
            }
            term_v = entry.term.voltage(&self.parameters, states, row, &at);
            terminal_v += term_v;
            soc_shift += entry.term.soc_shift(&self.parameters, states, row, &at);
        }
        Voltages { terminal_v, ocv_v: term_v }
    }
}

/// One run through a stretch of a log.
pub(crate) struct Simulator<'a> {
    cell: Cell<'a>,
    offset_a: f64,
    stepper: Stepper,
    states: Vec<f64>,
    phase: Phase,
}

impl<'a> Simulator<'a> {
    /// `start` has the SOC, and then each other state's offset from rest. States beyond its end are at rest.
    pub fn new(cell: Cell<'a>, start: &[f64], offset_a: f64) -> Self {
        let stepper = Stepper::new(cell.model);
        let mut states = start.to_vec();
        states.resize(stepper.state_count(), 0.0);
        Self { cell, offset_a, stepper, states, phase: Phase::Starting }
    }

    pub fn soc(&self) -> f64 {
        self.states[0]
    }

    /// The states of all terms, in their order.
    pub fn states(&self) -> impl Iterator<Item = f64> {
        self.states.iter().copied()
    }

    /// Steps through a block of one or more rows with the parameters of the last, and returns the voltage at that row.
    pub fn advance(&mut self, rows: &[Row]) -> f64 {
        let phase = std::mem::replace(&mut self.phase, Phase::Running);
        self.stepper.run(self.cell, &mut self.states, rows, self.offset_a, phase).terminal_v
    }
}
