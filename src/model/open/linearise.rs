//! The exact derivatives of a step of the open model by the states before it, and by the current.
//!
//! A term's states depend only on themselves, the SOC and the current. So each term is run with duals along those few
//! directions, and the Jacobian of the states is sparse.

use std::ops::Range;

use super::cell::{Cell, Entry};
use super::map::Thermal;
use super::simulator::{NEGLIGIBLE_STATE, Stepper};
use super::term::{Conditions, Row, Term};
use crate::model::VectorDual;

/// The directions of the duals: the SOC before the step, the three inputs, and then some of a term's states.
const SOC: usize = 0;
const OFFSET: usize = 1;
const PREVIOUS_CURRENT: usize = 2;
const CURRENT: usize = 3;
const FIRST_STATE: usize = 4;
const STATES_AT_ONCE: usize = VectorDual::DIRECTIONS - FIRST_STATE;

/// The derivatives of one quantity by what drives a step.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct ByInput {
    /// Of the current sensor.
    pub offset: f64,
    /// At the start of each row's step, and at its end.
    pub previous_current: f64,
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

/// The derivative of the state `row` after a step by the state `column` before it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Element {
    pub row: usize,
    pub column: usize,
    pub value: f64,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct LinearisedStep {
    /// After the step.
    pub states: Vec<f64>,
    /// What is not listed is 0.
    pub transition: Vec<Element>,
    pub states_by_input: Vec<ByInput>,
    pub voltage_v: f64,
    /// By the states before the step.
    pub voltage_by_state: Vec<f64>,
    pub voltage_by_input: ByInput,
    /// Where the OCV was looked up.
    pub ocv_soc: f64,
}

/// One term after its step.
struct Stepped {
    parameters: Vec<VectorDual>,
    /// With their derivatives by the SOC and the inputs.
    states: Vec<VectorDual>,
    /// Its part of the transition, without the SOC's column.
    elements: Range<usize>,
}

fn parameters_at(entry: &Entry, soc: VectorDual, thermal: Thermal) -> Vec<VectorDual> {
    let tangents = entry.parameters.iter().map(|map| map.tangent(soc.value, thermal));
    tangents.map(|tangent| (soc - soc.value) * tangent.by_soc + tangent.value).collect()
}

/// The places of so many states, in groups that the duals have directions for. There is always one.
fn groups(count: usize) -> impl Iterator<Item = Range<usize>> {
    (0..count.max(1)).step_by(STATES_AT_ONCE).map(move |first| first..count.min(first + STATES_AT_ONCE))
}

/// The states with a direction of its own for each of a group, and none for the others.
fn seed(states: &mut [VectorDual], group: &Range<usize>) {
    for (k, state) in states.iter_mut().enumerate() {
        state.slopes[FIRST_STATE..].fill(0.0);
        if group.contains(&k) {
            state.slopes[FIRST_STATE + k - group.start] = 1.0;
        }
    }
}

impl LinearisedStep {
    /// Steps one term, and adds its part of the transition. `first` is the place of its first state.
    fn step_term(
        &mut self,
        entry: &Entry,
        parameters: Vec<VectorDual>,
        before: &[f64],
        first: usize,
        rows: &[Row],
        at: &Conditions<VectorDual>,
    ) -> Stepped {
        let first_element = self.transition.len();
        let mut states = Vec::new();
        if !entry.term.states_interact() {
            states.extend(before.iter().map(|&state| VectorDual::variable(state, FIRST_STATE)));
            entry.term.step(&parameters, &mut states, rows, at);
            for (k, state) in states.iter().enumerate() {
                self.add(first + k, first + k, state.slopes[FIRST_STATE]);
            }
        } else if !before.is_empty() {
            for group in groups(before.len()) {
                states.clear();
                states.extend(before.iter().map(|&state| VectorDual::from(state)));
                seed(&mut states, &group);
                entry.term.step(&parameters, &mut states, rows, at);
                for (k, state) in states.iter().enumerate() {
                    for j in group.clone() {
                        self.add(first + k, first + j, state.slopes[FIRST_STATE + j - group.start]);
                    }
                }
            }
        }
        Stepped { parameters, states, elements: first_element..self.transition.len() }
    }

    fn add(&mut self, row: usize, column: usize, value: f64) {
        if value.abs() >= NEGLIGIBLE_STATE {
            self.transition.push(Element { row, column, value });
        }
    }

    fn keep_state(&mut self, state: &VectorDual) {
        self.add(self.states.len(), 0, state.slopes[SOC]);
        self.states.push(if state.value.abs() < NEGLIGIBLE_STATE { 0.0 } else { state.value });
        self.states_by_input.push(ByInput::of(state));
    }
}

impl Stepper {
    /// As [`advance`](Self::advance), with the derivatives. A nonlinear element in Rust takes the current and the SOC as plain
    /// numbers, so its part of the derivatives by those is missing.
    pub fn linearise(&self, cell: Cell, states: &[f64], rows: &[Row], offset_a: f64) -> LinearisedStep {
        let row = &rows[rows.len() - 1];
        let thermal = cell.model.thermal(row.temperature_c);
        let [charge, others @ .., ocv] = &cell.model.terms[..] else { unreachable!("a model has a charge and an OCV") };
        let conditions = |soc: VectorDual| Conditions {
            current_shifts_a: Some([PREVIOUS_CURRENT, CURRENT].map(|direction| VectorDual::variable(0.0, direction))),
            ..cell.conditions(soc, VectorDual::variable(offset_a, OFFSET))
        };
        let mut step = LinearisedStep { voltage_by_state: vec![0.0; states.len()], ..LinearisedStep::default() };

        let soc_before = VectorDual::variable(states[0], SOC);
        let mut soc = [soc_before];
        charge.term.step(&parameters_at(charge, soc_before, thermal), &mut soc, rows, &conditions(soc_before));
        let [soc] = soc;
        step.keep_state(&soc);

        let at = conditions(soc);
        let mut ocv_soc = soc.value;
        let mut all_stepped = Vec::with_capacity(others.len());
        for (entry, place) in others.iter().zip(&self.places[1..]) {
            let parameters = parameters_at(entry, soc, thermal);
            let stepped = step.step_term(entry, parameters, &states[place.clone()], place.start, rows, &at);
            stepped.states.iter().for_each(|state| step.keep_state(state));
            if entry.term.shifts_soc() {
                ocv_soc += entry.term.soc_shift(&stepped.parameters, &stepped.states, row, &at).value;
            }
            all_stepped.push(stepped);
        }

        let surface = VectorDual::variable(ocv_soc, SOC);
        let ocv_v = ocv.term.voltage(&parameters_at(ocv, surface, thermal), &[], row, &conditions(surface));
        let ocv_slope_v = ocv_v.slopes[SOC];
        let mut voltage_v = (soc - soc.value) * ocv_slope_v + ocv_v.value;
        for ((entry, place), mut stepped) in others.iter().zip(&self.places[1..]).zip(all_stepped) {
            for group in groups(place.len()) {
                seed(&mut stepped.states, &group);
                let mut output = entry.term.voltage(&stepped.parameters, &stepped.states, row, &at);
                if entry.term.shifts_soc() {
                    let shift = entry.term.soc_shift(&stepped.parameters, &stepped.states, row, &at);
                    output += (shift - shift.value) * ocv_slope_v;
                }
                if group.start == 0 {
                    voltage_v += output;
                }
                for element in &step.transition[stepped.elements.clone()] {
                    let k = element.row - place.start;
                    if group.contains(&k) {
                        let by_state_after = output.slopes[FIRST_STATE + k - group.start];
                        step.voltage_by_state[element.column] += by_state_after * element.value;
                    }
                }
            }
        }
        step.voltage_by_state[0] = voltage_v.slopes[SOC];
        LinearisedStep { voltage_v: voltage_v.value, voltage_by_input: ByInput::of(&voltage_v), ocv_soc, ..step }
    }
}
