//! The cells of a pack, and the pack's own voltage as a check on them.
//!
//! Clean cells share their passes over the log, and each gets the whole fit. Real ones would each need passes of their
//! own. There the `mean_cell` alone gets the whole fit, and each cell's `difference` from it is one linear regression.

mod against_mean;
mod cell_ocv;
mod columns;
mod difference;
mod limits;
mod mean_cell;
mod procedure;

pub(crate) use mean_cell::from_pack;
pub(crate) use procedure::{PackFits, fit_pack};
