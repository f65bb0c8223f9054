//! The repairs that turn a table's rows into a valid log. Each counts what it changes, for the warnings.

pub(super) mod align;
pub(super) mod average;
pub(super) mod bms_soc;
pub(super) mod modes;
pub(super) mod power;
mod response;
pub(super) mod restarts;
mod schedule;
pub(super) mod sentinels;
pub(super) mod sign;
pub(super) mod sign_changes;
pub(super) mod temperature;
pub(super) mod timeline;
pub(super) mod wrap;
