//! Forward sensitivities of one term's states and outputs.
//!
//! Dual numbers give the derivatives of a term's step `f` and of its outputs by its *inputs*: the current sensor's
//! offset, the SOC, its parameter values `p` and its states `x`. The derivatives `S` of the states by the unknowns `u`
//! then follow the recursion
//!
//! ```text
//! S <- (df/dx) S + (df/dp) (dp/du) + (df/dSOC) (dSOC/du) + (df/doffset) (doffset/du)
//! ```
//!
//! A term's states depend only on that term's unknowns and on those of the SOC. These are its *local columns*, and `S`
//! is kept for them alone.

use std::ops::Range;

use super::cell::{Cell, Entry};
use super::map::{Tangent, Thermal};
use super::simulator::{Phase, flush_to_zero};
use super::term::{Conditions, Row, Term};
use crate::model::VectorDual;
use crate::numeric::add_scaled;

/// Added to each sensitivity at each step, so that none decays into the slow subnormal numbers.
const FLOOR: f64 = 1e-60;

// The order of a term's inputs is: the offset, the SOC, its parameters, and then its states.
const OFFSET_INPUT: usize = 0;
const SOC_INPUT: usize = 1;
const FIRST_PARAMETER_INPUT: usize = 2;

/// An output of a term. As a number, it is that output's row in the Jacobian of [`Duals`].
#[derive(Clone, Copy)]
pub(super) enum Output {
    Voltage,
    SocShift,
}

/// The values of a term's outputs.
pub(super) struct Outputs {
    pub voltage_v: f64,
    pub soc_shift: Option<f64>,
}

/// A term's inputs as dual numbers, and the derivatives of its results by them.
struct Duals {
    parameters: Vec<VectorDual>,
    states: Vec<VectorDual>,
    /// A row for each result, with its derivative by each input.
    jacobian: Vec<f64>,
    /// The length of a row of `jacobian`: the number of inputs, rounded up to a multiple of the duals' directions.
    inputs: usize,
}

impl Duals {
    /// Makes room for a Jacobian of this size. One evaluation covers only as many inputs as a dual has directions, so
    /// this returns the first input of each evaluation that is needed.
    #[inline(always)]
    fn begin(&mut self, results: usize, inputs: usize) -> impl Iterator<Item = usize> + use<> {
        self.inputs = inputs.next_multiple_of(VectorDual::DIRECTIONS);
        if self.jacobian.len() < results * self.inputs {
            self.jacobian.resize(results * self.inputs, 0.0);
        }
        (0..inputs).step_by(VectorDual::DIRECTIONS)
    }

    #[inline(always)]
    fn record(&mut self, result: usize, first_input: usize, dual: VectorDual) {
        self.jacobian[result * self.inputs + first_input..][..VectorDual::DIRECTIONS].copy_from_slice(&dual.slopes);
    }

    #[inline(always)]
    fn derivatives(&self, result: usize) -> &[f64] {
        &self.jacobian[result * self.inputs..][..self.inputs]
    }
}

/// The inputs that are the same for all terms in one block of rows.
#[derive(Clone, Copy)]
pub(super) struct SharedInputs<'a> {
    pub cell: Cell<'a>,
    pub rows: &'a [Row],
    pub offset_a: f64,
    pub soc: f64,
    /// The SOC's derivative by each shared column.
    pub soc_gradient: &'a [f64],
}

/// One term's states and their sensitivities.
///
/// The local columns are the *shared columns*, then the term's states at the start, and then its coefficients. The
/// shared columns are the local columns of the first term, which counts the charge. For that term itself, the only
/// shared column is the offset.
pub(super) struct TermSensitivities<'a> {
    entry: &'a Entry,
    /// The index of each local column among all unknowns.
    pub columns: Vec<usize>,
    /// The local column of each parameter's first coefficient.
    first_coefficients: Vec<usize>,
    /// Each parameter's value at the present SOC and temperature, with its derivatives.
    tangents: Vec<Tangent>,
    pub states: Vec<f64>,
    /// `S`: a row for each state, with its derivative by each local column.
    pub sensitivities: Vec<f64>,
    /// Scratch space for the next `S`.
    next_sensitivities: Vec<f64>,
    /// Scratch space for one output's gradient by the local columns.
    gradient: Vec<f64>,
    duals: Duals,
}

impl<'a> TermSensitivities<'a> {
    /// `states` are the indices of the term's states in `start`, and `first_coefficient` is its first coefficient's
    /// index among all unknowns.
    pub fn new(
        entry: &'a Entry,
        shared_columns: &[usize],
        start: &[f64],
        states: Range<usize>,
        first_coefficient: usize,
    ) -> Self {
        let mut columns: Vec<usize> = shared_columns.iter().copied().chain(states.clone()).collect();
        let mut first_coefficients = Vec::new();
        let mut next = first_coefficient;
        for map in &entry.parameters {
            first_coefficients.push(columns.len());
            columns.extend(next..next + map.coefficient_count());
            next += map.coefficient_count();
        }
        let mut sensitivities = vec![0.0; states.len() * columns.len()];
        for (state, by_column) in sensitivities.chunks_exact_mut(columns.len()).enumerate() {
            by_column[shared_columns.len() + state] = 1.0;
        }
        let duals = Duals {
            parameters: vec![VectorDual::from(0.0); entry.parameters.len()],
            states: vec![VectorDual::from(0.0); states.len()],
            jacobian: Vec::new(),
            inputs: 0,
        };
        Self {
            entry,
            first_coefficients,
            tangents: vec![Tangent::default(); entry.parameters.len()],
            states: start[states].to_vec(),
            next_sensitivities: sensitivities.clone(),
            sensitivities,
            gradient: vec![0.0; columns.len()],
            columns,
            duals,
        }
    }

    #[inline(always)]
    pub fn look_up_parameters(&mut self, soc: f64, thermal: Thermal) {
        for (tangent, map) in self.tangents.iter_mut().zip(&self.entry.parameters) {
            map.write_tangent(soc, thermal, tangent);
        }
    }

    fn first_state_input(&self) -> usize {
        FIRST_PARAMETER_INPUT + self.tangents.len()
    }

    /// Loads the inputs into the duals, with a direction for each input from `first_input` on. `state_input` says which
    /// of the state inputs a state is.
    #[inline(always)]
    fn seed<'s>(
        &mut self,
        shared: SharedInputs<'s>,
        first_input: usize,
        state_input: impl Fn(usize) -> usize,
    ) -> Conditions<'s, VectorDual> {
        // An earlier input wraps round to a direction beyond the last, and so is a constant.
        let variable = |value: f64, input: usize| VectorDual::variable(value, input.wrapping_sub(first_input));
        let first_state = self.first_state_input();
        for (k, (dual, tangent)) in self.duals.parameters.iter_mut().zip(&self.tangents).enumerate() {
            *dual = variable(tangent.value, FIRST_PARAMETER_INPUT + k);
        }
        for (k, (dual, &state)) in self.duals.states.iter_mut().zip(&self.states).enumerate() {
            *dual = variable(state, first_state + state_input(k));
        }
        shared.cell.conditions(variable(shared.soc, SOC_INPUT), variable(shared.offset_a, OFFSET_INPUT))
    }

    /// The derivative of a result by the SOC, directly and through the parameters.
    #[inline(always)]
    fn by_soc(&self, by_input: &[f64]) -> f64 {
        let through_parameters = self.tangents.iter().zip(&by_input[FIRST_PARAMETER_INPUT..]);
        by_input[SOC_INPUT] + through_parameters.map(|(tangent, slope)| slope * tangent.by_soc).sum::<f64>()
    }

    /// Adds the chain rule's terms through the offset, the SOC and the parameters to a result's gradient by the local
    /// columns.
    #[inline(always)]
    fn add_direct_terms(&self, by_input: &[f64], soc_gradient: &[f64], gradient: &mut [f64]) {
        gradient[0] += by_input[OFFSET_INPUT];
        add_scaled(gradient, self.by_soc(by_input), soc_gradient);
        for (k, tangent) in self.tangents.iter().enumerate() {
            let coefficients = &mut gradient[self.first_coefficients[k]..];
            for &(coefficient, slope) in tangent.by_coefficient() {
                coefficients[coefficient] += by_input[FIRST_PARAMETER_INPUT + k] * slope;
            }
        }
    }

    /// Advances the states, and their sensitivities by the recursion.
    #[inline(always)]
    pub fn step(&mut self, shared: SharedInputs, phase: Phase) {
        let count = self.states.len();
        if count == 0 {
            return;
        }
        let term = &self.entry.term;
        let interact = term.states_interact();
        let first_state = self.first_state_input();
        // If the states do not interact, `df/dx` is diagonal, and they can all share one input.
        let state_inputs = if interact { count } else { 1 };
        for first_input in self.duals.begin(count, first_state + state_inputs) {
            let at = self.seed(shared, first_input, |state| if interact { state } else { 0 });
            if phase == Phase::Starting {
                term.start(&self.duals.parameters, &mut self.duals.states, &at);
            }
            term.step(&self.duals.parameters, &mut self.duals.states, shared.rows, &at);
            for state in 0..count {
                self.duals.record(state, first_input, self.duals.states[state]);
            }
        }
        for (state, dual) in self.states.iter_mut().zip(&self.duals.states) {
            *state = flush_to_zero(dual.value);
        }

        // The recursion of this file's header follows, for one row of `S` at a time.
        let width = self.columns.len();
        let mut next = std::mem::take(&mut self.next_sensitivities);
        for (state, gradient) in next.chunks_exact_mut(width).enumerate() {
            let by_input = self.duals.derivatives(state);
            gradient.fill(FLOOR);
            let sources = if interact { 0..count } else { state..state + 1 };
            for (source, &slope) in sources.zip(&by_input[first_state..]) {
                if slope.abs() > FLOOR {
                    add_scaled(gradient, slope, &self.sensitivities[source * width..]);
                }
            }
            self.add_direct_terms(by_input, shared.soc_gradient, gradient);
        }
        self.next_sensitivities = std::mem::replace(&mut self.sensitivities, next);
    }

    /// Evaluates the term's outputs at the last row, and keeps their derivatives for
    /// [`add_gradient`](Self::add_gradient).
    #[inline(always)]
    pub fn evaluate_outputs(&mut self, shared: SharedInputs) -> Outputs {
        let term = &self.entry.term;
        let row = &shared.rows[shared.rows.len() - 1];
        let mut outputs = Outputs { voltage_v: 0.0, soc_shift: None };
        for first_input in self.duals.begin(2, self.first_state_input() + self.states.len()) {
            let at = self.seed(shared, first_input, |state| state);
            let voltage_v = term.voltage(&self.duals.parameters, &self.duals.states, row, &at);
            self.duals.record(Output::Voltage as usize, first_input, voltage_v);
            outputs.voltage_v = voltage_v.value;
            if term.shifts_soc() {
                let soc_shift = term.soc_shift(&self.duals.parameters, &self.duals.states, row, &at);
                self.duals.record(Output::SocShift as usize, first_input, soc_shift);
                outputs.soc_shift = Some(soc_shift.value);
            }
        }
        outputs
    }

    /// The derivative by the SOC of the voltage that was last evaluated.
    #[inline(always)]
    pub fn voltage_by_soc(&self) -> f64 {
        self.by_soc(self.duals.derivatives(Output::Voltage as usize))
    }

    /// Adds the gradient of an output that was just evaluated to `total`, which is a gradient by all unknowns.
    #[inline(always)]
    pub fn add_gradient(&mut self, output: Output, soc_gradient: &[f64], total: &mut [f64]) {
        let mut gradient = std::mem::take(&mut self.gradient);
        gradient.fill(0.0);
        let by_input = self.duals.derivatives(output as usize);
        let by_state = &by_input[self.first_state_input()..];
        for (sensitivity, &slope) in self.sensitivities.chunks_exact(gradient.len()).zip(by_state) {
            if slope.abs() > 0.0 {
                add_scaled(&mut gradient, slope, sensitivity);
            }
        }
        self.add_direct_terms(by_input, soc_gradient, &mut gradient);
        for (&column, slope) in self.columns.iter().zip(&gradient) {
            total[column] += slope;
        }
        self.gradient = gradient;
    }
}
