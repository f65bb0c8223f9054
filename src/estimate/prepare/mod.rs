//! Layer 2: a log as stretches of known current, and each cell's voltage and SOC along them.
//!
//! A *stretch* is a run of samples without a gap. A *logger* is the measurement chain of a channel. A *stale* reading
//! repeats the one before because the channel was not refreshed; any other is *fresh*. Nothing in this layer needs a
//! fitted circuit.

mod current_logger;
mod freshness;
mod history;
mod knee;
mod magnitudes;
mod prepared_log;
mod response;
mod screening;
mod soc;
mod stretch;
mod voltage;
mod voltage_logger;
mod zeros;

pub(crate) use current_logger::CurrentLogger;
pub(crate) use freshness::Freshness;
pub(crate) use history::History;
pub(crate) use prepared_log::{PreparedLog, grid_for};
pub(crate) use response::find_delay_rows;
pub(crate) use screening::Screened;
pub(crate) use soc::{Probe, Soc, find_soc0, soc_at_first_row, starts_at_rest};
pub(crate) use stretch::{MIN_SAMPLES, Stretch};
pub(crate) use voltage::{CellVoltage, StretchVoltage, common_soc};
pub(crate) use voltage_logger::{FilterUncertainty, SLOWEST_POLE, VoltageLogger, move_back};
