//! One smooth model over SOC, temperature and current, from many logs.
//!
//! `runs` lays the logs out, and `priors` says what is expected of the maps. Each of the `rounds` is a `pass` that
//! compresses the logs, and a solve of what is left. `smoothing` chooses by cross-validation, and `conclude` reports.

mod conclude;
mod pass;
mod priors;
mod result;
mod rounds;
mod runs;
mod smoothing;
mod start;

pub use result::{Calibration, Dependence, Interval, LogScore};

pub(crate) use conclude::calibrate;
