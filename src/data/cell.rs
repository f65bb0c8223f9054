//! What the user knows about the cell: its OCV curve, capacity and starting SOC.

use super::OcvCurve;
use crate::error::{Result, Warning, input};

/// The `[cell]` section, read and checked.
#[derive(Clone, Debug, Default)]
pub(crate) struct Cell {
    pub ocv: Option<OcvCurve>,
    /// Half of the gap between a charge and a discharge branch, of which `ocv` is then the middle.
    pub half_gap: Option<OcvCurve>,
    /// The warnings from reading the curve.
    pub warnings: Vec<Warning>,
    pub capacity_ah: Option<f64>,
    pub soc0: Option<f64>,
}

impl Cell {
    /// The mean of a charge and a discharge branch, which may come in either order, on the SOCs of both.
    pub fn between(first: Self, second: Self) -> Result<Self> {
        let (Some(a), Some(b)) = (&first.ocv, &second.ocv) else { return Err(input!("each branch needs a curve")) };
        let mut socs: Vec<f64> = a.points().iter().chain(b.points()).map(|point| point[0]).collect();
        socs.sort_by(f64::total_cmp);
        socs.dedup_by(|next, before| *next - *before < 1e-6);
        let curve = |combine: fn(f64, f64) -> f64| {
            OcvCurve::try_from(
                socs.iter().map(|&soc| [soc, combine(a.voltage_v(soc), b.voltage_v(soc))]).collect::<Vec<_>>(),
            )
        };
        let capacities_ah: Vec<f64> = first.capacity_ah.into_iter().chain(second.capacity_ah).collect();
        Ok(Self {
            ocv: Some(curve(|a, b| 0.5 * (a + b))?),
            half_gap: Some(curve(|a, b| 0.5 * (a - b).abs())?),
            capacity_ah: (!capacities_ah.is_empty())
                .then(|| capacities_ah.iter().sum::<f64>() / capacities_ah.len() as f64),
            warnings: [first.warnings, second.warnings].concat(),
            soc0: None,
        })
    }
}
