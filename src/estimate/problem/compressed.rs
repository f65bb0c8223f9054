//! The usual objective, whose cost does not depend on the log's length.
//!
//! In the residuals `A f(x) - target`, `A` is the small factor of the first pass. The features `f` are the ladder's
//! weights on the fixed grid of time constants, mapped through the logger. A *moving* branch has a time constant that
//! depends on `x`, and is spread over the grid by interpolation: it adds `R s(tau)` to the weights.

use std::sync::Arc;

use num_dual::{Dual64, HyperDual64};
use pulp::Arch;

use super::coordinates::Coordinates;
use super::linearised::{Linearised, Setup};
use super::objective::{CircuitAt, Objective, Slopes, seeded_twice};
use super::view::View;
use crate::estimate::compress::Reduced;
use crate::estimate::terms::LoggerMap;
use crate::model::{Grid, seeded};
use crate::numeric::kernels::combine;
use crate::numeric::simd::padded;

#[derive(Clone)]
pub struct CompressedObjective {
    reduced: Arc<Reduced>,
    /// The index of this cell among the targets of `reduced`.
    target: usize,
    view: View,
    grid: Arc<Grid>,
    arch: Arch,
    /// How many columns the circuit has.
    circuit_columns: usize,
    /// How many columns the circuit and the logger have together.
    all_columns: usize,
    for_values: CircuitAt<f64>,
    for_slopes: CircuitAt<Dual64>,
    for_curvature: CircuitAt<HyperDual64>,
    /// For each moving branch, two padded rows: `s(tau)` and its derivative by `tau`.
    spread: Vec<f64>,
    /// The weights of the rest of the ladder. It is also scratch space while the moving branches are spread.
    fixed: Vec<Dual64>,
    /// A factor for each row of `spread`.
    factors: Vec<f64>,
}

impl CompressedObjective {
    pub fn new(setup: &Setup) -> Self {
        let log = setup.voltage.log;
        let circuit_columns = setup.compressed.design.circuit.count(log);
        Self {
            reduced: setup.reduced().clone(),
            target: setup.target,
            view: setup.view.clone(),
            grid: log.grid.clone(),
            arch: log.arch,
            circuit_columns,
            all_columns: setup.compressed.design.features(),
            for_values: CircuitAt::new(log),
            for_slopes: CircuitAt::new(log),
            for_curvature: CircuitAt::new(log),
            spread: Vec::new(),
            fixed: vec![0.0.into(); circuit_columns],
            factors: Vec::new(),
        }
    }

    pub fn linearise<'a>(setup: Setup<'a>, coordinates: &Coordinates, x: &[f64], along: Vec<usize>) -> Linearised<'a> {
        let mut objective = Self::new(&setup);
        let mut slopes = Slopes::default();
        objective.slopes(coordinates, x, &along, &mut slopes);
        let mut circuit_weights = Vec::new();
        objective.write_circuit_weights(coordinates, x, &mut circuit_weights);
        Linearised {
            setup,
            weights: slopes.values,
            along,
            derivatives: slopes.derivatives,
            circuit_weights: Some(circuit_weights),
        }
    }

    /// Turns the weights of the circuit's columns, or their derivative, into those of all columns. `apply` is the
    /// logger map's method for the one or the other.
    fn apply_logger(&self, weights: &mut Vec<f64>, apply: fn(&LoggerMap, &mut Vec<f64>)) {
        match self.view.logger_map() {
            Some(map) => apply(map, weights),
            None => weights.resize(self.all_columns, 0.0),
        }
    }

    fn write_circuit_weights(&mut self, coordinates: &Coordinates, x: &[f64], out: &mut Vec<f64>) {
        self.for_values.move_to(coordinates, x.iter().copied());
        out.resize(self.circuit_columns, 0.0);
        self.for_values.ladder.weights(out);
    }

    /// Fills `spread`. This interpolation is most of the work, so it is done once for each
    /// point, with a dual time constant, and the chain rule does the rest.
    fn spread_moving_branches(&mut self) {
        let grid = &self.grid;
        let moving = self.for_slopes.ladder.moving_branches();
        let width = padded(self.circuit_columns);
        let nodes = grid.taus_s().len();
        self.spread.resize(2 * moving.len() * width, 0.0);
        for (&(_, tau_s), rows) in moving.iter().zip(self.spread.chunks_exact_mut(2 * width)) {
            self.fixed.fill(0.0.into());
            let seeded_tau_s = Dual64::new(tau_s.re, 1.0);
            let elastance = grid.spread(1.0.into(), seeded_tau_s, &mut self.fixed[..nodes]);
            // The nodes are followed by the series resistor and then the series capacitor.
            self.fixed[nodes + 1] = elastance;
            let (values, slopes) = rows.split_at_mut(width);
            for ((weight, value), slope) in self.fixed.iter().zip(values).zip(slopes) {
                *value = weight.re;
                *slope = weight.eps;
            }
        }
    }

    /// The circuit's weights: `fixed + sum R s(tau)` over the moving branches.
    fn write_values(&mut self, out: &mut Vec<f64>) {
        self.sum_branches(|weight| weight.re, |resistance, _| [resistance.re, 0.0], out);
    }

    /// Their derivative along the seeded coordinate: `d fixed + sum (dR s(tau) + R dtau s'(tau))`.
    fn write_derivative(&mut self, out: &mut Vec<f64>) {
        self.sum_branches(|weight| weight.eps, |resistance, tau| [resistance.eps, resistance.re * tau.eps], out);
    }

    /// `fixed_part` picks the real or the dual part of a fixed weight. `row_factors` turns a moving branch's resistance
    /// and time constant into the factors on its two rows of `spread`.
    fn sum_branches(
        &mut self,
        fixed_part: fn(&Dual64) -> f64,
        row_factors: fn(Dual64, Dual64) -> [f64; 2],
        out: &mut Vec<f64>,
    ) {
        self.factors.clear();
        for &(resistance, tau) in self.for_slopes.ladder.moving_branches() {
            self.factors.extend(row_factors(resistance, tau));
        }
        out.resize(padded(self.circuit_columns), 0.0);
        combine(self.arch, &self.factors, &self.spread, out);
        out.truncate(self.circuit_columns);
        for (out, weight) in out.iter_mut().zip(&self.fixed) {
            *out += fixed_part(weight);
        }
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
        self.write_circuit_weights(coordinates, x, out);
        self.apply_logger(out, LoggerMap::apply);
    }

    fn slopes(&mut self, coordinates: &Coordinates, x: &[f64], along: &[usize], out: &mut Slopes) {
        out.derivatives.resize(along.len(), Vec::new());
        if along.is_empty() {
            return self.features(coordinates, x, &mut out.values);
        }
        for (place, (&k, derivative)) in along.iter().zip(&mut out.derivatives).enumerate() {
            self.for_slopes.move_to(coordinates, seeded(x, k));
            if place == 0 {
                self.spread_moving_branches();
            }
            self.for_slopes.ladder.fixed_weights(&mut self.fixed);
            self.write_derivative(derivative);
            self.apply_logger(derivative, LoggerMap::apply_to_derivative);
        }
        self.write_values(&mut out.values);
        self.apply_logger(&mut out.values, LoggerMap::apply);
    }

    fn bend(&mut self, coordinates: &Coordinates, x: &[f64], along: [usize; 2], out: &mut Vec<f64>) {
        self.for_curvature.move_to(coordinates, seeded_twice(x, along));
        let mut weights = vec![0.0.into(); self.circuit_columns];
        self.for_curvature.ladder.weights(&mut weights);
        out.clear();
        out.extend(weights.iter().map(|weight| weight.eps1eps2));
        self.apply_logger(out, LoggerMap::apply_to_derivative);
    }

    fn duplicate(&self) -> Box<dyn Objective> {
        Box::new(self.clone())
    }
}
