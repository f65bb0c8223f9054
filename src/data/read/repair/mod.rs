//! Making rows into a sound log, and counting what that changed.

pub(super) mod average;
pub(super) mod sentinels;
pub(super) mod sign;
pub(super) mod tally;
pub(super) mod timeline;
