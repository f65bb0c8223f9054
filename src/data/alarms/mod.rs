//! What the raw readings show before any repair: a probe or a cell out of range or running away, and blank channels.
//!
//! A `monitor` gives each `channel` its readings as they are read. Runs of bad readings are `episodes`, which can be
//! stored and merged. `summary` judges them once the log's end is known. This is no safety system.

mod channel;
mod episodes;
mod limits;
mod monitor;
mod summary;

pub(crate) use episodes::Episodes;
pub(crate) use limits::Limits;
pub(crate) use monitor::{Monitor, Sensor, SensorKind};
pub(crate) use summary::{Alarm, AlarmKind};
