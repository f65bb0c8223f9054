//! Starting points for a spectrum's fit, from its data alone.
//!
//! Once its time constant and exponents are drawn at random, each part of a circuit has a fixed *shape*, and the
//! spectrum is linear in the parts' *sizes*. So every start gets the sizes that fit best, by least squares with a
//! positive lower bound, solved by coordinate descent.

use std::f64::consts::TAU;

use rand::RngExt;
use rand_chacha::ChaCha8Rng;

use super::objective::SpectrumObjective;
use crate::data::SpectrumPoint;
use crate::estimate::problem::{CircuitCoordinates, Coordinates, Objective};
use crate::estimate::settings::Settings;
use crate::model::{Kind, Magnitudes, Parameter};
use crate::numeric::{Stream, add_scaled, dot, finite_median, random};

/// Each start is the best of this many random draws.
const DRAWS_PER_START: usize = 3;
/// The range of the exponents that batteries show.
const EXPONENT_RANGE: [f64; 2] = [0.4, 0.95];
/// The lower bound on a part's size, as a share of the spectrum's norm. A part of size 0 could not be moved by the
/// solver.
const MIN_SIZE_SHARE: f64 = 0.02;
/// The rounds of coordinate descent on the sizes, which need not be exact.
const DESCENT_ROUNDS: usize = 30;
/// The factor by which a time constant may lie below the measured band.
const TAU_MARGIN_BELOW: f64 = 1e3;
/// The factor by which a time constant may lie above the measured band. An arc that is far slower acts as a lone CPE.
const TAU_MARGIN_ABOVE: f64 = 1e8;

/// The time constants of the highest and of the lowest frequency.
fn band_s(points: &[SpectrumPoint]) -> [f64; 2] {
    let tau_s = |point: &SpectrumPoint| (TAU * point.frequency_hz).recip();
    [tau_s(&points[points.len() - 1]), tau_s(&points[0])]
}

/// The spectrum's orders of magnitude, which set the default bounds.
pub(super) fn magnitudes(points: &[SpectrumPoint]) -> Magnitudes {
    let [fastest_s, slowest_s] = band_s(points);
    Magnitudes {
        resistance_ohm: finite_median(points.iter().map(|point| point.impedance_ohm.norm())),
        tau_range_s: [fastest_s / TAU_MARGIN_BELOW, slowest_s * TAU_MARGIN_ABOVE],
        ..Magnitudes::NOMINAL
    }
}

pub(super) struct Starts<'a> {
    settings: &'a Settings,
    objective: &'a SpectrumObjective,
    coordinates: Coordinates,
    /// The start that the user stated, with the defaults for the other coordinates.
    stated_start: Vec<f64>,
    magnitudes: Magnitudes,
    band_s: [f64; 2],
}

/// A candidate start, and its sum of squares.
struct Draw {
    x: Vec<f64>,
    cost: f64,
}

impl<'a> Starts<'a> {
    pub fn new(
        settings: &'a Settings,
        objective: &'a SpectrumObjective,
        circuit: &CircuitCoordinates,
        points: &[SpectrumPoint],
    ) -> Self {
        let coordinates = Coordinates::Circuit(circuit.clone());
        Self {
            settings,
            objective,
            coordinates,
            stated_start: circuit.start(),
            magnitudes: magnitudes(points),
            band_s: band_s(points),
        }
    }

    /// The start with this number. Start 0 keeps the values that the user stated.
    pub fn get(&self, number: usize) -> Vec<f64> {
        let mut rng = random(self.settings.fit.seed, Stream::Start, number as u64);
        let draws = (0..DRAWS_PER_START).map(|_| {
            let shapes = self.draw_shapes(&mut rng, number);
            self.with_best_sizes(shapes)
        });
        let mut x = draws.min_by(|a, b| a.cost.total_cmp(&b.cost)).expect("there are draws").x;
        for (k, axis) in self.coordinates.axes().iter().enumerate() {
            if number == 0 && axis.has_user_start {
                x[k] = self.stated_start[k];
            }
        }
        x
    }

    /// Draws each part's exponents, and its time constant uniformly in the logarithm over the band. The first time
    /// constant is stratified: consecutive starts draw it from consecutive quarters of the band.
    fn draw_shapes(&self, rng: &mut ChaCha8Rng, number: usize) -> Vec<f64> {
        const STRATA: usize = 4;
        let [fastest_s, slowest_s] = self.band_s;
        let mut x = self.stated_start.clone();
        let mut is_stratum_used = false;
        for part in &self.settings.circuit.parts {
            let axes = &self.coordinates.axes()[part.parameters.clone()];
            let has_tau = axes.iter().any(|axis| axis.kind == Kind::TimeConstant);
            let mut position: f64 = rng.random();
            if has_tau && !is_stratum_used {
                let stratum = number % STRATA;
                position = (stratum as f64 + position) / STRATA as f64;
                is_stratum_used = true;
            }
            let tau_s = fastest_s * (slowest_s / fastest_s).powf(position);
            let descriptions: Vec<Parameter> =
                part.describe(&Magnitudes { tau_s, tau_range_s: self.band_s, ..self.magnitudes });
            for ((k, axis), described) in part.parameters.clone().zip(axes).zip(descriptions) {
                let value = match (axis.kind, described.kind) {
                    (Kind::Exponent, _) => rng.random_range(EXPONENT_RANGE[0]..EXPONENT_RANGE[1]),
                    (Kind::TimeConstant, Kind::Positive) => tau_s,
                    _ => described.start,
                };
                x[k] = axis.coordinate(value);
            }
        }
        self.coordinates.bounds().clip(&mut x);
        x
    }

    /// Scales each part of `x` to the size that fits best, and keeps its shape.
    fn with_best_sizes(&self, mut x: Vec<f64>) -> Draw {
        let circuit = &self.settings.circuit;
        let values = self.coordinates.values(&x);
        let target = self.objective.target();
        let shapes: Vec<Vec<f64>> =
            circuit.parts.iter().map(|part| self.objective.part_features(part, &values)).collect();
        let squared_norms: Vec<f64> = shapes.iter().map(|shape| dot(shape, shape)).collect();
        let mut sizes = vec![0.0; shapes.len()];
        let mut residuals = target.to_vec();
        for _ in 0..DESCENT_ROUNDS {
            for ((size, shape), squared_norm) in sizes.iter_mut().zip(&shapes).zip(&squared_norms) {
                let min_size = MIN_SIZE_SHARE * (dot(target, target) / squared_norm).sqrt();
                let new_size = (*size + dot(shape, &residuals) / squared_norm).max(min_size);
                add_scaled(&mut residuals, *size - new_size, shape);
                *size = new_size;
            }
        }
        let descriptions = circuit.parameters(&Magnitudes::NOMINAL);
        for (part, size) in circuit.parts.iter().zip(sizes).filter(|(_, size)| size.is_normal()) {
            for k in part.parameters.clone() {
                let axis = &self.coordinates.axes()[k];
                if axis.kind != Kind::TimeConstant {
                    let factor = size.powf(descriptions[k].dimension().impedance_power());
                    x[k] = axis.coordinate(factor * axis.value(x[k]));
                }
            }
        }
        self.coordinates.bounds().clip(&mut x);
        Draw { x, cost: dot(&residuals, &residuals) }
    }
}
