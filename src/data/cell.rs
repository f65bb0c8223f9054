//! What the user knows about the cell: its OCV curve, capacity and starting SOC.

use super::OcvCurve;
use crate::error::Warning;

/// The `[cell]` section, read and checked.
#[derive(Clone, Debug, Default)]
pub(crate) struct Cell {
    pub ocv: Option<OcvCurve>,
    /// From reading the curve.
    pub warnings: Vec<Warning>,
    pub capacity_ah: Option<f64>,
    pub soc0: Option<f64>,
}
