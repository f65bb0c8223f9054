//! A calibration's objective: the sum of squares of all stretches' whitened residuals, plus that of the priors.

use super::pass::{Accumulator, Pass};
use super::placement::Placement;
use super::projection::{StartPrior, Stretches};
use super::stretches::Logs;
use super::structure::{Structure, Unknown};
use super::variables::Extent;
use super::weights::Weights;
use crate::model::Discretisation;
use crate::model::open::{Cell, OpenModel};
use crate::numeric::Gaussian;

/// All that defines the sum of squares.
#[derive(Clone, Copy)]
pub(super) struct Objective<'a> {
    pub logs: &'a Logs,
    pub placement: &'a Placement,
    pub structure: &'a Structure,
    pub weights: &'a Weights,
    pub rule: Discretisation,
}

impl<'a> Objective<'a> {
    pub fn cell<'m>(self, model: &'m OpenModel) -> Cell<'m>
    where
        'a: 'm,
    {
        Cell { model, ocv: &self.placement.ocv, capacity_ah: self.placement.capacity_ah, rule: self.rule }
    }

    /// The pass over the stretch with this index. `offsets_a` has the current offset of each log.
    pub fn pass<'m>(self, model: &'m OpenModel, offsets_a: &[f64], stretch: usize) -> Pass<'m>
    where
        'a: 'm,
    {
        Pass {
            structure: self.structure,
            cell: self.cell(model),
            stretch: &self.logs.stretches[stretch],
            offset_a: offsets_a[self.logs.stretches[stretch].log],
            robust_weights: &self.weights.robust[stretch],
        }
    }
}

/// The model and each log's offset, at some values of the unknowns.
pub(super) struct Point {
    model: OpenModel,
    offsets_a: Vec<f64>,
}

impl Stretches for Objective<'_> {
    type Point = Point;

    fn extents(&self) -> Vec<Extent> {
        let extent = |unknown: &Unknown| Extent { bounds: unknown.bounds, scale: unknown.scale };
        self.structure.unknowns.iter().map(extent).collect()
    }

    fn point(&self, values: &[f64]) -> Point {
        Point { model: self.structure.model_at(values), offsets_a: self.structure.offsets_a(values) }
    }

    fn start_prior(&self, stretch: usize) -> &StartPrior {
        &self.weights.start_priors[stretch]
    }

    fn normal_equations(&self, point: &Point, stretch: usize, start: &[f64], free_states: &[usize]) -> Gaussian {
        let pass = self.pass(&point.model, &point.offsets_a, stretch);
        let state_scales = free_states.iter().map(|&state| self.start_prior(stretch).deviations[state]);
        let scales: Vec<f64> =
            state_scales.chain(self.structure.unknowns.iter().map(|unknown| unknown.scale)).collect();
        let mut rows = Accumulator::new(&scales, &self.weights.whitening[pass.stretch.log]);
        pass.for_each_row(start, free_states, |_, entries, weight| rows.push(entries, weight));
        rows.finish()
    }

    fn priors_around(&self, values: &[f64]) -> Gaussian {
        self.structure.priors_around(values, &self.weights.strengths)
    }

    fn names(&self) -> Vec<String> {
        self.structure.named(&self.structure.prior_means()).into_iter().map(|(name, _)| name).collect()
    }

    fn parameters(&self, values: &[f64]) -> Vec<(String, f64)> {
        self.structure.named(values)
    }
}
