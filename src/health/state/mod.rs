//! A battery's saved state: the digest of all its logs so far, and the last fit to that digest.
//!
//! - `history` merges digests, in any order.
//! - `record` caches the last fit, and decides when it must be repeated.
//! - `format` and `rows` define the file's layout.
//! - `file` replaces the file atomically, and locks it against a second process.

mod file;
mod format;
mod history;
mod record;
mod rows;

pub(super) use file::StateFile;
pub(super) use history::{History, Stamp};
pub(super) use record::{CachedFit, RunPhase};
