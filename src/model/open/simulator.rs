//! Running the open model, without derivatives.

use std::ops::Range;

use super::cell::{Cell, OpenModel};
use super::term::{Row, Term};

/// A state that has decayed below this is set to 0, before it reaches the slow subnormal numbers.
pub(super) const NEGLIGIBLE_STATE: f64 = 1e-100;

/// The model's voltage at a row.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Voltages {
    pub terminal_v: f64,
    /// At the particles' surface.
    pub ocv_v: f64,
}

/// Steps states that the caller keeps: those of all terms, in their order. The first is the SOC.
#[derive(Clone, Debug)]
pub(crate) struct Stepper {
    /// Of each term's states.
    pub(super) places: Vec<Range<usize>>,
    parameters: Vec<f64>,
}

impl Stepper {
    pub fn new(model: &OpenModel) -> Self {
        let mut places: Vec<Range<usize>> = Vec::new();
        for entry in &model.terms {
            let first = places.last().map_or(0, |place| place.end);
            places.push(first..first + entry.term.states().len());
        }
        Self { places, parameters: Vec::new() }
    }

    pub fn state_count(&self) -> usize {
        self.places.last().map_or(0, |place| place.end)
    }

    /// Of a cell that has rested.
    pub fn at_rest(&mut self, cell: Cell, soc: f64, temperature_c: f64) -> Vec<f64> {
        let mut states = vec![0.0; self.state_count()];
        states[0] = soc;
        self.run(cell, &mut states, &[Row::at_once(0.0, temperature_c)], 0.0, true);
        states
    }

    /// Goes through one or more rows with the parameters of the last, and returns the voltage there.
    pub fn advance(&mut self, cell: Cell, states: &mut [f64], rows: &[Row], offset_a: f64) -> Voltages {
        self.run(cell, states, rows, offset_a, false)
    }

    fn run(&mut self, cell: Cell, states: &mut [f64], rows: &[Row], offset_a: f64, is_start: bool) -> Voltages {
        let row = &rows[rows.len() - 1];
        let thermal = cell.model.thermal(row.temperature_c);
        let last_term = self.places.len() - 1;
        let mut terminal_v = 0.0;
        let mut of_term_v = 0.0;
        let mut soc_shift = 0.0;
        for (k, entry) in cell.model.terms.iter().enumerate() {
            let soc = if k == last_term { states[0] + soc_shift } else { states[0] };
            let at = cell.conditions(soc, offset_a);
            self.parameters.clear();
            self.parameters.extend(entry.parameters.iter().map(|map| map.value(soc, thermal)));
            let states = &mut states[self.places[k].clone()];
            if is_start {
                entry.term.start(&self.parameters, states, &at);
            }
            entry.term.step(&self.parameters, states, rows, &at);
            states.iter_mut().filter(|state| state.abs() < NEGLIGIBLE_STATE).for_each(|state| *state = 0.0);
            of_term_v = entry.term.voltage(&self.parameters, states, row, &at);
            terminal_v += of_term_v;
            soc_shift += entry.term.soc_shift(&self.parameters, states, row, &at);
        }
        Voltages { terminal_v, ocv_v: of_term_v }
    }
}

/// One run through a stretch of a log.
pub(crate) struct Simulator<'a> {
    cell: Cell<'a>,
    offset_a: f64,
    stepper: Stepper,
    states: Vec<f64>,
    has_started: bool,
}

impl<'a> Simulator<'a> {
    /// `start` has the SOC, and then how far each other state is from rest. Those that it lacks are at rest.
    pub fn new(cell: Cell<'a>, start: &[f64], offset_a: f64) -> Self {
        let stepper = Stepper::new(cell.model);
        let mut states = start.to_vec();
        states.resize(stepper.state_count(), 0.0);
        Self { cell, offset_a, stepper, states, has_started: false }
    }

    pub fn soc(&self) -> f64 {
        self.states[0]
    }

    /// Of all terms, in their order.
    pub fn states(&self) -> impl Iterator<Item = f64> {
        self.states.iter().copied()
    }

    /// Goes through one or more rows with the parameters of the last, and returns the voltage there.
    pub fn advance(&mut self, rows: &[Row]) -> f64 {
        let is_start = !std::mem::replace(&mut self.has_started, true);
        self.stepper.run(self.cell, &mut self.states, rows, self.offset_a, is_start).terminal_v
    }
}
