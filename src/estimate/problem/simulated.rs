//! The objective of a circuit that cannot be compressed, by variable projection over all rows.
//!
//! In the residuals `A f(x) - target`, the features `f` are the simulated drop at each row, after the logger's filter.
//! `A` weights the rows, projects each stretch's nuisance columns out, and applies any weights of the time scales.

use std::ops::Range;
use std::sync::Arc;

use faer::{MatMut, MatRef};
use num_dual::{Dual64, HyperDual64};

use super::coordinates::Coordinates;
use super::first_pass::{CompressedLog, Design};
use super::linearised::{Linearised, Setup};
use super::objective::{Objective, Slopes, seeded_twice};
use super::simulation::{Inputs, Simulation};
use super::view::{ScaleWeighting, View};
use crate::estimate::compress::{NuisanceBlock, haar, time_scale_at};
use crate::estimate::prepare::Stretch;
use crate::estimate::terms::{CircuitColumns, OcvSegments};
use crate::model::seeded;
use crate::numeric::{add_scaled, set_vector_product};

/// The block of `A` for one stretch.
struct Projector {
    rows: Range<usize>,
    root_weights: Vec<f64>,
    nuisance_columns: usize,
    /// An orthonormal basis `U` of the weighted nuisance columns, sample by sample.
    basis: Vec<f64>,
}

impl Projector {
    fn new<'a>(design: &Design<'a>, stretch: &Stretch<'a>, nuisance: &NuisanceBlock, segments: OcvSegments) -> Self {
        let root = |sample: usize| design.weights(stretch).map_or(1.0, |weights| weights[sample].sqrt());
        let root_weights: Vec<f64> = (0..stretch.len()).map(root).collect();
        let terms = design.terms(stretch);
        let nuisance_columns = terms.nuisance_columns(segments);
        let width = terms.shared_columns().end;
        let mut basis = Vec::with_capacity(stretch.len() * nuisance_columns);
        terms.for_each_chunk(width, |samples, rows| {
            for (row, root) in rows.chunks_exact(width).zip(&root_weights[samples]) {
                basis.extend(row[..nuisance_columns].iter().map(|value| value * root));
            }
        });
        nuisance.factor.forward_each(MatMut::from_column_major_slice_mut(&mut basis, nuisance_columns, stretch.len()));
        Self { rows: stretch.rows.clone(), root_weights, nuisance_columns, basis }
    }

    /// `out = (I - U U') sqrt(weights) drop_v`.
    fn apply(&self, drop_v: &[f64], out: &mut [f64]) {
        for ((out, drop), root) in out.iter_mut().zip(drop_v).zip(&self.root_weights) {
            *out = drop * root;
        }
        let basis = MatRef::from_column_major_slice(&self.basis, self.nuisance_columns, out.len());
        let mut coefficients = vec![0.0; self.nuisance_columns];
        let mut explained = vec![0.0; out.len()];
        set_vector_product(&mut coefficients, basis, out);
        set_vector_product(&mut explained, basis.transpose(), &coefficients);
        add_scaled(out, -1.0, &explained);
    }

    /// Turns projected rows into their Haar details, each times the root of its time scale's weight.
    fn weight_time_scales(&self, by_scale: &[f64], rows: &mut [f64]) {
        let used_rows = rows.iter().zip(&self.root_weights).filter(|&(_, &root)| root > 0.0);
        let mut details: Vec<f64> = used_rows.map(|(&row, _)| row).collect();
        haar(&mut details);
        rows.fill(0.0);
        for (place, detail) in details.iter().enumerate() {
            rows[place] = detail * by_scale[time_scale_at(place, details.len())].sqrt();
        }
    }
}

#[derive(Clone)]
pub struct SimulatedObjective {
    view: View,
    projectors: Arc<[Projector]>,
    target: Vec<f64>,
    inputs: Arc<Inputs>,
    for_values: Simulation<f64>,
    for_slopes: Simulation<Dual64>,
    for_curvature: Simulation<HyperDual64>,
}

impl SimulatedObjective {
    pub fn new(setup: &Setup) -> Self {
        let Setup { voltage, compressed, segments, view, .. } = setup;
        let log = voltage.log;
        let projector = |(stretch, nuisance)| Projector::new(&compressed.design, stretch, nuisance, *segments);
        let mut measured = vec![0.0; log.whole.len()];
        for voltage in &voltage.stretches {
            voltage.write_drops(0..voltage.stretch.len(), &mut measured[voltage.stretch.rows.clone()]);
        }
        // A sample with no voltage has no weight.
        for drop in &mut measured {
            if drop.is_nan() {
                *drop = 0.0;
            }
        }
        let mut objective = Self {
            view: view.clone(),
            projectors: log.stretches.iter().zip(&compressed.sums.parts).map(projector).collect(),
            target: Vec::new(),
            inputs: Arc::new(Inputs::new(voltage)),
            for_values: Simulation::new(log),
            for_slopes: Simulation::new(log),
            for_curvature: Simulation::new(log),
        };
        let mut target = vec![0.0; measured.len()];
        objective.project(&measured, &mut target);
        objective.target = target;
        objective
    }

    /// The simulated drop and its derivatives become the columns of a new pass. So the model's weights, and each of
    /// their derivatives, are unit vectors.
    pub fn linearise<'a>(setup: Setup<'a>, coordinates: &Coordinates, x: &[f64], along: Vec<usize>) -> Linearised<'a> {
        let mut slopes = Slopes::default();
        Self::new(&setup).slopes(coordinates, x, &along, &mut slopes);
        let columns: Vec<Vec<f64>> = std::iter::once(slopes.values).chain(slopes.derivatives).collect();
        let unit = |k: usize| (0..columns.len()).map(|j| f64::from(j == k)).collect::<Vec<_>>();
        let weights = unit(0);
        let derivatives = (1..columns.len()).map(unit).collect();

        let Setup { voltage, compressed: earlier, segments, view, .. } = setup;
        let design = Design {
            log: earlier.design.log,
            circuit: CircuitColumns::Simulated(columns),
            half_width: 0,
            max_segments: earlier.design.max_segments,
            weights: earlier.design.weights.clone(),
        };
        let compressed = Arc::new(CompressedLog::new(design, &[&voltage]));
        let weighted =
            view.weighted.map(|weighting| ScaleWeighting::new(&compressed, 0, segments, weighting.by_scale.clone()));
        let view = View { logger: view.logger, weighted };
        let new_setup = Setup { voltage, compressed, target: 0, segments, view };
        Linearised { setup: new_setup, weights, along, derivatives, circuit_weights: None }
    }

    /// Passes a derivative of the simulated drop through the logger's filter.
    fn filter_derivative(&self, drop_v: &mut [f64]) {
        let Some(logger) = &self.view.logger else { return };
        for projector in self.projectors.iter() {
            logger.filter.apply(&mut drop_v[projector.rows.clone()]);
        }
    }

    /// Passes the simulated drop through the logger's filter. The logger filters the OCV too, so the OCV's fall with
    /// charge is added before the filter and taken off after it.
    fn filter_drop(&self, drop_v: &mut [f64]) {
        let Some(logger) = &self.view.logger else { return };
        for stretch in &self.inputs.stretches {
            let drop_v = &mut drop_v[stretch.rows.clone()];
            add_scaled(drop_v, logger.ocv_elastance, &stretch.charge_as);
            logger.filter.apply(drop_v);
            add_scaled(drop_v, -logger.ocv_elastance, &stretch.charge_as);
        }
    }
}

impl Objective for SimulatedObjective {
    fn target(&self) -> &[f64] {
        &self.target
    }

    fn floor(&self) -> f64 {
        0.0
    }

    fn project(&self, features: &[f64], out: &mut [f64]) {
        out.fill(0.0);
        for projector in self.projectors.iter() {
            projector.apply(&features[projector.rows.clone()], &mut out[projector.rows.clone()]);
            if let Some(weighted) = &self.view.weighted {
                projector.weight_time_scales(&weighted.by_scale, &mut out[projector.rows.clone()]);
            }
        }
    }

    fn features(&mut self, coordinates: &Coordinates, x: &[f64], out: &mut Vec<f64>) {
        self.for_values.circuit.move_to(coordinates, x.iter().copied());
        self.for_values.run(&self.inputs, &[], |value| *value, out);
        self.filter_drop(out);
    }

    fn slopes(&mut self, coordinates: &Coordinates, x: &[f64], along: &[usize], out: &mut Slopes) {
        out.derivatives.resize(along.len(), Vec::new());
        for (&k, derivative) in along.iter().zip(&mut out.derivatives) {
            self.for_slopes.circuit.move_to(coordinates, seeded(x, k));
            self.for_slopes.run(&self.inputs, &[k], |drop| drop.eps, derivative);
            self.filter_derivative(derivative);
        }
        self.features(coordinates, x, &mut out.values);
    }

    fn bend(&mut self, coordinates: &Coordinates, x: &[f64], along: [usize; 2], out: &mut Vec<f64>) {
        self.for_curvature.circuit.move_to(coordinates, seeded_twice(x, along));
        self.for_curvature.run(&self.inputs, &along, |drop| drop.eps1eps2, out);
        self.filter_derivative(out);
    }

    fn duplicate(&self) -> Box<dyn Objective> {
        Box::new(self.clone())
    }
}
