//! Complex nonlinear least squares with modulus weighting: each point's residual is `(Z(f) - measured) / |measured|`.

use std::f64::consts::TAU;
use std::sync::Arc;

use crate::data::SpectrumPoint;
use crate::estimate::problem::{Coordinates, Objective, Slopes, seeded_twice};
use crate::model::{Circuit, Complex64, Fineness, Grid, Part, Scalar, VectorDual};
use crate::numeric::add_scaled;

/// The features are the weighted real and imaginary part of the impedance at each point, interleaved.
#[derive(Clone)]
pub struct SpectrumObjective {
    circuit: Arc<Circuit>,
    /// The time constants for an element that is defined by its ladder.
    grid: Arc<Grid>,
    /// The Laplace variable of each point.
    points: Vec<Complex64>,
    weights: Vec<f64>,
    target: Vec<f64>,
}

impl SpectrumObjective {
    /// `measured` is sorted from the lowest frequency.
    pub fn new(circuit: &Arc<Circuit>, measured: &[SpectrumPoint]) -> Self {
        let points: Vec<Complex64> =
            measured.iter().map(|point| Complex64::new(0.0, TAU * point.frequency_hz)).collect();
        let weights: Vec<f64> = measured.iter().map(|point| point.impedance_ohm.norm().recip()).collect();
        let weighted = measured.iter().zip(&weights).map(|(point, weight)| point.impedance_ohm * weight);
        let fastest_tau_s = points[points.len() - 1].im.recip();
        let longest_period_s = TAU / points[0].im;
        let grid = Grid::new(fastest_tau_s, longest_period_s, Fineness::Sampled);
        Self {
            circuit: circuit.clone(),
            grid: Arc::new(grid),
            target: weighted.flat_map(|z| [z.re, z.im]).collect(),
            points,
            weights,
        }
    }

    /// What one part adds to the features.
    pub fn part_features<D: Scalar>(&self, part: &Part, values: &[D]) -> Vec<D> {
        let mut features = Vec::with_capacity(self.target.len());
        for (impedance, &weight) in part.impedances(values, &self.grid, &self.points).iter().zip(&self.weights) {
            features.extend([impedance.re * weight, impedance.im * weight]);
        }
        features
    }

    /// What a series capacitor of 1 F adds to the features.
    pub fn capacitor_features(&self) -> Vec<f64> {
        self.points.iter().zip(&self.weights).flat_map(|(s, weight)| [0.0, -weight / s.im]).collect()
    }
}

impl Objective for SpectrumObjective {
    fn target(&self) -> &[f64] {
        &self.target
    }

    fn floor(&self) -> f64 {
        0.0
    }

    fn project(&self, features: &[f64], out: &mut [f64]) {
        out.copy_from_slice(features);
    }

    fn features(&mut self, coordinates: &Coordinates, x: &[f64], out: &mut Vec<f64>) {
        let values = coordinates.values(x);
        *out = vec![0.0; self.target.len()];
        for part in &self.circuit.parts {
            add_scaled(out, 1.0, &self.part_features(part, &values));
        }
    }

    /// A coordinate affects only the part that it belongs to. So each part is evaluated once, with the derivatives
    /// along all of its coordinates, or once for each batch of as many as a [`VectorDual`] holds.
    fn slopes(&mut self, coordinates: &Coordinates, x: &[f64], along: &[usize], out: &mut Slopes) {
        out.values = vec![0.0; self.target.len()];
        out.derivatives.resize(along.len(), Vec::new());
        for part in &self.circuit.parts {
            for first in part.parameters.clone().step_by(VectorDual::DIRECTIONS) {
                let batch = first..part.parameters.end.min(first + VectorDual::DIRECTIONS);
                // A direction beyond the last makes a coordinate a constant.
                let direction = |k: usize| if batch.contains(&k) { k - first } else { VectorDual::DIRECTIONS };
                let duals: Vec<VectorDual> = (0..x.len()).map(|k| VectorDual::variable(x[k], direction(k))).collect();
                let features = self.part_features(part, &coordinates.values(&duals));
                if first == part.parameters.start {
                    for (sum, feature) in out.values.iter_mut().zip(&features) {
                        *sum += feature.value;
                    }
                }
                for (&k, derivative) in along.iter().zip(&mut out.derivatives).filter(|(k, _)| batch.contains(k)) {
                    derivative.clear();
                    derivative.extend(features.iter().map(|feature| feature.slopes[k - first]));
                }
            }
        }
    }

    fn bend(&mut self, coordinates: &Coordinates, x: &[f64], along: [usize; 2], out: &mut Vec<f64>) {
        let values = coordinates.values(&seeded_twice(x, along).collect::<Vec<_>>());
        // The second derivative is 0 unless both coordinates belong to the same part.
        let common_part = self.circuit.parts.iter().find(|part| along.iter().all(|k| part.parameters.contains(k)));
        *out = match common_part {
            Some(part) => self.part_features(part, &values).iter().map(|feature| feature.eps1eps2).collect(),
            None => vec![0.0; self.target.len()],
        };
    }

    fn duplicate(&self) -> Box<dyn Objective> {
        Box::new(self.clone())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::estimate::problem::{CircuitCoordinates, LeastSquares, Pairings};
    use crate::estimate::settings::Settings;
    use crate::model::{Elements, Magnitudes};
    use crate::testing::assert_close;

    #[test]
    fn the_jacobian_agrees_with_differences_also_for_a_part_with_many_parameters() {
        let text = "L0-R0-p(R1,CPE1)-p(R2-Wo1,CPE2,R3-Zarc1)";
        let settings = Settings::for_circuit(Circuit::parse(text, &Elements::default().with_inductor()).unwrap());
        let point = |k: i32| SpectrumPoint { frequency_hz: 3f64.powi(k - 5), impedance_ohm: Complex64::new(1.0, -0.5) };
        let objective = SpectrumObjective::new(&settings.circuit, &(0..10).map(point).collect::<Vec<_>>());
        let circuit = CircuitCoordinates::new(&settings, &Magnitudes::NOMINAL, &Pairings::default()).unwrap();
        let x = circuit.start();
        let mut problem = LeastSquares::new(Box::new(objective), Coordinates::Circuit(circuit));
        let (residuals, columns) = problem.linearise(&x);
        assert_eq!(columns.len(), 14);
        for (k, column) in columns.iter().enumerate() {
            let mut cost_at = |step: f64| {
                let mut moved = x.clone();
                moved[k] += step;
                problem.sum_of_squares(&moved)
            };
            let slope = (cost_at(1e-4) - cost_at(-1e-4)) / 2e-4;
            assert_close(2.0 * crate::numeric::dot(column, &residuals), slope, 1e-5);
        }
    }
}
