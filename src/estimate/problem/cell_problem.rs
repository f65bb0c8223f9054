//! One cell's least-squares problem, ready to be solved from any start.

use std::sync::Arc;

use ecmfit_solver::Summary;

use super::compressed::CompressedObjective;
use super::coordinates::Coordinates;
use super::first_pass::{CompressedLog, Design, inner_samples};
use super::linearised::{Linearised, Subject};
use super::objective::Objective;
use super::simulated::SimulatedObjective;
use super::view::{Through, View, Weighted};
use crate::error::FitError;
use crate::estimate::prepare::{CellVoltage, PreparedLog, StretchVoltage};
use crate::estimate::settings::Settings;
use crate::estimate::terms::{CircuitColumns, OcvSegments};
use crate::model::logger::Filter;

/// The residuals need a few degrees of freedom to show their own size.
const SPARE_SAMPLES: usize = 5;

#[derive(Clone)]
pub struct CellProblem<'a> {
    pub voltage: Arc<CellVoltage<'a>>,
    /// Cells of a pack share it.
    pub(super) compressed: Arc<CompressedLog<'a>>,
    /// This cell among its targets.
    pub(super) target: usize,
    /// The most segments of the OCV correction to consider.
    pub finest: OcvSegments,
    pub view: View,
}

/// What a cell asks of a pass over the log.
#[derive(Clone)]
pub struct Request<'a> {
    pub voltage: Arc<CellVoltage<'a>>,
    /// The most segments of the OCV correction that it may want.
    pub finest: OcvSegments,
    /// How many rows each way its logger may reach.
    pub reach: usize,
    /// A factor on the weight of each row of the log.
    pub factors: Option<Arc<[f64]>>,
}

/// Where a solver ended, and with how many segments of the OCV correction.
#[derive(Clone)]
pub struct Solution {
    pub summary: Summary,
    pub segments: OcvSegments,
}

/// The stretches' own weights, and none where a logger with this reach would look past a stretch's end.
/// `None` if that is nowhere.
fn inner_weights(log: &PreparedLog, reach: usize) -> Option<Vec<f64>> {
    (reach > 1).then(|| {
        let mut weights = vec![0.0; log.whole.len()];
        for stretch in &log.stretches {
            inner_samples(stretch, reach).for_each(|k| weights[stretch.rows.start + k] = stretch.weight_of(k));
        }
        weights
    })
}

impl<'a> CellProblem<'a> {
    /// Cells of one log that ask for the same reach and no factors, compressed in one pass. One that
    /// lacks a voltage cannot share the others' rows, and gets `None`.
    pub fn together(requests: &[Request<'a>]) -> Vec<Option<Self>> {
        let Some(finest) = requests.iter().map(|request| request.finest).max() else { return Vec::new() };
        let log = requests[0].voltage.log;
        let reach = requests[0].reach;
        let design =
            Design { log, circuit: CircuitColumns::for_log(log), reach, finest, weights: inner_weights(log, reach) };
        let voltages: Vec<&CellVoltage> = requests.iter().map(|request| &*request.voltage).collect();
        let compressed = Arc::new(CompressedLog::new(design, &voltages));
        // A NaN spoils its own cell's sums, and no others.
        let problem = |(target, request): (usize, &Request<'a>)| {
            let is_complete = !compressed.sums.plain.total.target_square(target).is_nan();
            is_complete.then(|| Self::new(request, compressed.clone(), target))
        };
        requests.iter().enumerate().map(problem).collect()
    }

    /// A cell on its own. A row with no voltage gets no weight.
    pub fn alone(request: &Request<'a>) -> Self {
        Self::with_columns(request, CircuitColumns::for_log(request.voltage.log))
    }

    pub(super) fn with_columns(request: &Request<'a>, circuit: CircuitColumns) -> Self {
        let Request { ref voltage, finest, reach, ref factors } = *request;
        let inner = inner_weights(voltage.log, reach);
        let mut weights =
            factors.as_ref().map_or_else(|| vec![1.0; voltage.log.whole.len()], |factors| factors.to_vec());
        for StretchVoltage { stretch, voltage_v, .. } in &voltage.stretches {
            for (sample, row) in stretch.rows.clone().enumerate() {
                let weight = inner.as_ref().map_or_else(|| stretch.weight_of(sample), |inner| inner[row]);
                weights[row] *= if voltage_v[sample].is_nan() { 0.0 } else { weight };
            }
        }
        let design = Design { log: voltage.log, circuit, reach, finest, weights: Some(weights) };
        Self::new(request, Arc::new(CompressedLog::new(design, &[voltage])), 0)
    }

    fn new(request: &Request<'a>, compressed: Arc<CompressedLog<'a>>, target: usize) -> Self {
        Self { voltage: request.voltage.clone(), compressed, target, finest: request.finest, view: View::default() }
    }

    /// The same problem, seen through a logger's filter. The OCV's slope is in volts for each ampere-second.
    pub fn through(mut self, filter: &Filter, ocv_elastance: f64) -> Self {
        self.view.logger = (!filter.is_plain(self.voltage.log.current.rule)).then(|| {
            let lens = self.is_compressed().then(|| self.compressed.optics().lens(filter, ocv_elastance));
            Arc::new(Through { filter: filter.clone(), ocv_elastance, lens })
        });
        self
    }

    /// The same problem with these weights on its time scales, or with none. It is then for these segments only.
    pub fn weighted(mut self, segments: OcvSegments, by_scale: Option<Vec<f64>>) -> Self {
        self.view.weighted = by_scale.map(|by_scale| Weighted::new(&self.compressed, self.target, segments, by_scale));
        self
    }

    /// With no logger and no weights on its time scales.
    pub fn plain(self) -> Self {
        Self { view: View::default(), ..self }
    }

    pub fn is_compressed(&self) -> bool {
        matches!(self.compressed.design.circuit, CircuitColumns::Responses)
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
        let samples = self.samples();
        let unknowns = self.own_unknowns(self.finest) + self.settings().circuit.names.len();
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
        let total = &self.compressed.sums.plain.total;
        let current = self.current_column();
        let square = total.feature_square(current);
        if square > 0.0 { total.of_target(self.target)[current] / square } else { 0.0 }
    }

    fn subject(&self, segments: OcvSegments) -> Subject<'a> {
        Subject {
            voltage: self.voltage.clone(),
            compressed: self.compressed.clone(),
            target: self.target,
            segments,
            view: self.view.clone(),
        }
    }

    pub fn objective(&self, segments: OcvSegments) -> Box<dyn Objective> {
        let subject = self.subject(segments);
        if self.is_compressed() {
            Box::new(CompressedObjective::new(&subject))
        } else {
            Box::new(SimulatedObjective::new(&subject))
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
        let linearise =
            if self.is_compressed() { CompressedObjective::linearise } else { SimulatedObjective::linearise };
        linearise(self.subject(segments), coordinates, x, along)
    }
}
