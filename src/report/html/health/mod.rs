//! The report of a battery's health: first for its owner, and then for an engineer.

mod details;
mod history;
mod summary;

use super::page::{Html, Page};
use crate::error::Result;
use crate::health::Health;

impl Health {
    /// The verdict and the state of health, the capacity and the resistance over time, and what they rest on.
    pub fn html(&self) -> Result<Html> {
        let mut page = Page::titled(format!("Battery health: {}", self.name));
        summary::add(&mut page, self);
        history::add(&mut page, self)?;
        details::add(&mut page, self)?;
        Ok(page.finish())
    }
}
