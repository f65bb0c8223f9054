//! What an export says of the RC branches that stand for its circuit.

use std::fmt;

use serde::Serialize;

use crate::report::format::significant;

/// How well a few RC branches follow a circuit.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct Reduction {
    /// How many there are.
    pub branches: usize,
    /// The largest relative error of the impedance.
    pub max_error_pct: f64,
    /// The frequencies that this holds for: those that the fitted log could show.
    pub band_hz: [f64; 2],
}

impl fmt::Display for Reduction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [low, high] = self.band_hz.map(|hz| significant(hz, 2));
        write!(
            f,
            "{} RC branches, within {} % of the circuit's impedance from {low} to {high} Hz",
            self.branches,
            significant(self.max_error_pct, 2)
        )
    }
}
