//! One reader for each kind of file: a log, an OCV curve, a grid frequency, a spectrum.

pub(super) mod frequency;
pub(super) mod inspection;
mod joined;
pub(super) mod log_files;
mod log_table;
pub(super) mod ocv_file;
pub(super) mod parts;
mod scales;
pub(super) mod spectrum;
pub(super) mod stream;
