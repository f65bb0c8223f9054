//! The usual objective: the features are the ladder's weights on the grid, and `A` is the small factor of the first pass.

use std::sync::Arc;

use num_dual::{Dual64, HyperDual64};
use pulp::Arch;

use super::coordinates::Coordinates;
use super::linearised::{Linearised, Subject};
use super::objective::{CircuitAt, Objective, Slopes, seeded_twice};
use super::view::View;
use crate::estimate::compress::Reduced;
use crate::estimate::terms::Lens;
use crate::model::{Grid, seeded};
use crate::numeric::kernels::combine;
use crate::numeric::simd::padded;

#[derive(Clone)]
pub struct CompressedObjective {
    reduced: Arc<Reduced>,
    /// This cell among its targets.
    target: usize,
    view: View,
    grid: Arc<Grid>,
    arch: Arch,
    /// How many columns the circuit has.
    features: usize,
    /// The same with the logger's.
    columns: usize,
    plain: CircuitAt<f64>,
    first: CircuitAt<Dual64>,
    second: CircuitAt<HyperDual64>,
    /// For each moving branch, two padded rows: the weights of a unit resistance, and their derivative by tau.
    spread: Vec<f64>,
    /// The weights of the rest of the ladder.
    fixed: Vec<Dual64>,
    factors: Vec<f64>,
}

impl CompressedObjective {
    pub fn new(subject: &Subject) -> Self {
        let log = subject.voltage.log;
        let features = subject.compressed.design.circuit.count(log);
        Self {
            reduced: subject.reduced().clone(),
            target: subject.target,
            view: subject.view.clone(),
            grid: log.grid.clone(),
            arch: log.arch,
            features,
            columns: subject.compressed.design.features(),
            plain: CircuitAt::new(log),
            first: CircuitAt::new(log),
            second: CircuitAt::new(log),
            spread: Vec::new(),
            fixed: vec![0.0.into(); features],
            factors: Vec::new(),
        }
    }

    pub fn linearise<'a>(
        subject: Subject<'a>,
        coordinates: &Coordinates,
        x: &[f64],
        along: Vec<usize>,
    ) -> Linearised<'a> {
        let mut objective = Self::new(&subject);
        let mut slopes = Slopes::default();
        objective.slopes(coordinates, x, &along, &mut slopes);
        let mut of_circuit = Vec::new();
        objective.weights_of_circuit(coordinates, x, &mut of_circuit);
        Linearised {
            subject,
            weights: slopes.values,
            along,
            derivatives: slopes.derivatives,
            of_circuit: Some(of_circuit),
        }
    }

    /// From the weights of the circuit's columns, or their derivative, to those of all columns.
    fn widen(&self, weights: &mut Vec<f64>, through: fn(&Lens, &mut Vec<f64>)) {
        match self.view.lens() {
            Some(lens) => through(lens, weights),
            None => weights.resize(self.columns, 0.0),
        }
    }

    fn weights_of_circuit(&mut self, coordinates: &Coordinates, x: &[f64], out: &mut Vec<f64>) {
        self.plain.move_to(coordinates, x.iter().copied());
        out.resize(self.features, 0.0);
        self.plain.ladder.weights(out);
    }

    /// Spreading a moving branch over the grid is most of the work. So that is done once for each
    /// point, with a dual time constant, and the chain rule does the rest.
    fn spread_moving_branches(&mut self) {
        let grid = &self.grid;
        let moving = self.first.ladder.moving();
        let width = padded(self.features);
        let nodes = grid.taus_s().len();
        self.spread.resize(2 * moving.len() * width, 0.0);
        for (&(_, tau_s), rows) in moving.iter().zip(self.spread.chunks_exact_mut(2 * width)) {
            self.fixed.fill(0.0.into());
            self.fixed[nodes + 1] = grid.spread(1.0.into(), Dual64::new(tau_s.re, 1.0), &mut self.fixed[..nodes]);
            let (values, slopes) = rows.split_at_mut(width);
            for ((weight, value), slope) in self.fixed.iter().zip(values).zip(slopes) {
                *value = weight.re;
                *slope = weight.eps;
            }
        }
    }

    /// One part of the dual weights. `of_moving` gives a branch's factors on its two rows of `spread`.
    fn gather(&mut self, of_fixed: fn(&Dual64) -> f64, of_moving: fn(Dual64, Dual64) -> [f64; 2], out: &mut Vec<f64>) {
        self.factors.clear();
        self.factors
            .extend(self.first.ladder.moving().iter().flat_map(|&(resistance, tau)| of_moving(resistance, tau)));
        out.resize(padded(self.features), 0.0);
        combine(self.arch, &self.factors, &self.spread, out);
        out.truncate(self.features);
        out.iter_mut().zip(&self.fixed).for_each(|(out, weight)| *out += of_fixed(weight));
    }
}

impl Objective for CompressedObjective {
    fn target(&self) -> &[f64] {
        self.reduced.target(self.target)
    }

    fn floor(&self) -> f64 {
        self.reduced.floor(self.target)
    }

    fn project(&self, features: &[f64], out: &mut [f64]) {
        self.reduced.apply(features, out);
    }

    fn features(&mut self, coordinates: &Coordinates, x: &[f64], out: &mut Vec<f64>) {
        self.weights_of_circuit(coordinates, x, out);
        self.widen(out, Lens::show);
    }

    fn slopes(&mut self, coordinates: &Coordinates, x: &[f64], along: &[usize], out: &mut Slopes) {
        out.derivatives.resize(along.len(), Vec::new());
        if along.is_empty() {
            return self.features(coordinates, x, &mut out.values);
        }
        for (place, (&k, derivative)) in along.iter().zip(&mut out.derivatives).enumerate() {
            self.first.move_to(coordinates, seeded(x, k));
            if place == 0 {
                self.spread_moving_branches();
            }
            self.first.ladder.fixed_weights(&mut self.fixed);
            self.gather(|weight| weight.eps, |resistance, tau| [resistance.eps, resistance.re * tau.eps], derivative);
            self.widen(derivative, Lens::turn);
        }
        self.gather(|weight| weight.re, |resistance, _| [resistance.re, 0.0], &mut out.values);
        self.widen(&mut out.values, Lens::show);
    }

    fn bend(&mut self, coordinates: &Coordinates, x: &[f64], along: [usize; 2], out: &mut Vec<f64>) {
        self.second.move_to(coordinates, seeded_twice(x, along));
        let mut weights = vec![0.0.into(); self.features];
        self.second.ladder.weights(&mut weights);
        out.clear();
        out.extend(weights.iter().map(|weight| weight.eps1eps2));
        self.widen(out, Lens::turn);
    }

    fn duplicate(&self) -> Box<dyn Objective> {
        Box::new(self.clone())
    }
}
