//! Fitting the cells of a pack, and the pack's voltage as a check on them.
//!
//! Cells with an ideal logger share their passes over the log, and each gets the full fit. Cells with a real logger
//! would each need separate passes. In that case only the *mean cell* gets the full fit: its voltage is the pack's
//! divided by the number of cells in series, or else the mean of the cells'. Each cell's difference from it is then one
//! linear regression. Start at `procedure.rs`.

mod against_mean;
mod cell_ocv;
mod columns;
mod difference;
mod limits;
mod mean_cell;
mod procedure;

pub(crate) use mean_cell::mean_cell_from_pack;
pub(crate) use procedure::{PackFits, fit_pack};
