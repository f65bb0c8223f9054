//! impedance.py's model file, and a spectrum as it reads them.

use serde_json::json;

use crate::error::{Result, require};
use crate::saved::Resolved;

const POINTS_PER_DECADE: f64 = 10.0;

pub(super) fn model(resolved: &Resolved, point: usize) -> Result<String> {
    let circuit = &resolved.circuit;
    let values = &resolved.values[point];
    require!(circuit.is_built_in, "{} has an element that impedance.py lacks; export a spectrum", circuit.text);
    // JSON has no infinity, so a parameter without a standard error gets the largest finite number.
    let errors: Vec<f64> = circuit
        .names
        .iter()
        .map(|name| resolved.model.points[point].parameters[name].std_error.unwrap_or(f64::MAX))
        .collect();
    let document = json!({
        "Name": "ecmfit", "Circuit String": circuit.text, "Initial Guess": values, "Constants": {}, "Fit": true, "Parameters": values, "Confidence": errors,
    });
    Ok(format!("{document:#}\n"))
}

/// The circuit's spectrum as CSV, from the highest frequency down, as instruments measure. `elastance` is the
/// reciprocal of a capacitance in series.
pub(super) fn spectrum(resolved: &Resolved, point: usize, elastance: f64) -> String {
    let [low, high] = resolved.model.band_hz().map(|hz| POINTS_PER_DECADE * hz.log10());
    let row = |k: i32| {
        let hz = 10f64.powf(f64::from(k) / POINTS_PER_DECADE);
        let z = resolved.circuit.impedance_at(&resolved.values[point], hz);
        format!("{hz},{},{}\n", z.re, z.im - elastance / (std::f64::consts::TAU * hz))
    };
    std::iter::once("# frequency_hz,real_ohm,imaginary_ohm\n".to_owned())
        .chain((low.floor() as i32..=high.ceil() as i32).rev().map(row))
        .collect()
}
