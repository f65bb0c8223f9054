//! The chain rule for every term: forward sensitivities of the voltage.
//!
//! Dual numbers give the derivatives of a term's step and voltage by its inputs: the current's offset, the SOC, its
//! parameter values `p` and its states `x`. The derivatives `S` of the states by the unknowns `u` then follow the recursion
//!
//! ```text
//! S <- (df/dx) S + (df/dp) (dp/du) + (df/dSOC) (dSOC/du) + (df/doffset) (doffset/du)
//! ```
//!
//! A term's states depend only on its own unknowns and on those of the SOC, so `S` is kept for those alone.

use std::ops::Range;

use pulp::{Arch, Simd, WithSimd};

use super::cell::{Cell, Entry, OpenModel};
use super::map::{Map, Tangent, Thermal};
use super::simulator::NEGLIGIBLE_STATE;
use super::term::{Conditions, Row, Term};
use crate::model::VectorDual;
use crate::numeric::add_scaled;

/// Added to each sensitivity at each step, so that none decays into the slow subnormal numbers.
const FLOOR: f64 = 1e-60;

/// The places of a term's first inputs among the dual directions. Its parameters follow, and then its states.
const BY_OFFSET: usize = 0;
const BY_SOC: usize = 1;
const FIRST_PARAMETER: usize = 2;

/// The order of the unknowns in a gradient: each state at the start, the current's offset, and each coefficient.
#[derive(Clone, Copy)]
pub(crate) struct Columns {
    pub states: usize,
    pub coefficients: usize,
}

impl Columns {
    pub fn of(model: &OpenModel) -> Self {
        Self { states: model.state_count(), coefficients: model.maps().map(Map::coefficient_count).sum() }
    }

    pub fn offset(self) -> usize {
        self.states
    }

    pub fn coefficient(self, k: usize) -> usize {
        self.states + 1 + k
    }

    pub fn count(self) -> usize {
        self.coefficient(self.coefficients)
    }
}

/// A term's inputs as dual numbers, and the derivatives of its results by them.
struct Duals {
    parameters: Vec<VectorDual>,
    states: Vec<VectorDual>,
    /// One result after the other, each with a derivative by each input.
    jacobian: Vec<f64>,
    inputs: usize,
}

impl Duals {
    /// Makes room for so many results. Returns the first input of each evaluation that it takes to cover them all.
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

/// What all terms share at one row.
#[derive(Clone, Copy)]
struct Shared<'a> {
    cell: Cell<'a>,
    rows: &'a [Row],
    offset_a: f64,
    soc: f64,
    /// Of the SOC, by the shared unknowns.
    soc_gradient: &'a [f64],
}

/// One term's states and their sensitivities.
///
/// Its local columns are the shared unknowns, its own states at the start, and its own coefficients. The shared ones are
/// the local columns of the first term, which counts the charge. That term shares only the offset.
struct Tracked<'a> {
    entry: &'a Entry,
    /// Of each local column, among all.
    columns: Vec<usize>,
    /// The local column of each parameter's first coefficient.
    first_coefficients: Vec<usize>,
    tangents: Vec<Tangent>,
    states: Vec<f64>,
    /// One state after the other, each with a derivative by each local column.
    sensitivities: Vec<f64>,
    next_sensitivities: Vec<f64>,
    /// Of one result, by each local column.
    gradient: Vec<f64>,
    duals: Duals,
}

impl<'a> Tracked<'a> {
    fn new(entry: &'a Entry, shared: &[usize], start: &[f64], states: Range<usize>, first_coefficient: usize) -> Self {
        let mut columns: Vec<usize> = shared.iter().copied().chain(states.clone()).collect();
        let mut first_coefficients = Vec::new();
        let mut next = first_coefficient;
        for map in &entry.parameters {
            first_coefficients.push(columns.len());
            columns.extend(next..next + map.coefficient_count());
            next += map.coefficient_count();
        }
        let mut sensitivities = vec![0.0; states.len() * columns.len()];
        for (state, by_column) in sensitivities.chunks_exact_mut(columns.len()).enumerate() {
            by_column[shared.len() + state] = 1.0;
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
    fn look_up_parameters(&mut self, soc: f64, thermal: Thermal) {
        for (tangent, map) in self.tangents.iter_mut().zip(&self.entry.parameters) {
            map.write_tangent(soc, thermal, tangent);
        }
    }

    fn first_state_input(&self) -> usize {
        FIRST_PARAMETER + self.tangents.len()
    }

    /// Seeds the inputs from `first_input` on. `state_input` gives each state's place among those of the states.
    #[inline(always)]
    fn seed<'s>(
        &mut self,
        shared: Shared<'s>,
        first_input: usize,
        state_input: impl Fn(usize) -> usize,
    ) -> Conditions<'s, VectorDual> {
        // An earlier input wraps round to a direction beyond the last, and so is a constant.
        let variable = |value: f64, input: usize| VectorDual::variable(value, input.wrapping_sub(first_input));
        let first_state = self.first_state_input();
        for (k, (dual, tangent)) in self.duals.parameters.iter_mut().zip(&self.tangents).enumerate() {
            *dual = variable(tangent.value, FIRST_PARAMETER + k);
        }
        for (k, (dual, &state)) in self.duals.states.iter_mut().zip(&self.states).enumerate() {
            *dual = variable(state, first_state + state_input(k));
        }
        shared.cell.conditions(variable(shared.soc, BY_SOC), variable(shared.offset_a, BY_OFFSET))
    }

    /// The derivative of a result by the SOC, directly and through the parameters.
    #[inline(always)]
    fn by_soc(&self, by_input: &[f64]) -> f64 {
        let through_parameters = self.tangents.iter().zip(&by_input[FIRST_PARAMETER..]);
        by_input[BY_SOC] + through_parameters.map(|(tangent, slope)| slope * tangent.by_soc).sum::<f64>()
    }

    /// Adds what a result owes to the offset, the SOC and the parameters to its gradient by the local columns.
    #[inline(always)]
    fn add_direct_terms(&self, by_input: &[f64], soc_gradient: &[f64], gradient: &mut [f64]) {
        gradient[0] += by_input[BY_OFFSET];
        add_scaled(gradient, self.by_soc(by_input), soc_gradient);
        for (k, tangent) in self.tangents.iter().enumerate() {
            let coefficients = &mut gradient[self.first_coefficients[k]..];
            for &(coefficient, slope) in tangent.by_coefficient() {
                coefficients[coefficient] += by_input[FIRST_PARAMETER + k] * slope;
            }
        }
    }

    /// Advances the states, and their sensitivities by the recursion.
    #[inline(always)]
    fn step(&mut self, shared: Shared, is_first: bool) {
        let count = self.states.len();
        if count == 0 {
            return;
        }
        let term = &self.entry.term;
        let interact = term.states_interact();
        let first_state = self.first_state_input();
        for first_input in self.duals.begin(count, first_state + if interact { count } else { 1 }) {
            let at = self.seed(shared, first_input, |state| if interact { state } else { 0 });
            if is_first {
                term.start(&self.duals.parameters, &mut self.duals.states, &at);
            }
            term.step(&self.duals.parameters, &mut self.duals.states, shared.rows, &at);
            for state in 0..count {
                self.duals.record(state, first_input, self.duals.states[state]);
            }
        }
        for (state, dual) in self.states.iter_mut().zip(&self.duals.states) {
            *state = if dual.value.abs() < NEGLIGIBLE_STATE { 0.0 } else { dual.value };
        }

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

    /// The term's voltage and any shift of the SOC. Their derivatives by its inputs are the results 0 and 1 of `duals`.
    #[inline(always)]
    fn outputs(&mut self, shared: Shared) -> (f64, Option<f64>) {
        let term = &self.entry.term;
        let row = &shared.rows[shared.rows.len() - 1];
        let mut outputs = (0.0, None);
        for first_input in self.duals.begin(2, self.first_state_input() + self.states.len()) {
            let at = self.seed(shared, first_input, |state| state);
            let voltage_v = term.voltage(&self.duals.parameters, &self.duals.states, row, &at);
            let soc_shift =
                term.shifts_soc().then(|| term.soc_shift(&self.duals.parameters, &self.duals.states, row, &at));
            self.duals.record(0, first_input, voltage_v);
            if let Some(soc_shift) = soc_shift {
                self.duals.record(1, first_input, soc_shift);
            }
            outputs = (voltage_v.value, soc_shift.map(|shift| shift.value));
        }
        outputs
    }

    /// Adds the gradient of one of its [`outputs`](Self::outputs) to a gradient by all columns.
    #[inline(always)]
    fn add_gradient(&mut self, output: usize, soc_gradient: &[f64], total: &mut [f64]) {
        let mut gradient = std::mem::take(&mut self.gradient);
        gradient.fill(0.0);
        let by_input = self.duals.derivatives(output);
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

/// Runs the open model like [`Simulator`](super::Simulator), and gives the voltage's exact gradient too.
pub(crate) struct Sensitivities<'a> {
    cell: Cell<'a>,
    offset_a: f64,
    charge: Tracked<'a>,
    /// The last one is the OCV.
    others: Vec<Tracked<'a>>,
    gradient: Vec<f64>,
    shift_gradient: Vec<f64>,
    has_started: bool,
    /// The processor's widest vectors. No operation is fused, so the results do not depend on them.
    arch: Arch,
}

impl<'a> Sensitivities<'a> {
    /// `start` has the SOC, and then how far each other state is from rest.
    pub fn new(cell: Cell<'a>, start: &[f64], offset_a: f64) -> Self {
        let columns = Columns::of(cell.model);
        let mut terms: Vec<Tracked> = Vec::new();
        let mut first_state = 0;
        let mut first_coefficient = columns.coefficient(0);
        for entry in &cell.model.terms {
            let shared = terms.first().map_or(vec![columns.offset()], |charge| charge.columns.clone());
            let states = first_state..first_state + entry.term.states().len();
            first_state = states.end;
            terms.push(Tracked::new(entry, &shared, start, states, first_coefficient));
            first_coefficient += entry.parameters.iter().map(Map::coefficient_count).sum::<usize>();
        }
        Self {
            cell,
            offset_a,
            charge: terms.remove(0),
            others: terms,
            gradient: vec![0.0; columns.count()],
            shift_gradient: vec![0.0; columns.count()],
            has_started: false,
            arch: Arch::new(),
        }
    }

    /// Of the last voltage, in the order of [`Columns`].
    pub fn gradient(&self) -> &[f64] {
        &self.gradient
    }

    /// Goes through one or more rows with the parameters of the last, and returns the voltage there.
    pub fn advance(&mut self, rows: &[Row]) -> f64 {
        struct Advance<'s, 'a>(&'s mut Sensitivities<'a>, &'s [Row]);
        impl WithSimd for Advance<'_, '_> {
            type Output = f64;
            #[inline(always)]
            fn with_simd<S: Simd>(self, _: S) -> f64 {
                self.0.advance_inlined(self.1)
            }
        }
        self.arch.dispatch(Advance(self, rows))
    }

    #[inline(always)]
    fn advance_inlined(&mut self, rows: &[Row]) -> f64 {
        let is_first = !std::mem::replace(&mut self.has_started, true);
        let thermal = self.cell.model.thermal(rows[rows.len() - 1].temperature_c);
        let soc = self.charge.states[0];
        let before = Shared { cell: self.cell, rows, offset_a: self.offset_a, soc, soc_gradient: &[] };
        self.charge.look_up_parameters(soc, thermal);
        self.charge.step(before, is_first);
        let shared = Shared { soc: self.charge.states[0], soc_gradient: &self.charge.sensitivities, ..before };

        self.gradient.fill(0.0);
        self.shift_gradient.fill(0.0);
        let mut voltage_v = 0.0;
        let mut surface_soc = shared.soc;
        let (ocv, terms) = self.others.split_last_mut().expect("the last term is the OCV");
        for term in terms {
            term.look_up_parameters(shared.soc, thermal);
            term.step(shared, is_first);
            let (term_v, soc_shift) = term.outputs(shared);
            voltage_v += term_v;
            term.add_gradient(0, shared.soc_gradient, &mut self.gradient);
            if let Some(soc_shift) = soc_shift {
                surface_soc += soc_shift;
                term.add_gradient(1, shared.soc_gradient, &mut self.shift_gradient);
            }
        }

        ocv.look_up_parameters(surface_soc, thermal);
        let (ocv_v, _) = ocv.outputs(Shared { soc: surface_soc, ..shared });
        ocv.add_gradient(0, shared.soc_gradient, &mut self.gradient);
        add_scaled(&mut self.gradient, ocv.by_soc(ocv.duals.derivatives(0)), &self.shift_gradient);
        voltage_v + ocv_v
    }
}
