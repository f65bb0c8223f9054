//! Starting points for a spectrum, from nothing but its data.
//!
//! With its time constants and exponents drawn, each part of a circuit has a shape, and the spectrum is linear in the parts'
//! sizes. So every start has the sizes that fit best, by non-negative least squares.

use std::f64::consts::TAU;

use rand::RngExt;
use rand_chacha::ChaCha8Rng;

use super::objective::SpectrumObjective;
use crate::data::SpectrumPoint;
use crate::estimate::problem::{CircuitCoordinates, Coordinates, Objective};
use crate::estimate::settings::Settings;
use crate::model::{Kind, Magnitudes, Parameter};
use crate::numeric::{Stream, add_scaled, dot, finite_median, random};

/// Each start is the best of so many draws.
const DRAWS: usize = 3;
/// The exponents that batteries show.
const EXPONENTS: [f64; 2] = [0.4, 0.95];
/// A part that the best sizes would drop keeps this share of the spectrum, so that the solver can still move it.
const LEAST_SHARE: f64 = 0.02;
/// Of coordinate descent on the sizes, which need not be exact.
const ROUNDS: usize = 30;
/// Time constants may lie these factors below and above the measured ones. An arc that is far slower is a lone CPE.
const TAU_REACH: [f64; 2] = [1e3, 1e8];

/// The time constants of the highest and of the lowest frequency.
fn band_s(points: &[SpectrumPoint]) -> [f64; 2] {
    [points.len() - 1, 0].map(|k| (TAU * points[k].frequency_hz).recip())
}

/// They set the default bounds.
pub(super) fn magnitudes(points: &[SpectrumPoint]) -> Magnitudes {
    let [fastest_s, slowest_s] = band_s(points);
    Magnitudes {
        resistance_ohm: finite_median(points.iter().map(|point| point.impedance_ohm.norm())),
        tau_range_s: [fastest_s / TAU_REACH[0], slowest_s * TAU_REACH[1]],
        ..Magnitudes::NOMINAL
    }
}

pub(super) struct Starts<'a> {
    settings: &'a Settings,
    objective: &'a SpectrumObjective,
    coordinates: Coordinates,
    /// The start that the user gave, with the defaults.
    given: Vec<f64>,
    magnitudes: Magnitudes,
    band_s: [f64; 2],
}

/// A point, and its sum of squares.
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
            given: circuit.start(),
            magnitudes: magnitudes(points),
            band_s: band_s(points),
        }
    }

    /// The first keeps what the user gave.
    pub fn get(&self, number: usize) -> Vec<f64> {
        let mut rng = random(self.settings.fit.seed, Stream::Start, number as u64);
        let draws = (0..DRAWS).map(|_| {
            let shapes = self.shapes(&mut rng, number);
            self.with_best_sizes(shapes)
        });
        let mut x = draws.min_by(|a, b| a.cost.total_cmp(&b.cost)).expect("there are draws").x;
        for (k, axis) in self.coordinates.axes().iter().enumerate() {
            if number == 0 && axis.started {
                x[k] = self.given[k];
            }
        }
        x
    }

    /// Each part gets a time constant, and its exponents. Those of the starts cover the band in turn.
    fn shapes(&self, rng: &mut ChaCha8Rng, number: usize) -> Vec<f64> {
        const STRATA: usize = 4;
        let [fastest_s, slowest_s] = self.band_s;
        let mut x = self.given.clone();
        let mut stratum = Some(number % STRATA);
        for part in &self.settings.circuit.parts {
            let axes = &self.coordinates.axes()[part.parameters.clone()];
            let has_tau = axes.iter().any(|axis| axis.kind == Kind::TimeConstant);
            let mut place: f64 = rng.random();
            if let Some(stratum) = stratum.take_if(|_| has_tau) {
                place = (stratum as f64 + place) / STRATA as f64;
            }
            let tau_s = fastest_s * (slowest_s / fastest_s).powf(place);
            let descriptions: Vec<Parameter> =
                part.describe(&Magnitudes { tau_s, tau_range_s: self.band_s, ..self.magnitudes });
            for ((k, axis), described) in part.parameters.clone().zip(axes).zip(descriptions) {
                x[k] = axis.coordinate(match (axis.kind, described.kind) {
                    (Kind::Exponent, _) => rng.random_range(EXPONENTS[0]..EXPONENTS[1]),
                    (Kind::TimeConstant, Kind::Positive) => tau_s,
                    _ => described.start,
                });
            }
        }
        self.coordinates.bounds().clip(&mut x);
        x
    }

    fn with_best_sizes(&self, mut x: Vec<f64>) -> Draw {
        let circuit = &self.settings.circuit;
        let values = self.coordinates.values(&x);
        let target = self.objective.target();
        let shapes: Vec<Vec<f64>> = circuit.parts.iter().map(|part| self.objective.of_part(part, &values)).collect();
        let squares: Vec<f64> = shapes.iter().map(|shape| dot(shape, shape)).collect();
        let mut sizes = vec![0.0; shapes.len()];
        let mut left = target.to_vec();
        for _ in 0..ROUNDS {
            for ((size, shape), square) in sizes.iter_mut().zip(&shapes).zip(&squares) {
                let least = LEAST_SHARE * (dot(target, target) / square).sqrt();
                let next = (*size + dot(shape, &left) / square).max(least);
                add_scaled(&mut left, *size - next, shape);
                *size = next;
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
        Draw { x, cost: dot(&left, &left) }
    }
}
