//! Arrays and warnings in the forms in which they cross to Python and back.

use ecmfit::{Level, Warning};

/// Doubles in the machine's byte order, for `numpy.frombuffer`.
pub fn bytes(values: &[f64]) -> Vec<u8> {
    values.iter().flat_map(|value| value.to_ne_bytes()).collect()
}

/// From `ndarray.tobytes`.
pub fn doubles(bytes: &[u8]) -> Vec<f64> {
    bytes.as_chunks().0.iter().map(|&value| f64::from_ne_bytes(value)).collect()
}

/// The code, the message and the level.
pub type Note = (String, String, &'static str);

pub fn notes(warnings: &[Warning]) -> Vec<Note> {
    let note = |warning: &Warning| {
        let level = if warning.level == Level::Note { "note" } else { "warning" };
        (warning.code.as_str().to_owned(), warning.message.clone(), level)
    };
    warnings.iter().map(note).collect()
}
