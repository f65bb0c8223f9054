//! The exact Jacobians of one step of the open model, by the states before it and by the current, as an extended Kalman
//! filter needs them.
//!
//! A term's states depend only on themselves, the SOC and the current. So each term is run with dual numbers along
//! those few directions, and the state transition matrix is sparse.

use std::ops::Range;

use super::cell::{Cell, Entry};
use super::map::Thermal;
use super::simulator::{NEGLIGIBLE_STATE, Stepper, flush_to_zero};
use super::term::{Conditions, Row, Term};
use crate::model::VectorDual;

// The directions of the duals are: the SOC before the step, the three inputs, and then some of a term's states.
const SOC: usize = 0;
const OFFSET: usize = 1;
const PREVIOUS_CURRENT: usize = 2;
const CURRENT: usize = 3;
const FIRST_STATE: usize = 4;
const STATES_AT_ONCE: usize = VectorDual::DIRECTIONS - FIRST_STATE;

/// The derivatives of one quantity by the inputs of a step.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct ByInput {
    /// The derivative by the current sensor's offset.
    pub offset: f64,
    /// The derivative by the current at the start of each row's step.
    pub previous_current: f64,
    /// The derivative by the current at the end of each row's step.
    pub current: f64,
}

impl ByInput {
    fn of(dual: &VectorDual) -> Self {
        Self {
            offset: dual.slopes[OFFSET],
            previous_current: dual.slopes[PREVIOUS_CURRENT],
            current: dual.slopes[CURRENT],
        }
    }
}

/// An entry of the state transition matrix: the derivative of the state `row` after a step by the state `column` before
/// it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct TransitionEntry {
    pub row: usize,
    pub column: usize,
    pub value: f64,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct LinearisedStep {
    /// The states after the step.
    pub states: Vec<f64>,
    /// The state transition matrix. Entries that are not listed are 0.
    pub transition: Vec<TransitionEntry>,
    pub states_by_input: Vec<ByInput>,
    pub voltage_v: f64,
    /// The voltage's derivative by each state before the step.
    pub voltage_by_state: Vec<f64>,
    pub voltage_by_input: ByInput,
    /// The shifted SOC, at which the OCV was looked up.
    pub ocv_soc: f64,
}

/// One term after its step.
struct SteppedTerm<'a> {
    entry: &'a Entry,
    /// The indices of the term's states among all.
    state_range: Range<usize>,
    parameters: Vec<VectorDual>,
    /// The states after the step, with their derivatives by the SOC and the inputs.
    states: Vec<VectorDual>,
    /// The indices of the term's entries in the transition matrix, without those of the SOC's column.
    transition_range: Range<usize>,
}

/// A term's parameters, with the derivatives that they have through the SOC.
fn parameters_at(entry: &Entry, soc: VectorDual, thermal: Thermal) -> Vec<VectorDual> {
    let tangents = entry.parameters.iter().map(|map| map.tangent(soc.value, thermal));
    tangents.map(|tangent| (soc - soc.value) * tangent.by_soc + tangent.value).collect()
}

/// Splits a term's states into groups that are small enough for the duals' directions. With no states there is one
/// empty group, so that the term's voltage is still evaluated.
fn state_groups(count: usize) -> impl Iterator<Item = Range<usize>> {
    (0..count.max(1)).step_by(STATES_AT_ONCE).map(move |first| first..count.min(first + STATES_AT_ONCE))
}

/// Gives each state of a group a direction, and the other states none.
fn seed(states: &mut [VectorDual], group: &Range<usize>) {
    for (k, state) in states.iter_mut().enumerate() {
        state.slopes[FIRST_STATE..].fill(0.0);
        if group.contains(&k) {
            state.slopes[FIRST_STATE + k - group.start] = 1.0;
        }
    }
}

impl LinearisedStep {
    /// Steps one term from the states `before`, and adds its block of the transition matrix.
    fn step_term<'a>(
        &mut self,
        entry: &'a Entry,
        parameters: Vec<VectorDual>,
        before: &[f64],
        state_range: Range<usize>,
        rows: &[Row],
        at: &Conditions<VectorDual>,
    ) -> SteppedTerm<'a> {
        let first = state_range.start;
        let before = &before[state_range.clone()];
        let first_transition = self.transition.len();
        let mut states = Vec::new();
        if !entry.term.states_interact() {
            // The block is diagonal, so all states share one direction.
            states.extend(before.iter().map(|&state| VectorDual::variable(state, FIRST_STATE)));
            entry.term.step(&parameters, &mut states, rows, at);
            for (k, state) in states.iter().enumerate() {
                self.push_transition(first + k, first + k, state.slopes[FIRST_STATE]);
            }
        } else if !before.is_empty() {
            for group in state_groups(before.len()) {
                states.clear();
                states.extend(before.iter().map(|&state| VectorDual::from(state)));
                seed(&mut states, &group);
                entry.term.step(&parameters, &mut states, rows, at);
                for (k, state) in states.iter().enumerate() {
                    for j in group.clone() {
                        self.push_transition(first + k, first + j, state.slopes[FIRST_STATE + j - group.start]);
                    }
                }
            }
        }
        SteppedTerm {
            entry,
            state_range,
            parameters,
            states,
            transition_range: first_transition..self.transition.len(),
        }
    }

    /// Adds an entry to the transition matrix, unless it is negligible.
    fn push_transition(&mut self, row: usize, column: usize, value: f64) {
        if value.abs() >= NEGLIGIBLE_STATE {
            self.transition.push(TransitionEntry { row, column, value });
        }
    }

    /// Appends a state after the step, with its derivatives by the SOC and the inputs.
    fn push_state(&mut self, state: &VectorDual) {
        self.push_transition(self.states.len(), 0, state.slopes[SOC]);
        self.states.push(flush_to_zero(state.value));
        self.states_by_input.push(ByInput::of(state));
    }

    /// Adds a term's voltage to `voltage_v`, and its derivatives by the term's states to `voltage_by_state`.
    ///
    /// An SOC shift acts on the voltage through the OCV's slope. Only its derivatives are added, since the OCV was
    /// looked up at the shifted SOC.
    fn add_term_voltage(
        &mut self,
        mut stepped: SteppedTerm,
        row: &Row,
        at: &Conditions<VectorDual>,
        ocv_slope_v: f64,
        voltage_v: &mut VectorDual,
    ) {
        let term = &stepped.entry.term;
        for group in state_groups(stepped.state_range.len()) {
            seed(&mut stepped.states, &group);
            let mut term_v = term.voltage(&stepped.parameters, &stepped.states, row, at);
            if term.shifts_soc() {
                let shift = term.soc_shift(&stepped.parameters, &stepped.states, row, at);
                term_v += (shift - shift.value) * ocv_slope_v;
            }
            // The value, and the derivatives by the SOC and the inputs, are the same for every group.
            if group.start == 0 {
                *voltage_v += term_v;
            }
            // The chain rule leads from the states after the step to those before it.
            for element in &self.transition[stepped.transition_range.clone()] {
                let k = element.row - stepped.state_range.start;
                if group.contains(&k) {
                    let by_state_after = term_v.slopes[FIRST_STATE + k - group.start];
                    self.voltage_by_state[element.column] += by_state_after * element.value;
                }
            }
        }
    }
}

impl Stepper {
    /// Steps as [`advance`](Self::advance) does, and gives the derivatives too.
    ///
    /// A user's `NonlinearElement` takes the current and the SOC as `f64`, so its part of the derivatives by those is
    /// missing.
    pub fn linearise(&self, cell: Cell, states: &[f64], rows: &[Row], offset_a: f64) -> LinearisedStep {
        let row = &rows[rows.len() - 1];
        let thermal = cell.model.thermal(row.temperature_c);
        let [charge, others @ .., ocv] = &cell.model.terms[..] else { unreachable!("a model has a charge and an OCV") };
        let conditions = |soc: VectorDual| Conditions {
            current_shifts_a: Some([VectorDual::variable(0.0, PREVIOUS_CURRENT), VectorDual::variable(0.0, CURRENT)]),
            ..cell.conditions(soc, VectorDual::variable(offset_a, OFFSET))
        };
        let mut step = LinearisedStep { voltage_by_state: vec![0.0; states.len()], ..LinearisedStep::default() };

        // The charge is stepped first, since every other term depends on the new SOC.
        let soc_before = VectorDual::variable(states[0], SOC);
        let mut charge_states = [soc_before];
        let charge_parameters = parameters_at(charge, soc_before, thermal);
        charge.term.step(&charge_parameters, &mut charge_states, rows, &conditions(soc_before));
        let [soc] = charge_states;
        step.push_state(&soc);

        let at = conditions(soc);
        let mut ocv_soc = soc.value;
        let mut stepped_terms = Vec::with_capacity(others.len());
        for (entry, state_range) in others.iter().zip(&self.state_ranges[1..]) {
            let parameters = parameters_at(entry, soc, thermal);
            let stepped = step.step_term(entry, parameters, states, state_range.clone(), rows, &at);
            for state in &stepped.states {
                step.push_state(state);
            }
            if entry.term.shifts_soc() {
                ocv_soc += entry.term.soc_shift(&stepped.parameters, &stepped.states, row, &at).value;
            }
            stepped_terms.push(stepped);
        }

        // The OCV is linearised at the shifted SOC, and the other terms' voltages are added to it.
        let shifted_soc = VectorDual::variable(ocv_soc, SOC);
        let ocv_v = ocv.term.voltage(&parameters_at(ocv, shifted_soc, thermal), &[], row, &conditions(shifted_soc));
        let ocv_slope_v = ocv_v.slopes[SOC];
        let mut voltage_v = (soc - soc.value) * ocv_slope_v + ocv_v.value;
        for stepped in stepped_terms {
            step.add_term_voltage(stepped, row, &at, ocv_slope_v, &mut voltage_v);
        }
        step.voltage_by_state[0] = voltage_v.slopes[SOC];
        LinearisedStep { voltage_v: voltage_v.value, voltage_by_input: ByInput::of(&voltage_v), ocv_soc, ..step }
    }
}
