//! Solving a fixed objective again: from another start, for another circuit, or with a parameter held.
//!
//! No choice of the fit is revised, so the costs (sums of squares) of all such solves can be compared.

use ecmfit_solver::Summary;

use super::starts::start_point;
use crate::error::Result;
use crate::estimate::problem::{CircuitCoordinates, Coordinates, LeastSquares, Objective, Pairings};
use crate::estimate::settings::Settings;
use crate::model::Magnitudes;

/// The loosest tolerance of a solve on the relative gain that it still expects, whatever cost the caller calls
/// negligible.
const MAX_RELATIVE_TOLERANCE: f64 = 1e-3;

/// An objective that can be solved for any settings of the circuit.
pub struct Refitter {
    pub objective: Box<dyn Objective>,
    /// The log's rough resistance and range of time constants, which set the default bounds.
    pub magnitudes: Magnitudes,
}

/// The outcome of one such solve.
pub struct Refit {
    pub coordinates: Coordinates,
    pub summary: Summary,
    /// The values of the circuit's parameters.
    pub values: Vec<f64>,
}

impl Refit {
    pub fn cost(&self) -> f64 {
        self.summary.sum_of_squares
    }

    /// The one of two with the lower cost, with the work of both.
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

    /// The sum of squares at these values of the circuit's parameters, including the part that no parameter can change.
    pub fn cost_at(&self, settings: &Settings, values: &[f64]) -> Result<f64> {
        let circuit = CircuitCoordinates::starting_at(settings, &self.magnitudes, &Pairings::default(), values)?;
        let start = circuit.start();
        let reducible = self.problem(&Coordinates::Circuit(circuit)).sum_of_squares(&start);
        Ok(reducible + self.objective.floor())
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
            problem.negligible_reduction =
                (negligible_cost / problem.sum_of_squares(start)).min(MAX_RELATIVE_TOLERANCE);
        }
        let summary = problem.solve(&*settings.solver, start);
        Refit { values: coordinates.values(&summary.x), coordinates, summary }
    }

    /// Solves from these values of the circuit's parameters. While the derived quantity of an RC pair breaks its
    /// limits, the solve is repeated in coordinates that derive another.
    pub fn solve_from(&self, settings: &Settings, values: &[f64], negligible_cost: f64) -> Result<Refit> {
        let mut pairings = Pairings::default();
        loop {
            let circuit = CircuitCoordinates::starting_at(settings, &self.magnitudes, &pairings, values)?;
            let refit = self.solve(settings, &circuit, &circuit.start(), negligible_cost);
            match circuit.next_pairings(&refit.summary.x) {
                Some(next_pairings) => pairings = next_pairings,
                None => return Ok(refit),
            }
        }
    }

    /// The best of the solves from these values and from each of a fit's usual starts.
    pub fn solve_multistart(&self, settings: &Settings, values: &[f64], negligible_cost: f64) -> Result<Refit> {
        let mut best = self.solve_from(settings, values, negligible_cost)?;
        let circuit = CircuitCoordinates::new(settings, &self.magnitudes, &Pairings::default())?;
        for number in 0..settings.start_count() {
            let refit = self.solve(settings, &circuit, &start_point(&settings.fit, &circuit, number), negligible_cost);
            if circuit.breaches(&refit.summary.x).is_empty() {
                best = best.or_lower(refit);
            }
        }
        Ok(best)
    }
}
