//! Running the open model, without derivatives.

use super::cell::Cell;
use super::term::{Row, Term};

/// A state that has decayed below this is set to 0, before it reaches the slow subnormal numbers.
pub(super) const NEGLIGIBLE_STATE: f64 = 1e-100;

pub(crate) struct Simulator<'a> {
    cell: Cell<'a>,
    offset_a: f64,
    /// Of each term. The first term's only state is the SOC.
    states: Vec<Vec<f64>>,
    parameters: Vec<f64>,
    has_started: bool,
}

impl<'a> Simulator<'a> {
    /// `start` has the SOC, and then how far each other state is from rest. Those that it lacks are at rest.
    pub fn new(cell: Cell<'a>, start: &[f64], offset_a: f64) -> Self {
        let mut start = start.iter().copied().chain(std::iter::repeat(0.0));
        let states = cell.model.terms.iter().map(|entry| start.by_ref().take(entry.term.states().len()).collect());
        Self { cell, offset_a, states: states.collect(), parameters: Vec::new(), has_started: false }
    }

    pub fn soc(&self) -> f64 {
        self.states[0][0]
    }

    /// Of all terms, in their order.
    pub fn states(&self) -> impl Iterator<Item = f64> {
        self.states.iter().flatten().copied()
    }

    /// Goes through one or more rows with the parameters of the last, and returns the voltage there.
    pub fn advance(&mut self, rows: &[Row]) -> f64 {
        let row = &rows[rows.len() - 1];
        let thermal = self.cell.model.thermal(row.temperature_c);
        let last_term = self.states.len() - 1;
        let mut voltage_v = 0.0;
        let mut soc_shift = 0.0;
        for (k, entry) in self.cell.model.terms.iter().enumerate() {
            let soc = if k == last_term { self.soc() + soc_shift } else { self.soc() };
            let at = self.cell.conditions(soc, self.offset_a);
            self.parameters.clear();
            self.parameters.extend(entry.parameters.iter().map(|map| map.value(soc, thermal)));
            let states = &mut self.states[k];
            if !self.has_started {
                entry.term.start(&self.parameters, states, &at);
            }
            entry.term.step(&self.parameters, states, rows, &at);
            states.iter_mut().filter(|state| state.abs() < NEGLIGIBLE_STATE).for_each(|state| *state = 0.0);
            voltage_v += entry.term.voltage(&self.parameters, states, row, &at);
            soc_shift += entry.term.soc_shift(&self.parameters, states, row, &at);
        }
        self.has_started = true;
        voltage_v
    }
}
