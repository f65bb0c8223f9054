//! Solving a settled objective again: from another start, for another circuit, or with a parameter held.

use ecmfit_solver::Summary;

use super::starts::point;
use crate::error::Result;
use crate::estimate::problem::{CircuitCoordinates, Coordinates, LeastSquares, Objective, Pairings};
use crate::estimate::settings::Settings;
use crate::model::Magnitudes;

/// A solve may stop when it expects to gain less than this share, however large its start's sum of squares is.
const MOST_NEGLIGIBLE: f64 = 1e-3;

pub struct Refitter {
    pub objective: Box<dyn Objective>,
    /// They set the default bounds.
    pub magnitudes: Magnitudes,
}

pub struct Refit {
    pub coordinates: Coordinates,
    pub summary: Summary,
    /// Of the circuit's parameters.
    pub values: Vec<f64>,
}

impl Refit {
    pub fn cost(&self) -> f64 {
        self.summary.sum_of_squares
    }

    /// The lower of two, with the work of both.
    pub fn or_lower(self, other: Self) -> Self {
        let (mut lower, higher) = if other.cost() < self.cost() { (other, self) } else { (self, other) };
        lower.summary.add_work(higher.summary.counts);
        lower
    }
}

impl Refitter {
    pub fn problem(&self, coordinates: &Coordinates) -> LeastSquares {
        LeastSquares::new(self.objective.duplicate(), coordinates.clone())
    }

    /// With the floor.
    pub fn cost_at(&self, settings: &Settings, values: &[f64]) -> Result<f64> {
        let circuit = CircuitCoordinates::starting_at(settings, &self.magnitudes, &Pairings::default(), values)?;
        let start = circuit.start();
        Ok(self.problem(&Coordinates::Circuit(circuit)).sum_of_squares(&start) + self.objective.floor())
    }

    /// One solve. It may stop `negligible_cost` short of the minimum.
    pub fn solve(
        &self,
        settings: &Settings,
        circuit: &CircuitCoordinates,
        start: &[f64],
        negligible_cost: f64,
    ) -> Refit {
        let coordinates = Coordinates::Circuit(circuit.clone());
        let mut problem = self.problem(&coordinates);
        if negligible_cost > 0.0 {
            problem.negligible_reduction = (negligible_cost / problem.sum_of_squares(start)).min(MOST_NEGLIGIBLE);
        }
        let summary = problem.solve(&*settings.solver, start);
        Refit { values: coordinates.values(&summary.x), coordinates, summary }
    }

    /// From these values of the circuit's parameters, in other coordinates for as long as a pair breaks its limits.
    pub fn solve_from(&self, settings: &Settings, values: &[f64], negligible_cost: f64) -> Result<Refit> {
        let mut pairings = Pairings::default();
        loop {
            let circuit = CircuitCoordinates::starting_at(settings, &self.magnitudes, &pairings, values)?;
            let refit = self.solve(settings, &circuit, &circuit.start(), negligible_cost);
            match circuit.repaired(&refit.summary.x) {
                Some(repaired) => pairings = repaired,
                None => return Ok(refit),
            }
        }
    }

    /// The best from these values and from each of a fit's usual starts.
    pub fn solve_widely(&self, settings: &Settings, values: &[f64], negligible_cost: f64) -> Result<Refit> {
        let mut best = self.solve_from(settings, values, negligible_cost)?;
        let circuit = CircuitCoordinates::new(settings, &self.magnitudes, &Pairings::default())?;
        for number in 0..settings.starts() {
            let refit = self.solve(settings, &circuit, &point(&settings.fit, &circuit, number), negligible_cost);
            if circuit.breaches(&refit.summary.x).is_empty() {
                best = best.or_lower(refit);
            }
        }
        Ok(best)
    }
}
