//! Finding a table, choosing its columns by their names, and parsing its rows.

pub(super) mod columns;
pub(super) mod header;
pub(super) mod names;
pub(super) mod rows;
pub(super) mod time_unit;
