//! Layer 5: one cell's least-squares problem, and the two passes over the log.
//!
//! Start at [`CellProblem`]. The first pass compresses the log. A solver then minimises an [`Objective`], which is
//! compressed or simulated, over some [`Coordinates`]. Its solution becomes a [`Linearised`] model, from which come the
//! noise at each time scale, the jackknife fits and, in the second pass, the residual of each row.

mod axis;
mod cell_problem;
mod circuit_coordinates;
mod compressed;
mod coordinates;
mod current_noise;
mod excitation;
mod first_pass;
mod jackknife;
mod jackknife_groups;
mod linearised;
mod moments;
mod noise;
mod objective;
mod pair;
mod second_pass;
mod simulated;
mod simulation;
mod valsa_coordinates;
mod view;

pub use axis::Axis;
pub use cell_problem::{CellProblem, Request, Solution};
pub use circuit_coordinates::{CircuitCoordinates, Pairings};
pub use coordinates::Coordinates;
pub use current_noise::{add_unseen_changes, rises_from_current_noise, variances_from_white_current};
pub use excitation::check_excitation;
pub use jackknife::Jackknife;
pub use linearised::Linearised;
pub use moments::Moments;
pub use noise::{Band, bands, pooled, pooled_unless, variances};
pub use objective::{LeastSquares, Objective, Slopes, seeded_twice};
pub use second_pass::{Residuals, residuals};
pub use valsa_coordinates::ValsaCoordinates;

#[cfg(test)]
mod tests;
