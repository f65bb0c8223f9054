//! What an export says of the RC branches that stand for its circuit, and of what it leaves out.

use std::fmt;

use serde::Serialize;

use crate::report::format::{millivolts, significant};

/// How well a few RC branches follow a circuit.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct Reduction {
    /// The number of RC branches.
    pub branches: usize,
    /// The largest relative error of the impedance.
    pub max_error_pct: f64,
    /// The band over which that error holds: the frequencies that the fitted log could show.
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

/// What an export lacks of a calibrated model, and by how much the voltage differs for that.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct LeftOut {
    /// A description of each effect that is left out. The list is empty if nothing is lost.
    pub effects: Vec<String>,
    /// The rms voltage error over the model's logs, where that applies.
    pub rms_error_v: Option<f64>,
    /// The largest voltage error: over the model's logs or, for an export at one point, at their largest current.
    pub max_error_v: f64,
}

impl fmt::Display for LeftOut {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let effects = self.effects.join("; ");
        let largest = millivolts(self.max_error_v);
        match self.rms_error_v {
            _ if effects.is_empty() => f.write_str("nothing"),
            Some(rms) => {
                write!(f, "{effects}. On the model's logs that is {} rms, and {largest} at most", millivolts(rms))
            }
            None => write!(f, "{effects}. At the logs' largest current that is {largest}"),
        }
    }
}
