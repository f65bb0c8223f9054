//! Alarms from the raw readings, before any repair: a temperature or a cell voltage that is out of range or running
//! away, and channels that go blank. This is no safety system.
//!
//! `monitor` classifies each reading against the `limits` as it is read. `channel` groups one column's consecutive bad
//! readings into runs. Those become `episodes`, which can be stored and merged. `summary` turns the episodes into
//! alarms once the log's end is known.

mod channel;
mod episodes;
mod limits;
mod monitor;
mod summary;

pub(crate) use episodes::Episodes;
pub(crate) use limits::Limits;
pub(crate) use monitor::{Monitor, Sensor, SensorKind};
pub(crate) use summary::{Alarm, AlarmKind};
