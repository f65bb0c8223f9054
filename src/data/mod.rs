//! Logs, OCV curves, and reading them from files. Nothing here knows the model.

mod cell;
mod config;
mod log;
mod ocv;
mod read;
mod sampling;

pub use log::Log;

pub(crate) use cell::{Cell, CellConfig};
pub(crate) use config::DataConfig;
pub(crate) use log::Channel;
pub(crate) use ocv::OcvCurve;
pub(crate) use read::{read_frequency, read_log, read_text};
pub(crate) use sampling::Sampling;
