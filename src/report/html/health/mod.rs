//! The report of a battery's health: first for its owner, and then for an engineer.

mod cells;
mod details;
mod history;
mod summary;

use super::page::{Html, Page};
use crate::error::Result;
use crate::health::Health;

/// An owner knows the battery as `shed`, and not as `shed.csv.gz`.
fn without_extensions(name: &str) -> &str {
    const EXTENSIONS: [&str; 10] = ["csv", "tsv", "txt", "gz", "zip", "xlsx", "parquet", "json", "jsonl", "mat"];
    match name.rsplit_once('.') {
        Some((stem, extension)) if !stem.is_empty() && EXTENSIONS.contains(&extension.to_lowercase().as_str()) => {
            without_extensions(stem)
        }
        _ => name,
    }
}

impl Health {
    /// The verdict and the state of health, the capacity and the resistance over time, and what they rest on.
    pub fn html(&self) -> Result<Html> {
        let mut page = Page::titled(format!("Battery health: {}", without_extensions(&self.name)));
        summary::add(&mut page, self);
        cells::add(&mut page, self)?;
        if self.periods.is_empty() {
            page.warnings(&self.warnings);
        } else {
            history::add(&mut page, self)?;
            details::add(&mut page, self)?;
        }
        Ok(page.finish())
    }
}
