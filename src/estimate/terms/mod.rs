//! Layer 3: what the voltage drop is a sum of.
//!
//! A term has columns, which depend on a stretch's inputs and on no parameter. The circuit weights
//! its columns by generic functions of the parameters. The weights of the other terms are free, and
//! are each stretch's own unknowns. A logger adds columns beside the circuit's, and a `Lens` on their weights.

mod circuit;
mod drift;
mod initial_states;
mod lens;
mod neighbours;
mod ocv;
mod sum;
mod term;

pub use circuit::{CircuitColumns, for_each_response, response_weights};
pub use lens::{Lens, Optics};
pub use ocv::OcvSegments;
pub use sum::{CHUNK, Terms};
