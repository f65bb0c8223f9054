//! Self-contained HTML reports: the answer and the warnings first, then plots as inline SVG.
//!
//! A page has no script and loads nothing, and all of the user's text is escaped.

mod axis;
mod calibration;
mod chart;
mod compare;
mod dates;
mod design;
mod fit;
mod health;
mod heat_map;
mod layout;
mod page;
mod profile;
mod series;
mod soc;
mod spectrum;
mod study;
mod track;

pub use page::Html;
