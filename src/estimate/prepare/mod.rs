//! Layer 2: a log as stretches of known current, and each cell's voltage and SOC along them.

mod history;
mod magnitudes;
mod prepared_log;
mod soc;
mod stretch;
mod voltage;

pub(crate) use history::History;
pub(crate) use prepared_log::{PreparedLog, grid_for};
pub(crate) use soc::{Probe, Soc, find_soc0};
pub(crate) use stretch::{MIN_SAMPLES, Stretch};
pub(crate) use voltage::{CellVoltage, StretchVoltage, common_soc};
