//! Opening a file of any kind as text: plain, compressed, Parquet or a workbook.

pub(super) mod guards;
pub(super) mod parquet;
pub(super) mod source;
pub(super) mod xlsx;
