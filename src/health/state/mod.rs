//! A battery's saved state: the digest of all its logs so far, and the last record that was fitted to that.
//!
//! `history` adds one digest to another, in any order. `record` says when the fit need not be repeated. `format` is the
//! file's layout, and `file` keeps it whole through a kill or a second process.

mod file;
mod format;
mod history;
mod record;
mod rows;

pub(super) use file::StateFile;
pub(super) use history::{History, Stamp};
pub(super) use record::{CachedFit, RunPhase};
