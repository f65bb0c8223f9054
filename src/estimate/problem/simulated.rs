//! The objective of a circuit that cannot be compressed: the features are the simulated drop at each
//! row, and `A` weights them and projects each stretch's own unknowns out.

use std::ops::Range;
use std::sync::Arc;

use faer::{MatMut, MatRef};
use num_dual::{Dual64, HyperDual64};

use super::coordinates::Coordinates;
use super::first_pass::{CompressedLog, Design};
use super::linearised::{Linearised, Subject};
use super::objective::{Objective, Slopes, seeded_twice};
use super::simulation::{Inputs, Simulation};
use super::view::{View, Weighted};
use crate::estimate::compress::{OwnUnknowns, haar, time_scale_at};
use crate::estimate::prepare::Stretch;
use crate::estimate::terms::{CircuitColumns, OcvSegments};
use crate::model::seeded;
use crate::numeric::{add_scaled, set_image};

/// The projection of one stretch.
struct Projector {
    rows: Range<usize>,
    root_weights: Vec<f64>,
    own: usize,
    /// An orthonormal basis of the weighted own columns, sample by sample.
    basis: Vec<f64>,
}

impl Projector {
    fn new<'a>(design: &Design<'a>, stretch: &Stretch<'a>, unknowns: &OwnUnknowns, segments: OcvSegments) -> Self {
        let root = |sample: usize| design.weights(stretch).map_or(1.0, |weights| weights[sample].sqrt());
        let root_weights: Vec<f64> = (0..stretch.len()).map(root).collect();
        let terms = design.terms(stretch);
        let own = terms.own_columns(segments);
        let width = terms.shared_columns().end;
        let mut basis = Vec::with_capacity(stretch.len() * own);
        terms.for_each_chunk(width, |samples, rows| {
            for (row, root) in rows.chunks_exact(width).zip(&root_weights[samples]) {
                basis.extend(row[..own].iter().map(|value| value * root));
            }
        });
        unknowns.factor.forward_each(MatMut::from_column_major_slice_mut(&mut basis, own, stretch.len()));
        Self { rows: stretch.rows.clone(), root_weights, own, basis }
    }

    fn apply(&self, drop_v: &[f64], out: &mut [f64]) {
        for ((out, drop), root) in out.iter_mut().zip(drop_v).zip(&self.root_weights) {
            *out = drop * root;
        }
        let basis = MatRef::from_column_major_slice(&self.basis, self.own, out.len());
        let mut along = vec![0.0; self.own];
        let mut explained = vec![0.0; out.len()];
        set_image(&mut along, basis, out);
        set_image(&mut explained, basis.transpose(), &along);
        add_scaled(out, -1.0, &explained);
    }

    /// Turns projected rows into their Haar details, each times the root of its time scale's weight.
    fn weigh(&self, by_scale: &[f64], rows: &mut [f64]) {
        let counted = rows.iter().zip(&self.root_weights).filter(|&(_, &root)| root > 0.0);
        let mut details: Vec<f64> = counted.map(|(&row, _)| row).collect();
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
    plain: Simulation<f64>,
    first: Simulation<Dual64>,
    second: Simulation<HyperDual64>,
}

impl SimulatedObjective {
    pub fn new(subject: &Subject) -> Self {
        let Subject { voltage, compressed, segments, view, .. } = subject;
        let log = voltage.log;
        let projector = |(stretch, unknowns)| Projector::new(&compressed.design, stretch, unknowns, *segments);
        let mut measured = vec![0.0; log.whole.len()];
        for voltage in &voltage.stretches {
            voltage.write_drops(0..voltage.stretch.len(), &mut measured[voltage.stretch.rows.clone()]);
        }
        // A sample with no voltage has no weight.
        measured.iter_mut().filter(|drop| drop.is_nan()).for_each(|drop| *drop = 0.0);
        let mut objective = Self {
            view: view.clone(),
            projectors: log.stretches.iter().zip(&compressed.sums.parts).map(projector).collect(),
            target: Vec::new(),
            inputs: Arc::new(Inputs::new(voltage)),
            plain: Simulation::new(log),
            first: Simulation::new(log),
            second: Simulation::new(log),
        };
        let mut target = vec![0.0; measured.len()];
        objective.project(&measured, &mut target);
        objective.target = target;
        objective
    }

    /// The drop and its derivatives become the columns of a new pass, each with a weight of 1.
    pub fn linearise<'a>(
        subject: Subject<'a>,
        coordinates: &Coordinates,
        x: &[f64],
        along: Vec<usize>,
    ) -> Linearised<'a> {
        let mut slopes = Slopes::default();
        Self::new(&subject).slopes(coordinates, x, &along, &mut slopes);
        let columns: Vec<Vec<f64>> = std::iter::once(slopes.values).chain(slopes.derivatives).collect();
        let unit = |k: usize| (0..columns.len()).map(|j| f64::from(j == k)).collect::<Vec<_>>();
        let weights = unit(0);
        let derivatives = (1..columns.len()).map(unit).collect();
        let Subject { ref voltage, ref compressed, segments, ref view, .. } = subject;
        let Design { log, finest, weights: ref row_weights, .. } = compressed.design;
        let circuit = CircuitColumns::Simulated(columns);
        let design = Design { log, circuit, reach: 0, finest, weights: row_weights.clone() };
        let compressed = Arc::new(CompressedLog::new(design, &[voltage]));
        let weighted =
            view.weighted.as_ref().map(|earlier| Weighted::new(&compressed, 0, segments, earlier.by_scale.clone()));
        let view = View { weighted, ..view.clone() };
        let subject = Subject { voltage: voltage.clone(), compressed, target: 0, segments, view };
        Linearised { subject, weights, along, derivatives, of_circuit: None }
    }

    /// Passes a simulated drop, or its derivative, through the logger's filter.
    fn turn(&self, drop_v: &mut [f64]) {
        let Some(logger) = &self.view.logger else { return };
        self.projectors.iter().for_each(|projector| logger.filter.apply(&mut drop_v[projector.rows.clone()]));
    }

    /// The drop itself gains what the filter does to the OCV.
    fn show(&self, drop_v: &mut [f64]) {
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
                projector.weigh(&weighted.by_scale, &mut out[projector.rows.clone()]);
            }
        }
    }

    fn features(&mut self, coordinates: &Coordinates, x: &[f64], out: &mut Vec<f64>) {
        self.plain.circuit.move_to(coordinates, x.iter().copied());
        self.plain.run(&self.inputs, &[], |value| *value, out);
        self.show(out);
    }

    fn slopes(&mut self, coordinates: &Coordinates, x: &[f64], along: &[usize], out: &mut Slopes) {
        out.derivatives.resize(along.len(), Vec::new());
        for (&k, derivative) in along.iter().zip(&mut out.derivatives) {
            self.first.circuit.move_to(coordinates, seeded(x, k));
            self.first.run(&self.inputs, &[k], |drop| drop.eps, derivative);
            self.turn(derivative);
        }
        self.features(coordinates, x, &mut out.values);
    }

    fn bend(&mut self, coordinates: &Coordinates, x: &[f64], along: [usize; 2], out: &mut Vec<f64>) {
        self.second.circuit.move_to(coordinates, seeded_twice(x, along));
        self.second.run(&self.inputs, &along, |drop| drop.eps1eps2, out);
        self.turn(out);
    }

    fn duplicate(&self) -> Box<dyn Objective> {
        Box::new(self.clone())
    }
}
