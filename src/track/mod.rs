//! Parameters over time or SOC, for every cell of a pack.

mod batteries;
mod collector;
mod config;
mod loggers;
mod outliers;
mod past;
mod result;
mod soc_bins;
mod windows;

pub use result::{Outlier, Status, Track, TrackRow};

pub(crate) use batteries::track_batteries;
pub(crate) use config::{Slicing, TrackConfig};
pub(crate) use soc_bins::track_soc_bins;
pub(crate) use windows::track_windows;
