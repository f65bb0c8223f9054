//! Parameters over time or SOC, for every cell of a pack.
//!
//! `windows` or `soc_bins` cuts the log into *slices*: windows of time, or bins of SOC. Each `slice` is fitted with the
//! `loggers` held fixed, and the `collector` turns the fits into rows. At the end of the log, `ageing` removes the
//! effect of the temperature by a `regression` over the windows, `trends` reports the changes that pass the
//! `cross_check`, and `outliers` compares the cells.

mod ageing;
mod batteries;
mod capacity;
mod collector;
mod config;
mod cross_check;
mod health_pass;
mod logger_watch;
mod loggers;
mod outliers;
mod pack_check;
mod past;
mod quantity;
mod regression;
mod result;
mod slice;
mod soc_bins;
mod stream;
mod trends;
mod window;
mod windows;

pub use result::{LoggerChange, Outlier, Pack, Referred, Status, Track, TrackRow, Trend};

pub(crate) use batteries::track_batteries;
pub(crate) use collector::Job;
pub(crate) use config::{Slicing, TrackConfig};
pub(crate) use soc_bins::track_soc_bins;
pub(crate) use stream::track_windows;
