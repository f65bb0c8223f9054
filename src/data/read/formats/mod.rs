//! Opening a file of any kind as text: plain, compressed, archived, JSON, Parquet, MATLAB, a workbook or arrays.

pub(super) mod archive;
pub(super) mod arrays;
mod arrow_schema;
pub(super) mod content;
pub(super) mod feed;
pub(super) mod guards;
mod json;
mod matlab;
mod parquet;
mod recognise;
pub(super) mod remarks;
pub(super) mod source;
mod xlsx;
