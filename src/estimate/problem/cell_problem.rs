//! One cell's least-squares problem, ready to be solved from any start.

use std::sync::Arc;

use ecmfit_solver::Summary;

use super::compressed::CompressedObjective;
use super::coordinates::Coordinates;
use super::first_pass::{CompressedLog, Design};
use super::objective::{LeastSquares, Objective};
use super::simulated::SimulatedObjective;
use crate::error::FitError;
use crate::estimate::prepare::{CellVoltage, PreparedLog};
use crate::estimate::settings::Settings;
use crate::estimate::terms::{CircuitColumns, OcvSegments};

/// The residuals need a few degrees of freedom to show their own size.
const SPARE_SAMPLES: usize = 5;

pub struct CellProblem<'a> {
    pub voltage: &'a CellVoltage<'a>,
    /// Cells of a pack share it.
    pub(super) compressed: Arc<CompressedLog<'a>>,
    /// This cell among its targets.
    pub(super) target: usize,
    /// The most segments of the OCV correction to consider.
    pub finest: OcvSegments,
}

/// Where a solver ended, and with how many segments of the OCV correction.
#[derive(Clone)]
pub struct Solution {
    pub summary: Summary,
    pub segments: OcvSegments,
}

impl<'a> CellProblem<'a> {
    /// Cells that are compressed in one pass, each with the most segments that it may want. A cell
    /// that lacks a voltage cannot share the others' rows, and gets `None`.
    pub fn together(log: &'a PreparedLog<'a>, cells: &[(&'a CellVoltage<'a>, OcvSegments)]) -> Vec<Option<Self>> {
        let Some(finest) = cells.iter().map(|&(_, finest)| finest).max() else { return Vec::new() };
        let design = Design { log, circuit: CircuitColumns::for_log(log), finest, weights: None };
        let voltages: Vec<&CellVoltage> = cells.iter().map(|&(voltage, _)| voltage).collect();
        let compressed = Arc::new(CompressedLog::new(design, &voltages));
        // A NaN spoils its own cell's sums, and no others.
        let problem = |(target, &(voltage, finest))| {
            let is_complete = !compressed.sums.plain.total.target_square(target).is_nan();
            is_complete.then(|| Self { voltage, compressed: compressed.clone(), target, finest })
        };
        cells.iter().enumerate().map(problem).collect()
    }

    /// A cell on its own. `factors` scale the weight of each row of the log; one with no voltage gets none.
    pub fn alone(voltage: &'a CellVoltage<'a>, finest: OcvSegments, factors: Option<&[f64]>) -> Self {
        Self::with_columns(voltage, CircuitColumns::for_log(voltage.log), finest, factors)
    }

    pub(super) fn with_columns(
        voltage: &'a CellVoltage<'a>,
        circuit: CircuitColumns,
        finest: OcvSegments,
        factors: Option<&[f64]>,
    ) -> Self {
        let mut weights = factors.map_or_else(|| vec![1.0; voltage.log.whole.len()], <[f64]>::to_vec);
        for voltage in &voltage.stretches {
            for (sample, weight) in weights[voltage.stretch.rows.clone()].iter_mut().enumerate() {
                *weight *= if voltage.voltage_v[sample].is_nan() { 0.0 } else { voltage.stretch.weight_of(sample) };
            }
        }
        let design = Design { log: voltage.log, circuit, finest, weights: Some(weights) };
        Self { voltage, compressed: Arc::new(CompressedLog::new(design, &[voltage])), target: 0, finest }
    }

    pub fn settings(&self) -> &'a Settings {
        self.voltage.log.settings
    }

    /// The samples that count.
    pub fn samples(&self) -> usize {
        self.compressed.sums.rows
    }

    /// How many linear unknowns are projected out.
    pub fn own_unknowns(&self, segments: OcvSegments) -> usize {
        self.compressed.reduced(segments).own_unknowns
    }

    pub fn check_size(&self) -> Result<(), FitError> {
        let (samples, unknowns) =
            (self.samples(), self.own_unknowns(self.finest) + self.settings().circuit.names.len());
        if samples < unknowns + SPARE_SAMPLES {
            let message = format!("too few rows: {samples} usable samples cannot determine {unknowns} unknowns");
            return Err(FitError::TooFewSamples(message));
        }
        Ok(())
    }

    /// The current among the circuit's columns.
    pub(super) fn current_column(&self) -> usize {
        self.compressed.design.circuit.current(self.voltage.log)
    }

    /// The regression of `OCV - v` on the current, as if there were nothing but a resistor.
    pub fn plain_resistance_ohm(&self) -> f64 {
        let (total, current) = (&self.compressed.sums.plain.total, self.current_column());
        let square = total.feature_square(current);
        if square > 0.0 { total.of_target(self.target)[current] / square } else { 0.0 }
    }

    pub fn objective(&self, segments: OcvSegments) -> Box<dyn Objective<'a> + 'a> {
        let compressed = self.compressed.clone();
        match self.compressed.design.circuit {
            CircuitColumns::Responses => {
                Box::new(CompressedObjective::new(self.voltage, compressed, self.target, segments))
            }
            CircuitColumns::Simulated(_) => Box::new(SimulatedObjective::new(self.voltage, compressed, segments)),
        }
    }

    /// One call of the solver. The summary has the whole sum of squares.
    pub fn solve(&self, objective: &mut dyn Objective<'a>, coordinates: &Coordinates, start: &[f64]) -> Summary {
        let mut start = start.to_vec();
        coordinates.bounds().clip(&mut start);
        let mut summary = self.settings().solver.solve(&mut LeastSquares::new(objective, coordinates), &start);
        summary.sum_of_squares += objective.floor();
        summary.history.iter_mut().for_each(|record| record.sum_of_squares += objective.floor());
        summary
    }
}
