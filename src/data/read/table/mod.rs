//! Finding a table, choosing its columns by their names, and parsing its rows.
//!
//! 1. `open` and `search` find the header, which gives a `header::Table`. A *title* is the header's text for a column.
//! 2. A *sample*, which here means the table's first rows, shows how each column is written.
//! 3. `long_form` pivots a table in long format into one with a column for each series.
//! 4. `columns` gives each column its *role* (time, current, ...), using the ranks of titles from `names`.
//! 5. `rows` parses the chosen columns into batches of numbers.

mod array_rows;
pub(super) mod batteries;
mod blocks;
pub(super) mod calendar;
pub(super) mod columns;
mod companions;
mod controller;
mod glossary;
pub(super) mod header;
mod hourly;
mod ids;
pub(super) mod long_form;
mod monitored;
pub(super) mod names;
pub(super) mod open;
mod readings;
mod row_times;
pub(super) mod rows;
pub(super) mod sample;
mod search;
mod sections;
mod series_name;
mod soc_title;
mod sources;
mod summaries;
pub(super) mod time_unit;
mod times;
pub(super) mod title;
pub(super) mod units;
mod values;
pub(super) mod vendors;
mod vocabulary;
