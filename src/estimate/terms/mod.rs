//! Layer 3: the terms whose sum is the voltage drop (the OCV less the terminal voltage).
//!
//! A term has columns, which depend on a stretch's inputs and on no parameter. The circuit weights
//! its columns by generic functions of the parameters. The weights of the other terms are free in each
//! stretch: they are its nuisance parameters. A logger adds columns beside the circuit's, and a `LoggerMap` on their
//! weights.

mod circuit;
mod drift;
mod initial_states;
mod logger_map;
mod neighbours;
mod ocv;
mod sum;
mod term;

pub use circuit::{CircuitColumns, for_each_response, response_weights};
pub use logger_map::{LoggerMap, LoggerMapper};
pub use ocv::OcvSegments;
pub use sum::{CHUNK_ROWS, Terms};
