//! Layer 5: the solver's coordinates, and the compressed and the simulated objective behind one trait.

mod axis;
mod cell_problem;
mod circuit_coordinates;
mod compressed;
mod coordinates;
mod current_noise;
mod excitation;
mod first_pass;
mod linearised;
mod moments;
mod noise;
mod objective;
mod refits;
mod second_pass;
mod simulated;
mod simulation;
mod valsa_coordinates;
mod view;

pub use axis::Axis;
pub use cell_problem::{CellProblem, Request, Solution};
pub use circuit_coordinates::{CircuitCoordinates, Pairings};
pub use coordinates::Coordinates;
pub use current_noise::{add_unseen_changes, from_current_noise, of_white_current};
pub use excitation::check_excitation;
pub use linearised::Linearised;
pub use moments::Moments;
pub use noise::{Band, bands, pooled, pooled_unless, variances};
pub use objective::{LeastSquares, Objective, Slopes, seeded_twice};
pub use refits::Split;
pub use second_pass::{Residuals, residuals};
pub use valsa_coordinates::ValsaCoordinates;

#[cfg(test)]
mod tests;
