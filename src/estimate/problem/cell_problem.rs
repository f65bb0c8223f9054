//! One cell's least-squares problem, ready to be solved from any start.
//!
//! Building it takes the first pass over the log. The logger's filter, the weights of the time scales and the number of
//! OCV segments can then change with no further pass.

use std::sync::Arc;

use ecmfit_solver::Summary;

use super::compressed::CompressedObjective;
use super::coordinates::Coordinates;
use super::first_pass::{CompressedLog, Design, inner_samples};
use super::linearised::{Linearised, Setup};
use super::objective::Objective;
use super::simulated::SimulatedObjective;
use super::view::{AppliedLogger, ScaleWeighting, View};
use crate::error::FitError;
use crate::estimate::prepare::{CellVoltage, PreparedLog, StretchVoltage};
use crate::estimate::settings::Settings;
use crate::estimate::terms::{CircuitColumns, OcvSegments};
use crate::model::logger::Filter;

/// The least degrees of freedom that the residuals need, so that their variance can be estimated.
const SPARE_SAMPLES: usize = 5;

#[derive(Clone)]
pub struct CellProblem<'a> {
    pub voltage: Arc<CellVoltage<'a>>,
    /// The result of the first pass, which the cells of a pack share.
    pub(super) compressed: Arc<CompressedLog<'a>>,
    /// The index of this cell among the targets of `compressed`.
    pub(super) target: usize,
    /// The most segments of the OCV correction to consider.
    pub max_segments: OcvSegments,
    pub view: View,
}

/// What a cell requires of a pass over the log.
#[derive(Clone)]
pub struct Request<'a> {
    pub voltage: Arc<CellVoltage<'a>>,
    /// The most segments of the OCV correction that the fit may use.
    pub max_segments: OcvSegments,
    /// How many taps each way the logger's filter may have.
    pub half_width: usize,
    /// A factor on the weight of each row of the log.
    pub weight_factors: Option<Arc<[f64]>>,
}

/// Where a solver ended, and with how many segments of the OCV correction.
#[derive(Clone)]
pub struct Solution {
    pub summary: Summary,
    pub segments: OcvSegments,
}

/// The weight of each row of the log: that of its stretch, or 0 where a filter with `half_width` taps each way would
/// need rows beyond the stretch. `None` if the filter is too short for any row to be left out.
fn inner_weights(log: &PreparedLog, half_width: usize) -> Option<Vec<f64>> {
    if half_width <= 1 {
        return None;
    }
    let mut weights = vec![0.0; log.whole.len()];
    for stretch in &log.stretches {
        for sample in inner_samples(stretch, half_width) {
            weights[stretch.rows.start + sample] = stretch.weight_of(sample);
        }
    }
    Some(weights)
}

impl<'a> CellProblem<'a> {
    /// Compresses several cells of one log in one pass. Their requests must have the same half-width and no factors. A
    /// cell that lacks a voltage cannot share the others' rows, and gets `None`.
    pub fn in_shared_pass(requests: &[Request<'a>]) -> Vec<Option<Self>> {
        let Some(max_segments) = requests.iter().map(|request| request.max_segments).max() else { return Vec::new() };
        let log = requests[0].voltage.log;
        let half_width = requests[0].half_width;
        let circuit = CircuitColumns::for_log(log);
        let design = Design { log, circuit, half_width, max_segments, weights: inner_weights(log, half_width) };
        let voltages: Vec<&CellVoltage> = requests.iter().map(|request| &*request.voltage).collect();
        let compressed = Arc::new(CompressedLog::new(design, &voltages));
        let mut problems = Vec::with_capacity(requests.len());
        for (target, request) in requests.iter().enumerate() {
            // A missing voltage is a NaN, which spoils the sums of that cell and of no other.
            let is_complete = !compressed.sums.unprojected.total.target_square(target).is_nan();
            problems.push(is_complete.then(|| Self::new(request, compressed.clone(), target)));
        }
        problems
    }

    /// Compresses one cell in a pass that no other shares. A row with no voltage gets no weight.
    pub fn in_separate_pass(request: &Request<'a>) -> Self {
        Self::with_columns(request, CircuitColumns::for_log(request.voltage.log))
    }

    pub(super) fn with_columns(request: &Request<'a>, circuit: CircuitColumns) -> Self {
        let voltage = &request.voltage;
        let log = voltage.log;
        let half_width = request.half_width;
        let inner_weights = inner_weights(log, half_width);
        let mut weights = match &request.weight_factors {
            Some(factors) => factors.to_vec(),
            None => vec![1.0; log.whole.len()],
        };
        for StretchVoltage { stretch, voltage_v, .. } in &voltage.stretches {
            for (sample, row) in stretch.rows.clone().enumerate() {
                let weight = match &inner_weights {
                    Some(inner_weights) => inner_weights[row],
                    None => stretch.weight_of(sample),
                };
                weights[row] *= if voltage_v[sample].is_nan() { 0.0 } else { weight };
            }
        }
        let design = Design { log, circuit, half_width, max_segments: request.max_segments, weights: Some(weights) };
        Self::new(request, Arc::new(CompressedLog::new(design, &[voltage])), 0)
    }

    fn new(request: &Request<'a>, compressed: Arc<CompressedLog<'a>>, target: usize) -> Self {
        Self {
            voltage: request.voltage.clone(),
            compressed,
            target,
            max_segments: request.max_segments,
            view: View::default(),
        }
    }

    /// The same problem, seen through a logger's filter. `ocv_elastance` is the OCV's slope, in volts for each
    /// ampere-second.
    pub fn with_logger(mut self, filter: &Filter, ocv_elastance: f64) -> Self {
        self.view.logger = if filter.is_ideal(self.voltage.log.current.discretisation) {
            None
        } else {
            let map = self.is_compressed().then(|| self.compressed.logger_mapper().map_for(filter, ocv_elastance));
            Some(Arc::new(AppliedLogger { filter: filter.clone(), ocv_elastance, map }))
        };
        self
    }

    /// The same problem with these weights on its time scales, or with none. The weighted problem holds for these
    /// `segments` only.
    pub fn weighted(mut self, segments: OcvSegments, by_scale: Option<Vec<f64>>) -> Self {
        self.view.weighted =
            by_scale.map(|by_scale| ScaleWeighting::new(&self.compressed, self.target, segments, by_scale));
        self
    }

    /// The same problem with the ideal logger, and no weights on its time scales.
    pub fn with_default_view(self) -> Self {
        Self { view: View::default(), ..self }
    }

    /// Whether the circuit is a weighting of fixed columns. Otherwise each evaluation simulates it.
    pub fn is_compressed(&self) -> bool {
        matches!(self.compressed.design.circuit, CircuitColumns::Responses)
    }

    pub fn settings(&self) -> &'a Settings {
        self.voltage.log.settings
    }

    /// The number of samples with a positive weight.
    pub fn samples(&self) -> usize {
        self.compressed.sums.rows
    }

    /// How many nuisance parameters are projected out.
    pub fn nuisance_count(&self, segments: OcvSegments) -> usize {
        self.compressed.reduced(segments).nuisance_count
    }

    /// Fails if there are too few samples for the unknowns.
    pub fn check_size(&self) -> Result<(), FitError> {
        let samples = self.samples();
        let unknowns = self.nuisance_count(self.max_segments) + self.settings().circuit.names.len();
        if samples < unknowns + SPARE_SAMPLES {
            let message = format!("too few rows: {samples} usable samples cannot determine {unknowns} unknowns");
            return Err(FitError::TooFewSamples(message));
        }
        Ok(())
    }

    /// The index of the current among the circuit's columns.
    pub(super) fn current_column(&self) -> usize {
        self.compressed.design.circuit.current_column(self.voltage.log)
    }

    /// The regression of `OCV - v` on the current, as if there were nothing but a resistor.
    pub fn regression_resistance_ohm(&self) -> f64 {
        let total = &self.compressed.sums.unprojected.total;
        let current = self.current_column();
        let square = total.feature_square(current);
        if square > 0.0 { total.of_target(self.target)[current] / square } else { 0.0 }
    }

    fn setup(&self, segments: OcvSegments) -> Setup<'a> {
        Setup {
            voltage: self.voltage.clone(),
            compressed: self.compressed.clone(),
            target: self.target,
            segments,
            view: self.view.clone(),
        }
    }

    pub fn objective(&self, segments: OcvSegments) -> Box<dyn Objective> {
        let setup = self.setup(segments);
        if self.is_compressed() {
            Box::new(CompressedObjective::new(&setup))
        } else {
            Box::new(SimulatedObjective::new(&setup))
        }
    }

    /// The model at `x`, and its derivatives along some coordinates.
    pub fn linearise(
        &self,
        segments: OcvSegments,
        coordinates: &Coordinates,
        x: &[f64],
        along: Vec<usize>,
    ) -> Linearised<'a> {
        let setup = self.setup(segments);
        if self.is_compressed() {
            CompressedObjective::linearise(setup, coordinates, x, along)
        } else {
            SimulatedObjective::linearise(setup, coordinates, x, along)
        }
    }
}
