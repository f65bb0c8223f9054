//! Finding a table, choosing its columns by their names, and parsing its rows.

pub(super) mod batteries;
mod blocks;
pub(super) mod calendar;
pub(super) mod columns;
mod companions;
mod controller;
mod glossary;
pub(super) mod header;
pub(super) mod long_form;
pub(super) mod names;
pub(super) mod open;
mod readings;
mod row_times;
pub(super) mod rows;
pub(super) mod sample;
mod sections;
mod series_name;
mod summaries;
pub(super) mod time_unit;
mod times;
pub(super) mod title;
pub(super) mod units;
mod values;
pub(super) mod vendors;
mod vocabulary;
