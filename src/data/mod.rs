//! Logs, OCV curves, and reading them from files. Nothing here knows the model.

mod alarms;
mod arrays;
mod batches;
mod cell;
mod cell_config;
mod config;
mod epoch;
mod log;
mod ocv;
mod read;
mod sampling;
mod source;
mod span;
mod stored;
#[cfg(test)]
mod tests;

pub use arrays::LogError;
pub use config::Discharge;
pub use log::Log;
pub use read::{Array, Arrays, ColumnInfo, Columns, Extent, Feed, Inspection, Repair, SamplingInfo, Spectrum};
pub use source::Source;
pub(crate) use source::{Origin, as_if_read};

pub(crate) use alarms::{Alarm, AlarmKind, Episodes};
pub(crate) use batches::Batches;
pub(crate) use cell::Cell;
pub(crate) use cell_config::CellConfig;
pub(crate) use config::DataConfig;
pub(crate) use epoch::{Epoch, moment_in_words};
pub(crate) use log::{ASK_FOR_SIGN, Channel};
pub(crate) use ocv::OcvCurve;
pub(crate) use read::{
    Battery, Files, Fleet, Input, SpectrumPoint, Sweep, Want, fleet, inspect, read_frequency, read_log, read_text,
    shareable, sign_from_physics,
};
pub(crate) use sampling::{Sampling, band_hz};
