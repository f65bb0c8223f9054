//! One streaming reader for every kind of file.
//!
//! `formats` turns every file into lines of text, and `text` parses their fields. `table` finds the header and the
//! columns, and reads the rows in batches. `files` decides a file's conventions on its first batch, applies the steps
//! in `repair` to each batch, and joins the parts of a log that has several. `tally` counts the repairs.

mod files;
mod formats;
mod repair;
mod table;
mod tally;
mod text;

pub use files::inspection::{ColumnInfo, Columns, Extent, Inspection, SamplingInfo};
pub use files::spectrum::Spectrum;
pub(crate) use files::spectrum::{SpectrumPoint, Sweep};
pub use formats::arrays::{Array, Arrays};
pub use formats::feed::Feed;
pub use tally::Repair;

pub(crate) use files::frequency::read_frequency;
pub(crate) use files::inspection::inspect;
pub(crate) use files::log_files::{LogStream, read_log};
pub(crate) use files::ocv_file::read_ocv;
pub(crate) use files::parts::batteries::{Battery, Fleet, fleet};
pub(crate) use files::parts::folder::files_in;
pub(crate) use files::parts::gather::Files;
pub(crate) use formats::source::{Input, read_text, shareable};
pub(crate) use repair::average::averaged;
pub(crate) use repair::sign::sign_from_physics;
pub(crate) use table::columns::Want;

#[cfg(test)]
mod tests;
