//! The exact gradient of the open model's voltage by the unknowns of a fit, by forward sensitivity analysis.
//!
//! `term_sensitivities.rs` applies the chain rule within one term. This file joins the terms:
//!
//! ```text
//! dv/du = sum of the terms' dv/du + (dOCV/dSOC) (sum of the terms' dshift/du)
//! ```

use pulp::{Arch, Simd, WithSimd};

use super::cell::{Cell, OpenModel};
use super::map::Map;
use super::simulator::Phase;
use super::term::{Row, Term};
use super::term_sensitivities::{Output, SharedInputs, TermSensitivities};
use crate::numeric::add_scaled;

/// The order of the unknowns in a gradient: each state at the start, the current sensor's offset, and each coefficient.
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

/// Runs the open model like [`Simulator`](super::Simulator), and gives the voltage's exact gradient too.
pub(crate) struct Sensitivities<'a> {
    cell: Cell<'a>,
    offset_a: f64,
    /// The first term, whose state is the SOC.
    charge: TermSensitivities<'a>,
    /// The other terms, of which the last is the OCV.
    others: Vec<TermSensitivities<'a>>,
    gradient: Vec<f64>,
    /// The gradient of the sum of the terms' SOC shifts.
    shift_gradient: Vec<f64>,
    phase: Phase,
    /// The processor's widest vectors. No operation is fused, so the results do not depend on them.
    arch: Arch,
}

impl<'a> Sensitivities<'a> {
    /// `start` has the SOC, and then each other state's offset from rest.
    pub fn new(cell: Cell<'a>, start: &[f64], offset_a: f64) -> Self {
        let columns = Columns::of(cell.model);
        let mut terms: Vec<TermSensitivities> = Vec::new();
        let mut first_state = 0;
        let mut first_coefficient = columns.coefficient(0);
        for entry in &cell.model.terms {
            let shared_columns = match terms.first() {
                Some(charge) => charge.columns.clone(),
                None => vec![columns.offset()],
            };
            let states = first_state..first_state + entry.term.states().len();
            first_state = states.end;
            terms.push(TermSensitivities::new(entry, &shared_columns, start, states, first_coefficient));
            first_coefficient += entry.parameters.iter().map(Map::coefficient_count).sum::<usize>();
        }
        Self {
            cell,
            offset_a,
            charge: terms.remove(0),
            others: terms,
            gradient: vec![0.0; columns.count()],
            shift_gradient: vec![0.0; columns.count()],
            phase: Phase::Starting,
            arch: Arch::new(),
        }
    }

    /// The gradient of the voltage that [`advance`](Self::advance) last returned, in the order of [`Columns`].
    pub fn gradient(&self) -> &[f64] {
        &self.gradient
    }

    /// Steps through a block of one or more rows with the parameters of the last, and returns the voltage at that row.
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
        let phase = std::mem::replace(&mut self.phase, Phase::Running);
        let thermal = self.cell.model.thermal(rows[rows.len() - 1].temperature_c);

        // The charge is stepped first, since every other term depends on the new SOC.
        let soc = self.charge.states[0];
        let before = SharedInputs { cell: self.cell, rows, offset_a: self.offset_a, soc, soc_gradient: &[] };
        self.charge.look_up_parameters(soc, thermal);
        self.charge.step(before, phase);
        let shared = SharedInputs { soc: self.charge.states[0], soc_gradient: &self.charge.sensitivities, ..before };

        self.gradient.fill(0.0);
        self.shift_gradient.fill(0.0);
        let mut voltage_v = 0.0;
        let mut shifted_soc = shared.soc;
        let (ocv, terms) = self.others.split_last_mut().expect("the last term is the OCV");
        for term in terms {
            term.look_up_parameters(shared.soc, thermal);
            term.step(shared, phase);
            let outputs = term.evaluate_outputs(shared);
            voltage_v += outputs.voltage_v;
            term.add_gradient(Output::Voltage, shared.soc_gradient, &mut self.gradient);
            if let Some(soc_shift) = outputs.soc_shift {
                shifted_soc += soc_shift;
                term.add_gradient(Output::SocShift, shared.soc_gradient, &mut self.shift_gradient);
            }
        }

        // The OCV is evaluated last, at the shifted SOC.
        ocv.look_up_parameters(shifted_soc, thermal);
        let ocv_v = ocv.evaluate_outputs(SharedInputs { soc: shifted_soc, ..shared }).voltage_v;
        ocv.add_gradient(Output::Voltage, shared.soc_gradient, &mut self.gradient);
        add_scaled(&mut self.gradient, ocv.voltage_by_soc(), &self.shift_gradient);
        voltage_v + ocv_v
    }
}
