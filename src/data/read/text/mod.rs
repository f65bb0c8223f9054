//! From bytes to lines, fields and values. Nothing here knows what a column means.

pub(super) mod clock;
pub(super) mod encoding;
pub(super) mod fields;
pub(super) mod lines;
pub(super) mod number;
pub(super) mod packed;
pub(super) mod plain;
