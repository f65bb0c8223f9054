//! One streaming reader for every kind of file.
//!
//! Bytes become `lines` (`source`; Parquet and xlsx are turned into text first), a header is found
//! by its `names` (`table`), the `columns` are chosen, and `rows` are parsed in batches. A `stream`
//! settles the file's conventions on the first batch, and repairs each batch as it comes.

mod average;
mod clock;
mod columns;
mod fields;
mod frequency;
mod inspection;
mod lines;
mod names;
mod number;
mod ocv_file;
mod parquet;
mod plain;
mod repairs;
mod rows;
mod sentinels;
mod sign;
mod source;
mod spectrum;
mod stream;
mod table;
mod time_unit;
mod timeline;
mod xlsx;

pub use inspection::{ColumnInfo, Columns, Extent, Inspection, SamplingInfo};
pub use repairs::Repair;
pub use spectrum::Spectrum;

pub(crate) use columns::Want;
pub(crate) use frequency::read_frequency;
pub(crate) use inspection::inspect;
pub(crate) use ocv_file::read_ocv;
pub(crate) use sign::{ASK_FOR_SIGN, sign_from_physics};
pub(crate) use source::{Input, read_text};
pub(crate) use stream::{Stream, read_log};

#[cfg(test)]
mod tests;
