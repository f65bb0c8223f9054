//! The round-trip efficiency of the energy, in the log's own use.
//!
//! Dividing what came out by what went in would need a log without gaps that ends at the SOC where it began. Here each
//! direction's energy is held against that of the same charge at the OCV. A lithium-ion cell gives back all but a
//! thousandth of its charge, so the ratio of those two is the efficiency.

use super::life_fit::LifeFit;
use super::trajectory::LogNormal;

/// The error, as a share of the loss: the OCV lies between charge and discharge, and rows miss the current's peaks.
const SHARE_OF_LOSS: f64 = 0.1;
/// The rarer direction must have this share of the other's energy.
const LEAST_SHARE: f64 = 0.1;

/// One direction's energy.
#[derive(Default)]
struct Energy {
    at_terminals_wh: f64,
    at_ocv_wh: f64,
}

/// `None` if the battery is seen to go only one way.
pub(super) fn round_trip_efficiency(fit: &LifeFit) -> Option<LogNormal> {
    let mut taken = Energy::default();
    let mut given = Energy::default();
    for (stretch, trace) in fit.objective.stretches.iter().zip(&fit.traces) {
        for (block, &soc) in stretch.blocks.iter().zip(&trace.socs).filter(|(block, _)| !block.voltage_v.is_nan()) {
            let ocv_v = fit.curve.voltage_v(soc);
            taken.at_terminals_wh += block.throughput.charged_wh;
            taken.at_ocv_wh += block.throughput.charged_ah * ocv_v;
            given.at_terminals_wh += block.throughput.discharged_wh;
            given.at_ocv_wh += block.throughput.discharged_ah * ocv_v;
        }
    }
    let has_both = taken.at_ocv_wh.min(given.at_ocv_wh) > LEAST_SHARE * taken.at_ocv_wh.max(given.at_ocv_wh);
    let ln = (given.at_terminals_wh / given.at_ocv_wh * taken.at_ocv_wh / taken.at_terminals_wh).ln();
    (has_both && ln < 0.0).then(|| LogNormal::new(ln, (SHARE_OF_LOSS * ln).powi(2)))
}
