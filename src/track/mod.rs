//! Parameters over time or SOC, for every cell of a pack.

mod ageing;
mod batteries;
mod capacity;
mod collector;
mod config;
mod cross_check;
mod health_pass;
mod line;
mod logger_watch;
mod loggers;
mod outliers;
mod pack_check;
mod past;
mod quantity;
mod result;
mod slice;
mod soc_bins;
mod window;
mod windows;

pub use result::{LoggerChange, Outlier, Pack, Referred, Status, Track, TrackRow, Trend};

pub(crate) use batteries::track_batteries;
pub(crate) use collector::Job;
pub(crate) use config::{Slicing, TrackConfig};
pub(crate) use soc_bins::track_soc_bins;
pub(crate) use windows::track_windows;
