//! The tables that make up one source: the files of a folder or an archive, and the sheets of a workbook.

pub(crate) mod batteries;
mod containers;
pub(crate) mod folder;
pub(crate) mod gather;
mod headerless;
pub(super) mod part;
mod spool;
