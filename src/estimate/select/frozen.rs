//! A fit's last problem, with every choice made: the logger, the weights, the OCV's segments and the coordinates.

use super::branch_search::initial_guess;
use super::choice::Choice;
use super::refit::Refitter;
use super::starts::start_point;
use crate::error::Result;
use crate::estimate::problem::{Axis, CellProblem, CircuitCoordinates, Coordinates, LeastSquares};
use crate::estimate::settings::Settings;
use crate::model::Magnitudes;

#[derive(Clone)]
pub struct FrozenFit {
    pub problem: LeastSquares,
    /// The point where the fit ended, in the problem's coordinates.
    pub solution: Vec<f64>,
    pub samples: usize,
    magnitudes: Magnitudes,
    /// The regression of the drop on the current, which is the published first guess of R0.
    regression_ohm: f64,
}

impl std::fmt::Debug for FrozenFit {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("FrozenFit").field("solution", &self.solution).finish_non_exhaustive()
    }
}

impl FrozenFit {
    pub fn new(problem: &CellProblem, choice: &Choice) -> Self {
        Self {
            problem: LeastSquares::new(problem.objective(choice.solution.segments), choice.coordinates.clone()),
            solution: choice.x().to_vec(),
            samples: problem.samples(),
            magnitudes: problem.voltage.magnitudes,
            regression_ohm: problem.regression_resistance_ohm(),
        }
    }

    pub fn refitter(&self) -> Refitter {
        Refitter { objective: self.problem.clone().into_objective(), magnitudes: self.magnitudes }
    }

    /// The start with this number under `settings`, which may differ from this fit's only in their initial guess.
    pub fn start(&self, settings: &Settings, number: usize) -> Result<Vec<f64>> {
        let coordinates = self.problem.coordinates();
        let mut start = match coordinates {
            Coordinates::Circuit(circuit) => {
                let with_new_guess = CircuitCoordinates::new(settings, &self.magnitudes, &circuit.pairings)?;
                start_point(&settings.fit, &with_new_guess, number)
            }
            Coordinates::Valsa(valsa) => {
                let axes = Axis::of_circuit(settings, &self.magnitudes)?;
                valsa.start(&initial_guess(&settings.fit, &axes, self.regression_ohm, number))
            }
        };
        coordinates.bounds().clip(&mut start);
        Ok(start)
    }

    /// Whether a point also keeps the limits on each RC pair's derived quantity, which the solver's box cannot enforce.
    pub fn keeps_all_limits(&self, x: &[f64]) -> bool {
        match self.problem.coordinates() {
            Coordinates::Circuit(circuit) => circuit.breaches(x).is_empty(),
            Coordinates::Valsa(_) => true,
        }
    }
}
