//! The least-squares problem that solvers get, with derivatives from dual numbers.
//!
//! The residuals are `A f(x) - target`. The features `f` are the ladder's weights and `A` a small
//! triangular factor; or, where nothing can be compressed, `f` is the simulated drop and `A`
//! projects the nuisance out of it.

use ecmfit_solver::{Bounds, InvalidPoint, Problem};
use num_dual::{Dual64, HyperDual64};

use super::compress::kernels::{combine, padded};
use super::frame::Frame;
use super::linalg::{add_scaled, dot};
use super::space::Space;
use crate::model::{Drive, Ladder, Scalar, simulate};

/// The linear part of the residuals.
pub(super) trait Projection {
    fn target(&self) -> &[f64];
    /// The part of the sum of squares that no parameter can change, and that solvers do not see.
    fn floor(&self) -> f64;
    /// `out = A features`.
    fn apply(&self, features: &[f64], out: &mut [f64]);
}

/// Evaluates the features in one number type, without allocating.
struct Evaluation<D> {
    x: Vec<D>,
    values: Vec<D>,
    ladder: Ladder<D>,
    features: Vec<D>,
}

impl<D: Scalar> Evaluation<D> {
    fn new(frame: &Frame) -> Self {
        Self { x: Vec::new(), values: Vec::new(), ladder: Ladder::new(frame.grid.clone()), features: Vec::new() }
    }

    fn build_ladder(&mut self, space: &impl Space, x: impl Iterator<Item = D>) {
        self.x.clear();
        self.x.extend(x);
        self.ladder.clear();
        space.ladder(&self.x, &mut self.values, &mut self.ladder);
    }

    fn at(&mut self, frame: &Frame, space: &impl Space, x: impl Iterator<Item = D>) -> &[D] {
        self.build_ladder(space, x);
        if frame.direct {
            self.features.resize(frame.log.len(), D::zero());
            for stretch in &frame.stretches {
                let drop_v = &mut self.features[stretch.rows.clone()];
                let drive = Drive {
                    rule: frame.plan.model.discretisation,
                    time_s: stretch.time_s,
                    current_a: stretch.current_a,
                };
                simulate(&self.ladder, drive, drop_v);
                frame.plan.circuit.add_nonlinear(&self.values, drive, drop_v);
            }
        } else {
            self.features.resize(frame.grid.taus_s().len() + 2, D::zero());
            self.ladder.weights(&mut self.features);
        }
        &self.features
    }
}

/// First derivatives of the features. Spreading a moving branch over the grid is most of the work,
/// so that is done once for each point, with a dual time constant, and the chain rule does the rest.
struct Slopes {
    dual: Evaluation<Dual64>,
    /// For each moving branch, two padded rows: the weights of a unit resistance, and their derivative by tau.
    table: Vec<f64>,
    factors: Vec<f64>,
    /// The result, padded.
    out: Vec<f64>,
}

impl Slopes {
    fn new(frame: &Frame) -> Self {
        Self { dual: Evaluation::new(frame), table: Vec::new(), factors: Vec::new(), out: Vec::new() }
    }

    /// Evaluates along one coordinate. `same_point` says that only the coordinate has changed.
    fn seed(&mut self, frame: &Frame, space: &impl Space, x: &[f64], along: usize, same_point: bool) {
        if frame.direct {
            self.dual.at(frame, space, seeded(x, along));
            return;
        }
        self.dual.build_ladder(space, seeded(x, along));
        let Evaluation { ladder, features, .. } = &mut self.dual;
        let nodes = frame.grid.taus_s().len();
        features.resize(nodes + 2, Dual64::from(0.0));
        if !same_point {
            self.table.resize(2 * ladder.moving().len() * padded(nodes + 2), 0.0);
            for (&(_, tau_s), rows) in ladder.moving().iter().zip(self.table.chunks_exact_mut(2 * padded(nodes + 2))) {
                features.fill(0.0.into());
                features[nodes + 1] = frame.grid.spread(1.0.into(), Dual64::new(tau_s.re, 1.0), &mut features[..nodes]);
                let (values, slopes) = rows.split_at_mut(padded(nodes + 2));
                features
                    .iter()
                    .zip(values)
                    .zip(slopes)
                    .for_each(|((weight, value), slope)| (*value, *slope) = (weight.re, weight.eps));
            }
        }
        ladder.fixed_weights(features);
    }

    /// The features' values, or their derivatives along the coordinate.
    fn part(&mut self, frame: &Frame, derivative: bool) -> &[f64] {
        let features = &self.dual.features;
        self.factors.clear();
        let moving = self.dual.ladder.moving().iter().filter(|_| !frame.direct);
        self.factors.extend(moving.flat_map(|(resistance, tau)| {
            if derivative { [resistance.eps, resistance.re * tau.eps] } else { [resistance.re, 0.0] }
        }));
        self.out.resize(padded(features.len()), 0.0);
        combine(frame.arch, &self.factors, &self.table, &mut self.out);
        self.out
            .iter_mut()
            .zip(features)
            .for_each(|(out, feature)| *out += if derivative { feature.eps } else { feature.re });
        &self.out[..features.len()]
    }
}

/// The point `x`, with a unit derivative along one coordinate.
pub(crate) fn seeded(x: &[f64], along: usize) -> impl Iterator<Item = Dual64> {
    x.iter().enumerate().map(move |(k, &x)| Dual64::new(x, f64::from(k == along)))
}

/// The features at a point, then their derivative along each of `coordinates`.
pub(super) fn linearise(frame: &Frame, space: &impl Space, x: &[f64], coordinates: &[usize]) -> Vec<Vec<f64>> {
    let mut slopes = Slopes::new(frame);
    slopes.seed(frame, space, x, coordinates.first().copied().unwrap_or(0), false);
    let mut columns = vec![slopes.part(frame, false).to_vec()];
    for (place, &k) in coordinates.iter().enumerate() {
        if place > 0 {
            slopes.seed(frame, space, x, k, true);
        }
        columns.push(slopes.part(frame, true).to_vec());
    }
    columns
}

pub(super) struct Objective<'a, S> {
    frame: &'a Frame<'a>,
    space: &'a S,
    projection: &'a dyn Projection,
    plain: Evaluation<f64>,
    first: Slopes,
    second: Evaluation<HyperDual64>,
    /// The second derivative of each feature, and its image under the projection.
    part: Vec<f64>,
    image: Vec<f64>,
}

impl<'a, S: Space> Objective<'a, S> {
    pub fn new(frame: &'a Frame<'a>, space: &'a S, projection: &'a dyn Projection) -> Self {
        let (plain, first, second) = (Evaluation::new(frame), Slopes::new(frame), Evaluation::new(frame));
        Self { frame, space, projection, plain, first, second, part: Vec::new(), image: Vec::new() }
    }
}

impl<S: Space> Problem for Objective<'_, S> {
    fn bounds(&self) -> &Bounds {
        self.space.bounds()
    }

    fn residual_count(&self) -> usize {
        self.projection.target().len()
    }

    fn residuals(&mut self, x: &[f64], residuals: &mut [f64]) -> Result<(), InvalidPoint> {
        self.projection.apply(self.plain.at(self.frame, self.space, x.iter().copied()), residuals);
        add_scaled(residuals, -1.0, self.projection.target());
        Ok(())
    }

    fn jacobian(&mut self, x: &[f64], residuals: &mut [f64], jacobian: &mut [f64]) -> Result<(), InvalidPoint> {
        let mut seeded = false;
        for (k, column) in jacobian.chunks_exact_mut(residuals.len()).enumerate() {
            if self.space.is_fixed(k) {
                column.fill(0.0);
            } else {
                self.first.seed(self.frame, self.space, x, k, std::mem::replace(&mut seeded, true));
                self.projection.apply(self.first.part(self.frame, true), column);
            }
        }
        if !seeded {
            return self.residuals(x, residuals);
        }
        self.projection.apply(self.first.part(self.frame, false), residuals);
        add_scaled(residuals, -1.0, self.projection.target());
        Ok(())
    }

    fn curvature(&mut self, x: &[f64], residuals: &[f64], curvature: &mut [f64]) -> Result<(), InvalidPoint> {
        curvature.fill(0.0);
        self.image.resize(residuals.len(), 0.0);
        let free = || (0..x.len()).filter(|&k| !self.space.is_fixed(k));
        for (i, j) in free().flat_map(|i| free().take_while(move |&j| j <= i).map(move |j| (i, j))) {
            let point =
                x.iter().enumerate().map(|(k, &x)| HyperDual64::new(x, f64::from(k == i), f64::from(k == j), 0.0));
            self.part.clear();
            self.part.extend(self.second.at(self.frame, self.space, point).iter().map(|feature| feature.eps1eps2));
            self.projection.apply(&self.part, &mut self.image);
            let entry = dot(residuals, &self.image);
            (curvature[i * x.len() + j], curvature[j * x.len() + i]) = (entry, entry);
        }
        Ok(())
    }
}
