//! Layer 5: the solver's coordinates, and the compressed and the simulated objective behind one trait.

mod axis;
mod cell_problem;
mod circuit_coordinates;
mod compressed;
mod coordinates;
mod excitation;
mod first_pass;
mod linearised;
mod moments;
mod noise;
mod objective;
mod second_pass;
mod simulated;
mod valsa_coordinates;

pub use axis::Axis;
pub use cell_problem::{CellProblem, Solution};
pub use circuit_coordinates::{CircuitCoordinates, Pairings};
pub use coordinates::Coordinates;
pub use excitation::check_excitation;
pub use linearised::Linearised;
pub use moments::Moments;
pub use noise::{Band, bands, pooled};
pub use objective::Objective;
pub use second_pass::{Residuals, residuals};
pub use valsa_coordinates::ValsaCoordinates;

#[cfg(test)]
mod tests;
